"""Generalized convolution with local wavefield operators, D = Σ Fk ⊛ Bk (Sacchi, 2005)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import correlate1d, uniform_filter1d

from seisreg.arrays import Array, Samples
from seisreg.methods.radon.spread import Band, Spread
from seisreg.methods.radon.transforms.iterative import least_squares
from seisreg.methods.radon.transforms.nufft import Nufft
from seisreg.signal.axis import TimeAxis
from seisreg.signal.spectrum import phasors

LEAST_DAMPING = 0.01


@dataclass(frozen=True)
class Modes:
    """The operators Bk(t, x) = taper(x) · wavelet(t - pk x), or with x² where `curved`, as 2D spectra.

    The filters have a sample at every node, origin + j · spacing. The operators are sampled `fine` times as closely, so
    that the convolution is not aliased even where the recorded traces are.
    """

    spectra: Array  # (mode, fine, node, frequency): the two middle axes together are the wavenumber
    origin: float
    spacing: float
    size: int  # of the transform over time
    samples: int  # of a trace

    @classmethod
    def design(
        cls, p: Array, curved: bool, aperture: float, spacing: float, x: Array, axis: TimeAxis, band: Band
    ) -> Modes:
        """Return operators `aperture` long, for filters that cover the coordinates `x`."""
        half = aperture / 2
        steepest = np.abs(p).max()
        slope, moveout = (2 * steepest * half, steepest * half**2) if curved else (steepest, steepest * half)
        fine = int(np.ceil(2 * spacing * (band.highest * slope + 2 / aperture)))
        nodes = fft.next_fast_len(int((np.ptp(x) + aperture) / spacing) + 2)
        size = fft.next_fast_len(axis.samples + int(min(2 * moveout / axis.interval, axis.samples)) + 8, real=True)
        frequencies = fft.rfftfreq(size, axis.interval)
        lags = fft.fftfreq(nodes * fine) * nodes * spacing
        inside = np.abs(lags) < half
        # Straight operators add up to long events, and join smoothly under a bell. A parabola stands for itself.
        taper = np.sin(np.pi / 2 * np.minimum((1 - np.abs(lags[inside]) / half) * (4 if curved else 1), 1)) ** 2
        delays = np.outer(p, lags[inside] ** (2 if curved else 1))
        operators = np.zeros((len(p), nodes * fine, len(frequencies)), np.complex64)
        operators[:, inside] = phasors(-delays[..., None] * frequencies) * band.wavelet(frequencies) * taper[:, None]
        spectra = fft.fft(operators, axis=1, norm="ortho", overwrite_x=True).reshape(len(p), fine, nodes, -1)
        return cls(spectra, x.min() - spacing * ((half + spacing / 2) // spacing), spacing, size, axis.samples)


class LocalRadon:
    """Equation 2, then sampling at the coordinates `x`. Models are the filters, (mode, node, time)."""

    def __init__(self, modes: Modes, x: Array) -> None:
        _, fine, nodes, _ = modes.spectra.shape
        self._modes = modes
        self._mask = Nufft((x - modes.origin)[:, None], (fine * nodes,), modes.spacing / fine)

    def forward(self, model: Array) -> Array:
        filters = fft.fft(fft.rfft(model), axis=1, overwrite_x=True)
        total: Array = np.zeros(self._modes.spectra.shape[1:], np.complex64)
        for operator, spectrum in zip(self._modes.spectra, filters, strict=True):
            total += operator * spectrum  # the spectrum of a filter repeats `fine` times along the wavenumbers
        spectra = self._mask.forward(total.reshape(-1, total.shape[2]))
        return fft.irfft(spectra, self._modes.size)[:, : self._modes.samples]

    def adjoint(self, traces: Samples) -> Array:
        modes = self._modes
        total = self._mask.adjoint(fft.rfft(traces, modes.size)).reshape(modes.spectra.shape[1:]).conj()
        filters = np.stack([(operator * total).sum(axis=0).conj() for operator in modes.spectra])
        return fft.irfft(fft.ifft(filters, axis=1, norm="forward", overwrite_x=True), modes.size)


def deconvolve(operator: LocalRadon, spread: Spread, passes: int, curved: bool) -> Array:
    """Return the filters by least squares, then `passes` times more with the last one's local power as the prior."""
    roots = np.sqrt(spread.weights)[:, None]
    maps = (lambda model: roots * operator.forward(model)), (lambda traces: operator.adjoint(roots * traces))
    traces = roots * spread.coarse.down(spread.traces)
    period = round(1 / (spread.band.dominant * spread.coarse.axis.interval))
    damping = LEAST_DAMPING + spread.band.noise
    model = least_squares(*maps, traces, 8 if passes else 40, damping, np.ones(1, np.float32))
    for _ in range(passes):
        power = uniform_filter1d(np.square(model), int(1.5 * period) | 1, mode="wrap")
        prior = np.maximum(power, 0) / (power.max() + 1e-30) + 1e-12
        if not curved:
            # A straight event runs on through the next nodes, and only the modes at one place compete for it.
            # A parabola has one apex, for which places compete too.
            prior = correlate1d(prior, [0.12, 0.76, 0.12], axis=1, mode="wrap")
            prior /= np.sqrt(prior.sum(axis=0))
        model = least_squares(*maps, traces, 20 if curved else 14, damping, prior)
    return model
