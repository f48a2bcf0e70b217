"""An index from places to ranges of rows, for traces that are sorted by tile."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seisreg.arrays import Array, Points
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Domain, Positions

Ranges = list[tuple[int, int]]
MOST_TILES = 1 << 20


@dataclass(frozen=True)
class Tiles:
    """Squares of `side` bins, numbered along inlines. Points beyond the lattice count to its edge."""

    grid: Grid
    domain: Domain
    side: int
    first: tuple[int, int]  # the bin coordinates (x, y) at which the lattice starts
    shape: tuple[int, int]  # tiles along (x, y)

    @classmethod
    def covering(cls, grid: Grid, domain: Domain, points: Points) -> Tiles:
        bins = np.floor(grid.to_bins(points) + 0.5)
        if grid.line:  # the ends of a line that curls need not be among the outermost points
            bins = np.vstack([bins, grid.corner_bins])
        first = bins.min(axis=0)
        side = 4
        while (shape := np.ptp(bins, axis=0) // side + 1).prod() > MOST_TILES:
            side *= 2
        return cls(grid, domain, side, (int(first[0]), int(first[1])), (int(shape[0]), int(shape[1])))

    def _cells(self, bins: Array) -> Array:
        cells = (bins + 0.5 - self.first) // self.side
        return cells.clip(0, np.array(self.shape) - 1).astype(np.int64)

    def number(self, positions: Positions) -> Array:
        column, row = self._cells(self.grid.to_bins(positions.key(self.domain))).T
        return row * self.shape[0] + column


@dataclass(frozen=True)
class TileIndex:
    tiles: Tiles
    counts: Array  # traces in each tile, (y, x)

    @classmethod
    def of(cls, tiles: Tiles, positions: Positions) -> TileIndex:
        counts = np.bincount(tiles.number(positions), minlength=tiles.shape[0] * tiles.shape[1])
        return cls(tiles, counts.reshape(tiles.shape[::-1]))

    @cached_property
    def starts(self) -> Array:
        """Return the first row of each tile, and then the number of rows."""
        return np.concatenate([[0], np.cumsum(self.counts.ravel())])

    def ranges(self, corners: Points, margin: float = 0.0) -> Ranges:
        """Return rows that include every trace whose key lies within `margin` of the polygon with these corners."""
        (left, low), (right, high) = self._spanned(corners, margin)
        rows = np.arange(low, high + 1) * self.tiles.shape[0]
        pairs = zip(self.starts[rows + left].tolist(), self.starts[rows + right + 1].tolist(), strict=True)
        return [(start, stop) for start, stop in pairs if stop > start]

    def rows_in(self, corners: Array, margin: float = 0.0) -> Array:
        """Return how many rows `ranges` gives for each of many polygons, (polygon, corner, 2)."""
        first, last = self._spanned(corners, margin)
        left, low = first.T
        right, high = last.T + 1
        below = np.pad(self.counts.cumsum(axis=0).cumsum(axis=1), (1, 0))
        return below[high, right] - below[low, right] - below[high, left] + below[low, left]

    def _spanned(self, corners: Array, margin: float) -> tuple[Array, Array]:
        """Return the first and the last tile, (x, y), of each polygon."""
        low, high = self.tiles.grid.bounds(corners, margin)
        return self.tiles._cells(low), self.tiles._cells(high)

    @property
    def fold(self) -> float:
        """Return the traces a bin, where the typical trace lies."""
        counts = np.sort(self.counts[self.counts > 0])
        typical = counts[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
        grid = self.tiles.grid
        side = self.tiles.side
        lone = np.array(self.tiles.shape) == 1
        return float(typical / np.where(lone, np.minimum(side, [grid.crosslines, grid.inlines]), side).prod())


def rows_of(ranges: Ranges) -> Array:
    return np.concatenate([np.arange(start, stop) for start, stop in ranges] or [np.empty(0, np.int64)])
