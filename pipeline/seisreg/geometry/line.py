"""How a 2D line numbers its CDPs and signs its offsets, learnt from its recorded traces."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Floats, Points
from seisreg.geometry.positions import Positions
from seisreg.geometry.stations import group_means

NARROW = 0.25  # the width of a line over its length, at most
AGREEING = 0.9  # of the traces, that a rule must explain
CDPS_A_KNOT = 8  # on a crooked line, so that the scatter of the midpoints averages out
MOST_KNOTS = 500
MOST_WINDING = 2.0  # a line's length over its extent; the CDPs of a 3D survey, followed in order, wind more
STRAIGHT_MISS = 0.75  # CDPs, by which a midpoint may miss its number: half a bin, and a little scatter
CROOKED_MISS = 2.0  # the same where the line is known only by its knots
JUDGED_TRACES = 5000
ONE_GATHER = 0.1  # of the longest offset: midpoints that lie closer together are one CDP's


def _principal_axis(points: Points) -> tuple[Floats, bool]:
    """Return the direction in which the points spread most, and whether they are narrow across it."""
    variances, axes = np.linalg.eigh(np.cov(points.T))
    return axes[:, 1], bool(variances[0] <= NARROW**2 * variances[1])


def is_narrow(points: Points) -> bool:
    """Return whether the points lie along a line, and cover no area."""
    return _principal_axis(points)[1]


def cdp_knots(cdps: Array, positions: Positions) -> Array | None:
    """Return (knot, 3): x, y and CDP along the line; None unless the CDPs count along one line, or are one gather."""
    if np.mean(cdps != 0) < AGREEING or len(cdps) < 2:
        return None
    positions = positions[cdps != 0]
    cdps = cdps[cdps != 0]
    midpoints = positions.midpoint
    distinct = np.unique(cdps)
    if len(distinct) == 1:
        one_gather = np.ptp(midpoints, axis=0).max() <= ONE_GATHER * positions.distance.max()
        return np.array([[*midpoints.mean(axis=0), distinct[0]]]) if one_gather else None
    step = np.diff(distinct).min()
    some = slice(None, None, len(cdps) // JUDGED_TRACES + 1)
    candidates = (
        (_straight_knots(cdps, midpoints), STRAIGHT_MISS),
        (_crooked_knots(cdps, midpoints, distinct), CROOKED_MISS),
    )
    best = None
    least = np.inf
    for knots, allowed in candidates:
        if knots is None:
            continue
        misses = np.abs(cdps_at(knots, midpoints[some]) - cdps[some]) / step
        if np.mean(misses <= allowed) >= AGREEING and (wrong := np.mean(misses > 0.5)) < least:
            best = knots
            least = wrong
    return best


def _straight_knots(cdps: Array, midpoints: Points) -> Array | None:
    direction, narrow = _principal_axis(midpoints)
    along = (midpoints - midpoints.mean(axis=0)) @ direction
    if not narrow or not np.ptp(along):
        return None
    # A midpoint is scattered about the centre of its CDP, so it is the position that is fitted to the number.
    numbers = np.array([cdps.min(), cdps.max()])
    ends = np.polyfit(cdps - cdps.mean(), along, 1)[0] * (numbers - cdps.mean())
    return np.column_stack([midpoints.mean(axis=0) + ends[:, None] * direction, numbers]) if np.ptp(ends) else None


def _crooked_knots(cdps: Array, midpoints: Points, distinct: Array) -> Array | None:
    group = np.searchsorted(distinct, cdps) // max(CDPS_A_KNOT, -(-len(distinct) // MOST_KNOTS))
    knots = group_means(group, np.column_stack([midpoints, cdps]))
    lengths = np.hypot(*np.diff(knots[:, :2], axis=0).T)
    extent = np.hypot(*np.ptp(knots[:, :2], axis=0))
    width = np.sqrt(np.mean(np.sum((midpoints - knots[group, :2]) ** 2, axis=1)))
    is_line = len(knots) >= 3 and lengths.all() and lengths.sum() <= MOST_WINDING * extent and width <= NARROW * extent
    return knots if is_line else None


def cdp_spacing(knots: Array) -> float:
    """Return the length from one number to the next; infinite for a single gather."""
    moves = np.diff(knots, axis=0)
    return float(np.median(np.hypot(*moves[:, :2].T) / moves[:, 2])) if len(moves) else np.inf


def cdps_at(knots: Array, points: Points) -> Floats:
    """Return the CDP, with its fraction, of the nearest point of the line.

    The line runs straight on beyond its ends.
    """
    if len(knots) == 1:
        return np.full(len(points), knots[0, 2])
    nearest = np.full(len(points), np.inf)
    found = np.zeros(len(points))
    for number, (start, move) in enumerate(zip(knots[:-1], np.diff(knots, axis=0), strict=True)):
        away = points - start[:2]
        share = away @ move[:2] / (move[:2] @ move[:2])
        distance = np.hypot(*(away - share.clip(0, 1)[:, None] * move[:2]).T)
        share = share.clip(-np.inf if number == 0 else 0, np.inf if number == len(knots) - 2 else 1)
        nearer = distance < nearest
        nearest[nearer] = distance[nearer]
        found[nearer] = start[2] + share[nearer] * move[2]
    return found


def positive_direction(offsets: Array, positions: Positions, is_line: bool) -> Floats | None:
    """Return the map direction in which the offset word is positive. None unless it has signs, and they follow one."""
    signed = (offsets != 0) & (positions.distance > 0)
    if not (offsets[signed] < 0).any():
        return None
    if not is_line and not _principal_axis(np.vstack([positions.source, positions.receiver]))[1]:
        return None
    vectors = np.sign(offsets[signed])[:, None] * positions.offset[signed] / positions.distance[signed, None]
    direction = vectors.mean(axis=0)
    return direction / np.hypot(*direction) if np.mean(vectors @ direction > 0) >= AGREEING else None
