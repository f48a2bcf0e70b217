"""Source and receiver positions of a set of traces."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from seisreg.arrays import Array, Points

Domain = Literal["midpoint", "source", "receiver"]
GAP_NEIGHBOURS = 4


@dataclass(frozen=True)
class Positions:
    """`source` and `receiver` are (trace, 2) float64, in the survey's length unit."""

    source: Points
    receiver: Points

    @classmethod
    def from_table(cls, table: Array) -> Positions:
        """Return the positions in the columns sx, sy, gx, gy."""
        table = np.asarray(table, np.float64)
        return cls(table[:, :2], table[:, 2:])

    @classmethod
    def around(cls, midpoint: Points, offset: Points) -> Positions:
        return cls(midpoint - offset / 2, midpoint + offset / 2)

    def __getstate__(self) -> dict[str, Points]:
        """Return the positions without the tree, which is quicker to build than to send."""
        return {"source": self.source, "receiver": self.receiver}

    @cached_property
    def tree(self) -> cKDTree:
        """Return a search tree of the `table`."""
        return cKDTree(self.table, balanced_tree=False, compact_nodes=False)

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, which: Array | slice) -> Positions:
        return Positions(self.source[which], self.receiver[which])

    @property
    def table(self) -> Array:
        return np.hstack([self.source, self.receiver])

    @property
    def midpoint(self) -> Array:
        return (self.source + self.receiver) / 2

    @property
    def offset(self) -> Array:
        """Return the full vector from source to receiver."""
        return self.receiver - self.source

    @property
    def distance(self) -> Array:
        """Return the length of the offset."""
        return np.hypot(*self.offset.T)

    @property
    def azimuth(self) -> Array:
        """Return the compass bearing from source to receiver in degrees, for map coordinates."""
        return np.degrees(np.arctan2(*self.offset.T)) % 360

    def key(self, domain: Domain) -> Array:
        """Return the point by which traces are sorted and tiled."""
        return getattr(self, domain)

    def mapped(self, transform: Callable[[Array], Array]) -> Positions:
        return Positions(transform(self.source), transform(self.receiver))

    def swapped(self) -> Positions:
        return Positions(self.receiver, self.source)


def _distances(recorded: Positions, wanted: Positions, reciprocity: bool, count: int, within: float = np.inf) -> Array:
    """Return the nearest distances, (wanted, count) and rising.

    The reciprocals need no tree of their own: they are near where the wanted one's is.
    """
    ranks = np.arange(min(count, len(recorded))) + 1
    bound = np.sqrt(2) * within * (1 + 1e-9) + 1e-12
    asked = (wanted, wanted.swapped()) if reciprocity else (wanted,)
    found = [recorded.tree.query(ends.table, ranks, distance_upper_bound=bound)[0] for ends in asked]
    return np.sort(np.hstack(found), axis=1)[:, :count] / np.sqrt(2)


def nearest_distance(recorded: Positions, wanted: Positions, reciprocity: bool, within: float = np.inf) -> Array:
    """Return how far the ends of the nearest recorded trace lie from each wanted one's: sqrt((|Δs|² + |Δg|²) / 2).

    It is infinite beyond `within`, which makes the search quicker.
    """
    return _distances(recorded, wanted, reciprocity, 1, within)[:, 0]


def gaps(recorded: Positions, wanted: Positions, reciprocity: bool) -> Array:
    """Return the mean distance to the nearest few traces, which also grows at an edge and beside a lone trace."""
    return _distances(recorded, wanted, reciprocity, GAP_NEIGHBOURS).mean(axis=1) + 1e-9


def outline(points: Points) -> Array:
    """Return the corners of the convex hull, which give exact extents in any rotation."""
    if len(points) < 5:
        return points
    # Joggling lets points on one line, or all in one place, through.
    centred = points - points.mean(axis=0)
    if not centred.any():
        return points[:1]
    return points[ConvexHull(centred, qhull_options="QJ Pp").vertices]
