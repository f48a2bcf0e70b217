"""From a job file, or a mapping of the same form, to a checked job."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from seisreg.errors import UserError
from seisreg.formats.storage import resolve
from seisreg.job.input import Input
from seisreg.job.mistakes import explain
from seisreg.job.parsing import read_yaml
from seisreg.job.schema import Job

__all__ = ["JobSource", "explain", "job_file", "load_input", "load_job"]
JobSource = str | os.PathLike[str] | Mapping[str, Any] | Job


class _FiledJob(Job):
    _file: str = ""


def job_file(job: Job) -> str | None:
    """Return the file that a job was read from, which is one of its inputs."""
    return job._file if isinstance(job, _FiledJob) else None


def load_job(source: JobSource) -> Job:
    if isinstance(source, Job):
        return source
    name = "job" if isinstance(source, Mapping) else os.fspath(source)
    try:
        if isinstance(source, Mapping):
            return Job.model_validate(dict(source), context={"folder": "."})
        if not isinstance(content := read_yaml(name), dict):
            raise UserError(f"{name}: a job is a mapping with at least the keys input, method and output.")
        job = _FiledJob.model_validate(content, context={"folder": os.path.dirname(os.path.abspath(name))})
    except ValidationError as error:
        raise UserError(f"{name}: {explain(error)}") from None
    job._file = resolve(name, ".")
    return job


def load_input(files: Any, overrides: Mapping[str, Any]) -> Input:
    """Return an `input:` section by itself. A mapping names several surveys."""
    try:
        return Input.model_validate({"surveys" if isinstance(files, Mapping) else "files": files, **overrides})
    except ValidationError as error:
        raise UserError(explain(error)) from None
