"""Overlapping windows along one axis, with tapers that sum to one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array


@dataclass(frozen=True)
class Partition:
    """Window i owns edges[i] to edges[i + 1], and fades into each neighbour over `overlap` centred on the edge."""

    edges: Array
    overlap: float

    @classmethod
    def even(cls, start: float, stop: float, size: float, overlap: float) -> Partition:
        """Return the fewest equal windows that are no longer than `size`, overlap included."""
        count = max(int(np.ceil((stop - start - overlap) / (size - overlap) - 1e-9)), 1)
        return cls(np.linspace(start, stop, count + 1), overlap)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def span(self, window: int) -> tuple[float, float]:
        return float(self.edges[window] - self.overlap / 2), float(self.edges[window + 1] + self.overlap / 2)

    def taper(self, window: int, at: Array) -> Array:
        """Return a window's weight at these places. The outermost keep full weight beyond the ends."""
        return self._beyond(window, at) - self._beyond(window + 1, at)

    def _beyond(self, edge: int, at: Array) -> Array:
        # Differences of these steps telescope, so the sum is one however wide the overlap.
        if edge in (0, len(self)):
            return np.full(np.shape(at), float(edge == 0))
        if not self.overlap:
            return (at >= self.edges[edge]).astype(float)
        return np.sin(np.pi / 2 * np.clip((at - self.edges[edge]) / self.overlap + 0.5, 0, 1)) ** 2
