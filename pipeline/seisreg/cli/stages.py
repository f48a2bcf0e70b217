"""The commands that run a job, or one stage of it."""

from __future__ import annotations

import contextlib
import dataclasses
import errno
import json
import logging
import signal
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from seisreg.cluster.imports import load
from seisreg.errors import RunError, UserError

if TYPE_CHECKING:
    from seisreg.job.cluster import Cluster
    from seisreg.job.schema import Job

JobFile = Annotated[str, typer.Argument(metavar="JOB", help="The job file.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Local workers, in place of the job's cluster.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A running Dask scheduler, in place of the job's cluster.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output of a different job.")]
Report = Annotated[str | None, typer.Option(metavar="FILE", help="Save Dask's performance report, a web page.")]


def _cluster_for(cluster: Cluster, workers: int | None, scheduler: str | None, report: str | None = None) -> Cluster:
    """Return what the flags ask for, with those of the job's settings that still have a meaning."""
    from pydantic import ValidationError

    from seisreg.formats.storage import resolve
    from seisreg.job.cluster import Certificates, Cluster
    from seisreg.job.load import explain

    if workers and scheduler:
        raise UserError("--workers starts a cluster and --scheduler joins one. Give one of them.")
    if workers or scheduler:
        given: dict[str, Any] = {"performance_report": cluster.performance_report}
        given["memory"] = None if cluster.core_memory is None else int(cluster.core_memory)
        if scheduler:
            given |= {"scheduler": scheduler, "tls": cluster.tls if isinstance(cluster.tls, Certificates) else None}
        else:
            given |= {"workers": workers, "dashboard": cluster.dashboard, "tls": cluster.tls}
        try:
            cluster = Cluster.model_validate(given)
        except ValidationError as error:
            raise UserError(f"--{explain(error)}") from None
    return cluster.model_copy(update={"performance_report": resolve(report, ".")}) if report else cluster


def job_on(path: str, workers: int | None, scheduler: str | None = None, report: str | None = None) -> Job:
    """Return the job, on the cluster that the flags ask for."""
    from seisreg.job.load import load_job

    job = load_job(path)
    return job.model_copy(update={"cluster": _cluster_for(job.cluster, workers, scheduler, report)})


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    """Yield with a queue's SIGTERM and a closed terminal taken as Ctrl-C is, so that batch jobs are cancelled.

    Such a stop, and a disk that fills under this process, are reported with how to resume.
    """
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    taken = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]  # nohup has its way
    for number in taken:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        raise RunError("Stopped. What was finished is kept: run the same command again to resume.") from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise RunError(f"{error.strerror} for {error.filename}. Make room, and run the job again to resume.") from None
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def demo(folder: Annotated[Path, typer.Argument(help="Where its files go.")] = Path("demo")) -> None:
    """Model a survey with holes, regularize it, and compare the result with the truth."""
    quality, picture = load("synthetic.demo").run_demo(folder)
    print(f"Q against the true traces: {quality:.1f} dB\nBefore and after: {picture}")


def run(
    job: JobFile,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    performance_report: Report = None,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Show every score and chosen setting.")] = False,
) -> None:
    """Ingest, reconstruct and export. Running a job again resumes it."""
    if verbose:
        logging.getLogger("seisreg.flow").setLevel(logging.DEBUG)
    with stoppable():
        load("flow.stages").run_job(job_on(job, workers, scheduler, performance_report), overwrite=overwrite)


def plan(
    job: JobFile,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the survey store of other input.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say what a job will cost, from a few timed windows. Ingests, and writes no result."""
    import yaml
    from dask.utils import format_bytes, format_time

    with stoppable():
        found = load("flow.stages").forecast_job(job_on(job, workers, scheduler), overwrite=overwrite)
    lines = {
        "Windows": f"{found.windows:,}, {found.windows_timed} timed",
        "Traces": f"{found.recorded_traces:,} in, {found.output_traces:,} out",
        "Survey store": format_bytes(found.survey_bytes),
        "Result store": format_bytes(found.result_bytes),
        "SEG-Y output": format_bytes(found.segy_bytes) if found.segy_bytes else "none",
        "Files": f"{found.files:,} in the two stores",
        "Memory a worker": format_bytes(found.worker_memory_bytes),
        "Core-hours": f"{found.core_hours:,.0f}" if found.core_hours >= 100 else f"{found.core_hours:.3g}",
        "Time": f"{format_time(3600 * found.hours)} on {found.cores:,} core{'s' * (found.cores > 1)}",
    }
    if found.expected_q_db is not None:
        lines["Expected Q"] = f"{found.expected_q_db:.1f} dB"
    lines["Dead traces"] = f"about {found.dead_share:.0%} of the target"
    recipe = yaml.safe_dump(found.recipe, sort_keys=False, default_flow_style=None).rstrip()
    table = [f"{name:17}{value}" for name, value in lines.items()]
    text = "\n".join([*table, *found.notes, "", "# What the study chose, to paste into the job and change:", recipe])
    print(json.dumps(dataclasses.asdict(found), indent=1) if as_json else text)


def ingest(job: JobFile, workers: Workers = None, scheduler: Scheduler = None, overwrite: Overwrite = False) -> None:
    """Write a job's input to its survey store."""
    with stoppable():
        print(load("flow.stages").ingest_job(job_on(job, workers, scheduler), overwrite=overwrite).folder.url)


def export(
    store: str, file: str, workers: Workers = None, scheduler: Scheduler = None, overwrite: Overwrite = False
) -> None:
    """Write a finished result store as SEG-Y."""
    from seisreg.formats.storage import resolve
    from seisreg.job.cluster import Cluster

    cluster = _cluster_for(Cluster(), workers, scheduler) if workers or scheduler else None
    with stoppable():
        load("flow.stages").export_store(resolve(store, "."), resolve(file, "."), overwrite=overwrite, cluster=cluster)
