"""The iterative solvers that the transforms share. Models and traces are real float32 arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Array, Floats, Samples
from seisreg.numerics.compiled import kernel

KNEE = 3.0  # thresholds: the local strength at which the threshold is halved
NOISE = 4.5  # standard deviations of the residual's stack, below which the threshold does not fall
LOUDEST_NOISE = 0.02  # of the stack's peak: any more is taken for a crowd of events


class LinearMap(Protocol):
    def forward(self, model: Array) -> Array: ...

    def adjoint(self, traces: Samples) -> Array: ...


@dataclass(frozen=True)
class Weighted:
    """An operator whose traces are each multiplied by the root of their weight, as the data must then be."""

    operator: LinearMap
    roots: Floats  # (trace, 1)

    def forward(self, model: Array) -> Array:
        return self.roots * self.operator.forward(model)

    def adjoint(self, traces: Samples) -> Array:
        return self.operator.adjoint(self.roots * traces)


def largest_eigenvalue(normal: Callable[[Array], Array], shape: tuple[int, ...], steps: int = 10) -> float:
    """Return the largest eigenvalue of LᵀL, by the power method, which approaches it from below."""
    vector = np.random.default_rng(0).standard_normal(shape, np.float32)
    for _ in range(steps):
        vector = normal(vector / np.linalg.norm(vector))
    return float(np.linalg.norm(vector))


@kernel
def _shrink(model: Array, ahead: Array, gradient: Array, weights: Floats, step: float, cut: float, push: float) -> None:
    """Take one step of FISTA on flat arrays, in place: descend from `ahead`, threshold, and extrapolate again."""
    for i in range(len(model)):
        value = ahead[i] - step * gradient[i]
        limit = cut * weights[i]
        value -= min(max(value, -limit), limit)
        ahead[i] = value + push * (value - model[i])
        model[i] = value


def fista(
    normal: Callable[[Array], Array],
    stack: Array,
    steps: int,
    floor: float,
    wavelet: int,
) -> Array:
    """Return the m that minimizes ½‖d - L m‖² + μ‖m‖₁ (Beck and Teboulle), given LᵀL and the stack Lᵀd.

    μ falls from half the peak of the stack to `floor` times that peak, or to the noise. It is lowered further
    where |m|, averaged over `wavelet` samples of the last axis, has proved strong, so that real events do not shrink.
    """
    step = 1 / (1.1 * largest_eigenvalue(normal, stack.shape))
    model = np.zeros(stack.shape, np.float32)
    ahead = np.zeros(stack.shape, np.float32)
    weights: Floats = np.ones(stack.size, np.float32)
    peak = np.abs(stack).max()
    pace = 1.0
    for number, share in enumerate(np.geomspace(0.5, floor, steps)):
        gradient = normal(ahead) - stack
        noise = min(NOISE * np.linalg.norm(gradient) / np.sqrt(gradient.size), LOUDEST_NOISE * peak)
        cut = float(step * max(share * peak, noise))
        if number % 10 == 9 and cut > 0:
            local = uniform_filter1d(np.abs(model), wavelet).ravel()
            weights = 1 / (1 + local / (KNEE * cut))
        before = pace
        pace = (1 + np.sqrt(1 + 4 * pace**2)) / 2
        _shrink(model.ravel(), ahead.ravel(), gradient.ravel(), weights, step, cut, (before - 1) / pace)
    return model


def conjugate_gradients(
    operator: LinearMap, traces: Samples, steps: int, damping: float, prior: Array | None = None
) -> Array:
    """Return the m that minimizes ‖d - L m‖² + μ Σ m² / prior, as m = prior · Lᵀy with (L prior Lᵀ + μ) y = d.

    The unknown y is no larger than the traces. Conjugate residuals make the misfit fall at every step, so stopping
    early is safe. μ is `damping` times the system's Rayleigh quotient at d.
    """

    def expand(y: Array) -> Array:
        model = operator.adjoint(y)
        return model if prior is None else np.multiply(model, prior, out=model)

    solution = np.zeros_like(traces)
    residual = traces.copy()
    direction = np.zeros_like(traces)
    image = np.zeros_like(traces)
    energy = np.inf
    mu = 0.0
    for number in range(steps):
        mapped = operator.forward(expand(residual))
        if not number:
            mu = damping * float(np.vdot(residual, mapped)) / max(float(np.vdot(residual, residual)), 1e-30)
        mapped += mu * residual
        before = energy
        energy = float(np.vdot(residual, mapped))
        if energy < 1e-20:
            break
        direction = residual + energy / before * direction
        image = mapped + energy / before * image
        length = energy / float(np.square(image, dtype=float).sum())
        solution += length * direction
        residual -= length * image
    return expand(solution)
