"""The two usual measures of how alike two vintages are, in per cent, over groups of traces."""

from __future__ import annotations

import numpy as np
import scipy.fft

from seisreg.arrays import Floats, Samples

LAG_SECONDS = 0.1  # each way, of the correlations


def nrms(base: Samples, monitor: Samples) -> Floats:
    """Return 200 RMS(difference) / (RMS(base) + RMS(monitor)) for each group of (group, trace, time). NaN if silent."""
    first, second, apart = (
        np.sqrt(np.square(traces, dtype=float).sum(axis=(1, 2))) for traces in (base, monitor, monitor - base)
    )
    return np.divide(200 * apart, first + second, out=np.full(len(base), np.nan), where=first + second > 0)


def predictability(base: Samples, monitor: Samples, interval: float) -> Floats:
    """Return 100 Σ φbm² / Σ φbb φmm over the lags, likewise. No small shift, gain or phase rotation lowers it."""
    reach = min(round(LAG_SECONDS / interval), base.shape[2] - 1)
    length = scipy.fft.next_fast_len(base.shape[2] + reach, real=True)
    first, second = (scipy.fft.rfft(traces.astype(float), length) for traces in (base, monitor))
    cross, own, other = (
        scipy.fft.irfft((left.conj() * right).sum(axis=1), length)[:, np.arange(-reach, reach + 1)]
        for left, right in ((first, second), (first, first), (second, second))
    )
    most = (own * other).sum(axis=1)
    shares = np.divide(np.square(cross).sum(axis=1), most, out=np.full(len(base), np.nan), where=most > 0)
    return 100 * shares.clip(0, 1)
