"""The bins of one window, and its recorded traces in their order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seisreg.arrays import Array, Points
from seisreg.geometry.positions import Positions


@dataclass(frozen=True)
class Lattice:
    """Points at `origin` + (column, row) * `spacing`, numbered along x."""

    origin: Array
    spacing: Array
    columns: int
    rows: int

    @classmethod
    def covering(cls, points: Points, bin_size: tuple[float, float]) -> Lattice:
        spacing = np.array(bin_size, float)
        bins = np.floor(points / spacing + 0.5)
        columns, rows = np.ptp(bins, axis=0) + 1
        return cls(bins.min(axis=0) * spacing, spacing, int(columns), int(rows))

    def __len__(self) -> int:
        return self.columns * self.rows

    @cached_property
    def centres(self) -> Array:
        return self.origin + np.column_stack(np.divmod(np.arange(len(self)), self.columns)[::-1]) * self.spacing

    def bins(self, points: Points) -> Array:
        """Return the column and row of each point, which may lie outside."""
        return np.floor((points - self.origin) / self.spacing + 0.5).astype(np.int64)

    def nearest(self, points: Points) -> Array:
        column, row = self.bins(points).clip(0, (self.columns - 1, self.rows - 1)).T
        return row * self.columns + column

    def thinned(self, step: int) -> Lattice:
        """Return every `step`th point, centred on the whole."""
        counts, spare = np.divmod(np.array([self.columns, self.rows]) - 1, step)
        return Lattice(self.origin + spare // 2 * self.spacing, self.spacing * step, *(counts + 1).tolist())


@dataclass(frozen=True)
class Binned:
    """Positions sorted by bin, so that a super-gather is one run of them for each inline."""

    lattice: Lattice
    positions: Positions
    order: Array  # where each came from
    starts: Array  # the first of each bin, and then their number

    @classmethod
    def of(cls, positions: Positions, bin_size: tuple[float, float]) -> Binned:
        lattice = Lattice.covering(positions.midpoint, bin_size)
        cells = lattice.nearest(positions.midpoint)
        order = np.argsort(cells, kind="stable")
        return cls(lattice, positions[order], order, np.searchsorted(cells[order], np.arange(len(lattice) + 1)))
