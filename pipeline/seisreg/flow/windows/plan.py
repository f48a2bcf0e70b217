"""A job with everything decided: the grid, the wanted traces and the windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Array, Indices, Points
from seisreg.conditioning.corrections import Corrections
from seisreg.flow.table_sort import SortedTables
from seisreg.flow.trust.recipe import Recipe
from seisreg.flow.windows.tiles import LeakageTiles
from seisreg.flow.windows.tiling import Tiling
from seisreg.geometry.positions import Positions
from seisreg.geometry.tiles import Ranges, TileIndex, rows_of
from seisreg.geometry.velocity import VelocityField
from seisreg.job.controls import Live, Nmo
from seisreg.methods.protocol import Method, Sampling, WindowShape
from seisreg.signal.axis import TimeAxis
from seisreg.signal.nmo import remove_nmo
from seisreg.store.folder import Folder
from seisreg.store.result import Result
from seisreg.store.survey import Survey

MOST_NEW_SAMPLES = 50e6  # that a window makes beyond those it reads, which take about a gigabyte
LEAST_OVERLAPS = 4  # across a window that is cut for them


def window_shape(method: Method, sampling: Sampling, in_area: bool) -> WindowShape:
    """Return the method's. An `area` smaller than a window still reads a window's worth, as the full run would."""
    shape = _for_dense_output(method.window_shape(sampling), sampling)
    if not in_area or not any(shape.overlap):
        return shape
    wide, high = shape.halo + np.maximum(np.subtract(shape.size, sampling.bins), 0) / 2
    return replace(shape, halo=(wide, high))


def _for_dense_output(shape: WindowShape, sampling: Sampling) -> WindowShape:
    """Return the shape with part of the window as halo, if far more traces are wanted than were recorded."""
    size = np.minimum(shape.size, sampling.bins)
    new_samples = (sampling.wanted_fold - sampling.fold) * size.prod() * sampling.axis.samples
    if new_samples <= MOST_NEW_SAMPLES or not any(shape.overlap):
        return shape
    shrink = (MOST_NEW_SAMPLES / new_samples) ** (1 if sampling.is_line else 0.5)
    overlap = np.minimum(shape.overlap, np.maximum(size * shrink // LEAST_OVERLAPS, 1)).astype(int)
    smaller = np.maximum(size * shrink, LEAST_OVERLAPS * np.maximum(overlap, 1)).astype(int).clip(max=shape.size)
    halo = shape.halo + np.maximum(size - smaller, 0) / 2
    return WindowShape(tuple(smaller.tolist()), tuple(overlap.tolist()), tuple(halo.tolist()))


@dataclass(frozen=True)
class Plan:
    """Small enough to send to every worker: it holds counts by tile, never a row for each trace."""

    survey: Survey
    result: Result
    recipe: Recipe  # until the study, the job's method and nothing more
    tiling: Tiling
    velocity: VelocityField | None  # in the grid's local frame
    listed: TileIndex | None  # of the wanted traces, unless the target is binned
    in_place: bool  # the wanted traces are the recorded ones, row for row
    sampling: Sampling
    nmo: Nmo
    live: Live
    boundary: Points | None  # the corners of the survey's outline
    in_area: bool  # the job is cut to some of the survey's bins
    gate: slice  # the result's samples over which vintages are compared
    core_memory: float | None = None  # bytes, if the job states them
    corrections: Corrections | None = None  # the part of the recipe that has a row a station
    preview: SortedTables | None = None  # a listed target, for work that is done before the result store exists
    tiles: LeakageTiles | None = None  # if leakage is returned

    @property
    def method(self) -> Method:
        return self.recipe.method

    def writing_to(self, folder: Folder) -> Plan:
        return replace(self, result=replace(self.result, folder=folder))

    def following(self, recipe: Recipe, size: Sequence[int] | None = None) -> Plan:
        """Return the plan with a recipe and its method's windows, or windows of this many bins."""
        shape = window_shape(recipe.method, self.sampling, self.in_area)
        shape = replace(shape, size=(size[0], size[1])) if size else shape
        tiles = None
        if recipe.leakage:
            all_traces = bool(self.vintages) or self.result.record.target_kind == "input"
            tiles = LeakageTiles.over(self.tiling, recipe.leakage, self.sampling, self.core_memory, all_traces)
        return replace(self.with_recipe(recipe), tiling=self.tiling.reshaped(shape), tiles=tiles)

    def with_recipe(self, recipe: Recipe) -> Plan:
        """Return the plan with a recipe, in the same windows. The survey's traces then come matched as that says."""
        filters = tuple(match.operator for match in recipe.matches)
        return replace(self, recipe=recipe, survey=replace(self.survey, filters=filters))

    @property
    def vintages(self) -> int:
        """How many results the job has, if it is a time-lapse one, and else 0."""
        return len(self.result.record.vintages)

    def margin(self, index: TileIndex) -> float:
        """Return how much further to search in a store that is sorted by another position than the method's."""
        return 0.0 if index.tiles.domain == self.method.domain else self.survey.longest_offset

    def _ranges(self, index: TileIndex, window: int, with_halo: bool) -> Ranges:
        return index.ranges(self.tiling.corners(window, with_halo), self.margin(index))

    def candidate_rows(self, window: int) -> Array:
        """Return rows of the survey that include all of the window's recorded traces."""
        return rows_of(self._ranges(self.survey.index, window, with_halo=True))

    def candidate_sites(self, window: int) -> Array:
        """Return sites of the result that include all to which the window contributes."""
        if self.listed:
            return rows_of(self._ranges(self.listed, window, with_halo=False))
        grid = self.result.grid
        low, high = self.tiling.box(window)
        first = np.maximum(np.ceil(low), 0).astype(int)
        stop = np.minimum(np.floor(high) + 1, [grid.crosslines, grid.inlines]).astype(int)
        return np.add.outer(np.arange(first[1], stop[1]) * grid.crosslines, np.arange(first[0], stop[0])).ravel()

    def shards(self, window: int) -> tuple[int, ...]:
        """Return the shards of a window. The client asks this of every window, so a list's rows are not spelt out."""
        if not self.listed:
            return tuple(np.unique(self.result.shard_of(self.candidate_sites(window))).tolist())
        size = self.result.shard_sites
        ranges = self._ranges(self.listed, window, with_halo=False)
        return tuple(sorted({shard for start, stop in ranges for shard in range(start // size, -(-stop // size))}))

    def recorded(self, window: int, also: Indices | None = None) -> tuple[Array, Positions]:
        """Return the rows and map positions of the window's recorded traces, and of `also` these rows."""
        rows = self.candidate_rows(window) if also is None else np.union1d(self.candidate_rows(window), also)
        positions = self.survey.positions(rows)
        inside = self.tiling.reads(window, self.result.grid.to_bins(positions.key(self.method.domain)))
        if also is not None:
            inside |= np.isin(rows, also)
        return rows[inside], positions[inside]

    def traces(self, rows: Indices, positions: Positions, axis: TimeAxis | None = None) -> Array:
        """Return recorded traces, corrected and without NMO, on the result's axis or another part of the survey's."""
        traces = self.survey.amplitudes(rows)
        whole = self.survey.axis
        if self.nmo.in_input and self.velocity:
            traces = remove_nmo(traces, positions.mapped(self.result.grid.to_local), self.velocity, whole, whole)
        if self.corrections:
            traces = self.corrections.apply(traces, positions, self.survey.members(rows), whole.interval)
        return np.ascontiguousarray(traces[:, whole.place_of(axis or self.result.axis)])

    def recorded_spans(self, rows: Indices, positions: Positions, axis: TimeAxis) -> Indices | None:
        """Return (trace, 2): the samples of `traces` on this axis that were recorded. None, if all always were."""
        if not self.survey.record.has_partial_traces:
            return None
        whole = self.survey.axis
        spans = self.survey.recorded_spans(rows)
        if self.nmo.in_input and self.velocity:
            times = whole.delay + whole.interval * spans
            speeds = self.velocity.at(self.result.grid.to_local(positions.midpoint[:1]), whole.times)[0]
            times = np.hypot(times, positions.distance[:, None] / np.interp(times, whole.times, speeds))
            spans = np.where(spans % whole.samples, np.rint((times - whole.delay) / whole.interval), spans)
        return (spans - whole.place_of(axis).start).clip(0, axis.samples).astype(int)

    def listed_positions(self, sites: Indices) -> Positions:
        if self.preview is not None:
            return Positions.from_table(self.preview.take(sites)["position"])
        return Positions.from_table((self.survey if self.in_place else self.result).folder.rows("position", sites))

    def own_rows(self, sites: Indices) -> Array | None:
        """Return the survey's row at each site, where the target is the input or a part of it."""
        if self.result.record.target_kind != "input" or self.preview is not None:
            return None
        return sites if self.in_place else self.result.folder.rows("survey_row", sites)

    def wanted(self, window: int) -> tuple[Array, Array, Positions]:
        """Return the window's sites, its weight at each, and the map positions of their traces."""
        sites = self.candidate_sites(window)
        result = self.result
        if result.binned:
            weights = self.tiling.taper(window, np.column_stack(np.divmod(sites, result.grid.crosslines)[::-1]))
            return sites[weights > 0], weights[weights > 0], result.binned.positions(sites[weights > 0])
        positions = self.listed_positions(sites)
        weights = self.tiling.taper(window, result.grid.to_bins(positions.key(self.method.domain)))
        return sites[weights > 0], weights[weights > 0], positions[weights > 0]
