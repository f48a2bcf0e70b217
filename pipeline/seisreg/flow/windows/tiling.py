"""Overlapping windows over the bin grid, and their tapers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array
from seisreg.geometry.grid import Grid
from seisreg.methods.protocol import WindowShape
from seisreg.signal.tapers import Partition


@dataclass(frozen=True)
class Tiling:
    """Windows are numbered along inlines. All places are bin coordinates, (x, y)."""

    grid: Grid
    axes: tuple[Partition, Partition]
    halo: tuple[float, float]

    @classmethod
    def covering(cls, grid: Grid, bins: Array, shape: WindowShape) -> Tiling:
        """Return windows over every bin from the lowest to the highest of these."""
        low = np.floor(bins.min(axis=0) + 0.5)
        high = np.floor(bins.max(axis=0) + 0.5) + 1
        axes = []
        for start, stop, size, overlap in zip(low, high, shape.size, shape.overlap, strict=True):
            edges = Partition.even(start, stop, size, overlap).edges
            axes.append(Partition(np.floor(edges + 0.5) - 0.5, overlap))  # no bin is cut in two
        return cls(grid, (axes[0], axes[1]), shape.halo)

    def reshaped(self, shape: WindowShape) -> Tiling:
        ends = np.array([[axis.edges[0] + 0.5, axis.edges[-1] - 0.5] for axis in self.axes]).T
        return Tiling.covering(self.grid, ends, shape)

    @staticmethod
    def extent(bins: Array) -> tuple[int, int]:
        """Return how many bins these span, along and across inlines."""
        wide, high = np.ptp(np.floor(bins + 0.5), axis=0) + 1
        return int(wide), int(high)

    def __len__(self) -> int:
        return len(self.axes[0]) * len(self.axes[1])

    def _cell(self, window: int) -> tuple[int, int]:
        return window % len(self.axes[0]), window // len(self.axes[0])

    def box(self, window: int, with_halo: bool = False) -> Array:
        """Return the lowest and the highest corner."""
        box = np.array([axis.span(cell) for axis, cell in zip(self.axes, self._cell(window), strict=True)]).T
        return box + np.outer([-1, 1], self.halo) if with_halo else box

    def corners(self, window: int, with_halo: bool = False) -> Array:
        """Return all four corners, in map coordinates."""
        (left, low), (right, high) = self.box(window, with_halo)
        return self.grid.from_bins(np.array([[left, low], [right, low], [right, high], [left, high]]))

    def reads(self, window: int, bins: Array) -> Array:
        """Return which recorded traces belong to the window."""
        low, high = self.box(window, with_halo=True)
        return ((bins >= low) & (bins <= high)).all(axis=1)

    def owners(self, bins: Array) -> Array:
        """Return the window in whose core each place lies, or the nearest."""
        column, row = (
            np.searchsorted(axis.edges[1:-1], at, "right") for axis, at in zip(self.axes, bins.T, strict=True)
        )
        return row * len(self.axes[0]) + column

    def taper(self, window: int, bins: Array) -> Array:
        column, row = self._cell(window)
        return self.axes[0].taper(column, bins[:, 0]) * self.axes[1].taper(row, bins[:, 1])

    def name(self, window: int) -> str:
        inlines, crosslines = self.grid.numbers(self.grid.from_bins(self.box(window) + np.array([[0.5], [-0.5]])))
        return f"the window at inlines {inlines[0]} to {inlines[1]}, crosslines {crosslines[0]} to {crosslines[1]}"
