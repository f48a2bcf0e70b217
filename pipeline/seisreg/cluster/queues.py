"""A batch queue: the script of a job, which dask-jobqueue writes, and the commands that submit, list and cancel it."""

from __future__ import annotations

import getpass
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import dask

from seisreg.errors import UserError
from seisreg.job.cluster import Cluster, queue_job_class

LISTINGS = {
    "slurm": ["squeue", "--noheader", "--all", "--format=%i %T, %R", "--user"],
    "pbs": ["qstat", "-u"],
    "lsf": ["bjobs", "-u"],
    "sge": ["qstat", "-u"],
}
# A job's line in each: its number, and the word for its state.
_LINES = {
    "slurm": r"(?P<number>\d+)\S* (?P<state>.+)",
    "pbs": r"(?P<number>\d+)\S* .* (?P<state>[A-Z]) \S+",  # before the time used
    "lsf": r"(?P<number>\d+)\S* \S+ (?P<state>[A-Z]+) .*",  # after the user
    "sge": r"(?P<number>\d+) \S+ \S+ \S+ (?P<state>\w+) .*",  # after priority, name and user
}
_ENDED = {"pbs": ("C", "F", "X"), "lsf": ("DONE", "EXIT")}  # and still listed for a while
_NO_JOBS = r"No (unfinished )?job found"  # which LSF says with an exit status of 255
# How each says that its own server is down.
_UNANSWERED = (
    "Unable to contact slurm controller",
    "Socket timed out",  # SLURM too
    "cannot connect to server",  # PBS
    "LSF is down",
    "daemon not responding",  # LSF too
    "unable to send message to qmaster",  # SGE
)
_DIRECTIVES = {
    "lsf": ["-o %J.out"],  # it would be sent by mail otherwise
    "sge": ["-S /bin/bash"],  # it ignores a script's first line
}
# SLURM and LSF give a job the run's environment, in private. These do so only under -V, and then show it to all users.
WITHOUT_ENVIRONMENT = ("pbs", "sge")
# Variables that describe the run's own shell, node or batch job, and would mislead another.
_NOT_INHERITED = re.compile(
    r"(SGE|PBS)_.*|JOB_(ID|NAME|SCRIPT)|N(SLOTS|HOSTS|QUEUES|CPUS)|PE(_HOSTFILE)?|QUEUE|REQUEST|RESTARTED|ENVIRONMENT"
    r"|ARC|HOSTNAME|TMP(DIR)?|(OLD)?PWD|SHLVL|_|(SHELL|BASH)OPTS|BASH_VERSINFO|E?UID|PPID"
)
COMMAND_SECONDS = 120


class Refused(Exception):
    """A command of the queue failed. The message is what it said."""


class Unanswered(Refused):
    """The queue was not reached, so the command itself may be sound."""


def lifetime(walltime: float) -> tuple[float, float]:
    """Return when a worker retires, and by how much that varies.

    The margin covers the job's start and its last window.
    """
    margin = min(max(walltime / 10, 60), 600, walltime / 2)
    return walltime - margin, margin / 8


def exports(variables: Mapping[str, str]) -> str:
    """Return the lines of bash that give a job these variables, and the functions among them, such as `module`."""
    lines = []
    for name, value in variables.items():
        if function := re.fullmatch(r"BASH_FUNC_(\w+)(%%|\(\))", name):
            lines.append(f"eval {shlex.quote(function[1] + value)} && export -f {function[1]}")
        elif name.isascii() and name.isidentifier() and not _NOT_INHERITED.fullmatch(name):
            lines.append(f"export {name}={shlex.quote(value)}")
    return "\n".join(lines)


def job_script(settings: Cluster, scheduler: str, name: str, tls: dict[str, str], setup: Sequence[str]) -> str:
    """Return the script of one job, which starts with the commands of `setup`.

    Its workers take this name, followed by a number if there are several.
    """
    kind = settings.kind
    options = dict(settings.model_extra or {})

    def chosen(key: str) -> Any:
        """Return what the user has set, in the job file or else in Dask's own configuration."""
        return options.get(key) or dask.config.get(f"jobqueue.{options.get('config_name', kind)}.{key}", None)

    def lines(key: str) -> list[str]:
        given = chosen(key) or []
        return [str(line) for line in given] if isinstance(given, list) else [str(given)]

    job_class = queue_job_class(kind)
    life, stagger = lifetime(settings.seconds)
    arguments = ["--lifetime", f"{life:.0f}s", "--lifetime-stagger", f"{stagger:.0f}s"]
    arguments += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    arguments += [word for part, path in tls.items() for word in (f"--tls-{part}", shlex.quote(path))]
    prologue = [f"cd {shlex.quote(os.getcwd())}", *setup]
    skipped = lines("job_directives_skip")
    directives = [line for line in _DIRECTIVES.get(kind, []) if not any(word in line for word in skipped)]
    directives += lines("job_extra_directives")
    if kind == "sge" and settings.cores > 1 and not any("-pe " in line for line in directives):
        raise UserError(
            "cluster: SGE gives a job one core unless it names a parallel environment. "
            f'Add that of your site, as in job_extra_directives: ["-pe smp {settings.cores}"].'
        )
    if folder := chosen("local_directory"):  # $VARIABLES are for the node to fill in; the rest is text
        options["local_directory"] = '"' + re.sub(r'["`\\]|\$(?!\w|\{\w+\})', r"\\\g<0>", str(folder)) + '"'
    options |= {
        "processes": options.get("processes", settings.cores),
        "job_name": options.get("job_name", "seisreg"),
        "python": chosen("python") or shlex.quote(sys.executable),
        "job_extra_directives": directives,
        "job_script_prologue": prologue + lines("job_script_prologue"),
        "worker_extra_args": arguments + lines("worker_extra_args"),
        "walltime": _walltime(kind, settings.seconds),
        "memory": f"{int(settings.memory or 0)}B",
        "protocol": "tls" if tls else None,
    }
    try:
        job = job_class(
            scheduler, name, cores=settings.cores, queue=settings.queue, interface=settings.interface, **options
        )
    except (TypeError, ValueError, ZeroDivisionError) as error:
        raise UserError(f"cluster: dask-jobqueue does not accept these options ({error}). Correct them.") from None
    return str(job.job_script())


def _walltime(kind: str, seconds: int) -> str:
    if kind == "lsf":  # which counts hours and minutes
        return "{:02d}:{:02d}".format(*divmod(-(-seconds // 60), 60))
    return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"


def _command(words: Sequence[str], folder: Path | None = None, given: str = "") -> str:
    try:
        # In a session of its own, a Ctrl-C meant for the run does not cut a cancellation short.
        done = subprocess.run(
            words, input=given, cwd=folder, capture_output=True, text=True, errors="replace",
            timeout=COMMAND_SECONDS, start_new_session=True,
        )  # fmt: skip
    except FileNotFoundError:
        raise Refused(f"there is no {words[0]} command here; run the job on a login node, or load its module") from None
    except subprocess.TimeoutExpired:
        raise Unanswered(f"{words[0]} gave no answer in {COMMAND_SECONDS} s") from None
    if done.returncode:
        said = " ".join((done.stderr or done.stdout).split()) or f"{words[0]} exited with {done.returncode}"
        raise Unanswered(said) if any(phrase in said for phrase in _UNANSWERED) else Refused(said)
    return done.stdout


def submit(kind: str, script: Path) -> str:
    """Return the job's number. Its output goes to the folder of the script, which is where it is submitted from."""
    job_class = queue_job_class(kind)
    words = shlex.split(job_class.submit_command)
    if kind == "lsf":  # bsub reads directives only from standard input
        answer = _command(words, script.parent, script.read_text())
    else:
        answer = _command([*words, script.name], script.parent)
    # The last line that has a number: sites print notices before it.
    for line in reversed(answer.splitlines()):
        if found := re.search(job_class.job_id_regexp, line):
            return found["job_id"]
    raise Refused(f"{words[0]} gave no job number: {answer.strip()!r}")


def listing(kind: str) -> dict[str, str]:
    """Return the state of each of this user's jobs that has not ended, by number."""
    try:
        answer = _command([*LISTINGS[kind], getpass.getuser()])
    except Refused as error:
        if re.search(_NO_JOBS, str(error)):
            return {}
        raise
    lines = (re.fullmatch(_LINES[kind], " ".join(line.split())) for line in answer.splitlines())
    return {line["number"]: line["state"] for line in lines if line and line["state"] not in _ENDED.get(kind, ())}


def is_stuck(kind: str, state: str) -> bool:
    """Return whether a job failed to start. SGE keeps such a job until someone clears the error."""
    return kind == "sge" and "E" in state


def cancel(kind: str, numbers: Sequence[str]) -> None:
    _command([*shlex.split(queue_job_class(kind).cancel_command), *numbers])
