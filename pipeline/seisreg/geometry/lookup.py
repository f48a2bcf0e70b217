"""From a survey's own CDP and line numbers to map positions, by the traces that carry them."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Points
from seisreg.geometry.stations import group_means


def _fit(numbers: Array, midpoints: Points, wanted: Array) -> Array | None:
    """Return the wanted positions, if the midpoints are linear in the (trace, n) numbers to within a bin."""
    centre = numbers.mean(axis=0)
    origin = midpoints.mean(axis=0)
    steps = np.linalg.lstsq(numbers - centre, midpoints - origin)[0]
    misfit = np.hypot(*((numbers - centre) @ steps + origin - midpoints).T)
    increments = [np.diff(np.unique(column)).min(initial=np.ptp(column)) for column in numbers.T]
    size = np.linalg.norm(steps.T * increments)
    if not size or np.percentile(misfit, 90) > size:
        return None
    # Off a single line the numbers say nothing, and a pick there would land on the line as if it belonged to it.
    unknown = ((wanted != centre) & (np.ptp(numbers, axis=0) == 0)).any(axis=1)
    return np.where(unknown[:, None], np.nan, (wanted - centre) @ steps + origin)


def locate_lines(lines: Array, midpoints: Points, wanted: Array) -> Array | None:
    """Return where the `wanted` inline and crossline pairs lie; NaN where unknown, None if `lines` are no grid."""
    return _fit(lines, midpoints, wanted) if len(lines) and np.ptp(lines, axis=0).any() else None


def locate_cdps(cdps: Array, midpoints: Points, wanted: Array) -> Array | None:
    """Return where the `wanted` CDPs lie; NaN where unknown, None if the traces have no CDP numbers."""
    if not cdps.any():
        return None
    numbers, cdp = np.unique(cdps, return_inverse=True)
    centres = group_means(cdp, midpoints)
    if len(numbers) == 1:
        return np.where((wanted == numbers[0])[:, None], centres, np.nan)
    if (straight := _fit(numbers[:, None], centres, wanted[:, None])) is not None:
        return straight
    # A crooked line, or a grid numbered line by line: between known neighbours, unless a line ends between them.
    after = np.searchsorted(numbers, wanted).clip(1, len(numbers) - 1)
    moves = np.diff(centres, axis=0)
    gaps = np.diff(numbers)
    lengths = np.hypot(*moves.T)
    step = np.median(lengths / gaps)
    # Going to the start of the next line is too long a move for its gap, or a move back.
    backward = (moves * np.roll(moves, 1, axis=0)).sum(axis=1) < 0
    joined = (lengths <= step * (1.5 * gaps + 4)) & ~(backward & (lengths > 4 * step))
    between = joined[after - 1] & (wanted > numbers[0]) & (wanted < numbers[-1])
    found = np.column_stack([np.interp(wanted, numbers, values) for values in centres.T])
    return np.where((between | np.isin(wanted, numbers))[:, None], found, np.nan)
