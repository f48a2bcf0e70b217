"""Local events: a tapered window of neighbouring traces, with a dip and a curvature."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Floats, Indices

OVERLAP = 2.5  # windows over each trace
DIP_DENSITY = 1.2  # dips for each cycle that their range makes over half a window, at the highest frequency
MOST_DIPS = 200
BEND = 0.55  # dominant periods, at the ends of a window
WIDE = 75  # percentile of the windows' widths, for which the dips lie close enough


@dataclass(frozen=True)
class Scale:
    """Windows that hold equally many recorded traces, and the atoms that each has."""

    centres: Floats  # (window,)
    reaches: Floats  # (window,): from the centre to where the taper ends
    dips: Floats  # (dip,) in seconds a length unit
    bends: Floats  # (bend,) in seconds at the ends of a window

    @classmethod
    def of(
        cls, places: Floats, traces: int, dips: tuple[float, float], highest_hz: float, period: float | None
    ) -> Scale:
        """Return windows of so many traces at sorted `places`. Events bend only if their dominant `period` is given."""
        count = len(places)
        half = traces // 2
        beyond = spacing(places) * np.arange(1, half + 1)
        extended = np.concatenate([places[0] - beyond[::-1], places, places[-1] + beyond])
        ranks = np.linspace(0, count - 1, int(np.ceil((count - 1) * OVERLAP / traces)) + 1).round().astype(int)
        low = extended[ranks]
        high = extended[ranks + 2 * half]
        reaches = np.maximum((high - low) / 2, 1e-6)
        cycles = (dips[1] - dips[0]) * np.percentile(reaches, WIDE) * highest_hz
        grid = np.linspace(*dips, min(int(DIP_DENSITY * cycles) + 3, MOST_DIPS))
        return cls((low + high) / 2, reaches, grid, BEND * period * np.arange(-1, 2) if period else np.zeros(1))

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.centres), len(self.bends), len(self.dips)


def spacing(places: Floats) -> float:
    return max(float(np.ptp(places)) / max(len(places) - 1, 1), 1e-3)


class Atoms:
    """The atoms of a scale at some sorted places, and at evenly spaced frequencies."""

    def __init__(self, scale: Scale, places: Floats, hertz: Floats) -> None:
        inner = 0.999 * scale.reaches
        self.spans: Indices = np.searchsorted(places, np.column_stack([scale.centres - inner, scale.centres + inner]))
        rows = self.spans[:, :1] + np.arange(np.diff(self.spans).max())
        self.rows = rows.clip(max=len(places) - 1)  # (window, row); those beyond a span have no taper
        away = places[self.rows] - scale.centres[:, None]
        across = away / scale.reaches[:, None]
        self.taper = (np.cos(np.pi / 2 * across) * (rows < self.spans[:, 1:])).astype(np.float32)
        delays = np.multiply.outer(across**2, scale.bends)[..., None] + np.multiply.outer(away, scale.dips)[:, :, None]
        delays = delays.reshape(*rows.shape, len(scale.bends) * len(scale.dips))
        self._first = self.taper[..., None] * _turn(hertz[0] * delays)
        self._step = _turn(np.ptp(hertz) / max(len(hertz) - 1, 1) * delays)
        self._count = len(hertz)

    def __iter__(self) -> Iterator[Array]:
        """Yield the atoms of each frequency, (window, row, atom) complex64."""
        atoms = self._first
        for _ in range(self._count):
            yield atoms
            atoms = atoms * self._step


def _turn(cycles: Floats) -> Array:
    angle = (-2 * np.pi * cycles).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)
