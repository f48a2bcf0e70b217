"""The acquisition footprint of a stack: how its amplitude jumps from bin to bin.

Geology changes smoothly from one bin to the next, while fold and the mix of offsets jump. A fourth difference of the
logarithm of the amplitude keeps the jumps, and next to nothing of a pattern that is six bins long or more.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Array

BALANCED_SECONDS = 0.2  # over which amplitudes are balanced, so that all times count
QUIET = 0.1  # of the mean power: a time with less is not raised any further, since it holds only noise
FOURTH_DIFFERENCE_GAIN = np.sqrt(70)  # on independent values


def amplitude_map(stack: Array, interval: float) -> Array:
    """Return the RMS amplitudes of a stack (y, x, time) over their median, with NaN in an empty bin."""
    power = np.square(np.nan_to_num(stack), dtype=float)
    live = power.any(axis=2)
    if not live.any():
        return np.full(live.shape, np.nan)
    by_time = uniform_filter1d(power[live].mean(axis=0), max(round(BALANCED_SECONDS / interval), 1))
    amplitudes = np.sqrt((power / np.maximum(by_time, QUIET * by_time.mean())).mean(axis=2))
    return np.where(live, amplitudes / np.median(amplitudes[live]), np.nan)


def footprint(amplitudes: Array) -> float | None:
    """Return in percent the scatter that independent errors in each bin would need to give such jumps.

    None where no five bins in a row have traces.
    """
    jumps = np.concatenate([np.diff(np.log(amplitudes), 4, axis=axis).ravel() for axis in (0, 1)])
    jumps = jumps[np.isfinite(jumps)] / FOURTH_DIFFERENCE_GAIN
    return float(100 * np.sqrt(np.mean(jumps**2))) if len(jumps) else None
