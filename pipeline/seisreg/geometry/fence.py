"""The box outside which a position is a mistake."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Points
from seisreg.geometry.positions import Positions

GAP = 3  # survey diameters of empty ground
FEWEST_TRACES = 8


def fence_around(sample: Positions) -> Array:
    """The lower and upper corner of a box around all that is joined to the bulk of the survey by smaller gaps."""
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
