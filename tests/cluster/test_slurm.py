"""Whole jobs on a real SLURM."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import seisreg
from tests.cluster import rig
from tests.cluster.rig import Running, held, samples, steered_job, until
from tests.support import ROOT, read_segy, save_job, small_job

pytestmark = pytest.mark.services
QUEUE = {"kind": "slurm", "cores": 1, "memory": "3GB", "walltime": "00:20:00", "queue": "debug", "interface": "lo"}


class Slurm:
    def __init__(self, process, conf):
        self.enter = ["nsenter", "--net", "--target", str(process.pid)]
        path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
        self.env = rig.environment(SLURM_CONF=conf, PATH=path)

    def ask(self, *words, **options):
        words = [*self.enter, *map(str, words)]
        return subprocess.run(words, env=self.env, check=True, capture_output=True, text=True, **options).stdout

    def jobs(self, states="PENDING,RUNNING"):
        return self.ask("squeue", "--noheader", "--all", "--format=%i", f"--states={states}").split()

    def start(self, folder, *words):
        return Running(folder, *self.enter, *words, env=self.env)

    def run(self, folder, **cluster):
        job = save_job(folder, steered_job(folder, cluster=QUEUE | cluster))
        return self.start(folder, *rig.seisreg_words("run", job))


@pytest.fixture(scope="module")
def daemons():
    if missing := [name for name in ("slurmctld", "slurmd", "munged", "ip", "nsenter") if not shutil.which(name)]:
        pytest.skip(f"SLURM needs Debian's slurm-wlm, munge and iproute2: there is no {missing[0]}")
    rig.need_namespaces("--net", "--pid", "--mount-proc", "--fork")
    script = Path(__file__).with_name("throwaway_slurm.sh")
    with subprocess.Popen(["bash", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        conf = process.stdout.readline().strip()
        assert conf, "SLURM did not start"
        yield Slurm(process, conf)


@pytest.fixture
def slurm(daemons):
    yield daemons
    if left := daemons.jobs():
        daemons.ask("scancel", *left)
    assert not left, "jobs were left in the queue"


def test_the_workflow_with_the_run_itself_as_a_batch_job(slurm, tmp_path, client):
    folder = tmp_path / "it's a $folder; really"
    small = small_job(folder)
    job = yaml.safe_load((ROOT / "workflows/slurm.yaml").read_text())
    job |= {"grid": small["grid"], "target": small["target"]}
    job["cluster"] |= QUEUE | {"jobs": 2}
    seisreg.run({**small, "method": job["method"], "output": tmp_path / "local.sgy"}, client)
    number = slurm.ask(
        "sbatch", "--parsable", ROOT / "deploy/slurm/client.sh", save_job(folder, job), cwd=folder
    ).strip()
    until(lambda: number not in slurm.jobs("PENDING,RUNNING,COMPLETING"))

    output = (folder / f"seisreg-{number}.log").read_text()
    assert "JobState=COMPLETED" in slurm.ask("scontrol", "show", "job", number), output
    np.testing.assert_array_equal(samples(folder), read_segy(tmp_path / "local.sgy")[1])
    port = re.search(r"Dashboard: http://127\.0\.0\.1:(\d+)/progress", output)[1]
    assert f"ssh -N -L {port}:127.0.0.1:{port} " in output
    assert "Cancelled 2 of the slurm jobs" in output and "Traceback" not in output and "Warning" not in output
    (logs,) = (folder / "logs").iterdir()
    assert "#SBATCH -A imaging\n" in (logs / "job1.sh").read_text()
    assert any(re.search(r"Registered to:\s+tls://", path.read_text()) for path in logs.glob("*.out"))
    assert not [path for path in folder.rglob("*") if path.is_file() and b"PRIVATE KEY" in path.read_bytes()]
    assert "Dask Performance Report" in (folder / "performance.html").read_text()


def test_workers_retire_before_their_walltime_and_lost_jobs_are_replaced(slurm, tmp_path, undisturbed):
    with slurm.run(tmp_path, walltime="00:00:30") as run:
        (tmp_path / "controls/hold").touch()
        until(lambda: held(tmp_path), run)
        lost = slurm.jobs()
        slurm.ask("scancel", "--signal=KILL", "--full", *lost)

        def retiring():
            logs = {path.stem.split("-")[1]: path.read_text() for path in tmp_path.glob("seisreg-logs/*/*.out")}
            return [n for n, text in logs.items() if int(n) > int(lost[0]) and "worker-lifetime-reached" in text]

        (number,) = until(retiring, run)
        (tmp_path / "controls/hold").unlink()
        output = run.ends()
    assert all(f"Job {ended} has ended, and is being replaced" in output for ended in (lost[0], number))
    assert "JobState=COMPLETED" in slurm.ask("scontrol", "show", "job", number)
    np.testing.assert_array_equal(samples(tmp_path), undisturbed)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_wait_in_the_queue_is_shown_and_stopping_cancels_the_jobs(slurm, tmp_path, stop):
    with slurm.run(tmp_path, queue="closed", jobs=2) as run:
        run.says(r"0 at work, 2 waiting in the queue.*PENDING, \(PartitionDown\)")
        assert len(slurm.jobs()) == 2
        run.process.send_signal(stop)
        assert "Traceback" not in run.ends(1)
    assert not slurm.jobs()


def test_a_refused_submission_is_explained(slurm, tmp_path):
    with slurm.run(tmp_path, queue="nowhere") as run:
        assert re.search(r"Error: .*job1\.sh: .*invalid partition specified: nowhere.*Check the queue", run.ends(2))


def test_jobs_that_die_at_their_start_are_explained_by_their_output(slurm, tmp_path):
    with slurm.run(tmp_path, jobs=3, job_script_prologue=["echo no module named geophysics", "exit 1"]) as run:
        assert re.search(r"Error: .*ended before a worker reached .*no module named geophysics", run.ends(2))


def adapt():
    """Run inside SLURM's network by the next test."""
    from seisreg.cluster import fleet as batch
    from seisreg.cluster import queues
    from seisreg.cluster.connection import connect
    from seisreg.cluster.tasks import each
    from seisreg.job.cluster import Cluster

    def jobs_become(count, _):
        return until(lambda: sum(state.startswith("RUNNING") for state in queues.listing("slurm").values()) == count)

    with connect(Cluster(**QUEUE, jobs={"min": 0, "max": 2})) as client:
        print("at first", len(queues.listing("slurm")))
        each(client, "many", jobs_become, 2, range(9))
        print("at most", len(queues.listing("slurm")))
        batch.IDLE_SECONDS = 0
        each(client, "one", jobs_become, 1, range(1))


def test_an_adaptive_cluster_follows_the_work(slurm, tmp_path):
    with slurm.start(tmp_path, sys.executable, "-c", "from tests.cluster.test_slurm import adapt; adapt()") as run:
        assert "at first 1\nat most 2\n" in run.ends()
