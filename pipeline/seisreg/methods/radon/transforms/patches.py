"""The high-resolution f-x transform in small, overlapping patches of traces and time.

In each, m = W Lᴴ (L W Lᴴ + λ)⁻¹ d at every frequency, and the weights W(p) are the power of the last solution summed
over frequencies. Aliases fall on different p at each frequency and events do not, so the weights keep only events.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import correlate1d

from seisreg.arrays import Array
from seisreg.methods.radon.spread import Spread, framed
from seisreg.methods.subwindows import tiles
from seisreg.numerics.compiled import inner_kernel, kernel
from seisreg.signal.spectrum import phasors

MOST_SLOPES = 400
PASSES = 5
FRAME_PERIODS = 8
SMALLEST_PIVOT = 1e-6  # of its diagonal element; below it float32 sums are rounding
WIDTH = 10  # traces in a patch


def interpolate(spread: Spread, wanted: Array, slopes: tuple[float, float], width: int) -> Array:
    """Return traces at the `wanted` coordinates, from patches of about `width` traces."""
    frames, frequencies, spectra = framed(spread, FRAME_PERIODS)
    u = spread.x
    result = np.zeros((len(frequencies), len(wanted), spectra.shape[2]), np.complex64)
    ranks = np.arange(len(u), dtype=float)
    for sites, taper, span in tiles(np.interp(wanted, u, ranks)[:, None], width, width // 2, ranks[:, None]):
        rows = slice(max(int(span[0, 0]), 0), int(span[1, 0]) + 2)
        centre = u[rows].mean()
        reach = np.ptp(np.r_[u[rows], wanted[sites]])
        p = np.linspace(*slopes, min(int((slopes[1] - slopes[0]) * reach * spread.band.highest) + 5, MOST_SLOPES))
        known, asked = (phasors(frequencies[:, None, None] * np.outer(centre - x, p)) for x in (u[rows], wanted[sites]))
        roots = np.sqrt(spread.weights[rows] / spread.weights[rows].max())[:, None]
        model = high_resolution(roots * known, roots * spectra[:, rows])
        result[:, sites] += taper[:, None].astype(np.float32) * (asked @ model)
    return frames.synthesize(result.transpose(2, 0, 1))


def best_width(spread: Spread, slopes: tuple[float, float]) -> int:
    """Return the width that best predicts every fourth trace from the others. Noise wants more, and bends fewer."""
    held = np.arange(len(spread.x)) % 4 == 2

    def error(width: int) -> float:
        predicted = interpolate(spread[~held], spread.x[held], slopes, width * 3 // 4)
        return float(spread.weights[held] @ np.square(predicted - spread.traces[held]).sum(axis=1))

    return min((8, 14, 28), key=error) if len(held) > WIDTH else WIDTH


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


@inner_kernel
def _take_product(target: Array, at: int, left: Array, of_left: int, right: Array, of_right: int, sign: float) -> None:
    """target[at] -= left[of_left] right[of_right] for (2, row, system), with `left` conjugated if `sign` is -1."""
    for system in range(target.shape[2]):
        real = left[0, of_left, system]
        imaginary = np.float32(sign) * left[1, of_left, system]
        first = real * right[0, of_right, system] - imaginary * right[1, of_right, system]
        target[1, at, system] -= real * right[1, of_right, system] + imaginary * right[0, of_right, system]
        target[0, at, system] -= first


@inner_kernel
def _scale(target: Array, at: int, factors: Array) -> None:
    for system in range(len(factors)):
        target[0, at, system] *= factors[system]
        target[1, at, system] *= factors[system]


@kernel
def cholesky_solve(lower: Array, right: Array) -> None:
    """Solve K x = b in place, for systems that lie side by side along the last axis, where the loops vectorize.

    `lower` is (batch, 2, n (n + 1) / 2, system): the real and imaginary parts of K's lower triangle, row after row.
    `right` is (batch, 2, n, system) and becomes x. Both are float32. The diagonal is left as the inverse pivots.
    """
    least = np.empty(lower.shape[3], np.float32)
    for batch in range(len(lower)):
        factor = lower[batch]
        x = right[batch]
        for i in range(right.shape[2]):
            row = i * (i + 1) // 2
            diagonal = factor[0, row + i]
            for system in range(len(least)):
                least[system] = np.float32(SMALLEST_PIVOT) * diagonal[system]
            for j in range(i + 1):
                other = j * (j + 1) // 2
                for k in range(j):
                    _take_product(factor, row + j, factor, other + k, factor, row + k, -1)
                if j < i:
                    _scale(factor, row + j, factor[0, other + j])
                    _take_product(x, i, factor, row + j, x, j, 1)
            for system in range(len(least)):
                diagonal[system] = np.float32(1) / np.sqrt(np.maximum(diagonal[system], least[system]))
            _scale(x, i, diagonal)
        for i in range(right.shape[2] - 1, -1, -1):
            row = i * (i + 1) // 2
            _scale(x, i, factor[0, row + i])
            for k in range(i):
                _take_product(x, k, factor, row + k, x, i, -1)
