"""The public functions of QC and of a first job."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from distributed import Client

from seisreg.flow.ingest.first_job import write_job
from seisreg.job.load import JobSource, load_input, load_job
from seisreg.qc.assessment import Assessment, Options, assess_job
from seisreg.qc.rivals import Rivals
from seisreg.qc.sampling import Withhold

Path = str | os.PathLike[str]


def assess(
    job: JobSource,
    client: Client | None = None,
    *,
    withhold: Withhold = "traces",
    windows: int | None = None,
    compare: Rivals = (),
    seed: int = 0,
    inline: int | None = None,
    crossline: int | None = None,
    gate_ms: Sequence[float] | None = None,
    overwrite: bool = False,
) -> Assessment:
    """Test a job blind on its own data, as `seisreg qc` does. Returns `.scores`, `.figures()` and `.write_report()`."""
    options = Options(withhold, windows, compare, seed, inline, crossline, gate_ms, overwrite)
    return assess_job(load_job(job), options, client)


def init(
    files: Path | Sequence[Path] | Mapping[str, Any],
    job: Path = "job.yaml",
    client: Client | None = None,
    *,
    velocity: Path | None = None,
    overwrite: bool = False,
    **overrides: Any,
) -> str:
    """Write a commented job file, as `seisreg init` does, and return its path. `overrides` are keys of `input:`.

    For several surveys, `files` is a mapping like `input.surveys`.
    """
    picks = None if velocity is None else os.fspath(velocity)
    return write_job(load_input(files, overrides), os.fspath(job), picks, overwrite, client)
