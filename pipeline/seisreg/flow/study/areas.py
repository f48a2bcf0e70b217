"""Where on a survey trials are held, and the traces there."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Array, Indices, subset
from seisreg.flow.windows.counts import window_traces
from seisreg.flow.windows.memory import most_traces
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.tiling import Tiling
from seisreg.flow.windows.window import read_window, working_axis
from seisreg.geometry.positions import Positions
from seisreg.methods.protocol import Window, WindowShape
from seisreg.validation import policy


@dataclass(frozen=True)
class TestArea:
    __test__ = False  # pytest would collect it by its name

    number: int  # of its window
    rows: Indices  # of the survey
    recorded: Positions
    wanted: Positions  # a sample of the job's own
    wanted_traces: int  # that the sample stands for

    @classmethod
    def of(cls, plan: Plan, number: int) -> TestArea | None:
        wanted = plan.wanted(number)[2]
        rows, recorded = plan.recorded(number)
        if plan.vintages:  # each must be predicted from its own traces alone, wherever they differ
            is_base = plan.survey.members(rows) == 0
            rows = rows[is_base]
            recorded = recorded[is_base]
        if not len(wanted) or not len(rows):
            return None
        return cls(number, rows, recorded, wanted[np.sort(subset(len(wanted), policy.CORE_TRACES))], len(wanted))

    @classmethod
    def of_cell(cls, cells: Plan, number: int) -> TestArea:
        """Return a cell as an area. Its recorded traces stand for the wanted ones, which may lie elsewhere."""
        rows, recorded = cells.recorded(number)
        return cls(number, rows, recorded, recorded[np.sort(subset(len(rows), policy.CORE_TRACES))], len(rows))

    def cell_in(self, cells: Plan) -> int:
        """Return the window of another plan that has its middle."""
        return int(cells.tiling.owners(cells.result.grid.to_bins(np.median(self.wanted.midpoint, axis=0)[None]))[0])

    def central_cells(self, cells: Plan) -> Indices:
        """Return the cells that hold the inner half of its wanted traces, where trials are posed."""
        away = np.abs(self.wanted.midpoint - np.median(self.wanted.midpoint, axis=0)).max(axis=1)
        return np.unique(cells.tiling.owners(cells.result.grid.to_bins(self.wanted.midpoint[away <= np.median(away)])))

    def read(self, plan: Plan) -> Window:
        return read_window(plan, self.rows, self.recorded, self.wanted, working_axis(plan, plan.survey.longest_offset))


def core(tiling: Tiling, window: int) -> Array:
    """Return the box in which a window outweighs its neighbours."""
    return tiling.box(window) + np.outer([0.5, -0.5], [axis.overlap for axis in tiling.axes])


def owners(plan: Plan, positions: Positions) -> Array:
    """Return the window in whose core each trace lies, or the nearest."""
    return plan.tiling.owners(plan.result.grid.to_bins(positions.key(plan.method.domain)))


def spread_windows(plan: Plan) -> Iterator[int]:
    """Yield the windows with work, the middle one first, so that any first few cover the survey evenly."""
    counts = window_traces(plan)
    recorded = counts[:, 0] * (counts[:, 1] > 0)
    busy = np.flatnonzero(recorded)
    if not len(busy):
        return
    # The thin fringe of a survey comes last: it holds many windows, and few of the traces.
    thin = recorded[busy] < 0.25 * np.average(recorded[busy], weights=recorded[busy])
    cells = np.column_stack(np.divmod(busy, len(plan.tiling.axes[0]))[::-1])
    places = (cells - cells.min(axis=0) + 0.5) / (np.ptp(cells, axis=0) + 1)
    penalty = 10.0 * thin
    stride = np.array([0.7548776662, 0.5698402910])  # successive multiples fill a square evenly (the R2 sequence)
    for turn in range(len(busy)):
        best = np.argmin(np.square(places - (0.5 + turn * stride) % 1).sum(axis=1) + penalty)
        penalty[best] = np.inf
        yield int(busy[best])


def choose_areas(plan: Plan, misfit: Callable[[TestArea], float] | None = None) -> list[TestArea]:
    """Return none, if no wanted trace has recorded ones near it. Those with far more `misfit` come last."""
    count = 1 + sum(plan.survey.traces >= least for least in policy.MORE_AREAS)
    if not plan.method.within_gathers:
        plan = replace(plan, tiling=plan.tiling.reshaped(_area_shape(plan, most_traces(plan) / count)))
    found = filter(None, (TestArea.of(plan, number) for number in spread_windows(plan)))
    if misfit is None:
        return list(itertools.islice(found, count))
    misfits = [(misfit(area), area) for area in itertools.islice(found, policy.AREAS_COMPARED * count)]
    usual = policy.AS_CLEAN * min((value for value, _ in misfits), default=0)
    return [area for _, area in sorted(misfits, key=lambda pair: max(pair[0], usual))[:count]]


def _area_shape(plan: Plan, most: float) -> WindowShape:
    sampling = plan.sampling
    if sampling.is_line:
        side = min(policy.LINE_AREA_TRACES, most) / sampling.fold
    else:
        side = np.sqrt(
            min(policy.AREA_TRACES * min(policy.AREA_SAMPLES / sampling.axis.samples, 1), most) / sampling.fold
        )
    size = max(int(0.7 * side), 1)
    along, across = np.maximum((side - np.minimum(size, sampling.bins)) / 2, 1).tolist()
    return WindowShape((size, size), halo=(along, across))
