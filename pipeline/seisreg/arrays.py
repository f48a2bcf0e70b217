"""Names for arrays by what they hold, and a few small functions. Shapes are given where an array is made."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]  # amplitudes, as a rule (trace, time)
Spectra = NDArray[np.complex64]
Points = NDArray[np.float64]  # (point, 2) or (point, axis), in the survey's length unit or in bins
Floats = NDArray[np.floating[Any]]  # times, lengths, weights
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Array = NDArray[Any]  # where the type is the caller's, or is checked by numba
USUAL_SAMPLES = 1500  # of a trace
FEWEST_SHARE = 1 / 8  # of the traces that are usually measured: however long, fewer would not span the offsets
BATCH = 512  # traces, whose copies stay in the processor's cache
SMALL_BATCH = 1 << 15  # values: the same for one core, where the work on each is too little to hide a slower cache


def batches(count: int, size: int = BATCH) -> list[slice]:
    """Return slices that cover so many traces. There is always one."""
    return [slice(start, start + size) for start in range(0, count or 1, size)]


def small_batches(values: Array) -> list[slice]:
    """Return slices that cover the rows of a table, a SMALL_BATCH of its values at a time."""
    return batches(len(values), max(SMALL_BATCH // max(values.shape[1], 1), 1))


def subset(count: int, most: int) -> Indices:
    """Return at most so many of the numbers below `count`, shuffled, and the same each time.

    A stride would fall in step with a regular survey, and see one azimuth.
    """
    return np.random.default_rng(0).permutation(count)[:most]


def some_rows(traces: Samples, most: int) -> Indices:
    """Return a `subset` of the traces to measure by. Of a long record fewer have as many samples."""
    return subset(len(traces), int(most * np.clip(USUAL_SAMPLES / max(traces.shape[1], 1), FEWEST_SHARE, 1)))


def add_rows(total: Samples, rows: Indices, traces: Samples, factors: Floats) -> None:
    """Add the traces, each times its factor, to these distinct rows."""
    for batch in small_batches(traces):
        total[rows[batch]] += factors[batch, None].astype(np.float32) * traces[batch]


def running_integral(values: Floats, places: Floats) -> Floats:
    """Return it by trapezoids, from 0. Loading SciPy's own would slow the start of every worker."""
    return np.concatenate([[0.0], np.cumsum(np.diff(places) * (values[1:] + values[:-1]) / 2)])
