"""Which windows of a survey are tested, and which of their traces are withheld."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Indices
from seisreg.errors import UserError
from seisreg.flow.study.areas import core, owners, spread_windows
from seisreg.flow.windows.plan import Plan
from seisreg.geometry.positions import Positions
from seisreg.qc.reading import inside
from seisreg.validation.policy import TWIN_BINS
from seisreg.validation.splits import Split, twins
from seisreg.validation.splitters import Geometry

Withhold = Literal["traces", "shots"]
TESTED_SHARE = 0.1  # of the traces or the shots
MOST_WINDOWS = 32
ENOUGH_TRACES = 3000  # in the tested windows together


@dataclass(frozen=True)
class Withheld:
    """The splitter of `qc`: traces or shots drawn at random. Those that are scored come by rising row of the survey."""

    rows: Indices
    positions: Positions
    shots: Array  # the map positions of shots withheld whole
    tolerance: float

    def splits(self, geometry: Geometry) -> list[Split]:
        """Return the split of traces at map positions that scores the wanted ones. Their twins are hidden too."""
        recorded = geometry.recorded
        hidden = twins(self.positions, recorded, self.tolerance)
        if len(self.shots):
            hidden |= cKDTree(self.shots).query(recorded.source)[0] <= self.tolerance
        return [Split(hidden, recorded.tree.query(geometry.wanted.table)[1])]


def choose(plan: Plan, withhold: Withhold, windows: int | None, seed: int) -> tuple[list[int], Withheld]:
    """Return the windows to test, and a random tenth of the traces, or of the shots, in their cores."""
    least = windows or int(np.clip(len(plan.tiling) // 20, min(-(-len(plan.tiling) // 3), 3), MOST_WINDOWS))
    found: dict[int, tuple[Array, Array]] = {}
    for window in spread_windows(plan):
        rows, positions = plan.recorded(window)
        if (kept := inside(plan, positions, core(plan.tiling, window), plan.method.domain)).any():
            found[window] = rows[kept], positions.table[kept]
        enough = sum(len(rows) for rows, _ in found.values()) >= ENOUGH_TRACES or len(found) >= MOST_WINDOWS
        if len(found) >= least and (windows or enough):
            break
    name = plan.survey.folder.url
    if not found:
        raise UserError(f"{name}: no recorded trace lies in the target's area. Check the grid and the target.")
    rows, table = (np.concatenate(column) for column in zip(*found.values(), strict=True))
    rows, positions = np.sort(rows), Positions.from_table(table[np.argsort(rows)])
    tolerance = TWIN_BINS * min(plan.result.grid.bin_size)
    random = np.random.default_rng(seed)
    shots, unit = np.unique(positions.source, axis=0, return_inverse=True)
    count, unit = (len(shots), unit.ravel()) if withhold == "shots" else (len(rows), np.arange(len(rows)))
    if count < 2:
        remedy = "Withhold traces instead." if len(rows) > 1 else "There is nothing to test."
        raise UserError(f"{name}: the tested windows hold a single {withhold[:-1]}, so none can be withheld. {remedy}")
    taken = random.permutation(count)[: max(round(TESTED_SHARE * count), 1)]
    scored = np.isin(unit, taken)
    withheld = Withheld(rows[scored], positions[scored], shots[taken if withhold == "shots" else []], tolerance)
    tested = set(owners(plan, withheld.positions).tolist())
    return [window for window in found if window in tested], withheld
