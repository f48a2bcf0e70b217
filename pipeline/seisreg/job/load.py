"""From a job file, or a mapping of the same form, to a checked job."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from seisreg.errors import UserError
from seisreg.job.input import Input
from seisreg.job.mistakes import explain
from seisreg.job.parsing import read_yaml
from seisreg.job.schema import Job

__all__ = ["JobSource", "explain", "load_input", "load_job"]
JobSource = str | os.PathLike[str] | Mapping[str, Any] | Job


def load_job(source: JobSource) -> Job:
    if isinstance(source, Job):
        return source
    if isinstance(source, Mapping):
        name, folder, content = "job", ".", dict(source)
    else:
        name, folder = os.fspath(source), os.path.dirname(os.path.abspath(source))
        content = read_yaml(name)
        if not isinstance(content, dict):
            raise UserError(f"{name}: a job is a mapping with at least the keys input, method and output.")
    try:
        return Job.model_validate(content, context={"folder": folder})
    except ValidationError as error:
        raise UserError(f"{name}: {explain(error)}") from None


def load_input(files: Any, overrides: Mapping[str, Any]) -> Input:
    """An `input:` section by itself. A mapping names several surveys."""
    try:
        return Input.model_validate({"surveys" if isinstance(files, Mapping) else "files": files, **overrides})
    except ValidationError as error:
        raise UserError(explain(error)) from None
