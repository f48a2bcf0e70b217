"""The scheduler's limit on open files. `tests/benchmarks/crowd.py` connects the workers themselves."""

import resource

import pytest

import seisreg
from seisreg.cluster.connection import connect
from seisreg.job.cluster import Cluster

QUEUE = {"kind": "slurm", "jobs": 20, "cores": 32, "memory": "128GB", "walltime": "04:00:00"}


def test_the_usual_limit_is_raised():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < 4096:
        pytest.skip("this process may not open 4,096 files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, hard))
    try:
        with connect(Cluster(workers=1, dashboard="127.0.0.1:0")):
            assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] >= 4096
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_too_many_workers_are_refused_before_any_job_is_submitted(monkeypatch, tmp_path):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (1024, 1024))
    with (
        pytest.raises(seisreg.UserError, match=r"640 workers need 2816 open files.*ulimit -Hn.*at most 192 workers"),
        connect(Cluster(**QUEUE, log_directory=tmp_path / "logs")),
    ):
        pass
    assert not (tmp_path / "logs").exists()
