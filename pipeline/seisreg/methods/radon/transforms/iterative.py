"""The iterative solvers that the transforms share. Models and traces are real float32 arrays."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.sparse.linalg import LinearOperator, minres

from seisreg.arrays import Array, Floats, Samples

KNEE = 3.0  # thresholds: the local strength at which the threshold is halved
NOISE = 4.5  # standard deviations of the residual's stack, below which the threshold does not fall
LOUDEST_NOISE = 0.02  # of the stack's peak: any more is taken for a crowd of events
Map = Callable[[Array], Array]


def largest_eigenvalue(normal: Map, shape: tuple[int, ...], steps: int = 10) -> float:
    """Return the largest eigenvalue of LᵀL, by the power method, which approaches it from below."""
    vector = np.random.default_rng(0).standard_normal(shape, np.float32)
    for _ in range(steps):
        vector = normal(vector / np.linalg.norm(vector))
    return float(np.linalg.norm(vector))


def fista(normal: Map, stack: Array, steps: int, floor: float, wavelet: int) -> Array:
    """Return the m that minimizes ½‖d - L m‖² + μ‖m‖₁ (Beck and Teboulle), given LᵀL and the stack Lᵀd.

    μ falls from half the peak of the stack to `floor` times that peak, or to the noise. It is lowered further
    where |m|, averaged over `wavelet` samples of the last axis, has proved strong, so that real events do not shrink.
    """
    step = 1 / (1.1 * largest_eigenvalue(normal, stack.shape))
    model = ahead = np.zeros(stack.shape, np.float32)
    weights: Floats = np.ones(1, np.float32)
    peak = np.abs(stack).max()
    pace = 1.0
    for number, share in enumerate(np.geomspace(0.5, floor, steps)):
        gradient = normal(ahead) - stack
        noise = min(NOISE * np.linalg.norm(gradient) / np.sqrt(gradient.size), LOUDEST_NOISE * peak)
        cut = float(step * max(share * peak, noise))
        if number % 10 == 9 and cut > 0:
            weights = 1 / (1 + uniform_filter1d(np.abs(model), wavelet) / (KNEE * cut))
        shrunk = ahead - step * gradient
        shrunk -= shrunk.clip(-cut * weights, cut * weights)
        following = (1 + (1 + 4 * pace**2) ** 0.5) / 2
        ahead = shrunk + (pace - 1) / following * (shrunk - model)
        model = shrunk
        pace = following
    return model


def least_squares(forward: Map, adjoint: Map, traces: Samples, steps: int, damping: float, prior: Array) -> Array:
    """Return the m that minimizes ‖d - L m‖² + μ Σ m² / prior, as m = prior · Lᵀy with (L prior Lᵀ + μ) y = d.

    The unknown y is no larger than the traces. MINRES makes the misfit fall at every step, so stopping early is safe.
    μ is `damping` times the system's Rayleigh quotient at d.
    """

    def expand(y: Array) -> Array:
        return prior * adjoint(y.reshape(traces.shape).astype(np.float32, copy=False))

    system = LinearOperator((traces.size,) * 2, lambda y: forward(expand(y)).ravel(), dtype=np.float32)
    stack = adjoint(traces)
    mu = damping * float(np.vdot(stack, prior * stack)) / max(float(np.vdot(traces, traces)), 1e-30)
    return expand(minres(system, traces.ravel(), shift=-mu, rtol=0, maxiter=steps)[0])
