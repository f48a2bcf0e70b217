"""The grid of a survey that was binned before it reached us: its midpoints lie on one."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Points
from seisreg.geometry.stations import bearing_of, simplest, turned

SAME_PLACE = 0.15  # length units: coordinates in decimetres scatter the midpoints of a bin by up to this
OFF_CENTRE = 0.02  # of a bin: how far a midpoint may lie from its centre
LEAST_OCCUPIED = 0.1  # of the bins: any points at all lie on a grid that is fine enough
FEWEST_BINS = 9


def midpoint_lattice(midpoints: Points) -> tuple[float, tuple[float, float]] | None:
    """A bearing in degrees and the steps along and across it, if all midpoints lie on such a rectangular grid."""
    places = np.unique(((midpoints - midpoints[0]) / SAME_PLACE).round(), axis=0, return_index=True)[1]
    points = midpoints[places] - midpoints[0]
    if len(points) < FEWEST_BINS:
        return None
    bearing = _rough_bearing(points)
    numbers = np.column_stack([_line_numbers(coordinate) for coordinate in turned(points, bearing).T])
    counts = np.ptp(numbers, axis=0) + 1
    if counts.min() < 2 or len(points) < LEAST_OCCUPIED * counts.prod():
        return None
    design = np.column_stack([numbers, np.ones(len(points))])
    along, across, _ = fitted = np.linalg.lstsq(design, points)[0]
    steps = np.hypot(*fitted[:2].T)
    misplaced = np.hypot(*(points - design @ fitted).T).max() > OFF_CENTRE * steps.min()
    oblique = abs(along @ across) * counts.max() > OFF_CENTRE * steps.prod()
    if misplaced or oblique:
        return None
    size = [simplest(step, SAME_PLACE / count) for step, count in zip(steps, counts, strict=True)]
    return round(float(bearing_of(along[None])[0]), 3) % 180, (size[0], size[1])


def _rough_bearing(points: Points) -> float:
    """Return the direction, modulo 90 degrees, in which most points have their nearest neighbour."""
    distances, neighbours = cKDTree(points).query(points, min(6, len(points)))
    nearest = (distances > 2 * SAME_PLACE).argmax(axis=1)
    east, north = (points[neighbours[np.arange(len(points)), nearest]] - points).T
    lengths = np.hypot(east, north)
    shortest = lengths <= np.percentile(lengths, 25) + 2 * SAME_PLACE
    return float(np.degrees(np.angle(((north + 1j * east)[shortest] ** 4).sum())) / 4)


def _line_numbers(coordinate: Points) -> Points:
    """Return whole numbers for values that cluster at even steps."""
    order = np.argsort(coordinate)
    gaps = np.diff(coordinate[order])
    between_lines = gaps[gaps > 2 * SAME_PLACE]
    step = np.percentile(between_lines, 25) if len(between_lines) else np.inf
    numbers = np.zeros(len(coordinate))
    numbers[order[1:]] = np.cumsum((gaps / step).round())
    return numbers
