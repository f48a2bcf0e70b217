"""The RMS velocity field v(x, y, t)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import Delaunay, cKDTree

from seisreg.arrays import Array, Floats, Points
from seisreg.geometry.grid import Grid

MOST_KNOTS = 2048  # times that all functions share; with more distinct picks, they are resampled evenly
THINNEST_AREA = 0.01  # width over length; points that are narrower lie along a line, and give slivers for triangles
MOST_SEARCHED_EDGES = 500  # of a line; one of stations may have 200,000, and only those beside a point are tried then
PAIRS_AT_ONCE = 1_000_000  # of a point and an edge


@dataclass(frozen=True)
class VelocityField:
    """Functions of time at scattered points: linear between picks and points, constant beyond them."""

    points: Points  # (function, 2)
    times: Floats  # (knot,) seconds, rising
    values: Array  # (function, knot)

    @classmethod
    def from_picks(cls, times: Floats, velocities: Floats, points: Points | None = None) -> VelocityField:
        """Return the field of picks in any order; without `points`, one function serves everywhere."""
        places, owner = np.unique(np.zeros((len(times), 2)) if points is None else points, axis=0, return_inverse=True)
        knots = np.unique(times)
        if len(knots) > MOST_KNOTS:
            knots = np.linspace(knots[0], knots[-1], MOST_KNOTS)
        order = np.lexsort((times, owner.ravel()))
        functions = np.split(order, np.flatnonzero(np.diff(owner.ravel()[order])) + 1)
        return cls(places, knots, np.array([np.interp(knots, times[f], velocities[f]) for f in functions], np.float32))

    def local(self, grid: Grid) -> VelocityField:
        return replace(self, points=grid.to_local(self.points))

    def at(self, points: Points, times: Floats) -> Array:
        """Return the velocities, (point, time) float32. A laterally constant field gives a read-only broadcast."""
        place = np.interp(times, self.times, np.arange(len(self.times)))
        before = place.astype(int)
        after = np.minimum(before + 1, len(self.times) - 1)
        share = (place - before).astype(np.float32)

        def sampled(values: Array) -> Array:
            return (values[:, before] * (1 - share) + values[:, after] * share).astype(np.float32)

        if len(self.points) == 1:
            return np.broadcast_to(sampled(self.values), (len(points), len(times)))
        corners, weights = self._neighbours(points)
        used, corners = np.unique(corners, return_inverse=True)
        functions = sampled(self.values[used])
        corners = corners.reshape(weights.shape)
        result = np.zeros((len(points), len(times)), np.float32)
        for corner, weight in zip(corners.T, weights.T.astype(np.float32), strict=True):
            result += weight[:, None] * functions[corner]
        return result

    @cached_property
    def _mesh(self) -> tuple[Delaunay | None, Array]:
        """Return the triangles, unless the points lie along a line, and the edges that serve points outside them."""
        centred = self.points - self.points.mean(axis=0)
        _, spread, axes = np.linalg.svd(centred, full_matrices=False)
        if spread[1] > THINNEST_AREA * spread[0]:
            triangles = Delaunay(self.points - self.points[0])
            return triangles, triangles.convex_hull
        order = np.argsort(centred @ axes[0])
        return None, np.column_stack([order[:-1], order[1:]])

    def _neighbours(self, points: Points) -> tuple[Array, Array]:
        triangles, edges = self._mesh
        corners = np.zeros((len(points), 3), np.int64)
        weights = np.zeros((len(points), 3))
        inside = np.zeros(len(points), bool)
        if triangles is not None:
            shifted = points - self.points[0]
            found = triangles.find_simplex(shifted)
            inside = found >= 0
            transform = triangles.transform[found[inside]]
            two = np.einsum("nij,nj->ni", transform[:, :2], shifted[inside] - transform[:, 2])
            corners[inside] = triangles.simplices[found[inside]]
            weights[inside] = np.c_[two, 1 - two.sum(axis=1)]
        outside = np.flatnonzero(~inside)
        by_tree = triangles is None and len(edges) > MOST_SEARCHED_EDGES
        for batch in np.array_split(outside, 1 + len(outside) * (2 if by_tree else len(edges)) // PAIRS_AT_ONCE):
            tried = self._edges_beside(points[batch]) if by_tree else edges[None]
            corners[batch, :2], weights[batch, :2] = self._on_nearest_edge(points[batch], tried)
        return corners, weights

    @cached_property
    def _line_tree(self) -> cKDTree:
        """Return a search tree of the start of each edge of a line."""
        return cKDTree(self.points[self._mesh[1][:, 0]])

    def _edges_beside(self, points: Points) -> Array:
        """Return (point, 2, 2): the two edges of a line that meet at its corner nearest to each point."""
        nearest = self._line_tree.query(points)[1]
        return self._mesh[1][np.column_stack([np.maximum(nearest - 1, 0), nearest])]

    def _on_nearest_edge(self, points: Points, edges: Array) -> tuple[Array, Array]:
        """Return the ends of the nearest of each point's `edges`, (point or 1, edge, 2), and their weights."""
        start = self.points[edges[..., 0]]
        run = self.points[edges[..., 1]] - start
        away = points[:, None] - start
        share = ((away * run).sum(axis=2) / (run**2).sum(axis=2)).clip(0, 1)
        nearest = np.arange(len(points)), ((away - share[..., None] * run) ** 2).sum(axis=2).argmin(axis=1)
        ends = np.broadcast_to(edges, (*share.shape, 2))[nearest]
        return ends, np.column_stack([1 - share[nearest], share[nearest]])
