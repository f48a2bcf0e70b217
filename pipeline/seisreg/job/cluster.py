"""The `cluster:` section."""

from __future__ import annotations

import inspect
import re
import signal
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ByteSize, ConfigDict, Field, NonNegativeInt, PositiveInt, model_validator

from seisreg.job.paths import Location
from seisreg.settings import Settings, suggestion

QUEUES = ("slurm", "pbs", "lsf", "sge")
_KEYS = {  # beside those that every kind takes
    "local": {"workers", "dashboard"},
    "external": {"scheduler"},
    **{
        kind: {"jobs", "cores", "walltime", "queue", "interface", "log_directory", "scheduler_options", "dashboard"}
        for kind in QUEUES
    },
}
MAX_WAIT = "06:00:00"  # far longer than any window takes
MAX_WAIT_IN_QUEUE = "7-00:00:00"  # a busy site may keep a job waiting for days
# Options of dask-jobqueue that seisreg sets itself, or that it has renamed.
_NOT_PASSED = {"self", "name", "scheduler", "security", "protocol", "extra", "job_extra", "env_extra", "header_skip"}


def queue_job_class(kind: str) -> Any:
    """Return the class of dask-jobqueue that writes this queue's scripts."""
    interrupt = signal.getsignal(signal.SIGINT)
    import dask_jobqueue

    # Importing it makes Ctrl-C a silent exit with status 0, which a script would take for a finished job.
    if signal.getsignal(signal.SIGINT) is not interrupt:
        signal.signal(signal.SIGINT, interrupt)
    return getattr(dask_jobqueue, f"{kind.upper()}Cluster").job_cls


def _queue_options(kind: str) -> set[str]:
    job = queue_job_class(kind)
    parameters = (p for cls in (job, job.__base__) for p in inspect.signature(cls.__init__).parameters.values())
    return {parameter.name for parameter in parameters if parameter.kind != parameter.VAR_KEYWORD} - _NOT_PASSED


def _matching(pattern: str, form: str) -> BeforeValidator:
    def check(given: Any) -> str:
        if not isinstance(given, str) or not re.fullmatch(pattern, given, re.ASCII):
            raise ValueError(f"needs {form}")
        return given

    return BeforeValidator(check)


def _seconds(duration: str) -> int:
    days, _, clock = duration.rpartition("-")
    hours, minutes, seconds = map(int, clock.split(":"))
    return ((int(days or 0) * 24 + hours) * 60 + minutes) * 60 + seconds


def _with_unit(given: Any) -> Any:
    if isinstance(given, int | float) and given < 1e6:
        raise ValueError("needs a unit, as in 8GB")
    return given


Word = Annotated[str, _matching(r"\w[\w.,@:+-]*", "a name without spaces")]
Walltime = Annotated[str, _matching(r"(\d+-)?\d+:[0-5]\d:[0-5]\d", 'hours, minutes and seconds in quotes: "04:00:00"')]
_HOST = r"([\w.-]+|\[[0-9a-fA-F:]+\])"
Address = Annotated[str, _matching(rf"([a-z]+://)?{_HOST}:\d{{1,5}}/?", "an address such as tls://host:8786")]
Listening = Annotated[str, _matching(rf"{_HOST}:\d{{1,5}}", "a host and a port, such as 127.0.0.1:8787")]


class JobRange(Settings):
    """The number of batch jobs follows the work that is waiting."""

    min: NonNegativeInt = 0
    max: PositiveInt


class Certificates(Settings):
    ca: Location
    cert: Location
    key: Location


class Cluster(Settings):
    model_config = ConfigDict(extra="allow")  # the other options of a queue, which go to dask-jobqueue

    kind: Literal["local", "external", "slurm", "pbs", "lsf", "sge"] = "local"
    workers: PositiveInt | None = None  # one a core
    scheduler: Address | None = None
    jobs: PositiveInt | JobRange = 1
    cores: PositiveInt = 1
    memory: Annotated[ByteSize, BeforeValidator(_with_unit)] | None = None  # of a batch job, or else of one core
    walltime: Walltime | None = None
    queue: Word | None = None
    interface: Word | None = None
    log_directory: Location = Field(default="seisreg-logs", validate_default=True)
    scheduler_options: dict[str, Any] = Field(default_factory=dict)
    tls: bool | Certificates | None = None  # left out: a certificate made for the run
    dashboard: Listening = "127.0.0.1:8787"
    max_wait: Walltime | None = None  # without any task finishing
    performance_report: Location | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, str):
            given = {"kind": given}
        if not isinstance(given, dict):
            return given
        kind = given.get("kind", "external" if given.get("scheduler") else "local")
        if not isinstance(kind, str) or kind not in _KEYS:
            raise ValueError(f"unknown kind {kind!r}; {suggestion(kind, _KEYS)}")
        known = {"kind", "memory", "tls", "max_wait", "performance_report", *_KEYS[kind]}
        known |= _queue_options(kind) if kind in QUEUES else set()
        for key in given:
            if key not in known:
                raise ValueError(f"unknown key {key!r} for a cluster of kind {kind}; {suggestion(key, known)}")
        for key, section in ("jobs", JobRange), ("tls", Certificates):
            # Said here, since a union would report only that a mapping is no number.
            if isinstance(part := given.get(key), dict) and (wrong := set(part) - set(section.model_fields)):
                raise ValueError(
                    f"unknown key {min(map(str, wrong))!r} in {key}; give {', '.join(section.model_fields)}"
                )
        return {**given, "kind": kind}

    @model_validator(mode="after")
    def _complete(self) -> Cluster:
        for key in {"external": ["scheduler"], "local": []}.get(self.kind, ["memory", "walltime"]):
            if getattr(self, key) is None:
                raise ValueError(f"a cluster of kind {self.kind} needs `{key}`; add it")
        for key, value in (self.model_extra or {}).items():
            lines = value if isinstance(value, list) else [value]
            if key != "job_script_prologue" and not all(str(line).isprintable() for line in lines):
                raise ValueError(f"`{key}` holds a line break; commands belong in `job_script_prologue`")
        if self.job_range[0] > self.job_range[1]:
            raise ValueError("`jobs` has a min above its max")
        if self.walltime and not self.seconds:
            raise ValueError("`walltime` is zero; give the time that the queue allows a job")
        if not self.max_wait_seconds:
            raise ValueError("`max_wait` is zero; give the longest time in which no task may finish")
        return self

    @property
    def workers_a_job(self) -> int:
        processes = (self.model_extra or {}).get("processes")
        return processes if isinstance(processes, int) else self.cores

    @property
    def max_wait_seconds(self) -> int:
        return _seconds(self.max_wait or (MAX_WAIT_IN_QUEUE if self.kind in QUEUES else MAX_WAIT))

    @property
    def job_range(self) -> tuple[int, int]:
        return (self.jobs, self.jobs) if isinstance(self.jobs, int) else (self.jobs.min, self.jobs.max)

    @property
    def seconds(self) -> int:
        """Return the walltime in seconds."""
        return _seconds(self.walltime or "0:00:00")

    @property
    def core_memory(self) -> float | None:
        """Return the bytes that the job file allows one window."""
        return self.memory / self.cores if self.memory else None
