"""Limits on the map: the box outside which a position is a mistake, and the outline of the live traces."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Points
from seisreg.geometry.positions import Positions

GAP = 3  # survey diameters of empty ground
FEWEST_TRACES = 8


def fence_around(sample: Positions) -> Array:
    """Return the lower and upper corner of a box around all that smaller gaps join to the bulk of the survey."""
    everywhere = np.array([[-np.inf, -np.inf], [np.inf, np.inf]])
    if len(sample) < FEWEST_TRACES:
        return everywhere
    ends = np.sort([sample.source, sample.receiver], axis=1)
    trim = max(len(sample) // 10, 1)
    low = ends[:, trim].min(axis=0)
    high = ends[:, -1 - trim].max(axis=0)
    gap = GAP * np.hypot(*(high - low))
    if not gap:
        return everywhere
    corners = []
    for values, inside in zip(np.sort(ends.reshape(-1, 2), axis=0).T, low, strict=True):
        group = np.cumsum(np.diff(values, prepend=values[0]) > gap)
        joined = values[group == group[np.searchsorted(values, inside)]]
        corners.append([joined[0] - gap, joined[-1] + gap])
    return np.array(corners).T


def outside(fence: Array, points: Points) -> Array:
    return ((points < fence[0]) | (points > fence[1])).any(axis=1)


def inside_polygon(corners: Points, points: Points) -> Array:
    """Return which points lie inside, by the even-odd rule. The last corner joins the first."""
    inside = np.zeros(len(points), bool)
    x, y = points.T
    ends = np.hstack([corners, np.roll(corners, -1, axis=0)])
    heights = ends[:, 1::2]
    crossed = (heights.max(axis=1) > y.min()) & (heights.min(axis=1) <= y.max()) & (np.ptp(heights, axis=1) > 0)
    for x0, y0, x1, y1 in ends[crossed]:
        inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside
