"""A convolution operator in time, as a matching filter is stored and applied."""

from __future__ import annotations

import numpy as np
import scipy.fft

from seisreg.arrays import Array, Floats, Samples
from seisreg.settings import Settings
from seisreg.signal.mute import apply_mute, live_ranges

FLAT_SHARE = 0.5  # of an operator's length: the rest is tapered


class Operator(Settings):
    """out[n] = Σk coefficients[k] · in[n - first - k]."""

    first: int = 0  # the lag of the first coefficient, in samples
    coefficients: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, response: Array, lag: int, half: int) -> Operator:
        """Return the one of a one-sided spectrum of even length, with `half` coefficients on each side of `lag`."""
        whole = scipy.fft.irfft(response)
        lags = np.arange(-half, half + 1)
        outwards = np.clip((np.abs(lags) / (half + 1) - FLAT_SHARE) / (1 - FLAT_SHARE), 0, 1)
        values = whole[(lags + lag) % len(whole)] * np.cos(np.pi / 2 * outwards) ** 2
        return cls(first=lag - half, coefficients=tuple(float(f"{value:.6g}") for value in values))

    @property
    def lags(self) -> Floats:
        return self.first + np.arange(len(self.coefficients), dtype=float)

    @property
    def middle(self) -> int:
        """The samples by which it delays a trace, roughly."""
        return self.first + len(self.coefficients) // 2

    def response(self, cycles: Floats) -> Array:
        """Return its response at these frequencies, in cycles a sample."""
        return np.exp(-2j * np.pi * np.outer(cycles, self.lags)) @ np.array(self.coefficients)

    def applied(self, traces: Samples) -> Samples:
        """Return the traces filtered. Their mutes move with them."""
        if self == Operator():
            return traces
        samples = traces.shape[1]
        length = scipy.fft.next_fast_len(samples + int(np.abs(self.lags).max()), real=True)
        response = self.response(scipy.fft.rfftfreq(length)).astype(np.complex64)
        result = np.ascontiguousarray(scipy.fft.irfft(scipy.fft.rfft(traces, length) * response, length)[:, :samples])
        apply_mute(result, live_ranges(traces) + self.middle)
        return result

    def undone(self, traces: Samples) -> Samples:
        """Return the traces without the filter, within the band that it passes."""
        length = scipy.fft.next_fast_len(traces.shape[1] + int(np.abs(self.lags).max()), real=True)
        response = self.response(scipy.fft.rfftfreq(length))
        inverse = response.conj() / (np.abs(response) ** 2 + 1e-4 * np.abs(response).max() ** 2)
        return scipy.fft.irfft(scipy.fft.rfft(traces, length) * inverse, length)[:, : traces.shape[1]].astype("f4")
