"""The asymptote- and apex-shifted hyperbolic transform by Stolt operators (Ibrahim, Terenghi and Sacchi, 2015).

An event is t = τ0 + √(τ² + |x - apex|² / v²), with x on one axis or two.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Array, Floats, Samples
from seisreg.methods.radon.spread import Band
from seisreg.methods.radon.transforms.iterative import fista
from seisreg.methods.radon.transforms.nufft import Nufft, kaiser_bessel, kaiser_bessel_spectrum
from seisreg.numerics.compiled import kernel
from seisreg.signal.axis import TimeAxis
from seisreg.signal.spectrum import phasors

_TAPS = 4
_STEPS = 1024
_LAGS = np.linspace(0, 1, _STEPS + 1)[:, None] + 1 - np.arange(_TAPS)
# Interpolates between the frequencies of a signal that fills the first half of its period.
_WEIGHTS = (kaiser_bessel(_LAGS, _TAPS, 2) * np.exp(-0.5j * np.pi * _LAGS)).astype(np.complex64)


@kernel
def stolt_map(model: Array, data: Array, cutoffs: Array, factor: Array, adjoint: bool) -> None:
    """data(k, ω) += factor(ω) model(k, ωτ) with ωτ = √(ω² - (v k)²), equations 7 and 9; or the adjoint, into `model`.

    Both are (wavenumber, frequency) complex64; `cutoffs` is v |k| in frequency samples.
    """
    count = data.shape[1]
    places = np.empty(count, np.float32)
    for row in range(len(data)):
        square = cutoffs[row] ** 2
        first = int(np.sqrt(square + 1)) + 1
        for f in range(first, count - 2):
            places[f] = np.sqrt(np.float32(f) ** 2 - square)
        for f in range(first, count - 2):
            whole = max(int(places[f]), 1)
            start = np.uint64(whole - 1)
            step = np.uint64((places[f] - whole) * _STEPS + 0.5)
            if adjoint:
                value = data[row, f] * factor[f].conjugate()
                for tap in range(_TAPS):
                    model[row, start + np.uint64(tap)] += _WEIGHTS[step, tap].conjugate() * value
            else:
                value = np.complex64(0)
                for tap in range(_TAPS):
                    value += _WEIGHTS[step, tap] * model[row, start + np.uint64(tap)]
                data[row, f] += factor[f] * value


@dataclass(frozen=True)
class ApexGrid:
    """Periodic: apex i lies at origin + i · spacing."""

    origin: Array
    shape: tuple[int, ...]
    spacing: float

    @classmethod
    def around(cls, positions: Array, spacing: float, travel: float) -> ApexGrid:
        """Return a grid wider than the traces (position, axis), for apexes beyond them and to keep its copies away.

        `travel` is how far the slowest event gets within the recording.
        """
        low = positions.min(axis=0)
        high = positions.max(axis=0)
        affordable = (high - low).max() / positions.shape[1]
        margin = np.clip(travel / 2, affordable / 2, max(affordable, 20 * spacing))
        # Apexes gather near the station at offset zero, which an end-on spread does not cover.
        low = np.clip(0, low - margin, low)
        high = np.clip(0, high, high + margin)
        shape = tuple(fft.next_fast_len(int(count) + 4) for count in (high - low + 2 * margin) / spacing)
        return cls(low - margin, shape, spacing)

    @cached_property
    def wavenumbers(self) -> Array:
        """|k| in cycles for each unit of length, flat."""
        axes = np.meshgrid(*(fft.fftfreq(count, self.spacing) for count in self.shape), indexing="ij")
        return np.linalg.norm(axes, axis=0).ravel()


def apex_samples(axis: TimeAxis) -> int:
    """Return the length of the model's τ axis, which starts at zero whatever the recording delay."""
    return fft.next_fast_len(axis.samples + max(int(axis.delay / axis.interval), 0), real=True)


class Stolt:
    """Equations 10 and 11. Models are (pair, *apex, τ) and traces (position, time); `pairs` holds rows of (v, τ0)."""

    def __init__(
        self, grid: ApexGrid, pairs: Array, positions: Array, axis: TimeAxis, band: Band | None = None
    ) -> None:
        self.grid = grid
        self.pairs = pairs
        self._axis = axis
        self._samples = apex_samples(axis)
        self._size = 2 * self._samples
        self._frequencies = fft.rfftfreq(self._size, axis.interval)
        self._wavelet = band.wavelet(self._frequencies) if band else np.float32(1)
        self._nufft = Nufft(positions - grid.origin, grid.shape, grid.spacing)
        self._gain = (1 / kaiser_bessel_spectrum(np.arange(self._samples) / self._size - 0.25, _TAPS, 2)).astype("f4")
        self._space = tuple(range(len(grid.shape)))

    def _map(self, model: Array, data: Array, pair: Array, adjoint: bool) -> None:
        cutoffs = (pair[0] * self.grid.wavenumbers / self._frequencies[1]).astype(np.float32)
        # The asymptote shift is a delay of the data, so it takes the data's ω, not ωτ.
        factor = self._wavelet * phasors(-self._frequencies * (pair[1] - self._axis.delay))
        stolt_map(model.reshape(len(cutoffs), -1), data.reshape(len(cutoffs), -1), cutoffs, factor, adjoint)

    def forward(self, model: Array) -> Array:
        spectra = np.zeros((*self.grid.shape, len(self._frequencies)), np.complex64)
        for panel, pair in zip(model, self.pairs, strict=True):
            panel = fft.fftn(fft.rfft(panel * self._gain, self._size), axes=self._space, norm="ortho", overwrite_x=True)
            self._map(panel, spectra, pair, adjoint=False)
        return fft.irfft(self._nufft.forward(spectra), self._size)[:, : self._axis.samples]

    def adjoint(self, traces: Samples) -> Array:
        spectra = self.spectra(traces)
        return np.stack([self.migrate(spectra, pair) for pair in self.pairs])

    def invert(self, traces: Samples, steps: int, weights: Floats) -> Array:
        """Return the sparse model of equation 12.

        Each term is scaled by how much of it the traces see, which migrated noise measures. Otherwise the terms with
        their apex on a trace and little depth, which explain that trace alone, would be the cheapest.
        """
        probes = np.random.default_rng(0).standard_normal((3, *traces.shape), np.float32)
        seen = uniform_filter1d(sum(np.square(self.adjoint(probe)) for probe in probes), 25)
        scale = 1 / np.sqrt(seen / seen.mean() + 0.8)

        def normal(model: Array) -> Array:
            return scale * self.adjoint(weights[:, None] * self.forward(scale * model))

        return scale * fista(normal, scale * self.adjoint(weights[:, None] * traces), steps, 5e-4, 5)

    def spectra(self, traces: Samples) -> Array:
        """Return the traces in (k, ω), which serves every pair."""
        return np.ascontiguousarray(self._nufft.adjoint(fft.rfft(traces, self._size)))

    def migrate(self, spectra: Array, pair: Array) -> Array:
        """Return one panel of the adjoint, (*apex, τ)."""
        panel = np.zeros_like(spectra)
        self._map(panel, spectra, pair, adjoint=True)
        panel[..., 0] *= 2  # the real transforms count every frequency twice but this one
        panel = fft.ifftn(panel, axes=self._space, norm="ortho", overwrite_x=True)
        return fft.irfft(panel, self._size)[..., : self._samples] * self._gain
