"""A whole job on a real Grid Engine."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import seisreg
from seisreg.cluster import queues
from seisreg.cluster.connection import connect
from seisreg.job.cluster import Cluster
from tests.cluster import rig
from tests.cluster.rig import Running, samples, steered_job
from tests.support import save_job

pytestmark = pytest.mark.services
QUEUE = {"kind": "sge", "memory": "3GB", "walltime": "00:20:00", "queue": "debug", "interface": "lo"}


@pytest.fixture(scope="module")
def inside():
    """The words that run a command where it can reach the queue."""
    if missing := [name for name in ("sge_qmaster", "sge_execd", "qsub", "ip", "nsenter") if not shutil.which(name)]:
        pytest.skip(f"Grid Engine needs Debian's gridengine-master, -exec and -client: there is no {missing[0]}")
    rig.need_namespaces("--net", "--uts", "--pid", "--mount-proc", "--fork")
    script = Path(__file__).with_name("throwaway_sge.sh")
    with subprocess.Popen(["bash", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        root = process.stdout.readline().strip()
        assert root, "Grid Engine did not start"
        yield ["nsenter", "--net", "--uts", "--target", str(process.pid), "env", f"SGE_ROOT={root}"]


def test_a_job_gets_bash_and_the_environment_and_leaves_the_queue_empty(inside, tmp_path, undisturbed):
    # The workers find the tests' method only through PYTHONPATH.
    job = save_job(tmp_path, steered_job(tmp_path, cluster=QUEUE))
    (tmp_path / "controls/hold").touch()
    with Running(tmp_path, *inside, *rig.seisreg_words("run", job), env=rig.environment(STORAGE_KEY="made-up")) as run:
        rig.until(lambda: rig.held(tmp_path), run)
        shown = subprocess.check_output([*inside, "qstat", "-j", "1"], text=True)  # as to any user
        (tmp_path / "controls/hold").unlink()
        output = run.ends()
    assert "seisreg" in shown and "made-up" not in shown and "PYTHONPATH" not in shown
    assert re.search(r"waiting in the queue or starting \(job 1: (qw|t|r)\)", output)
    assert "Cancelled 1 of the sge jobs" in output
    # The tests' method predicts nothing, and the study says so. There must be no other warning.
    expected = "100% of the live traces are expected to be poor|[0-9,]+ traces are faded|steered predicts"
    assert not re.search(f"Warning: (?!{expected})", output)
    np.testing.assert_array_equal(samples(tmp_path), undisturbed)
    rig.until(lambda: not subprocess.check_output([*inside, "qstat"]))


def test_jobs_that_the_queue_cannot_start_are_not_waited_for(inside, tmp_path, monkeypatch):
    command = queues._command
    monkeypatch.setattr(queues, "_command", lambda words, *more: command([*inside, *words], *more))
    cluster = Cluster(**QUEUE, jobs=3, job_extra_directives=[f"-o {os.devnull}/nowhere"], log_directory=tmp_path)
    with pytest.raises(seisreg.UserError, match="3 jobs ended before a worker reached"), connect(cluster):
        pass
    rig.until(lambda: not queues.listing("sge"))
