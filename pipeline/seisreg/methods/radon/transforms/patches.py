"""The high-resolution f-x transform in small, overlapping patches of traces and time.

In each, m = W Lᴴ (L W Lᴴ + λ)⁻¹ d at every frequency, and the weights W(p) are the power of the last solution summed
over frequencies. Aliases fall on different p at each frequency and events do not, so the weights keep only events.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import correlate1d

from seisreg.arrays import Array, Floats, Samples
from seisreg.methods.radon.band import Band
from seisreg.methods.radon.dips import frames_for
from seisreg.methods.radon.transforms.hermitian import cholesky_solve
from seisreg.signal.spectrum import phasors
from seisreg.signal.tapers import Partition

MOST_SLOPES = 400
PASSES = 5
FRAME_PERIODS = 8
WIDTH = 10  # traces in a patch


def interpolate(
    traces: Samples,
    u: Array,
    wanted: Array,
    interval: float,
    band: Band,
    slopes: tuple[float, float],
    width: int,
    weights: Floats | None = None,
) -> Array:
    """Return traces at the `wanted` coordinates, from patches of about `width` traces. `u` rises."""
    frames, frequencies = frames_for(traces.shape[1], interval, band, FRAME_PERIODS)
    spectra = frames.analyse(traces, len(frequencies)).transpose(1, 2, 0)
    result = np.zeros((len(frequencies), len(wanted), spectra.shape[2]), np.complex64)
    patches = Partition.even(0, len(u) - 1, width, width // 2)
    rank = np.interp(wanted, u, np.arange(len(u)))
    for patch in range(len(patches)):
        taper = patches.taper(patch, rank).astype(np.float32)
        if not (sites := np.flatnonzero(taper)).size:
            continue
        first, last = patches.span(patch)
        rows = slice(max(int(first), 0), int(last) + 2)
        centre = u[rows].mean()
        reach = np.ptp(np.r_[u[rows], wanted[sites]])
        p = np.linspace(*slopes, min(int((slopes[1] - slopes[0]) * reach * band.highest) + 5, MOST_SLOPES))
        known, asked = (phasors(frequencies[:, None, None] * np.outer(centre - x, p)) for x in (u[rows], wanted[sites]))
        roots = np.float32(1) if weights is None else np.sqrt(weights[rows] / weights[rows].max())[:, None]
        result[:, sites] += taper[sites, None] * (asked @ high_resolution(roots * known, roots * spectra[:, rows]))
    return frames.synthesize(result.transpose(2, 0, 1))


def best_width(traces: Samples, u: Array, interval: float, band: Band, slopes: tuple[float, float]) -> int:
    """Return the width that best predicts every fourth trace from the others. Noise wants more, and bends fewer."""
    held = np.arange(len(u)) % 4 == 2

    def error(width: int) -> float:
        predicted = interpolate(traces[~held], u[~held], u[held], interval, band, slopes, width * 3 // 4)
        return float(np.square(predicted - traces[held]).sum())

    return min((8, 14, 28), key=error) if len(u) > WIDTH else WIDTH


def high_resolution(matrix: Array, spectra: Array) -> Array:
    """Return the model (frequency, p, frame), for L (frequency, trace, p) and spectra (frequency, trace, frame)."""
    count, size, frames = spectra.shape
    i, j = np.tril_indices(size)
    products = matrix[:, i] * matrix[:, j].conj()
    # L W Lᴴ is linear in W, so one real product gives its lower triangle for all frequencies and frames.
    products = np.stack([products.real, products.imag], axis=1).reshape(-1, matrix.shape[2])
    adjoint = np.ascontiguousarray(matrix.conj().transpose(0, 2, 1))
    parts = np.ascontiguousarray(np.stack([spectra.real, spectra.imag], axis=1))
    loudness = np.square(parts).sum(axis=(1, 2)) ** 0.7
    noise = np.full((count, frames), 0.015, np.float32)
    model = adjoint @ spectra
    for _ in range(PASSES):
        weights = _shared_weights(model, loudness)
        lower = (products @ weights).reshape(count, 2, -1, frames)
        solution = parts.copy()
        lower[:, 0, i == j] += noise[:, None]
        cholesky_solve(lower, solution)
        model = adjoint @ (solution[:, 0] + 1j * solution[:, 1])
        model *= weights
        noise = _likelier_noise(noise, parts, solution, lower[:, 0, i == j])
    return model


def _shared_weights(model: Array, loudness: Array) -> Array:
    """Return the weights W (p, frame), summing to one. Weak frequencies count for more than their power."""
    power = np.square(np.abs(model))
    pooled = np.einsum("fpt,ft->pt", power, loudness / (power.sum(axis=1) + 1e-25))
    pooled = correlate1d(correlate1d(pooled, [0.3, 0.4, 0.3], axis=0), [0.1, 0.8, 0.1], axis=1)
    return pooled / (pooled.sum(axis=0) + 1e-25) + 1e-9


def _likelier_noise(noise: Array, parts: Array, solution: Array, pivots: Array) -> Array:
    """Return λ after a fixed-point step towards the greatest likelihood, where ‖K⁻¹d‖² / (dᴴK⁻¹d / n) = trace K⁻¹.

    The inverse Cholesky `pivots` stand in for that trace. They fall short of it, hence the 0.7.
    """
    scale = np.maximum((parts * solution).sum(axis=(1, 2)), 0) / parts.shape[2]
    ratio = (np.square(solution).sum(axis=(1, 2)) + 1e-25) / (scale * np.square(pivots).sum(axis=1) + 1e-25)
    for axis in (0, 1):
        ratio = correlate1d(np.minimum(ratio, 10), [0.25, 0.5, 0.25], axis=axis)
    return np.clip(0.7 * noise * ratio, 5e-4, 10)
