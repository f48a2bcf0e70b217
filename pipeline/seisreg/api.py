"""The public functions. Without a `client`, a local job runs in threads of the calling process."""

from __future__ import annotations

import functools
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, Literal, ParamSpec, TypeVar, overload

import numpy as np
import xarray
from distributed import Client
from numpy.typing import ArrayLike
from pydantic import ValidationError

from seisreg.arrays import Array
from seisreg.errors import UserError
from seisreg.flow.arrays import reconstruct_arrays
from seisreg.flow.ingest.first_job import write_job
from seisreg.flow.ingest.inventory import take_inventory
from seisreg.flow.stages import export_store, forecast_job, ingest_job, run_job
from seisreg.formats.storage import resolve
from seisreg.formats.velocities.checks import LATEST_IN_SECONDS, LATEST_PICK, SLOWEST
from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.job.cluster import Cluster
from seisreg.job.load import JobSource, explain, load_input, load_job
from seisreg.job.schema import Job
from seisreg.methods.auto.settings import Auto
from seisreg.methods.registry import method_from
from seisreg.qc import assessment
from seisreg.qc.image.stage import Request, image_job
from seisreg.signal.axis import TimeAxis

__all__ = ["assess", "export", "image", "ingest", "init", "plan", "reconstruct", "run", "scan"]
Path = str | os.PathLike[str]
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
LONGEST_GUIDE = 20  # times the length of the traces; picks in milliseconds would end at a thousand times it


def _quiet(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Return the function without NumPy's warnings, on which a user cannot act. Python's -W brings them back."""

    @functools.wraps(function)
    def quietly(*arguments: Arguments.args, **options: Arguments.kwargs) -> Value:
        with warnings.catch_warnings():
            if not sys.warnoptions:
                warnings.simplefilter("ignore", RuntimeWarning)
            return function(*arguments, **options)

    return quietly


assess = _quiet(assessment.assess)


@_quiet
def init(
    files: Path | Sequence[Path] | Mapping[str, Any],
    job: Path = "job.yaml",
    client: Client | None = None,
    *,
    velocity: Path | None = None,
    overwrite: bool = False,
    **overrides: Any,
) -> str:
    """Return the path of a new, commented job file, as from `seisreg init`. `overrides` are keys of `input:`.

    For several surveys, `files` is a mapping like `input.surveys`.
    """
    picks = None if velocity is None else os.fspath(velocity)
    return write_job(load_input(files, overrides), os.fspath(job), picks, overwrite, client)


@_quiet
def run(
    job: JobSource, client: Client | None = None, *, workers: int | None = None, overwrite: bool = False
) -> xarray.Dataset:
    """Return the result, lazily, of a job file or a mapping of the same form: ingested, reconstructed and exported.

    Running it again resumes it.
    `workers` is the number of this machine's cores to use, in place of the job's cluster.
    """
    return run_job(_on_workers(load_job(job), client, workers), client, overwrite).dataset()


@_quiet
def plan(job: JobSource, client: Client | None = None, *, overwrite: bool = False) -> dict[str, Any]:
    """Return what a job will cost, as `seisreg plan --json` prints it. Ingests, and writes no result."""
    return asdict(forecast_job(load_job(job), client, overwrite))


@_quiet
def ingest(job: JobSource, client: Client | None = None, *, overwrite: bool = False) -> xarray.Dataset:
    """Return a job's survey store, after writing its input there."""
    return ingest_job(load_job(job), client, overwrite).folder.dataset()


@_quiet
def export(store: Path, file: Path, client: Client | None = None, *, overwrite: bool = False) -> None:
    """Write a finished result store as SEG-Y."""
    export_store(resolve(os.fspath(store), "."), resolve(os.fspath(file), "."), client, overwrite)


@_quiet
def image(
    job: JobSource,
    client: Client | None = None,
    *,
    inlines: int | Sequence[int] = (),
    crosslines: int | Sequence[int] = (),
    aperture: float | None = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Return the SEG-Y files of a finished job's input and output, stacked and migrated as `seisreg image` does."""
    request = Request(np.ravel(inlines).tolist(), np.ravel(crosslines).tolist(), aperture, overwrite)
    return image_job(_on_workers(load_job(job), client, workers), request, client)


@_quiet
def scan(files: Path | Sequence[Path], client: Client | None = None, **overrides: Any) -> dict[str, Any]:
    """Return what is in the files, as `seisreg scan --json` prints it. `overrides` are the keys of a job's `input:`."""
    return take_inventory(load_input(files, overrides), client)


@overload
def reconstruct(
    traces: ArrayLike,
    recorded: ArrayLike,
    wanted: ArrayLike,
    *,
    interval: float,
    delay: float = ...,
    method: str | Mapping[str, Any] = ...,
    velocity: ArrayLike | None = ...,
    as_dataset: Literal[False] = ...,
) -> Array: ...


@overload
def reconstruct(
    traces: ArrayLike,
    recorded: ArrayLike,
    wanted: ArrayLike,
    *,
    interval: float,
    delay: float = ...,
    method: str | Mapping[str, Any] = ...,
    velocity: ArrayLike | None = ...,
    as_dataset: Literal[True],
) -> xarray.Dataset: ...


@_quiet
def reconstruct(
    traces: ArrayLike,
    recorded: ArrayLike,
    wanted: ArrayLike,
    *,
    interval: float,
    delay: float = 0.0,
    method: str | Mapping[str, Any] = "auto",
    velocity: ArrayLike | None = None,
    as_dataset: bool = False,
) -> Array | xarray.Dataset:
    """Return traces at the `wanted` positions, (wanted, time) float32, from `traces` in memory.

    `recorded` and `wanted` have the columns sx, sy, gx, gy. `interval` and `delay` are seconds. `method` is a job's
    `method:` section. `velocity` has the columns time in seconds and velocity.

    With `as_dataset` they are the `amplitude` of an `xarray.Dataset`, which also has `live`, `expected_q`, `distance`
    and `position` for each trace, and the recipe in `attrs["seisreg"]["recipe"]`.
    """
    samples = _table("traces", traces)
    known = _table("recorded", recorded, 4)
    asked = _table("wanted", wanted, 4)
    if len(samples) != len(known):
        raise UserError(f"There are {len(samples)} traces and {len(known)} recorded positions. Give one for each.")
    axis = _time_axis(samples.shape[1], interval, delay, velocity is not None)
    try:
        chosen = method_from(dict(method) if isinstance(method, Mapping) else method)
    except ValueError as error:
        raise UserError(f"method: {explain(error) if isinstance(error, ValidationError) else error}") from None
    field = None if velocity is None else _velocity_field(_table("velocity", velocity, 2), axis)
    if not field and (chosen.needs_velocity or (isinstance(chosen, Auto) and chosen.lacks_velocity)):
        raise UserError(f"The method {chosen.name} needs a velocity guide. Pass `velocity`.")
    ends = Positions.from_table(known), Positions.from_table(asked)
    result = reconstruct_arrays(chosen, samples.astype(np.float32, copy=False), *ends, axis, field)
    return result if as_dataset else result["amplitude"].to_numpy()


def _on_workers(job: Job, client: Client | None, workers: int | None) -> Job:
    if workers is None:
        return job
    if client is not None:
        raise UserError("`workers` starts a cluster and `client` is one. Give one of them.")
    kept = job.cluster.model_dump(exclude_unset=True) if job.cluster.kind == "local" else {}
    try:
        return job.model_copy(update={"cluster": Cluster.model_validate(kept | {"workers": workers})})
    except ValidationError as error:
        raise UserError(explain(error)) from None


def _time_axis(samples: int, interval: float, delay: float, has_velocity: bool) -> TimeAxis:
    if not interval > 0:
        raise UserError(f"An interval of {interval} is not plausible. Give it in seconds.")
    if interval >= 1 or (has_velocity and samples * interval > LATEST_PICK):
        raise UserError(f"An `interval` of {interval:g} looks like milliseconds (ms). Give it in seconds.")
    if not abs(delay) <= LATEST_IN_SECONDS:
        raise UserError(f"A `delay` of {delay:g} looks like milliseconds (ms). Give it in seconds.")
    return TimeAxis(samples, interval, delay)


def _velocity_field(picks: Array, axis: TimeAxis) -> VelocityField:
    times, speeds = picks.T
    if speeds.min() <= 0:
        raise UserError("velocity: every pick must be positive, and in the second column.")
    if speeds.min() < SLOWEST:
        raise UserError(
            f"velocity: a pick of {speeds.min():g} looks like km/s. Give m/s, or ft/s for positions in feet, "
            "in the second column."
        )
    if times.max() > max(LATEST_IN_SECONDS, LONGEST_GUIDE * axis.times[-1]):
        raise UserError(
            f"velocity: its times end at {times.max():g}, which looks like milliseconds (ms). Give seconds."
        )
    return VelocityField.from_picks(times, speeds)


def _table(name: str, given: ArrayLike, columns: int | None = None) -> Array:
    table = np.asarray(given)
    if table.ndim != 2 or not table.size or table.shape[1] != (columns or table.shape[1]):
        raise UserError(f"`{name}` has the shape {table.shape}. Give an array of shape (n, {columns or 'samples'}).")
    if table.dtype.kind not in "fiu" or not np.isfinite(table).all():
        raise UserError(f"`{name}` holds values that are not finite real numbers. Leave those rows out.")
    return table
