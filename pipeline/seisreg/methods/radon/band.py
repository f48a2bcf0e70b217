"""The frequencies that a gather holds, and the coarsest time sampling that carries them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Array, Samples
from seisreg.signal.axis import TimeAxis

_FLOOR = 0.15  # the quantile of the spectrum that is taken for white noise


@dataclass(frozen=True)
class Band:
    frequencies: Array  # Hz
    amplitude: Samples  # of the smoothed mean spectrum, at most 1
    dominant: float
    highest: float

    @classmethod
    def of(cls, traces: Samples, interval: float, share: float = 0.9997) -> Band:
        """Return the traces' band. `highest` has this share of the power below it, white noise aside."""
        size = fft.next_fast_len(max(traces.shape[1], 32), real=True)
        frequencies = fft.rfftfreq(size, interval)
        power = np.square(np.abs(fft.rfft(traces - traces.mean(axis=1, keepdims=True), size))).mean(axis=0, dtype=float)
        power = np.maximum(uniform_filter1d(power, size // 100 | 1), 0) + 1e-30
        signal = np.maximum(power - 2 * np.quantile(power, _FLOOR), 0)
        if signal.sum() < 0.05 * power.sum():
            signal = power
        below = np.cumsum(signal) / signal.sum()
        dominant, highest = np.maximum(frequencies[np.searchsorted(below, [0.5, share])], frequencies[2])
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
