"""Traces of any delay and interval, brought onto the survey's time axis."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array
from seisreg.formats.segy.read import Records
from seisreg.signal.axis import TimeAxis
from seisreg.signal.resample import resample


def aligned(records: Records, axis: TimeAxis) -> Array:
    """(trace, time) float32 on the survey's axis."""
    samples = records.samples()
    step = axis.interval / records.layout.interval
    shift = (axis.delay - records.delays()) / records.layout.interval
    if step == 1 and np.abs(shift - shift.round()).max() < 1e-6:
        return _shifted(samples, -shift.round().astype(int), axis.samples)
    if step > 1:
        samples = _band_limited(samples, 1 / step)
    return resample(samples, (step * np.arange(axis.samples) + shift[:, None]).astype(np.float32))


def _shifted(samples: Array, firsts: Array, count: int) -> Array:
    if samples.shape[1] == count and not firsts.any():
        return samples
    traces = np.zeros((len(samples), count), np.float32)
    for first in np.unique(firsts):
        traces[firsts == first, first : first + samples.shape[1]] = samples[firsts == first, : count - first]
    return traces


def _band_limited(samples: Array, share: float) -> Array:
    """Return the samples without what lies above this share of Nyquist; the taper starts at 0.8 of that."""
    count = samples.shape[1]
    fade = ((1 - np.linspace(0, 1, count + 1) / share) / 0.2).clip(0, 1)
    spectra = np.fft.rfft(samples, 2 * count) * np.sin(np.pi / 2 * fade) ** 2
    return np.fft.irfft(spectra)[:, :count].astype(np.float32)
