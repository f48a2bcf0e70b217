"""Which traces a job wants: its target, cut to its area."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Array, Mask, Points
from seisreg.errors import UserError
from seisreg.flow.table_sort import SortedTables
from seisreg.geometry.classes import infer_along_line, infer_polar
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions
from seisreg.geometry.targets import BinnedTarget
from seisreg.geometry.tiles import TileIndex
from seisreg.job.controls import Area
from seisreg.job.schema import Job
from seisreg.signal.axis import TimeAxis
from seisreg.store.survey import Survey

log = logging.getLogger(__name__)
TAPER_TRACES = 200_000  # from all along a line, which show how far each offset reaches


@dataclass(frozen=True)
class Listed:
    """What a plan needs to know of a list of wanted traces."""

    index: TileIndex
    extent: Points  # the `extremes` of the points by which they are tiled
    largest_coordinate: float
    tables: SortedTables | None = None  # a row for each, by tile; none for a list in memory

    @property
    def words(self) -> list[str]:
        names = self.tables.tables.row.names if self.tables else None
        return [name.removeprefix("word_") for name in names or () if name.startswith("word_")]


def is_listed(job: Job) -> bool:
    """Return whether the wanted traces are made as a list. The whole input is not listed again."""
    return job.area.cuts_bins if job.target.kind == "input" else job.target.kind not in ("polar", "ovt")


def extremes(grid: Grid, points: Points) -> Points:
    """Return the first and the last point along each axis of the map and of the grid."""
    if not len(points):
        return points
    axes = [*points.T, *grid.to_bins(points).T]
    return points[[end for axis in axes for end in (axis.argmin(), axis.argmax())]]


def inside_area(area: Area, grid: Grid, positions: Positions) -> Mask:
    inside = np.ones(len(positions), bool)
    if area.cuts_bins:
        for numbers, limits in zip(grid.numbers(positions.midpoint), (area.inlines, area.crosslines), strict=True):
            inside &= (numbers >= limits[0]) & (numbers <= limits[1]) if limits else True
    return inside


def _spans(area: Area, grid: Grid) -> tuple[Array, Array]:
    """Return the inline and crossline numbers of the grid within the area."""
    spans = []
    for name, numbers, limits in (
        ("inlines", grid.inline_numbers, area.inlines),
        ("crosslines", grid.crossline_numbers, area.crosslines),
    ):
        spans.append(numbers[(numbers >= limits[0]) & (numbers <= limits[1])] if limits else numbers)
        if not len(spans[-1]):
            raise UserError(f"area.{name}: the grid has {numbers[0]} to {numbers[-1]}. Give a range that meets those.")
    return spans[0], spans[1]


def cut_grid(area: Area, grid: Grid) -> Grid:
    """Return the grid's bins within the area, under the same numbers."""
    inlines, crosslines = _spans(area, grid)
    if (len(inlines), len(crosslines)) == (grid.inlines, grid.crosslines):
        return grid
    x, y = grid.locate(inlines[:1], crosslines[:1])[0].tolist()
    first = {"first_inline": int(inlines[0]), "first_crossline": int(crosslines[0])}
    return replace(grid, origin=(x, y), inlines=len(inlines), crosslines=len(crosslines), **first)  # type: ignore[arg-type]


def cut_axis(area: Area, axis: TimeAxis) -> TimeAxis:
    if not area.time_ms:
        return axis
    if not (part := axis.between(area.time_ms[0] / 1000, area.time_ms[1] / 1000)).samples:
        first, last = 1000 * axis.times[[0, -1]]
        raise UserError(f"area.time_ms: the traces run from {first:g} to {last:g} ms. Give a range that meets that.")
    return part


def binned_target(job: Job, grid: Grid, survey: Survey) -> BinnedTarget | None:
    binned = _classes(job, grid, survey)
    if not binned or not grid.line or not job.live.kills_unsupported:
        return binned
    # Towards the ends of a line one offset after another runs out, and beyond that it could only be extrapolated.
    rows = np.unique(np.linspace(0, survey.traces - 1, min(survey.traces, TAPER_TRACES)).astype(np.int64))
    return binned.tapered(survey.positions(rows), survey.offset_step / 2)


def _classes(job: Job, grid: Grid, survey: Survey) -> BinnedTarget | None:
    target = job.target
    if target.kind == "ovt":
        return BinnedTarget("ovt", grid, target.offset_x, target.offset_y)
    if target.kind != "polar":
        return None
    if target.offsets and target.azimuths:
        return BinnedTarget("polar", grid, tuple(target.offsets), tuple(target.azimuths))
    sample = survey.sample()[0]
    fold = survey.index.fold
    reciprocal = not survey.record.reciprocity_doubt if job.method.reciprocity is None else job.method.reciprocity
    # No one compass bearing runs along a crooked line.
    if grid.line and not target.azimuths and not survey.record.heritage.unknown_azimuths:
        offsets = target.offsets or infer_along_line(sample, grid, fold, reciprocal)
        return BinnedTarget("ovt", grid, tuple(offsets), (0.0,))
    offsets, azimuths = infer_polar(sample, fold, reciprocal)
    return BinnedTarget("polar", grid, tuple(target.offsets or offsets), tuple(target.azimuths or azimuths))


def check_azimuths(job: Job, survey: Survey) -> None:
    """Refuse a target that needs the azimuths of gathers which have only bin centres and offsets."""
    if not survey.record.heritage.unknown_azimuths:
        return
    target = job.target
    unknown = "The input has bin centres and offsets, but no source and receiver positions, so its azimuths are unknown"
    if target.kind not in ("polar", "input", "traces") or (target.kind == "polar" and target.azimuths):
        raise UserError(f"target: {unknown}. Use `kind: polar` without `azimuths`, or `kind: input`.")
    log.info("%s. Offsets are laid out to the east, and what varies with azimuth is averaged.", unknown)
