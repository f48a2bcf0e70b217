import gc
import os
from pathlib import Path

import dask
import pytest
from distributed import Client
from distributed.protocol.pickle import dumps, loads
from hypothesis import HealthCheck, settings

from seisreg.cluster.connection import thread_cluster
from seisreg.flow.study import stage, stored
from seisreg.job.cluster import Cluster

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
# The session's cluster lives through every test, and at Dask's own pace would use a twentieth of a core meanwhile.
RARE_HOUSEKEEPING = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.memory.monitor-interval": "5s",
}

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare every later search for garbage the libraries and the collected tests."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def unflushed():
    """Waiting for the disk would take a tenth of the tests' time. Commands that they start still do."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


def _as_given(each, plan, condition, journal):
    return plan


@pytest.fixture(scope="module")
def ready_recipe():
    """The module's jobs run their method as it is given, without trials: for tests of files, headers and stores."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stored, "study", _as_given)
        yield


@pytest.fixture
def no_study(monkeypatch):
    """The same for one test."""
    monkeypatch.setattr(stored, "study", _as_given)


@pytest.fixture
def real_study(ready_recipe, monkeypatch):
    """For a test in such a module that needs what the study finds."""
    monkeypatch.setattr(stored, "study", stage.study)


@pytest.fixture(scope="session")
def data():
    """The folder of public files."""
    if not os.environ.get("SEISREG_TEST_DATA"):
        pytest.skip("SEISREG_TEST_DATA does not name the folder of public data")
    return Path(os.environ["SEISREG_TEST_DATA"])


@pytest.fixture(scope="session")
def client():
    """A real scheduler and worker in threads of this process, as the functions start them.

    Those talk through memory, so each task's answer is pickled here, as it would be between processes.
    """
    with dask.config.set(RARE_HOUSEKEEPING):
        cluster = thread_cluster(Cluster(workers=2, dashboard="127.0.0.1:0"))
    with cluster, Client(cluster, set_as_default=False) as client:

        async def as_sent(future, asynchronous, gather=client.gather):
            return loads(dumps(await gather(future, asynchronous=asynchronous)))

        client.gather = as_sent
        yield client
