"""The linear and parabolic transforms of a whole line in the f-x domain (Gulunay, 1990).

An event is t = τ + p u, where u is the offset for τ-p and its square for τ-q, with p then standing for q.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz

from seisreg.arrays import Array
from seisreg.methods.radon.transforms.iterative import fista
from seisreg.signal.spectrum import phasors


@dataclass(frozen=True)
class FxRadon:
    """L = exp(-iω p u) at each frequency. Models are (frequency, p) and spectra (frequency, trace)."""

    frequencies: Array
    p: Array  # evenly spaced
    u: Array

    def _matrices(self, p: Array) -> Iterator[tuple[slice, Array]]:
        """Yield L, (frequency, trace, p), for a few frequencies at a time."""
        delays = np.outer(self.u, p)
        count = max(100_000 // delays.size, 1)
        for start in range(0, len(self.frequencies), count):
            some = slice(start, start + count)
            yield some, phasors(-self.frequencies[some, None, None] * delays)

    def forward(self, model: Array) -> Array:
        return np.vstack([(matrix @ model[some, :, None])[..., 0] for some, matrix in self._matrices(self.p)])

    def adjoint(self, spectra: Array) -> Array:
        parts = [(spectra[some, None].conj() @ matrix)[:, 0] for some, matrix in self._matrices(self.p)]
        return np.vstack(parts).conj()

    def stack(self, spectra: Array) -> Array:
        """Return the classical transform g, the mean of the traces after moveout: equations 3 and 10."""
        return self.adjoint(spectra) / len(self.u)

    def autocorrelation(self) -> Array:
        """Return the first column of the Toeplitz matrix R = LᴴL / Nx: equation 9."""
        return np.vstack([matrix.mean(axis=1) for _, matrix in self._matrices(self.p[0] - self.p)])

    def least_squares(self, spectra: Array, white_noise: float) -> Array:
        """Return the f of (R + n) f = (1 + n) g: equation 8, with the white noise n."""
        column = self.autocorrelation().astype(np.complex128)
        column[:, 0] = 1 + white_noise
        return np.array(list(map(solve_toeplitz, column, (1 + white_noise) * self.stack(spectra))), np.complex64)

    def rho(self) -> Array:
        """Return the filter that makes the stack an approximate inverse: one over the count of unresolved p."""
        ramp = self.frequencies * (self.p[1] - self.p[0]) * np.ptp(self.u)
        return np.clip(ramp, 1 / len(self.p), 1)[:, None].astype(np.float32)

    def sparse(self, spectra: Array, steps: int) -> Array:
        """Return the model with the fewest events in τ and p.

        The frequencies must be those of a real FFT of even length.
        R acts as a convolution along p, so a step costs the same however many traces there are.
        """
        count = len(self.p)
        size = fft.next_fast_len(2 * len(self.p) - 1)
        column = self.autocorrelation()
        circulant = np.zeros((len(column), size), np.complex64)
        circulant[:, :count] = column
        circulant[:, :-count:-1] = column[:, 1:].conj()
        response = fft.fft(circulant).real
        # Each frequency is weighted by its own largest eigenvalue, so that all converge together.
        weight = 1 / response.max(axis=1, keepdims=True)
        response *= weight

        def normal(model: Array) -> Array:
            spread = fft.fft(fft.rfft(model), size, axis=0) * response.T
            return fft.irfft(fft.ifft(spread, axis=0, overwrite_x=True)[:count])

        return fft.rfft(fista(normal, fft.irfft((self.stack(spectra) * weight).T), steps, 3e-3, 7)).T
