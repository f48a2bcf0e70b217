"""The batch jobs that hold a run's workers: kept at the wanted number, replaced as they end, cancelled at the last.

The cluster classes of dask-jobqueue do not follow a job that never connects, so the queue itself is asked.
"""

from __future__ import annotations

import datetime
import logging
import math
import os
import shlex
import shutil
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from distributed import Scheduler, Security

from seisreg.cluster import queues
from seisreg.cluster.waiting import Load
from seisreg.errors import RunError, UserError
from seisreg.job.cluster import Cluster

log = logging.getLogger(__name__)
MOST_FAILURES = 3  # rounds of jobs that end with nothing done, before the run gives up
IDLE_SECONDS = 60.0  # before a surplus job is given back; the next stage may want it
RETRY_SECONDS = 60.0  # after the queue has refused a job
SUBMISSIONS_A_TICK = 20
UNLISTED_SECONDS = 300.0  # a new job may take a moment to be listed; after so long it has ended unseen


@dataclass
class _Job:
    number: str
    submitted: float = field(default_factory=time.monotonic)
    listed: bool = False  # the queue has shown it
    joined: bool = False  # a worker of it has reached the scheduler


class Fleet:
    def __init__(
        self, settings: Cluster, scheduler: Scheduler, security: Security | None, environment: dict[str, str]
    ) -> None:
        self.settings = settings
        self.scheduler = scheduler
        self.security = security
        self.environment = environment
        self.jobs: dict[str, _Job] = {}  # by the name of their workers
        self.states: dict[str, str] = {}
        self.submitted = self.failures = 0
        self.ever_joined = False
        self.said = ""
        self.start = self.needed_at = self.next_look = self.next_submission = self.next_line = time.monotonic()

    def __enter__(self) -> Fleet:
        logs = Path(self.settings.log_directory)
        logs.mkdir(parents=True, exist_ok=True)
        # Only its owner can enter this folder, which the keys rely on.
        self.folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=logs))
        self.tls: dict[str, str] = {}
        parts = self.security.get_tls_config_for_role("worker") if self.security else {}
        for part in ("ca_file", "cert", "key") if parts else ():
            path = parts[part]
            if "\n" in path:  # made for this run, and held in memory
                path = self._save_secret(part, path)
            self.tls[part.replace("_", "-")] = path
        self.setup = [queues.exports(self.environment)]
        if self.settings.kind in queues.WITHOUT_ENVIRONMENT:
            inherited = self._save_secret("environment.sh", queues.exports(os.environ))
            self.setup.insert(0, f". {shlex.quote(inherited)} || exit 1")
        log.info("Scripts and logs of the %s jobs: %s", self.settings.kind, self.folder)
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._cancel(list(self.jobs))
        finally:
            shutil.rmtree(self.folder / "private", ignore_errors=True)

    def _save_secret(self, name: str, text: str) -> str:
        """Return the path of a new file that only its owner can read, and that goes when the run ends."""
        path = self.folder / "private" / name
        path.parent.mkdir(0o700, exist_ok=True)
        path.touch(0o600)
        path.write_bytes(os.fsencode(text))
        return str(path)

    def tend(self, load: Load) -> None:
        now = time.monotonic()
        least, most = self.settings.job_range
        workers = self._workers()
        for name in self.jobs.keys() & workers.keys():
            self.jobs[name].joined = self.ever_joined = True
        if load.advanced:
            self.failures = 0
        if self.jobs.keys() - workers.keys() and now >= self.next_look:
            self._forget_ended(workers)
            self.next_look = now + min(1 + (now - self.start) / 20, 30)  # sites frown on frequent questions
        wanted = min(max(math.ceil(load.unfinished / self.settings.cores), least), most)
        if len(self.jobs) <= wanted:
            self.needed_at = now
        elif now - self.needed_at >= IDLE_SECONDS:
            idle = [name for name in self.jobs if not any(worker.processing for worker in workers.get(name, ()))]
            self._cancel(sorted(idle, key=workers.__contains__)[: len(self.jobs) - wanted])
        for _ in range(min(wanted - len(self.jobs), SUBMISSIONS_A_TICK) if load.unfinished else 0):
            if now >= self.next_submission:
                self._submit()
        self._report(workers)

    def _workers(self) -> dict[str, list[Any]]:
        """Return the connected workers, by job."""
        found: dict[str, list[Any]] = {}
        for name, address in self.scheduler.aliases.copy().items():  # another thread changes it
            if worker := self.scheduler.workers.get(address):
                found.setdefault(str(name).split("-")[0], []).append(worker)
        return found

    def _submit(self) -> None:
        name = f"job{self.submitted + 1}"
        script = self.folder / f"{name}.sh"
        script.write_text(queues.job_script(self.settings, self.scheduler.address, name, self.tls, self.setup))
        try:
            self.jobs[name] = _Job(queues.submit(self.settings.kind, script))
        except queues.Refused as error:
            if not self.submitted and isinstance(error, queues.Unanswered):
                raise RunError(
                    f"The {self.settings.kind} queue does not answer: {error}. When it is back, run the job again."
                ) from None
            if not self.submitted:
                raise UserError(
                    f"{script}: the {self.settings.kind} queue did not take this script: {error}. "
                    "Check the queue, account, cores, memory and walltime under `cluster`."
                ) from None
            # The same script was good before: a limit has been reached, or the queue is down for a while.
            log.warning("The queue refused another job, which will be tried again: %s", error)
            self.next_submission = time.monotonic() + RETRY_SECONDS
            if not self.jobs:
                self.failures += 1
            if self.failures >= 10 * MOST_FAILURES:
                raise RunError(f"The queue takes no more jobs: {error}. Run the job again to resume.") from None
            return
        self.submitted += 1

    def _forget_ended(self, workers: dict[str, list[Any]]) -> None:
        try:
            self.states = queues.listing(self.settings.kind)
        except queues.Refused as error:
            log.warning("The queue did not list its jobs: %s", error)
            return
        for name, job in list(self.jobs.items()):
            job.listed |= job.number in self.states
            if queues.is_stuck(self.settings.kind, self.states.get(job.number, "")):
                self._cancel([name])
                self._ended(job)
            elif name in workers or job.number in self.states:
                continue
            elif job.listed or job.joined or self._output(job) or time.monotonic() - job.submitted > UNLISTED_SECONDS:
                del self.jobs[name]
                self._ended(job)

    def _output(self, job: _Job) -> list[Path]:
        patterns = f"*[!0-9]{job.number}", f"*[!0-9]{job.number}.out", f"{job.number}.out"
        return sorted(path for pattern in patterns for path in self.folder.glob(pattern))

    def _ended(self, job: _Job) -> None:
        self.failures += 1
        files = self._output(job)
        lines = [line for path in files for line in path.read_text(errors="replace").splitlines() if line.strip()]
        said = f'Its output in {self.folder} ends: "{" | ".join(lines[-4:])[-600:]}"' if lines else "It left no output"
        if job.joined:
            log.info("Job %s has ended, and is being replaced", job.number)
        elif self.ever_joined:
            log.warning("Job %s ended before its workers joined. %s", job.number, said)
        if not self.ever_joined and self.failures >= max(MOST_FAILURES, self.settings.job_range[0]):
            raise UserError(
                f"cluster: {self.failures} jobs ended before a worker reached {self.scheduler.address}, the last of "
                f"them job {job.number}. {said}. Check `interface`, and that the nodes see this Python and that folder."
            )
        if self.ever_joined and self.failures >= MOST_FAILURES * (len(self.jobs) + 1) + self.settings.job_range[1]:
            raise RunError(
                f"{self.failures} jobs have ended since a task last finished, the last of them job {job.number}. "
                f"{said}. If a window outlasts the walltime, ask for more. Run the job again to resume."
            )

    def _report(self, workers: dict[str, list[Any]]) -> None:
        """Say so when the number of jobs at work changes, and now and then while some are waiting."""
        waiting = [job for name, job in self.jobs.items() if name not in workers and not job.joined]
        line = (
            f"Jobs: {len(self.jobs.keys() & workers.keys())} at work, {len(waiting)} waiting in the queue or starting"
        )
        if waiting and (state := self.states.get(waiting[0].number)):
            line += f" (job {waiting[0].number}: {state})"
        now = time.monotonic()
        quiet_for = now - self.next_line
        if (line != self.said and (quiet_for >= 0 or not self.ever_joined)) or (waiting and quiet_for > 300):
            log.info("%s, after %s", line, datetime.timedelta(seconds=round(now - self.start)))
            self.said = line
            self.next_line = now + min((now - self.start) / 10, 30)

    def _cancel(self, names: list[str]) -> None:
        if not (numbers := [self.jobs.pop(name).number for name in names]):
            return
        try:
            queues.cancel(self.settings.kind, numbers)
        except queues.Refused as error:  # most queues also complain of a job that has just ended
            log.warning("While cancelling jobs %s, the queue said: %s", ", ".join(numbers), error)
        else:
            log.info("Cancelled %d of the %s jobs", len(numbers), self.settings.kind)
