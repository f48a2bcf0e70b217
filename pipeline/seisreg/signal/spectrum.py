"""What frequencies a set of traces holds."""

from __future__ import annotations

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter, uniform_filter1d

from seisreg.arrays import Floats, Samples, Spectra, some_rows
from seisreg.numerics.lanes import aligned_zeros

SAMPLED_TRACES = 200
LEVELLING_SAMPLES = 75
QUIETEST = 1e-2  # of a trace's mean power: silence is not raised further than this
FAINTEST = 1e-4  # of the traces' mean power: a trace with less is all but silent, and holds only the tails of wavelets
LINE = 3.0  # a peak so many times the median of the spectrum around it is hum
LINES = 12  # that median is over one part in so many of the spectrum
BAND_SHARE = 0.995  # of the energy lies below the end of the band
BAND_ENDS = 1.6, 2.6  # dominant frequencies, between which a band ends; what lies beyond is noise
SKIRT = 0.15  # of a corner frequency, over which a filter falls


def dominant_period(traces: Samples) -> float:
    """Return it in samples. The traces are levelled first, so that no first arrival, burst or hum decides."""
    some = traces[some_rows(traces, SAMPLED_TRACES)].astype(float)
    level = uniform_filter1d(some**2, LEVELLING_SAMPLES, axis=1)
    means = level.mean(axis=1, keepdims=True)
    level = np.maximum(level, QUIETEST * np.maximum(means, FAINTEST * means.mean())) + 1e-300
    power = (np.abs(scipy.fft.rfft(some / np.sqrt(level))) ** 2).mean(axis=0)
    power = np.minimum(power, LINE * median_filter(power, len(power) // LINES | 1, mode="mirror"))
    cycles = np.arange(len(power))
    # White noise is a floor under the peak. Swell and drift are a peak at few cycles, which resolves no dip.
    above = np.maximum(power - np.median(power), 0) ** 1.5 * np.sqrt(cycles)
    return float(traces.shape[1] / max(above @ cycles / (above.sum() + 1e-300), 1))


def highest_frequency(traces: Samples, period: float) -> float:
    """Return the end of the traces' band in cycles a sample, given their dominant `period` in samples."""
    power = (np.abs(scipy.fft.rfft(traces / (np.abs(traces).max(axis=1, keepdims=True) + 1e-30))) ** 2).mean(axis=0)
    end = np.searchsorted(np.cumsum(power, dtype=float), BAND_SHARE * power.sum(dtype=float)) / traces.shape[1]
    return float(min(np.clip(end * period, *BAND_ENDS) / period, 0.45))


def phasors(cycles: Floats) -> Spectra:
    """Return exp(2πi cycles), in single precision."""
    angles = (cycles - np.rint(cycles)).astype(np.float32, copy=False)
    angles *= np.float32(2 * np.pi)
    result = aligned_zeros(*angles.shape, 2).view(np.complex64)[..., 0]
    np.cos(angles, out=result.real)
    np.sin(angles, out=result.imag)
    return result


def filtered(traces: Samples, interval: float, hertz: Floats, gains: Floats) -> Samples:
    """Return the traces through a zero-phase filter with these gains at these frequencies, and linear between."""
    length = scipy.fft.next_fast_len(traces.shape[1] * 5 // 4, real=True)
    response = np.interp(scipy.fft.rfftfreq(length, interval), hertz, gains).astype(np.float32)
    return np.ascontiguousarray(
        scipy.fft.irfft(scipy.fft.rfft(traces, length) * response, length)[:, : traces.shape[1]]
    )


def band_passed(traces: Samples, interval: float, band: tuple[float, float]) -> Samples:
    corners = np.array([band[0] * (1 - SKIRT), band[0], band[1], band[1] * (1 + SKIRT)])
    return filtered(traces, interval, corners, np.array([float(band[0] <= 0), 1, 1, 0]))
