"""Where traces are, before and after: counts on a map of bounded size, and by offset and azimuth."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from distributed import Client
from scipy.sparse import coo_array

from seisreg.arrays import Array, Mask
from seisreg.cluster.tasks import Task, execute
from seisreg.flow.forecast import predict_liveness
from seisreg.flow.study.areas import owners, spread_windows
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import WindowWork
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions
from seisreg.qc.image.scene import Box

MOST_CELLS = 300  # along a side of a map
ROSE = 24, 12  # sectors and rings
DISTANCES = np.concatenate([[0], np.geomspace(1e-2, 1e5, 281)])  # the edges of their histogram
PREVIEWED_WINDOWS = 64
ROWS = 1 << 18  # of the survey, in a task
SOUND_DB = 6.0  # an error of half the amplitude. A stack or a migration averages that down, and gains by the trace
GRADES = SOUND, WEAK, UNJUDGED, DEAD = range(4)  # of a trace: by its expected Q, without one, or not live
QUALITIES = np.arange(0, 60.1, 0.1)  # dB: the edges of their histogram
Tally = dict[str, coo_array]  # tables that add up from task to task. A task fills little of a map


@dataclass(frozen=True)
class Coverage:
    """Maps are (y, x), in cells of `side` bins."""

    side: tuple[int, int]
    folds: Array  # (survey, y, x): live traces a bin
    distance: Array  # the mean, to the nearest recorded trace; NaN where there is none
    expected_q: Array  # likewise the mean of the live traces, in dB
    distances: Array  # their histogram
    rose: Array  # live traces by (sector, ring)
    reach: float  # the offset at the rim of the rose
    grades: Array  # traces by (y, x, ring, grade)
    qualities: Array  # the histogram of the live traces' expected Q

    @property
    def fold(self) -> Array:
        return self.folds.sum(axis=0)

    @property
    def area(self) -> Box:
        """The bins that the maps cover."""
        return Box(range(self.side[0] * self.folds.shape[2]), range(self.side[1] * self.folds.shape[1]))

    @property
    def median_q(self) -> float:
        return float(QUALITIES[np.searchsorted(np.cumsum(self.qualities), self.qualities.sum() / 2)])


def map_cells(grid: Grid) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return the bins in a cell of a map as (x, y), and the map's shape as (y, x)."""
    wide, high = (-(-bins // MOST_CELLS) for bins in (grid.crosslines, grid.inlines))
    return (wide, high), (-(-grid.inlines // high), -(-grid.crosslines // wide))


def _reach(plan: Plan) -> float:
    wanted = np.hypot(*plan.result.binned.vectors.T).max() if plan.result.binned else 0.0
    return 1.001 * max(plan.survey.longest_offset, float(wanted), 1e-3)


def _table(shape: Sequence[int], places: Sequence[Array], values: Array) -> coo_array:
    """Return the sums of the values at their places, as one flat row. A place beyond an edge counts to that."""
    flat = np.ravel_multi_index(tuple(places), shape, mode="clip")
    table = coo_array((values.astype(float), (0 * flat, flat)), (1, int(np.prod(shape))))
    table.sum_duplicates()
    return table


def _count(plan: Plan, positions: Positions, live: Mask, distance: Array, expected_q: Array, surveys: Any = 0) -> Tally:
    grid = plan.result.grid
    side, cells = map_cells(grid)
    bins = np.floor(grid.to_bins(positions.midpoint) + 0.5).astype(np.int64)
    x, y = (bins // side).T
    on_grid = ((bins >= 0) & (bins < [grid.crosslines, grid.inlines])).all(axis=1)
    shown = live & on_grid
    ring = (positions.distance / _reach(plan) * ROSE[1]).astype(np.int64)
    # Sectors are centred on round bearings, where designed targets lie. Unrounded, a class on an edge would be split.
    sector = np.floor(positions.azimuth.round(4) * ROSE[0] / 360 + 0.5).astype(np.int64) % ROSE[0]
    grade = np.select([~live, np.isnan(expected_q), expected_q < SOUND_DB], [DEAD, UNJUDGED, WEAK], SOUND)
    tally = {
        "folds": _table((len(plan.survey.record.names) or 1, *cells), (surveys + 0 * y, y, x), shown),
        "rose": _table(ROSE, (sector, ring), shown),
        "grades": _table((*cells, ROSE[1], len(GRADES)), (y, x, ring, grade), np.ones(len(y))),
    }
    for name, values, edges in (
        ("distance", distance, DISTANCES),
        ("q", np.where(live, expected_q, np.nan), QUALITIES),
    ):
        known = np.isfinite(values)
        tally[f"{name} sum"] = _table(cells, (y, x), np.where(known & on_grid, values, 0))
        tally[f"{name} count"] = _table(cells, (y, x), known & on_grid)
        tally[f"{name} histogram"] = _table([len(edges) - 1], [np.searchsorted(edges, values, "right") - 1], known)
    return tally


def _recorded(plan: Plan, start: int) -> Tally:
    rows = np.arange(start, min(start + ROWS, plan.survey.traces))
    unknown = np.full(len(rows), np.nan)
    return _count(plan, plan.survey.positions(rows), rows >= 0, unknown, unknown, plan.survey.members(rows))


def _written(plan: Plan, shard: int) -> Tally:
    result = plan.result
    region = plan.result.region(shard)
    if result.binned:
        positions = result.binned.positions(result.sites_in(region))
    else:
        positions = Positions.from_table(result.folder.get("position", region))
    live, distance, expected = (result.folder.get(name, region).ravel() for name in ("live", "distance", "expected_q"))
    return _count(plan, positions, live, distance, expected)


def _previewed(plan: Plan, work: WindowWork) -> Tally:
    sites, _, wanted = plan.wanted(work.number)
    own = owners(plan, wanted) == work.number
    found = predict_liveness(plan, sites, wanted) if len(sites) else (own, np.empty(0), np.empty(0))
    live, distance, expected = (values.ravel()[own] for values in found)
    return _count(plan, wanted[own], live, distance, expected)


def _added(client: Client, plan: Plan, count: Callable[[Plan, Any], Tally], items: Sequence[Any]) -> Coverage:
    grid = plan.result.grid
    side, cells = map_cells(grid)
    totals: dict[str, Array] = {}

    def add(_: Task, tally: Tally) -> None:
        for name, table in tally.items():
            if name not in totals:
                totals[name] = np.zeros(table.shape[1])
            totals[name][table.col] += table.data

    def mean(name: str) -> Array:
        counts = totals[f"{name} count"]
        return (totals[f"{name} sum"] / np.where(counts, counts, np.nan)).reshape(cells)

    execute(client, plan, (Task("coverage", count, item) for item in items), {"coverage": len(items)}, add)
    bins = np.outer(np.bincount(np.arange(grid.inlines) // side[1]), np.bincount(np.arange(grid.crosslines) // side[0]))
    return Coverage(
        side=side,
        folds=totals["folds"].reshape(-1, *cells) / bins,
        distance=mean("distance"),
        expected_q=mean("q"),
        distances=totals["distance histogram"],
        rose=totals["rose"].reshape(ROSE),
        reach=_reach(plan),
        grades=totals["grades"].reshape(*cells, ROSE[1], len(GRADES)),
        qualities=totals["q histogram"],
    )


def recorded_coverage(client: Client, plan: Plan) -> Coverage:
    return _added(client, plan, _recorded, range(0, plan.survey.traces, ROWS))


def output_coverage(client: Client, plan: Plan, finished: bool) -> Coverage:
    """Return that of the whole result; or before a run, of the traces wanted in a sample of the windows."""
    if finished:
        return _added(client, plan, _written, range(plan.result.shards))
    windows = itertools.islice(spread_windows(plan), PREVIEWED_WINDOWS)
    return _added(client, plan, _previewed, [WindowWork(n, (), plan.tiling.name(n)) for n in windows])
