"""A line of traces as the transforms take it: its band, the coarsest sampling of that, and its range of slopes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Array, Floats, Samples
from seisreg.signal.axis import TimeAxis
from seisreg.signal.frames import Frames
from seisreg.signal.spectrum import phasors

_FLOOR = 0.15  # the quantile of the spectrum that is taken for white noise
BAND_SHARE = 0.9997  # of the power lies below the highest frequency, white noise aside
GROUP = 6  # traces in a stack
MOST_GROUPS = 16
STEEPEST = 2.0  # dominant periods from one trace to the next


@dataclass(frozen=True)
class Band:
    frequencies: Array  # Hz
    amplitude: Samples  # of the smoothed mean spectrum, at most 1
    dominant: float  # the median. The Stolt fit loses decibels with the higher one of levelled traces
    highest: float

    @classmethod
    def of(cls, traces: Samples, interval: float) -> Band:
        size = fft.next_fast_len(max(traces.shape[1], 32), real=True)
        frequencies = fft.rfftfreq(size, interval)
        power = np.square(np.abs(fft.rfft(traces - traces.mean(axis=1, keepdims=True), size))).mean(axis=0, dtype=float)
        power = np.maximum(uniform_filter1d(power, size // 100 | 1), 0) + 1e-30
        signal = np.maximum(power - 2 * np.quantile(power, _FLOOR), 0)
        if signal.sum() < 0.05 * power.sum():
            signal = power
        below = np.cumsum(signal) / signal.sum()
        dominant, highest = np.maximum(frequencies[np.searchsorted(below, [0.5, BAND_SHARE])], frequencies[2])
        return cls(frequencies, np.sqrt(power / power.max()), float(dominant), float(highest))

    @property
    def noise(self) -> float:
        """The floor of the power spectrum, as a share of its peak."""
        return float(np.quantile(self.amplitude, _FLOOR) ** 2)

    def wavelet(self, frequencies: Array) -> Array:
        """Return a zero-phase spectrum halfway between white and the data's, which shuts no frequency out."""
        return np.sqrt(np.interp(frequencies, self.frequencies, self.amplitude)).astype(np.float32)


@dataclass(frozen=True)
class Coarse:
    """Fourier resampling between a gather's time axis and a coarser one."""

    fine: TimeAxis
    fine_size: int  # of the two transforms, which span the same time
    size: int

    @classmethod
    def up_to(cls, frequency: float, fine: TimeAxis) -> Coarse:
        fine_size = fft.next_fast_len(fine.samples + 64, real=True)
        size = fft.next_fast_len(max(int(2.2 * frequency * fine.interval * fine_size), 16), real=True)
        return cls(fine, fine_size, min(size, fine_size))

    @property
    def axis(self) -> TimeAxis:
        ratio = self.size / self.fine_size
        return TimeAxis(int(np.ceil((self.fine.samples - 1) * ratio)) + 1, self.fine.interval / ratio, self.fine.delay)

    def down(self, traces: Samples) -> Array:
        return _resampled(traces, self.fine_size, self.size, self.axis.samples)

    def up(self, traces: Samples) -> Array:
        return _resampled(traces, self.size, self.fine_size, self.fine.samples)


def _resampled(traces: Samples, size: int, new_size: int, samples: int) -> Array:
    spectra = fft.rfft(traces, size, norm="forward")
    return np.ascontiguousarray(fft.irfft(spectra, new_size, norm="forward")[:, :samples], np.float32)


@dataclass(frozen=True)
class Spread:
    """The traces of a line of a gather, or of a whole one."""

    traces: Samples
    weights: Floats
    x: Array  # rising along a line; (trace, axis) for the Stolt transform
    axis: TimeAxis
    band: Band  # of the whole gather

    def __getitem__(self, rows: Array) -> Spread:
        return Spread(self.traces[rows], self.weights[rows], self.x[rows], self.axis, self.band)

    @property
    def period(self) -> float:
        """The dominant one, in samples."""
        return 1 / (self.band.dominant * self.axis.interval)

    @cached_property
    def coarse(self) -> Coarse:
        return Coarse.up_to(self.band.highest, self.axis)


def framed(spread: Spread, periods: float) -> tuple[Frames, Array, Array]:
    """Return half-overlapping frames so many periods long, their frequencies, and spectra (frequency, trace, frame)."""
    half = int(np.clip(periods / 2 * spread.period, 8, 512))
    frames = Frames(spread.axis.samples, 2 * half, half)
    frequencies = frames.frequencies(spread.axis.interval)
    frequencies = frequencies[: np.searchsorted(frequencies, spread.band.highest) + 2]
    return frames, frequencies, frames.analyse(spread.traces, len(frequencies)).transpose(1, 2, 0)


def typical_step(u: Array) -> float:
    """Return the spacing of rising coordinates, unmoved by a few gaps or by traces that share a place."""
    places = u[np.diff(u, prepend=-np.inf) > 0.05 * np.ptp(u) / len(u)]
    lag = min(4, len(places) - 1)
    return float(np.median(places[lag:] - places[:-lag]) / lag) if lag else float(np.ptp(u))


def slope_range(spread: Spread, margin: float = 0.15) -> tuple[float, float]:
    """Return the least and greatest dt/dx, around zero, widened by `margin` times their difference.

    Each stack sums over all frequencies, where aliases do not line up, so the range holds beyond aliasing.
    """
    _, frequencies, spectra = framed(spread, 10)
    u = spread.x
    size = min(GROUP, len(u))
    starts = np.unique(np.linspace(0, len(u) - size, min(2 * len(u) // size, MOST_GROUPS)).astype(int))
    spans = u[starts + size - 1] - u[starts]
    usual = float(np.quantile(spans, 0.75)) or float(np.ptp(u))
    reach = STEEPEST * (size - 1) / (spread.band.dominant * usual)
    trials = np.linspace(-reach, reach, 16 * size + 1)
    slopes = [np.zeros(1)]
    weights = [np.full(1, 1e-30)]
    for start in starts[spans >= 0.4 * usual]:  # a short group cannot tell slopes apart
        group = spectra[:, start : start + size]
        x = u[start : start + size]
        stacks = phasors(frequencies[:, None, None] * np.outer(trials, x - x.mean())) @ group
        power = np.square(np.abs(stacks)).sum(axis=0)
        energy = np.square(np.abs(group)).sum(axis=(0, 1)) + 1e-20
        # Semblance above that of the mean trial: noise has no say, however strong.
        contrast = np.maximum(power.max(axis=0) - power.mean(axis=0), 0) / (size * energy)
        slopes.append(trials[power.argmax(axis=0)])
        weights.append(contrast**3 * np.sqrt(energy))
    ends = np.quantile(np.concatenate(slopes), [0.01, 0.99], weights=np.concatenate(weights), method="inverted_cdf")
    low, high = ends.clip([-np.inf, 0], [0, np.inf])
    margin = margin * (high - low) + 0.15 / (spread.band.dominant * usual)
    return float(low - margin), float(high + margin)
