"""The commands that run a job, or one stage of it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from seisreg.job.schema import Job

JobFile = Annotated[str, typer.Argument(metavar="JOB", help="The job file.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Local workers, in place of the job's cluster.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output of a different job.")]


def job_on(path: str, workers: int | None) -> Job:
    """The job, on the cluster that the flags ask for."""
    from seisreg.job.cluster import Cluster
    from seisreg.job.load import load_job

    job = load_job(path)
    return job.model_copy(update={"cluster": Cluster(workers=workers)}) if workers else job


def run(job: JobFile, workers: Workers = None, overwrite: Overwrite = False) -> None:
    """Ingest, reconstruct and export. Running a job again resumes it."""
    from seisreg.engine.pipeline import run_job

    run_job(job_on(job, workers), overwrite=overwrite)


def ingest(job: JobFile, workers: Workers = None, overwrite: Overwrite = False) -> None:
    """Write a job's input to its survey store."""
    from seisreg.engine.pipeline import ingest_job

    print(ingest_job(job_on(job, workers), overwrite=overwrite).folder.url)


def export(store: str, file: str, overwrite: Overwrite = False) -> None:
    """Write a finished result store as SEG-Y."""
    from seisreg.engine.pipeline import export_store
    from seisreg.formats.storage import resolve

    export_store(resolve(store, "."), resolve(file, "."), overwrite=overwrite)


COMMANDS = (ingest, run, export)
