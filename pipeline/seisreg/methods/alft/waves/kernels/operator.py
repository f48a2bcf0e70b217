"""The transform of one band of frequencies between traces at true positions and a regular model grid.

    d[n] = Σ m[K, Q] exp(2πi (K·x[n] + Q·q[n]))

x are up to two gridded coordinates (the midpoint) and q up to three compressed ones (q, r, s in the 6D model), each
scaled to span one. The model grid has half-cycle steps, and the operator depends on positions alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import i0

from seisreg.arrays import Array
from seisreg.methods.alft.waves.kernels.gridding import SUPPORT, Stencil

STEP = 0.5  # of the model grid, in cycles across the window
NODE_OVERSAMPLING = 1.4
MOST_RANK = 160
_FRACTIONS = 2048


def _stencil_table() -> tuple[Array, Array]:
    """Return distances to the four nodes and their Kaiser-Bessel weights, for each fraction of a node interval."""
    lag = np.arange(SUPPORT) - 1 - (np.arange(_FRACTIONS)[:, None] + 0.5) / _FRACTIONS
    shape = np.pi * np.sqrt((SUPPORT / NODE_OVERSAMPLING * (NODE_OVERSAMPLING - 0.5)) ** 2 - 0.8)
    return lag, (i0(shape * np.sqrt(1 - (2 * lag / SUPPORT) ** 2)) / i0(shape)).astype(np.float32)


_LAGS, _WEIGHTS = _stencil_table()


class Waves(NamedTuple):
    """Rows cos 0, sin 0, cos 1, sin 1, ... over the nodes of each axis, with the stencil's taper divided out."""

    y: Array  # (2 (My + 1), nodes along y) float32
    x: Array


@dataclass(frozen=True)
class BandTransform:
    modes: tuple[int, int]  # the model runs from -M to M steps along (x, y)
    intervals: tuple[int, int]  # between nodes across the window; 0 on an axis that has dropped out
    waves: Waves
    terms: Array  # (term, compressed axis) in steps: half of the (Q, R, S) grid, the other half being its negative
    expansion: Array  # (rank, 2 terms) float32: the cosine of each term in the basis, then the sine

    @property
    def both_terms(self) -> Array:
        """The whole grid: the terms, and then their negatives."""
        return np.vstack([self.terms, -self.terms])

    def stencil(self, gridded: Array, compressed: Array, owner: Array) -> tuple[Stencil, Array]:
        """Return the stencil of traces at `gridded` (trace, 2) and `compressed[owner]`, and their order in it."""
        place = np.minimum((gridded + 0.5) * self.intervals, np.array(self.intervals) * (1 - 1e-9)).clip(0)
        first = place.astype(np.int64)
        cell = first[:, 1] * self.waves.x.shape[1] + first[:, 0]
        order = np.argsort(cell.astype(np.uint16), kind="stable")
        weights = _WEIGHTS[((place - first)[order] * _FRACTIONS).astype(np.int64)]
        weights[:, np.array(self.intervals) == 0] = 1, 0, 0, 0
        starts = np.flatnonzero(np.diff(cell[order], prepend=-1))
        basis = (_harmonics(compressed, self.terms) @ self.expansion.T)[owner[order]]
        return Stencil(cell[order][starts], np.append(starts, len(cell)), weights.reshape(-1, 8), basis), order


def _waves(modes: int, intervals: int) -> Array:
    if not intervals:
        return np.array([[1, 0, 0, 0], [0, 0, 0, 0]], np.float32)
    cycles = np.arange(modes + 1) * STEP
    cosines = np.cos(2 * np.pi * np.outer(cycles / intervals, _LAGS[8::16]))
    response = cosines @ _WEIGHTS[8::16].ravel() * 16 / _FRACTIONS
    phase = 2 * np.pi * np.outer(cycles, (np.arange(intervals + SUPPORT - 1) - 1) / intervals - 0.5)
    pairs = np.stack([np.cos(phase), np.sin(phase)], axis=1) / response[:, None, None]
    return pairs.reshape(2 * (modes + 1), -1).astype(np.float32)


def half_grid(reach: Array) -> Array:
    """Return the whole steps within an ellipsoid of these semi-axes: zero, and one of each pair ±Q."""
    counts = np.floor(reach).astype(int)
    steps = np.indices(2 * counts + 1).reshape(len(reach), int(np.prod(2 * counts + 1))).T - counts
    steps = steps[len(steps) // 2 :]
    return steps[((steps / (reach + 0.5)) ** 2).sum(axis=1) <= 1]


def _harmonics(compressed: Array, terms: Array) -> Array:
    """Return the terms' cosines and then their sines, (position, 2 terms)."""
    phase = compressed.astype(np.float32) @ (2 * np.pi * STEP * terms.T).astype(np.float32)
    harmonics = np.empty((len(phase), 2, len(terms)), np.float32)
    np.cos(phase, out=harmonics[:, 0])
    np.sin(phase, out=harmonics[:, 1])
    return harmonics.reshape(len(phase), -1)


def _expansion(sampled: Array, terms: Array, loss: float, even: bool) -> Array:
    """Return the leading eigenvectors of the terms' overlaps. (q, r, s) lie on a cone, so few are needed."""
    harmonics = _harmonics(sampled, terms)
    count = harmonics.shape[1]
    harmonics[:, len(terms) :] *= not even
    if count > 1.25 * MOST_RANK:  # a randomized range finder spares the large eigenproblem
        probe = np.random.default_rng(0).standard_normal((len(harmonics), MOST_RANK + 8), np.float32)
        frame = scipy.linalg.qr(harmonics.T @ probe, mode="economic", check_finite=False)[0]
    else:
        frame = np.eye(count, dtype=np.float32)
    reduced = harmonics @ frame
    values, vectors = scipy.linalg.eigh(reduced.T @ reduced, check_finite=False, driver="evd")
    rank = min(int((np.cumsum(values) > loss * values.sum()).sum()), MOST_RANK)
    expansion = np.zeros((-(-rank // 8) * 8, count), np.float32)
    leading = vectors[:, values > 1e-6 * values[-1]][:, ::-1][:, : len(expansion)]
    expansion[: leading.shape[1]] = (frame @ leading).T
    return expansion


def make_operator(
    gridded_reach: Array, compressed_reach: Array, sampled: Array, loss: float, even: bool
) -> BandTransform:
    """Return the transform for these reaches, in steps. The `sampled` compressed positions stand for all.

    `loss` is the share of the terms' energy that the basis may leave out.
    """
    mx, my = np.floor(gridded_reach).astype(int).tolist()
    nx, ny = (int(np.ceil(2 * NODE_OVERSAMPLING * STEP * modes)) for modes in (mx, my))
    terms = half_grid(compressed_reach)
    waves = Waves(_waves(my, ny), _waves(mx, nx))
    return BandTransform((mx, my), (nx, ny), waves, terms, _expansion(sampled, terms, loss, even))
