"""Whether points lie inside an outline."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Points


def inside_polygon(corners: Points, points: Points) -> Array:
    """Return which points lie inside, by the even-odd rule. The last corner joins the first."""
    inside = np.zeros(len(points), bool)
    x, y = points.T
    ends = np.hstack([corners, np.roll(corners, -1, axis=0)])
    crossed = (
        (ends[:, 1::2].max(axis=1) > y.min()) & (ends[:, 1::2].min(axis=1) <= y.max()) & (ends[:, 1] != ends[:, 3])
    )
    for x0, y0, x1, y1 in ends[crossed]:
        inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside
