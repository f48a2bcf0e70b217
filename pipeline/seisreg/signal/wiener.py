"""The zero-phase filter that turns predictions of left-out traces into those traces as well as any can."""

from __future__ import annotations

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Floats, Samples, batches

BANDS = 16  # the spectra are smoothed over this share of their length
PADDING = 32  # samples, so that the filter does not wrap around


def _length(traces: Samples) -> int:
    return int(scipy.fft.next_fast_len(traces.shape[1] + PADDING, real=True))


def wiener_gain(predicted: Samples, truth: Samples) -> Floats:
    """Return a gain by frequency, from 0 to 1: where the prediction is noise, none of it is kept."""
    guess, known = (scipy.fft.rfft(traces, _length(truth)) for traces in (predicted, truth))
    width = guess.shape[1] // BANDS | 1
    match = uniform_filter1d((guess.conj() * known).real.sum(axis=0), width)
    power = uniform_filter1d((np.abs(guess) ** 2).sum(axis=0), width)
    return np.clip(match / (power + 1e-6 * power.max() + 1e-30), 0, 1).astype(np.float32)


def with_gain(traces: Samples, gain: Floats, shares: Floats | None = None) -> Samples:
    """Return the traces through a `wiener_gain`, each by its share of it from 0 to 1."""
    result = np.empty_like(traces)
    length = _length(traces)
    for batch in batches(len(traces)):
        response = gain if shares is None else 1 + shares[batch, None] * (gain - 1)
        result[batch] = scipy.fft.irfft(scipy.fft.rfft(traces[batch], length) * response, length)[:, : traces.shape[1]]
    return result
