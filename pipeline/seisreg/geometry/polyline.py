"""A line through map points, on which a place is given by its chainage: the length along it from its first point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Floats, Points

SEARCH_STEPS = 4096  # segments are cut this finely, so that the nearest one lies beside the nearest vertex
COARSE_STEPS = 256  # where only a bound is needed
SHARPEST_TURN = 8  # the length along the line over the distance between two places, beyond which it meets itself


@dataclass(frozen=True)
class Polyline:
    """It runs straight on beyond its ends, for as long as those are its nearest points."""

    points: Points  # at least two, and no two neighbours alike

    @cached_property
    def chainages(self) -> Floats:
        return np.concatenate([[0], np.cumsum(np.hypot(*np.diff(self.points, axis=0).T))])

    @property
    def length(self) -> float:
        return float(self.chainages[-1])

    def at(self, chainages: Floats) -> Array:
        """Return the map positions of these chainages, (..., 2)."""
        chainages = np.clip(chainages, *self._limits)
        segment = np.searchsorted(self.chainages[1:-1], chainages)
        return self.points[segment] + (chainages - self.chainages[segment])[..., None] * self._directions[segment]

    def chord(self, chainages: Floats, lengths: Floats) -> Array:
        """Return unit vectors, (..., 2), along the stretches of these lengths that are centred on these places."""
        half = np.maximum(lengths / 2, self.length / SEARCH_STEPS)
        vectors = self.at(chainages + half) - self.at(chainages - half)
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

    def project(self, points: Points) -> Floats:
        """Return the chainage of the nearest place to each point, (..., 2). It is NaN for a point that is."""
        cuts, tree = self._search
        vertex = tree.query(np.nan_to_num(points))[1]
        pieces = np.stack([vertex - 1, vertex]).clip(0, len(cuts) - 2)
        segment = np.searchsorted(self.chainages[1:-1], cuts[pieces], "right")
        along = self.chainages[segment] + ((points - self.points[segment]) * self._directions[segment]).sum(axis=-1)
        ends = np.r_[self._limits[0], cuts[1:-1], self._limits[1]]
        along = along.clip(ends[pieces], ends[pieces + 1])
        before, after = np.linalg.norm(self.at(along) - points, axis=-1)
        return np.where(before <= after, along[0], along[1])

    def distance(self, points: Points) -> Floats:
        return np.linalg.norm(self.at(self.project(points)) - points, axis=-1)

    def around(self, low: Floats, high: Floats, reach: float) -> tuple[Floats, Floats]:
        """Return the first and the last chainage that lie within `reach`, on the map, of each of these stretches."""
        marks, step = np.linspace(0, self.length, COARSE_STEPS, retstep=True)
        places = self.at(marks)
        near = np.linalg.norm(places[:, None] - places, axis=-1) <= reach + step
        on_stretch = (marks >= low.clip(max=self.length)[..., None] - step) & (marks <= high.clip(0)[..., None] + step)
        reached = on_stretch @ near
        first = np.where(reached[..., 0], -reach, marks[reached.argmax(axis=-1)] - step)
        last = np.where(reached[..., -1], self.length + reach, marks[::-1][reached[..., ::-1].argmax(axis=-1)] + step)
        return np.minimum(first, low - reach), np.maximum(last, high + reach)

    def crossing(self) -> Array | None:
        """Return a place where it crosses itself or doubles back, if there is one."""
        cuts, tree = self._search
        step = self.length / SEARCH_STEPS
        pairs = tree.query_pairs(step, output_type="ndarray")
        pairs = pairs[np.ptp(cuts[pairs], axis=1) > SHARPEST_TURN * step]
        return tree.data[pairs.min()] if len(pairs) else None

    @cached_property
    def _directions(self) -> Points:
        return np.diff(self.points, axis=0) / np.diff(self.chainages)[:, None]

    @cached_property
    def _search(self) -> tuple[Floats, cKDTree]:
        cuts = np.union1d(self.chainages, np.linspace(0, self.length, SEARCH_STEPS + 1)[1:-1])
        cuts = cuts[np.diff(cuts, append=np.inf) > 1e-9 * self.length]
        return cuts, cKDTree(self.at(cuts))

    @cached_property
    def _limits(self) -> tuple[float, float]:
        """Return the least and the greatest chainage.

        Up to them, `project` undoes `at` even where the line curls back.
        """
        marks = np.linspace(0, self.length, SEARCH_STEPS)[1:-1]
        places = np.column_stack([np.interp(marks, self.chainages, values) for values in self.points.T])
        runs = []
        for end, outward in ((self.points[0], -self._directions[0]), (self.points[-1], self._directions[-1])):
            away = places[(places - end) @ outward > 0] - end
            equally_near = np.square(away).sum(axis=1) / (2 * away @ outward)
            runs.append(float(equally_near.min(initial=np.inf)) / 2)
        return -runs[0], self.length + runs[1]
