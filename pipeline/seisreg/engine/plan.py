"""A job with everything decided: the grid, the wanted traces and the windows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisreg.engine.prepare import Prepared
from seisreg.engine.tiling import Tiling
from seisreg.errors import UserError
from seisreg.geometry.grid import Grid
from seisreg.geometry.inference import infer_grid, infer_polar
from seisreg.geometry.positions import Array, Positions, outline
from seisreg.geometry.targets import BinnedTarget
from seisreg.geometry.tiles import Ranges, TileIndex, Tiles, rows_of
from seisreg.geometry.velocity import VelocityField
from seisreg.job.schema import Job
from seisreg.methods.protocol import Method, Sampling
from seisreg.store.folder import Folder
from seisreg.store.result import Result
from seisreg.store.survey import Survey

MOST_BINS = 200_000_000
MOST_GROWTH = 10_000  # wanted traces for each recorded one


@dataclass(frozen=True)
class Plan:
    """Small enough to send to every worker: it holds counts by tile, never a row for each trace."""

    survey: Survey
    result: Result
    method: Method
    tiling: Tiling
    velocity: VelocityField | None  # in the grid's local frame
    listed: TileIndex | None  # of the wanted traces, unless the target is binned
    in_place: bool  # the wanted traces are the recorded ones, row for row
    sampling: Sampling

    def _ranges(self, index: TileIndex, window: int, with_halo: bool) -> Ranges:
        # A store sorted by another position still serves: no two positions of a trace lie further apart than this.
        margin = 0.0 if index.tiles.domain == self.method.domain else self.survey.longest_offset
        return index.ranges(self.tiling.corners(window, with_halo), margin)

    def candidate_rows(self, window: int) -> Array:
        """Rows of the survey that include all of the window's recorded traces."""
        return rows_of(self._ranges(self.survey.index, window, with_halo=True))

    def candidate_sites(self, window: int) -> Array:
        """Sites of the result that include all to which the window contributes."""
        if self.listed:
            return rows_of(self._ranges(self.listed, window, with_halo=False))
        grid, (low, high) = self.result.grid, self.tiling.box(window)
        low, high = np.maximum(np.ceil(low), 0), np.minimum(np.floor(high) + 1, [grid.crosslines, grid.inlines])
        return (
            np.add.outer(np.arange(low[1], high[1]) * grid.crosslines, np.arange(low[0], high[0])).astype(int).ravel()
        )

    def shards(self, window: int) -> tuple[int, ...]:
        return tuple(np.unique(self.result.shard_of(self.candidate_sites(window))).tolist())

    def recorded(self, window: int) -> tuple[Array, Positions]:
        """The rows and map positions of the window's recorded traces."""
        rows = self.candidate_rows(window)
        positions = self.survey.positions(rows)
        inside = self.tiling.reads(window, self.result.grid.to_bins(positions.key(self.method.domain)))
        return rows[inside], positions[inside]

    def wanted(self, window: int) -> tuple[Array, Array, Positions]:
        """The window's sites, its weight at each, and the map positions of their traces."""
        sites, result = self.candidate_sites(window), self.result
        if result.binned:
            weights = self.tiling.taper(window, np.column_stack(np.divmod(sites, result.grid.crosslines)[::-1]))
            return sites[weights > 0], weights[weights > 0], result.binned.positions(sites[weights > 0])
        positions = Positions.from_table((self.survey if self.in_place else result).folder.rows("position", sites))
        weights = self.tiling.taper(window, result.grid.to_bins(positions.key(self.method.domain)))
        return sites[weights > 0], weights[weights > 0], positions[weights > 0]


def make_plan(prepared: Prepared, survey: Survey) -> tuple[Plan, dict[str, Array]]:
    """The plan, and what is known beforehand of each trace of a listed target, in the result's order."""
    job, method = prepared.job, prepared.job.method
    grid = survey.grid
    if not prepared.layouts and job.grid.given:
        grid = infer_grid(*survey.sample(), **job.grid.given)
    binned, listed = None, None
    columns: dict[str, Array] = {}
    if prepared.wanted:
        listed, columns = _listed(grid, method, prepared.wanted.positions, prepared.wanted.words)
        sites, extent = len(prepared.wanted.positions), outline(prepared.wanted.positions.key(method.domain))
    elif job.target.kind == "input":
        listed, sites = survey.index, survey.traces
        extent = _recorded_extent(survey, method)
    else:
        binned, sites = _binned(job, grid, survey), grid.inlines * grid.crosslines
        extent = binned.centres(np.array([0, grid.crosslines - 1, sites - grid.crosslines, sites - 1]))
    bins = grid.to_bins(extent)
    reach = np.abs(columns["position"]).max() if columns else np.abs(extent).max() + survey.longest_offset
    about = {
        "job": job.model_dump(mode="json", exclude={"cluster"}),
        "largest_coordinate": float(reach + (np.abs(binned.vectors).max() if binned else 0)),
        "words": [name.removeprefix("word_") for name in columns if name.startswith("word_")],
        "inputs": prepared.inputs,
    }
    result = Result(Folder(job.output.zarr), grid, survey.axis, survey.unit, binned, sites, about)
    _refuse_absurd(result, survey, bins)
    velocity = prepared.picks.field(grid).local(grid) if prepared.picks else None
    fold = survey.index.fold * float(np.prod(grid.bin_size) / np.prod(survey.grid.bin_size))
    sampling = Sampling(fold, grid.bin_size, Tiling.extent(bins), survey.longest_offset, survey.axis, velocity)
    tiling = Tiling.covering(grid, bins, method.window_shape(sampling))
    return Plan(survey, result, method, tiling, velocity, listed, job.target.kind == "input", sampling), columns


def _binned(job: Job, grid: Grid, survey: Survey) -> BinnedTarget:
    target = job.target
    if target.kind == "ovt":
        return BinnedTarget("ovt", grid, target.offset_x, target.offset_y)
    assert target.kind == "polar"
    offsets, azimuths = infer_polar(survey.sample()[0], survey.index.fold)
    return BinnedTarget("polar", grid, tuple(target.offsets or offsets), tuple(target.azimuths or azimuths))


def _listed(
    grid: Grid, method: Method, positions: Positions, words: dict[str, Array]
) -> tuple[TileIndex, dict[str, Array]]:
    tiles = Tiles.covering(grid, method.domain, positions.key(method.domain))
    order = np.argsort(tiles.number(positions), kind="stable")
    columns = {"position": positions.table[order], "order": order}
    return TileIndex.of(tiles, positions), columns | {f"word_{name}": values[order] for name, values in words.items()}


def _recorded_extent(survey: Survey, method: Method) -> Array:
    """Map points whose outline holds the key position of every recorded trace."""
    midpoints = survey.sample()[1]
    if method.domain == "midpoint":
        return midpoints
    reach = survey.longest_offset / 2 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    return (midpoints[:, None] + reach).reshape(-1, 2)


def _refuse_absurd(result: Result, survey: Survey, bins: Array) -> None:
    wide, high = np.ptp(bins, axis=0) + 1
    if wide * high > MOST_BINS or result.traces > max(MOST_GROWTH * survey.traces, 1e6):
        raise UserError(
            f"{result.folder.url}: the target spans {high:.0f} x {wide:.0f} bins and holds {result.traces:,} traces "
            f"({result.traces * 4e-9 * result.axis.samples:,.1f} GB) for {survey.traces:,} recorded. "
            "Check the bin size, the unit of the coordinates, and positions far off the survey."
        )
