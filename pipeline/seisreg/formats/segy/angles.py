"""Longitudes and latitudes that pass for lengths, told by the offsets that they give on the globe."""

from __future__ import annotations

import itertools

import numpy as np

from seisreg.arrays import Array

METRES_A_DEGREE = 111_195.0  # of a great circle; the ellipsoid departs from it by under 1%
DEGREES_IN = {"degrees": 1.0, "seconds of arc": 1 / 3600}
POWERS = range(-8, 5)  # of ten, by which a scalar may have been left out or applied in vain
LARGEST_MISFIT = 0.04  # of an offset, on average
CLEARLY_BETTER = 0.02  # than another explanation's misfit


def likely_angles(table: Array, offsets: Array, other_misfit: float) -> str | None:
    """The unit of angle in which these positions (sx, sy, gx, gy) give these offsets in metres, if any does."""
    best = None
    least = min(LARGEST_MISFIT, other_misfit - CLEARLY_BETTER)
    for (unit, size), power, axes in itertools.product(DEGREES_IN.items(), POWERS, ([0, 1, 2, 3], [1, 0, 3, 2])):
        degrees = table[:, axes] * size * 10.0**power
        if (np.abs(degrees) > [360, 90, 360, 90]).any():
            continue
        east, north = (degrees[:, 2:] - degrees[:, :2]).T
        lengths = METRES_A_DEGREE * np.hypot(east * np.cos(np.radians(degrees[:, 1])), north)
        if (misfit := np.abs(lengths - offsets).sum() / offsets.sum()) < least:
            best = f"{unit} times {10.0**-power:g}" if power else unit
            least = misfit
    return best
