"""Band-limited interpolation between time samples."""

from __future__ import annotations

import math

import numpy as np

from seisreg.arrays import Array, Indices, Samples
from seisreg.numerics.compiled import kernel
from seisreg.numerics.lanes import TAPS, WIDTH, add, interpolated, store

STEPS = 1024
BAND = 0.67  # of the Nyquist frequency: the error within it is about 50 dB down, and a wider band would raise that
LONG_BAND = 0.78  # the same for twice the taps, which whole traces get: no fit makes up for an error of NMO
F = np.float32


def _sinc_table(count: int, band: float) -> Array:
    """Return the weights of so many samples at each of STEPS + 1 fractions, with the least error over the band.

    They sum to one: a gain that changed with the fraction would give every search along time false peaks.
    """
    taps = np.arange(count) - (count // 2 - 1)
    fractions = np.linspace(0, 1, STEPS + 1)
    among_taps, with_fractions = (np.sinc(band * np.subtract.outer(taps, places)) for places in (taps, fractions))
    weights = np.linalg.solve(among_taps, with_fractions).T
    towards_one = np.linalg.solve(among_taps, np.ones(count))
    weights += np.outer(1 - weights.sum(axis=1), towards_one / towards_one.sum())
    return np.ascontiguousarray(weights.round(8), np.float32)


SINC = _sinc_table(TAPS, BAND)
LONG_SINC = _sinc_table(2 * TAPS, LONG_BAND)
_EARLY, _LATE = (np.ascontiguousarray(half) for half in np.hsplit(LONG_SINC, 2))


@kernel
def _resample(traces: Samples, at: Array, padded: Array, starts: Indices, out: Array) -> None:
    """`padded` has TAPS zeros before a trace's room, and three times as many after. `out` has WIDTH items to spare."""
    count = traces.shape[1]
    silence = count + 2 * TAPS  # the place of as many zeros in `padded` as there are taps
    later = padded[TAPS:]
    for row in range(len(traces)):
        for sample in range(count):
            later[sample] = traces[row, sample]
        for sample in range(at.shape[1] if row < len(at) else 0):
            time = at[row, sample]
            inside = (time >= F(-0.5)) & (time <= F(count - 0.5))
            place = np.uint32(np.int32(time * F(STEPS) + F(STEPS + 0.5))) if inside else np.uint32(silence * STEPS)
            starts[0, sample] = place // np.uint32(STEPS)
            starts[1, sample] = TAPS * (place % np.uint32(STEPS))
        for sample in range(0, at.shape[1], WIDTH):
            values = add(interpolated(padded, _EARLY, starts, sample), interpolated(later, _LATE, starts, sample))
            store(out, row * at.shape[1] + sample, values)


def resample(traces: Samples, at: Array) -> Samples:
    """Return each trace at its own row of fractional samples, or all at one. Half a sample beyond its ends it is 0."""
    shape = len(traces), at.shape[1]
    padded = np.zeros(traces.shape[1] + 4 * TAPS, F)
    starts = np.zeros((2, at.shape[1] + WIDTH), np.int32)
    out = np.empty(math.prod(shape) + WIDTH, F)
    _resample(np.ascontiguousarray(traces, F), np.ascontiguousarray(at, F), padded, starts, out)
    return out[:-WIDTH].reshape(shape)
