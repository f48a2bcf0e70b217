"""The `cluster:` section and the scripts made from it. PBS and LSF are tested this far, and no further."""

import itertools
import json
import os
import shlex
import subprocess
import sys
from types import SimpleNamespace

import pytest

from seisreg import RunError, UserError
from seisreg.cluster import queues
from seisreg.cluster.fleet import Fleet
from seisreg.cluster.waiting import Load
from seisreg.job.load import load_job

BASE = {"cores": 4, "memory": "16GB", "walltime": "1-02:30:00", "queue": "long"}
DIRECTIVES = {
    "slurm": ["#SBATCH -p long", "#SBATCH --cpus-per-task=4", "#SBATCH --mem=15G", "#SBATCH -t 26:30:00"],
    "pbs": ["#PBS -q long", "#PBS -l select=1:ncpus=4:mem=15GB", "#PBS -l walltime=26:30:00"],
    "lsf": ["#BSUB -q long", "#BSUB -n 4", "#BSUB -W 26:30", "#BSUB -o %J.out"],
    "sge": ["#$ -q long", "#$ -l h_rt=26:30:00", "#$ -cwd", "#$ -S /bin/bash"],
}


def cluster(**given):
    return load_job({"input": "in.sgy", "method": "alft6d", "output": "out.sgy", "cluster": given}).cluster


@pytest.mark.parametrize("kind", DIRECTIVES)
def test_a_script_asks_for_what_the_job_says_and_keeps_text_as_text(kind, tmp_path, monkeypatch):
    odd = tmp_path / 'it\'s `a` $(touch made) "folder"; true'
    odd.mkdir()
    monkeypatch.chdir(odd)
    echo = shlex.join([sys.executable, "-c", "import json, os, sys; print(json.dumps([os.getcwd(), *sys.argv]))"])
    options = {"python": echo, "local_directory": f"$SCRATCH/{odd.name}", "job_extra_directives": ["-pe smp 4"]}
    settings = cluster(kind=kind, **BASE, **options, job_script_prologue=["SCRATCH=/fast"])
    script = queues.job_script(settings, "tls://127.0.0.1:1", "job1", {"key": str(odd / "key")}, ["A=1"])
    assert set(DIRECTIVES[kind]) < set(script.splitlines()) and " -pe smp 4\n" in script

    done = subprocess.run(["bash"], input=script, cwd=tmp_path, capture_output=True, text=True, check=True)
    folder, *words = json.loads(done.stdout)
    after = dict(itertools.pairwise(words))
    assert folder == str(odd) and not list(tmp_path.rglob("made"))
    assert after["--tls-key"] == str(odd / "key") and after["--local-directory"] == f"/fast/{odd.name}"
    assert (after["--nworkers"], after["--nthreads"], after["--memory-limit"]) == ("4", "1", "3.73GiB")
    assert 0.9 * 95400 < float(after["--lifetime"][:-1]) + float(after["--lifetime-stagger"][:-1]) < 95400 - 300


@pytest.mark.parametrize("kind", ["pbs", "sge"])
def test_the_environment_reaches_a_job_through_a_private_file_that_goes_with_the_run(kind, tmp_path, monkeypatch):
    key = "made-up 'key' $(touch made)\nsecond line"
    given = {"STORAGE_KEY": key, "JOB_ID": "of the run", "BASH_FUNC_module%%": '() { export LOADED="$2"\n}'}
    for name, value in given.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(queues, "submit", lambda kind, script: "1")
    monkeypatch.setattr(queues, "cancel", lambda kind, numbers: None)
    echo = shlex.join([sys.executable, "-c", "import json, os; print(json.dumps(dict(os.environ)))"])
    options = {"python": echo, "log_directory": str(tmp_path), "job_script_prologue": ["module load blas"]}
    scheduler = SimpleNamespace(address="tcp://127.0.0.1:1", aliases={})
    with Fleet(cluster(kind=kind, **BASE | {"cores": 1}, **options), scheduler, None, {"A": "1"}) as fleet:
        fleet.tend(Load(1, False))
        script = (fleet.folder / "job1.sh").read_text()
        seen = json.loads(subprocess.check_output(["/bin/bash"], input=script, env={"JOB_ID": "7"}, text=True))
        (holder,) = (path for path in tmp_path.rglob("*.sh") if "made-up" in path.read_text())
        assert holder.stat().st_mode & 0o777 == 0o600
    assert " -V" not in script and not holder.exists()
    assert [seen[name] for name in ("STORAGE_KEY", "JOB_ID", "LOADED", "A")] == [key, "7", "blas", "1"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"kind": "slurn"}, "did you mean 'slurm'"),
        ({"kind": "slurm", **BASE, "acount": "x"}, "did you mean 'account'"),
        ({"jobs": 2}, "unknown key 'jobs' for a cluster of kind local"),
        ({"kind": "slurm", "memory": "3GB"}, "needs `walltime`"),
        ({"kind": "pbs", **BASE, "walltime": 720}, "walltime: needs .* in quotes"),
        ({"kind": "pbs", **BASE, "memory": 16}, "memory: needs a unit"),
        ({"kind": "lsf", **BASE, "jobs": {"min": 3, "max": 2}}, "min above its max"),
        ({"kind": "lsf", **BASE, "jobs": {"maximum": 2}}, "unknown key 'maximum' in jobs"),
        ({"kind": "slurm", **BASE, "queue": "long\necho"}, "queue: needs a name"),
        ({"kind": "slurm", **BASE, "account": "a\necho"}, "`account` holds a line break"),
        ({"max_wait": "0:00:00"}, "`max_wait` is zero"),
        ({"scheduler": "tls://me:secret@127.0.0.1:1"}, "scheduler: needs an address"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(UserError, match=message) as refusal:
        cluster(**given)
    assert "secret" not in str(refusal.value)


def test_sge_is_not_given_more_workers_than_cores():
    with pytest.raises(UserError, match="parallel environment"):
        queues.job_script(cluster(kind="sge", **BASE), "tcp://127.0.0.1:1", "job1", {}, [])


def test_a_missing_queue_command_is_explained(tmp_path, monkeypatch):
    monkeypatch.setitem(os.environ, "PATH", str(tmp_path))
    with pytest.raises(queues.Refused, match="there is no qsub command here"):
        queues.submit("pbs", tmp_path / "job1.sh")


# Made up, in the columns of each queue's listing.
LISTINGS = {
    "slurm": ("101 RUNNING, node7\n102 PENDING, (Priority)\n", {"101": "RUNNING, node7", "102": "PENDING, (Priority)"}),
    "pbs": (
        """
2024-head.example:
                                                            Req'd  Req'd   Elap
Job ID          Username Queue    Jobname    SessID NDS TSK Memory Time  S Time
--------------- -------- -------- ---------- ------ --- --- ------ ----- - -----
101.2024-head.* ann      long     seisreg     41207   1   4   15gb 26:30 R 00:12
102.2024-head.* ann      long     seisreg       --    1   4   15gb 26:30 Q   --
103.2024-head.example ann long    seisreg     41100   1   4   15gb 26:30:00 C       --
""",
        {"101": "R", "102": "Q"},
    ),
    "lsf": (
        """JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME
101     ann     RUN   long       login1      2*node7     seisreg    Mar  3 09:14
                                             2*node8
102     ann     PEND  long       login1                  seisreg    Mar  3 09:14
103     ann     EXIT  long       login1      4*node9     seisreg    Mar  3 09:02
""",
        {"101": "RUN", "102": "PEND"},
    ),
    "sge": (
        """job-ID  prior   name       user         state submit/start at     queue            slots ja-task-ID
------------------------------------------------------------------------------------------------------
    101 0.55500 seisreg    ann          r     03/03/2026 09:14:20 long@node7           4
    102 0.00000 seisreg    ann          Eqw   03/03/2026 09:14:11                      4
""",
        {"101": "r", "102": "Eqw"},
    ),
}


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Have a queue's listing, or the command of this name, print this and exit."""

    def answer(kind, text, status=0, name=""):
        (command := tmp_path / (name or queues.LISTINGS[kind][0])).write_text(
            f"#!/bin/sh\nprintf %s {shlex.quote(text)} >&{2 if status else 1}\nexit {status}\n"
        )
        command.chmod(0o755)

    monkeypatch.setitem(os.environ, "PATH", str(tmp_path))
    return answer


@pytest.mark.parametrize("kind", LISTINGS)
def test_a_listing_gives_the_jobs_that_have_not_ended(stand_in, kind):
    text, states = LISTINGS[kind]
    stand_in(kind, text)
    assert queues.listing(kind) == states
    stand_in(kind, "")
    assert queues.listing(kind) == {}


def test_lsf_without_jobs_is_no_failure_and_lsf_down_is(stand_in):
    stand_in("lsf", "No unfinished job found\n", 255)
    assert queues.listing("lsf") == {}
    stand_in("lsf", "LSF is down. Please wait ...\n", 255)
    with pytest.raises(queues.Refused, match="LSF is down"):
        queues.listing("lsf")


@pytest.mark.parametrize(
    ("kind", "command", "said", "error"),
    [
        ("slurm", "sbatch", "Batch job submission failed: Unable to contact slurm controller", RunError),
        ("pbs", "qsub", "qsub: cannot connect to server head", RunError),
        ("lsf", "bsub", "LSF is down. Please wait ...", RunError),
        ("sge", "qsub", "unable to send message to qmaster using port 6444", RunError),
        ("pbs", "qsub", "qsub: Unknown queue", UserError),
    ],
)
def test_a_queue_that_is_down_is_an_outage_and_no_mistake(stand_in, tmp_path, kind, command, said, error):
    stand_in(kind, said, 1, command)
    settings = cluster(kind=kind, log_directory=str(tmp_path / "logs"), **BASE | {"cores": 1})
    scheduler = SimpleNamespace(address="tcp://127.0.0.1:1", aliases={})
    with Fleet(settings, scheduler, None, {}) as fleet, pytest.raises(error, match=said):
        fleet.tend(Load(1, False))
