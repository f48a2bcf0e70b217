"""The leakage that is left in an area of bins: its size, its worst place, a map and a section."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from seisreg.arrays import Floats
from seisreg.geometry.grid import Grid
from seisreg.leakage.measure import LeakedPower
from seisreg.qc.image.scene import Box
from seisreg.validation.policy import BEST_DB
from seisreg.validation.scoring import decibels


@dataclass(frozen=True)
class Leakage:
    """Amplitudes are envelopes of a migration, as shares of the usual one of the recorded reflections at that time."""

    q_db: float  # the recorded reflections' energy over the leaked
    area: Box
    greatest: Floats  # (y, x): the leaked amplitude at each bin's worst time; NaN without traces
    line: Box  # through the worst place
    times: Floats
    recorded: Floats  # (bin, time) of the line
    leaked: Floats
    inline: int  # of the worst place
    crossline: int
    time: float

    @classmethod
    def of(cls, power: LeakedPower, area: Box, grid: Grid) -> Leakage | None:
        """Return it at the centres of the area's bins. None, if no reflection was recorded there."""
        places = (grid.to_local(grid.from_bins(area.bins)) - power.origin) / power.step
        x, y = np.rint(places).astype(int).clip(0, np.array(power.covered.shape) - 1).T
        recorded, leaked = (values[x, y].reshape(*area.shape, -1) for values in (power.recorded, power.leaked))
        if not recorded.sum() > 0:
            return None
        row, column, sample = np.unravel_index(leaked.argmax(), leaked.shape)
        worst = np.array([area.columns[column], area.rows[row]] if leaked.any() else area.edges.mean(axis=0))
        line = area.line_through(worst)
        (inline,), (crossline,) = grid.numbers(grid.from_bins(worst[None]))
        return cls(
            q_db=round(min(decibels(recorded.sum(), leaked.sum()), BEST_DB), 2),
            area=area,
            greatest=np.where(power.covered[x, y].reshape(area.shape), np.sqrt(leaked.max(axis=2)), np.nan),
            line=line,
            times=power.times,
            recorded=np.sqrt(np.concatenate(recorded[line.within(area)]).clip(0)),
            leaked=np.sqrt(np.concatenate(leaked[line.within(area)])),
            inline=int(inline),
            crossline=int(crossline),
            time=float(power.times[sample]),
        )

    @property
    def worst(self) -> float:
        """The greatest leaked amplitude."""
        return float(self.leaked.max())

    def scores(self, grid: Grid) -> dict[str, Any]:
        """Return its part of the JSON."""
        place = {"inline": self.inline, "crossline": self.crossline, "time_ms": round(1000 * self.time)}
        return {
            "worst_percent": round(100 * self.worst, 1),
            "worst_place": place if self.worst else None,
            **self.area.numbers(grid),
        }
