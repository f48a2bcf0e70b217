"""From a checked job and its survey to a plan: the grid, the wanted traces and the windows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Points
from seisreg.errors import UserError
from seisreg.flow.targets.wanted import Listed, binned_target, cut_axis, cut_grid, is_listed
from seisreg.flow.trust.recipe import Recipe
from seisreg.flow.windows.plan import Plan, window_shape
from seisreg.flow.windows.tiling import Tiling
from seisreg.formats.limits import MOST_GRID_BINS
from seisreg.formats.line import read_line, read_outline
from seisreg.geometry.crooked import rebinned
from seisreg.geometry.grid import Grid
from seisreg.geometry.inference import infer_grid
from seisreg.geometry.positions import Domain
from seisreg.geometry.targets import BinnedTarget
from seisreg.geometry.tiles import TileIndex
from seisreg.job.prepared import Prepared
from seisreg.job.schema import Job
from seisreg.methods.protocol import Sampling
from seisreg.signal.axis import TimeAxis
from seisreg.store.folder import Folder
from seisreg.store.records import ResultRecord, SurveyLink
from seisreg.store.result import Result
from seisreg.store.survey import Survey

MOST_GROWTH = 10_000  # wanted traces for each recorded one; more than that is a mistake of unit or bin size
HARMLESS_TRACES = 1_000_000  # so few are made without asking whether they were meant


@dataclass(frozen=True)
class _Target:
    """The wanted traces, in the form that the result store will have."""

    sites: int
    extent: Points  # map points that span every site, on the map and on the grid
    largest_coordinate: float
    binned: BinnedTarget | None = None
    index: TileIndex | None = None  # of a list
    listed: Listed | None = None  # unless that list is the whole input


def make_plan(prepared: Prepared, survey: Survey, lister: Callable[[Grid], Listed] | None = None) -> Plan:
    """Return the plan before its study. A target that `is_listed` needs a `lister`, which gets the whole grid."""
    job = prepared.job
    input_grid = _whole_grid(prepared, survey)
    whole_grid = input_grid.refined(job.grid.refine)
    grid = cut_grid(job.area, whole_grid)
    axis = cut_axis(job.area, survey.axis)
    target = _list_target(lister(whole_grid), survey) if lister else _unlisted_target(job, survey, grid)

    record = _record(prepared, survey, whole_grid, target)
    result = Result(Folder(job.output.zarr), grid, axis, survey.unit, target.binned, target.sites, record)
    bins = grid.to_bins(target.extent)
    _refuse_absurd(result, survey, bins)

    velocity = prepared.velocity(input_grid, survey)
    sampling = Sampling(
        fold=survey.index.fold * grid.bin_measure / survey.grid.bin_measure,
        bin_size=grid.bin_size,
        bins=Tiling.extent(bins),
        longest_offset=survey.longest_offset,
        axis=axis,
        velocity=velocity and velocity.local(grid),
        wanted_fold=target.index.fold if target.listed and target.index else result.per_site,
    )
    in_area = job.area.cuts_bins
    return Plan(
        survey=survey,
        result=result,
        recipe=Recipe(method=job.method),
        tiling=Tiling.covering(grid, bins, window_shape(job.method, sampling, in_area)),
        velocity=sampling.velocity,
        listed=target.index,
        in_place=target.index is survey.index,
        sampling=sampling,
        nmo=job.nmo,
        live=job.live,
        boundary=_boundary(job, survey.unit, target.extent),
        in_area=in_area,
        gate=_gate(job, axis),
        core_memory=job.cluster.core_memory,
        preview=target.listed.tables if target.listed else None,
    )


def _whole_grid(prepared: Prepared, survey: Survey) -> Grid:
    """Return the job's grid. One that starts from a survey store may ask for another than the store's."""
    settings = prepared.job.grid
    if prepared.layouts or not settings.given:
        return survey.grid
    if not settings.line and not survey.grid.line:
        return infer_grid(*survey.sample(), survey.sample_lines(), **settings.of_bins)
    table = settings.line_table
    same_line = not table or np.array_equal(read_line(table, survey.unit), survey.grid.line)
    if not (settings.line and survey.grid.line and same_line):
        sorted_how = "along a crooked line" if survey.grid.line else "without a crooked line"
        raise UserError(
            f"{survey.folder.url}: was ingested {sorted_how}, and `grid.line` must stay as it was. "
            "To change it, name the SEG-Y files as the input."
        )
    return rebinned(survey.grid, **settings.of_bins)


def _unlisted_target(job: Job, survey: Survey, grid: Grid) -> _Target:
    assert not is_listed(job)
    if binned := binned_target(job, grid, survey):
        corners = grid.outline
        longest_offset = max(np.abs(binned.vectors).max(), survey.longest_offset)
        return _Target(grid.inlines * grid.crosslines, corners, np.abs(corners).max() + longest_offset, binned=binned)
    extent = _recorded_extent(survey, job.method.domain)
    return _Target(survey.traces, extent, np.abs(extent).max() + survey.longest_offset, index=survey.index)


def _list_target(listed: Listed, survey: Survey) -> _Target:
    largest_recorded = np.abs(survey.sample()[1]).max() + survey.longest_offset
    largest = max(listed.largest_coordinate, largest_recorded)
    return _Target(int(listed.index.counts.sum()), listed.extent, largest, index=listed.index, listed=listed)


def _recorded_extent(survey: Survey, domain: Domain) -> Points:
    """Return map points whose outline holds the key position of every recorded trace."""
    midpoints = survey.sample()[1]
    grid = survey.grid
    if grid.line:  # where it curls, its ends need not be among the outermost midpoints
        margin = 0.0 if domain == "midpoint" else survey.longest_offset / 2
        first, last = grid.bounds(np.vstack([midpoints, grid.outline]), margin)
        return np.vstack([midpoints, grid.from_bins(np.array([first, last]))])
    if domain == "midpoint":
        return midpoints
    tiles = survey.index.tiles
    square = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    if tiles.domain == domain:
        return tiles.grid.from_bins(tiles.first + square * (tiles.side * np.array(tiles.shape) - 1))
    return (midpoints[:, None] + survey.longest_offset * (square - 0.5)).reshape(-1, 2)


def _record(prepared: Prepared, survey: Survey, whole_grid: Grid, target: _Target) -> ResultRecord:
    return ResultRecord(
        key=prepared.result_key,
        job=prepared.job.model_dump(mode="json", exclude={"cluster"}),
        whole_grid=whole_grid,
        survey=SurveyLink(survey.folder.url, prepared.survey_key),
        largest_coordinate=float(target.largest_coordinate),
        words=target.listed.words if target.listed else [],
        inputs=prepared.inputs,
        survey_files=survey.record.files,
        heritage=survey.record.heritage,
        surveys=survey.record.names,
    )


def _gate(job: Job, axis: TimeAxis) -> slice:
    """Return the samples over which vintages are compared."""
    first, last = job.timelapse.gate_ms or (-np.inf, np.inf)
    inside = np.flatnonzero((1000 * axis.times > first - 1e-6) & (1000 * axis.times < last + 1e-6))
    if len(inside) < min(2, axis.samples):
        raise UserError(
            f"timelapse.gate_ms: {first:g} to {last:g} misses the traces, which run from {1000 * axis.times[0]:g} to "
            f"{1000 * axis.times[-1]:g} ms. Give times within them, in ms."
        )
    return slice(int(inside[0]), int(inside[-1]) + 1)


def _boundary(job: Job, unit: str, extent: Points) -> Points | None:
    if not job.live.outline:
        return None
    corners = read_outline(job.live.outline, unit)
    apart = (corners.max(axis=0) < extent.min(axis=0)) | (corners.min(axis=0) > extent.max(axis=0))
    if apart.any():
        raise UserError(
            f"{job.live.outline}: the outline lies beside the survey, so no trace would be live. "
            "Check that it is in map coordinates."
        )
    return corners


def _is_overgrown(traces: int, survey: Survey) -> bool:
    return traces > max(MOST_GROWTH * survey.traces, HARMLESS_TRACES)


def refuse_growth(url: str, traces: int, survey: Survey) -> None:
    if _is_overgrown(traces, survey):
        raise UserError(
            f"{url}: the target holds {traces:,} traces for {survey.traces:,} recorded. "
            "Check that the files in `target.positions` are this survey's, or cut them with `area`."
        )


def _refuse_absurd(result: Result, survey: Survey, bins: Points) -> None:
    wide, high = np.ptp(bins, axis=0) + 1
    if wide * high > MOST_GRID_BINS or _is_overgrown(result.traces, survey):
        raise UserError(
            f"{result.folder.url}: the target spans {high:.0f} x {wide:.0f} bins and holds {result.traces:,} traces "
            f"({result.traces * 4e-9 * result.axis.samples:,.1f} GB) for {survey.traces:,} recorded. "
            "Check the bin size, the unit of the coordinates, and positions far off the survey."
        )
