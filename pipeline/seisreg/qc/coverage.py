"""Where traces are, before and after: counts on a map of bounded size, and by offset and azimuth."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from distributed import Client

from seisreg.arrays import Array, Mask
from seisreg.cluster.tasks import Task, execute
from seisreg.flow.forecast import predict_liveness
from seisreg.flow.study.areas import owners, spread_windows
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import WindowWork
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions

MOST_CELLS = 300  # along a side of a map
ROSE = 24, 12  # sectors and rings
DISTANCES = np.concatenate([[0], np.geomspace(1e-2, 1e5, 281)])  # the edges of their histogram
PREVIEWED_WINDOWS = 64
ROWS = 1 << 20  # of the survey, in a task
SOUND_DB = 6.0  # an error of half the amplitude. A stack or a migration averages that down, and gains by the trace
GRADES = SOUND, WEAK, UNJUDGED, DEAD = range(4)  # of a trace: by its expected Q, without one, or not live
QUALITIES = np.arange(0, 60.1, 0.1)  # dB: the edges of their histogram


@dataclass(frozen=True)
class Coverage:
    """Maps are (y, x), in cells of `side` bins."""

    side: tuple[int, int]
    fold: Array  # live traces a bin
    distance: Array  # the mean, to the nearest recorded trace; NaN where there is none
    expected_q: Array  # likewise the mean of the live traces, in dB
    distances: Array  # their histogram
    rose: Array  # live traces by (sector, ring)
    reach: float  # the offset at the rim of the rose
    grades: Array  # traces by (y, x, ring, grade)
    qualities: Array  # the histogram of the live traces' expected Q

    @property
    def median_q(self) -> float:
        return float(QUALITIES[np.searchsorted(np.cumsum(self.qualities), self.qualities.sum() / 2)])


@dataclass(frozen=True)
class _Counts:
    cells: Array
    sums: Array  # (5, cell): live traces; traces with a distance, and its sum; the same of expected Q
    distances: Array
    rose: Array
    grades: tuple[Array, Array]  # places in the flattened table, and their counts
    qualities: Array


def _lattice(grid: Grid) -> tuple[Array, Array]:
    """Return the bins in a cell, and the cells in the map, as (x, y)."""
    bins = np.array([grid.crosslines, grid.inlines])
    side = -(-bins // MOST_CELLS)
    return side, -(-bins // side)


def _reach(plan: Plan) -> float:
    wanted = np.hypot(*plan.result.binned.vectors.T).max() if plan.result.binned else 0.0
    return 1.001 * max(plan.survey.longest_offset, float(wanted), 1e-3)


def _count(plan: Plan, positions: Positions, live: Mask, distance: Array, expected_q: Array) -> _Counts:
    grid = plan.result.grid
    side, shape = _lattice(plan.result.grid)
    bins = np.floor(grid.to_bins(positions.midpoint) + 0.5).astype(np.int64)
    on_grid = ((bins >= 0) & (bins < [grid.crosslines, grid.inlines])).all(axis=1)
    cells, member = np.unique(bins[on_grid] // side @ [1, shape[0]], return_inverse=True)
    known = np.isfinite(distance)
    judged = live & np.isfinite(expected_q)
    columns = live, known, np.where(known, distance, 0), judged, np.where(judged, expected_q, 0)
    sums = [np.bincount(member, values[on_grid], len(cells)) for values in columns]
    shown = positions[live & on_grid]
    # Sectors are centred on round bearings, where designed targets lie.
    bearings = (shown.azimuth.round(4) + 180 / ROSE[0]) % 360  # unrounded, a class on an edge would be split
    rose = np.histogram2d(bearings, shown.distance, ROSE, [(0, 360), (0, _reach(plan))])
    distances = np.histogram(distance[known], DISTANCES)[0]
    qualities = np.histogram(expected_q[live].clip(QUALITIES[0], QUALITIES[-1]), QUALITIES)[0]
    grades = _graded(plan, bins, positions.distance, live, expected_q)
    return _Counts(cells, np.array(sums), distances, rose[0], grades, qualities)


def _graded(plan: Plan, bins: Array, offsets: Array, live: Mask, expected_q: Array) -> tuple[Array, Array]:
    """Return places in the table of grades, and their counts. A trace off the grid or the rose counts to the edge."""
    side, shape = _lattice(plan.result.grid)
    x, y = (bins // side).T
    ring = (offsets / _reach(plan) * ROSE[1]).astype(np.int64)
    grade = np.select([~live, np.isnan(expected_q), expected_q < SOUND_DB], [DEAD, UNJUDGED, WEAK], SOUND)
    places = np.ravel_multi_index((y, x, ring, grade), (*shape[::-1], ROSE[1], len(GRADES)), mode="clip")
    return np.unique(places, return_counts=True)


def _recorded(plan: Plan, start: int) -> _Counts:
    positions = plan.survey.positions(np.arange(start, min(start + ROWS, plan.survey.traces)))
    return _count(plan, positions, np.ones(len(positions), bool), *np.full((2, len(positions)), np.nan))


def _written(plan: Plan, shard: int) -> _Counts:
    result = plan.result
    region = plan.result.region(shard)
    if result.binned:
        positions = result.binned.positions(result.sites_in(region))
    else:
        positions = Positions.from_table(result.folder.get("position", region))
    return _count(
        plan, positions, *(result.folder.get(name, region).ravel() for name in ("live", "distance", "expected_q"))
    )


def _previewed(plan: Plan, work: WindowWork) -> _Counts:
    sites, _, wanted = plan.wanted(work.number)
    own = owners(plan, wanted) == work.number
    found = predict_liveness(plan, sites, wanted) if len(sites) else (own, np.empty(0), np.empty(0))
    live, distance, expected = (values.ravel()[own] for values in found)
    return _count(plan, wanted[own], live, distance, expected)


def _added(client: Client, plan: Plan, count: Callable[[Plan, Any], _Counts], items: Sequence[Any]) -> Coverage:
    grid = plan.result.grid
    side, shape = _lattice(plan.result.grid)
    sums = np.zeros((5, shape.prod()))
    distances = np.zeros(len(DISTANCES) - 1)
    rose = np.zeros(ROSE)
    grades = np.zeros((*shape[::-1], ROSE[1], len(GRADES)))
    qualities = np.zeros(len(QUALITIES) - 1)

    def add(_: Task, counts: _Counts) -> None:
        sums[:, counts.cells] += counts.sums
        distances[:] += counts.distances
        rose[:] += counts.rose
        grades.flat[counts.grades[0]] += counts.grades[1]
        qualities[:] += counts.qualities

    execute(client, plan, (Task("coverage", count, item) for item in items), {"coverage": len(items)}, add)
    live, known, total, judged, total_q = sums.reshape(5, *shape[::-1])
    bins = np.outer(np.bincount(np.arange(grid.inlines) // side[1]), np.bincount(np.arange(grid.crosslines) // side[0]))
    mean = np.where(known > 0, total / np.maximum(known, 1), np.nan)
    mean_q = np.where(judged > 0, total_q / np.maximum(judged, 1), np.nan)
    cell = int(side[0]), int(side[1])
    return Coverage(cell, live / bins, mean, mean_q, distances, rose, _reach(plan), grades, qualities)


def recorded_coverage(client: Client, plan: Plan) -> Coverage:
    return _added(client, plan, _recorded, range(0, plan.survey.traces, ROWS))


def output_coverage(client: Client, plan: Plan, finished: bool) -> Coverage:
    """Return that of the whole result; or before a run, of the traces wanted in a sample of the windows."""
    if finished:
        return _added(client, plan, _written, range(plan.result.shards))
    windows = itertools.islice(spread_windows(plan), PREVIEWED_WINDOWS)
    return _added(client, plan, _previewed, [WindowWork(n, (), plan.tiling.name(n)) for n in windows])
