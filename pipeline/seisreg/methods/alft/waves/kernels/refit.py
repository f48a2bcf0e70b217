"""The weighted refit of `quality: high`.

The picks say where the model has power, P. With m = √P z, conjugate gradients then minimize
Σ w |d - A m|² + λ |z|², which shares the data among those coefficients all at once.
"""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array
from seisreg.methods.alft.waves.kernels.gridding import Stencil
from seisreg.methods.alft.waves.kernels.pursuit import add_scaled, inner, weigh
from seisreg.methods.alft.waves.kernels.transform import Workspace, analyse, expand, synthesize
from seisreg.numerics.compiled import kernel

SETTLED = 1e-3  # a step that gains less than this share of the misfit is the last; on noisy data that comes early


@kernel
def refit(
    work: Workspace,
    stencil: Stencil,
    weights: Array,
    data: Array,
    cells: Array,
    power: Array,
    damping: float,
    steps: int,
) -> tuple[Array, Array]:
    """Return the coefficients and the residual. `power` is P, repeated for real and imaginary parts."""
    residual = data.copy()
    weighted = np.empty_like(data)
    shape = np.empty_like(data)
    model = np.zeros_like(power)
    gradient = np.empty_like(power)
    direction = np.zeros_like(power)
    # The duals are m / P and direction / P, kept so that nothing is divided by a power of zero.
    dual = np.zeros(power.size, np.float32)
    dual_direction = np.zeros(power.size, np.float32)
    p, g, d = power.reshape(-1), gradient.reshape(-1), direction.reshape(-1)
    previous = np.float32(np.inf)
    penalty = np.float32(damping)
    for _ in range(steps):
        weigh(weights, residual, weighted)
        analyse(work, stencil, weighted)
        expand(work, cells, gradient)
        size = np.float32(0)
        curvature = np.float32(0)
        descent = np.float32(0)
        for i in range(len(p)):
            g[i] -= penalty * dual[i]
            size += p[i] * g[i] * g[i]
        if not size > 1e-30:
            break
        carried = size / previous
        previous = size
        for i in range(len(p)):
            dual_direction[i] = g[i] + carried * dual_direction[i]
            d[i] = p[i] * dual_direction[i]
            curvature += d[i] * dual_direction[i]
            descent += d[i] * g[i]  # equal to `size` in exact arithmetic; in float32 only this keeps steps downhill
        synthesize(work, stencil, cells, direction, shape)
        step = float(descent / (inner(weights, shape, shape) + penalty * curvature))
        add_scaled(model.reshape(-1), step, d)
        add_scaled(dual, step, dual_direction)
        add_scaled(residual, -step, shape)
        if step * descent < SETTLED * inner(weights, residual, residual):
            break
    return model, residual
