"""Targets that ask for the same offset vectors at the centre of every bin."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from seisreg.arrays import Array, Mask
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions


@dataclass(frozen=True)
class BinnedTarget:
    """`polar`: offsets by compass azimuths. `ovt`: offsets along an inline by offsets to its left.

    On a crooked line, "along" is the direction of a stretch of it as long as the offset, as for a recorded trace.
    """

    kind: Literal["polar", "ovt"]
    grid: Grid
    first: tuple[float, ...]
    second: tuple[float, ...]
    spans: tuple[tuple[int, int], ...] = ()  # on a line, the first and the last bin in which each class may be live

    @property
    def axes(self) -> tuple[str, str]:
        return ("offset", "azimuth") if self.kind == "polar" else ("offset_x", "offset_y")

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.grid.inlines, self.grid.crosslines, len(self.first), len(self.second)

    @property
    def vectors(self) -> Array:
        """Return the map offset vectors of one bin, (first x second, 2). On a crooked line, only their lengths hold."""
        first, second = self._classes
        if self.kind == "ovt":
            return first * self.grid.along + second * self.grid.left
        return first * np.hstack([np.sin(np.radians(second)), np.cos(np.radians(second))])

    @property
    def _classes(self) -> list[Array]:
        return [axis.reshape(-1, 1) for axis in np.meshgrid(self.first, self.second, indexing="ij")]

    def offsets(self, bins: Array, classes: Array) -> Array:
        """Return the map offset vector of one class in each of these bins."""
        if self.kind == "polar" or not self.grid.line:
            return self.vectors[classes]
        ahead, left = (values[classes] for values in self._classes)
        along = self.grid.path.chord(self.grid.chainages(bins), np.abs(ahead[:, 0]))
        return ahead * along + left * along[:, ::-1] * [-1, 1]

    def tapered(self, recorded: Positions, tolerance: float) -> BinnedTarget:
        """Return the target with each class ending where the recorded traces of its offset do, as the fold tapers."""
        columns = np.rint(self.grid.to_bins(recorded.midpoint)[:, 0])
        lengths = recorded.distance
        spans = []
        for length in np.hypot(*self.vectors.T):
            misses = np.abs(lengths - length)
            alike = columns[misses <= misses.min() + tolerance]
            spans.append((int(alike.min()), int(alike.max())))
        return replace(self, spans=tuple(spans))

    def within_spans(self, bins: Array) -> Mask:
        """Return (bin, class): whether each class may be live in each of these bins."""
        first, last = np.array(self.spans or [(-np.inf, np.inf)]).T
        return (bins[:, None] >= first) & (bins[:, None] <= last)

    def centres(self, bins: Array) -> Array:
        """Return the map positions of bins, which are counted from 0 along inlines."""
        row, column = np.divmod(bins, self.grid.crosslines)
        return self.grid.from_bins(np.column_stack([column, row]))

    def positions(self, bins: Array, classes: Array | None = None) -> Positions:
        """Return the wanted positions bin by bin, of these classes or of all."""
        classes = np.arange(len(self.first) * len(self.second)) if classes is None else classes
        offsets = self.offsets(np.repeat(bins, len(classes)), np.tile(classes, len(bins)))
        return Positions.around(np.repeat(self.centres(bins), len(classes), axis=0), offsets)
