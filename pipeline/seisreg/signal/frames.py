"""Overlapping time windows and their spectra."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seisreg.arrays import Array, Floats, Mask, Samples, Spectra, batches


@dataclass(frozen=True)
class Frames:
    """A short-time Fourier transform whose taper, used going in and coming out, has squares that sum to one.

    Both directions are matrix products, so they can be limited to the frequencies that matter.
    """

    samples: int  # of a trace
    length: int  # of a frame; even
    overlap: int  # at most half the length

    @property
    def starts(self) -> range:
        """The ramps of the outer frames lie outside the trace."""
        return range(-self.overlap, self.samples, self.length - self.overlap)

    def frequencies(self, interval: float) -> Array:
        return np.fft.rfftfreq(self.length, interval)

    @cached_property
    def _taper(self) -> Floats:
        time = np.arange(self.length)
        edge = np.minimum(time, time[::-1]) + 0.5
        return np.sin(np.pi / 2 * np.minimum(edge / max(self.overlap, 0.5), 1))

    def coverage(self, live: Mask) -> Floats:
        """Return (frame, trace): the share of a frame's energy that falls on the `live` samples, (trace, time)."""
        shares = (self._taper**2 / np.sum(self._taper**2)).astype(np.float32)
        return np.array([live[:, in_trace] @ shares[in_frame] for in_trace, in_frame in map(self._inside, self.starts)])

    @cached_property
    def _analysis(self) -> Array:
        """(time, frequency), scaled so that white noise keeps its variance."""
        cycles = np.outer(np.arange(self.length), np.arange(self.length // 2 + 1)) / self.length
        waves = np.exp(-2j * np.pi * cycles)
        return (self._taper[:, None] * waves / np.sqrt(self.length - self.overlap)).astype(np.complex64)

    def _inside(self, start: int) -> tuple[slice, slice]:
        """Return the samples that a frame shares with the trace: in the trace, and in the frame."""
        low = max(start, 0)
        high = min(start + self.length, self.samples)
        return slice(low, high), slice(low - start, high - start)

    def analyse_by_trace(self, traces: Samples, count: int | None = None) -> Spectra:
        """Return (frame, trace, frequency), for the lowest `count` frequencies."""
        waves = np.ascontiguousarray(self._analysis[:, :count])
        spectra = np.empty((len(self.starts), len(traces), waves.shape[1]), np.complex64)
        for spectrum, start in zip(spectra, self.starts, strict=True):
            in_trace, in_frame = self._inside(start)
            np.matmul(traces[:, in_trace], waves[in_frame].view(np.float32), out=spectrum.view(np.float32))
        return spectra

    def analyse(self, traces: Samples, count: int | None = None) -> Spectra:
        """Return the same as (frame, frequency, trace)."""
        return np.ascontiguousarray(self.analyse_by_trace(traces, count).swapaxes(1, 2))

    @cached_property
    def _synthesis(self) -> Floats:
        """(time, frequency), with real and imaginary parts in turn."""
        twice = np.r_[1, np.full(self.length // 2 - 1, 2), 1] * (1 - self.overlap / self.length)
        return (self._analysis * twice).astype(np.complex64).view(np.float32)

    def synthesize(self, spectra: Array) -> Samples:
        """Return the traces that `analyse` made these from. Frequencies that are left out count as zero."""
        waves = self._synthesis[:, : 2 * spectra.shape[1]]
        traces = np.zeros((spectra.shape[2], self.samples), np.float32)
        for batch in batches(len(traces)):
            for spectrum, start in zip(spectra, self.starts, strict=True):
                in_trace, in_frame = self._inside(start)
                pairs = np.ascontiguousarray(spectrum[:, batch].T, np.complex64).view(np.float32)
                traces[batch, in_trace] += pairs @ waves[in_frame].T
        return traces
