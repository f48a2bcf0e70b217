"""The non-uniform Fourier transform from a grid of wavenumbers to true positions, on one or two axes."""

from __future__ import annotations

import numpy as np
from scipy import fft, sparse, special

from seisreg.arrays import Array

_TAPS = 5
_OVERSAMPLING = 1.5


def kaiser_bessel(lag: Array, taps: int, oversampling: float) -> Array:
    """Return the interpolation kernel, at lags in grid cells."""
    return special.i0(_beta(taps, oversampling) * np.sqrt(np.maximum(1 - (2 * lag / taps) ** 2, 0)))


def kaiser_bessel_spectrum(cycles: Array, taps: int, oversampling: float) -> Array:
    """Return the kernel's Fourier transform, at cycles a cell within the band."""
    root = np.sqrt(_beta(taps, oversampling) ** 2 - (np.pi * taps * cycles) ** 2)
    return taps * np.sinh(root) / root


def _beta(taps: int, oversampling: float) -> float:
    return float(np.pi * np.sqrt((taps * (1 - 0.5 / oversampling)) ** 2 - 0.8))


class Nufft:
    """d(x) = Σ D(k) exp(2πi k·x) / √(number of k), with k = fftfreq(shape, spacing) on each axis.

    Spectra are (*shape, frequency) and values (position, frequency), complex64. `positions` is (position, axis).
    """

    def __init__(self, positions: Array, shape: tuple[int, ...], spacing: float) -> None:
        self._fine = tuple(fft.next_fast_len(int(np.ceil(_OVERSAMPLING * count))) for count in shape)
        self._axes = tuple(range(len(shape)))
        cells = np.zeros((len(positions), 1), int)
        weights = np.ones((len(positions), 1))
        gain = np.array(np.prod(shape) ** -0.5)
        places = []
        for x, count, fine in zip(positions.T, shape, self._fine, strict=True):
            at = x[:, None] * fine / (count * spacing)
            near = np.ceil(at - _TAPS / 2).astype(int) + np.arange(_TAPS)
            cells = (cells[:, :, None] * fine + near[:, None] % fine).reshape(len(x), -1)
            taps = kaiser_bessel(near - at, _TAPS, _OVERSAMPLING)
            weights = (weights[:, :, None] * taps[:, None]).reshape(len(x), -1)
            index = np.rint(fft.fftfreq(count) * count).astype(int)
            gain = gain[..., None] / kaiser_bessel_spectrum(index / fine, _TAPS, _OVERSAMPLING)
            places.append(index % fine)
        starts = np.arange(len(positions) + 1) * cells.shape[1]
        size = len(positions), int(np.prod(self._fine))
        self._pick = sparse.csr_array((weights.ravel().astype(np.float32), cells.ravel(), starts), size)
        self._spread = self._pick.T.tocsr()
        self._gain = gain[..., None].astype(np.float32)
        self._places = np.ix_(*places)

    def forward(self, spectra: Array) -> Array:
        grid = np.zeros((*self._fine, spectra.shape[-1]), np.complex64)
        grid[self._places] = spectra * self._gain
        grid = fft.ifftn(grid, axes=self._axes, norm="forward", overwrite_x=True)
        return (self._pick @ grid.reshape(-1, grid.shape[-1]).view(np.float32)).view(np.complex64)

    def adjoint(self, values: Array) -> Array:
        grid = (self._spread @ np.ascontiguousarray(values).view(np.float32)).view(np.complex64)
        return fft.fftn(grid.reshape(*self._fine, -1), axes=self._axes, overwrite_x=True)[self._places] * self._gain
