"""How much each trace, and each band of it, counts: by the inverse of its misfit to the pilot."""

from __future__ import annotations

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Floats, Samples
from seisreg.signal.quality import energies

QUIET = 15  # percentile of the traces' noise at which a weight reaches one
PILOT_ERROR = 0.02  # of the pilot's power: a misfit that small is its own, and no trace's noise
BAND_HZ = 3.5  # over which a trace's misfit is averaged
COLOURED = 6.0  # times what is usual for the trace and the frequency: chance seldom gives a band so much


def noise_weights(traces: Samples, predicted: Samples) -> Floats:
    """From 0 to 1, in proportion to the inverse of each trace's misfit in a live sample."""
    live = np.maximum(np.count_nonzero(traces, axis=1), 1)
    noise = energies(traces - predicted) / live + PILOT_ERROR * np.median(energies(predicted) / live) + 1e-300
    return np.minimum(np.percentile(noise, QUIET) / noise, 1).astype(np.float32)


def weighted_by_frequency(traces: Samples, predicted: Samples, interval: float) -> Samples:
    """Where one band of a trace is far noisier than the rest, as with hum or wind, that band's misfit counts for less.

    The trace can then keep its weight in the other bands. Any other trace comes back as it is.
    """
    length = scipy.fft.next_fast_len(traces.shape[1], real=True)
    peak = np.abs(predicted).max() + np.float32(1e-30)
    misfit = scipy.fft.rfft((traces - predicted) / peak, length)
    width = max(round(BAND_HZ / 3 * interval * length), 1)
    thirds = np.add.reduceat(np.abs(misfit) ** 2, np.arange(0, misfit.shape[1], width), axis=1)
    power = uniform_filter1d(thirds.astype(float), 3, axis=1).clip(min=1e-30)
    usual = np.median(power, axis=0)
    least = PILOT_ERROR * usual.max()
    excess = power / np.maximum(usual, least)
    excess /= np.maximum(np.median(excess[:, usual > least], axis=1, keepdims=True), 1)
    rows = np.flatnonzero((excess > COLOURED).any(axis=1))
    surplus = np.where(excess[rows] > COLOURED, 1 - 1 / excess[rows], 0).astype(np.float32)
    surplus = np.repeat(surplus, width, axis=1)[:, : misfit.shape[1]]
    noise = peak * scipy.fft.irfft(misfit[rows] * surplus, length)[:, : traces.shape[1]]
    quieter = traces.copy()
    quieter[rows] -= noise * (traces[rows] != 0)
    return quieter
