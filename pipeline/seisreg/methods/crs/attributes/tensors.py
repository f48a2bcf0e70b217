"""Slopes and curvatures of the stack, without a search.

Along an event t(x) the gradient g of the stack obeys gx + (A + K·Δx)·gt = 0, with K the second derivatives of t.
The least-squares form of this over a small neighbourhood holds the gradient structure tensor, the mean of g·gᵀ, which
fixes A, and the quadratic structure tensor, its first and second moments in Δx, which fixes K. B = t0·K. Both are
solved together, because an event's energy is seldom centred on the point, least of all at an edge or a hole.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from seisreg.arrays import Array
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.crs.attributes.stack import Stack
from seisreg.methods.crs.surfaces import HOP, Surfaces, node_axis, parameters_of
from seisreg.numerics.cholesky import solve_each

# B-splines and their derivatives at whole samples: each pair differentiates what it smooths, to a high order.
_SPLINES = {2: ([1, 26, 66, 26, 1], [-5, -50, 0, 50, 5]), 1: ([20, 80, 20], [-60, 0, 60])}
_PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))  # of the axes t, x, y
RADIUS = 2.0  # of the neighbourhood, in bins, as a standard deviation
DURATION = 0.35  # likewise, in dominant periods
FLOOR = 1e-4  # of a bin's mean energy: anything much weaker is taken as level


def _differentiators(count: int) -> tuple[Array, Array, Array]:
    """Return matrices that smooth and differentiate along an axis, and how far each of their rows is trusted."""
    smooth, slope = np.zeros((2, count, count), np.float32)
    trust = np.ones(count, np.float32)
    for row in range(count):
        if reach := min(row, count - 1 - row, 2):
            smooth[row, row - reach : row + reach + 1], slope[row, row - reach : row + reach + 1] = _SPLINES[reach]
        elif count > 1:
            ends = slice(0, 2) if row == 0 else slice(-2, None)
            smooth[row, ends] = 60
            slope[row, ends] = (-120, 120)
            trust[row] = 0.01
        else:
            smooth[row] = 120
    return smooth / 120, slope / 120, trust


def _products(gradient: Array, window: Array, nodes: int) -> Array:
    """Return the six products of (3, bin, time), each under the `window`, of some whole hops, at every node."""
    _, cells, samples = gradient.shape
    hops = window.reshape(-1, HOP)
    product = np.zeros((cells, (nodes + len(hops)) * HOP), np.float32)
    out = np.empty((len(_PAIRS), cells, nodes), np.float32)
    for sums, (left, right) in zip(out, _PAIRS, strict=True):
        np.multiply(gradient[left], gradient[right], out=product[:, len(window) // 2 :][:, :samples])
        by_hop = (hops @ product.reshape(-1, HOP).T).reshape(len(hops), cells, -1)
        sums[:] = sum(part[:, lag : lag + nodes] for lag, part in enumerate(by_hop))
    return out


def _gradient_products(stack: Stack, period: float) -> Array:
    """Return the products of the gradient's parts, (6, row, column, node), for lengths in bins and times in samples."""
    shape = stack.lattice.rows, stack.lattice.columns, -1
    cube = stack.amplitude.reshape(shape)
    width = max(period / 10, 0.8)
    level, rate = (gaussian_filter1d(cube, width, order=order, mode="constant") for order in (0, 1))
    (smooth_y, slope_y, trust_y), (smooth_x, slope_x, trust_x) = map(_differentiators, shape[:2])
    gradient = np.empty((3, *cube.shape), np.float32)
    for part, (across, along, values) in zip(
        gradient, [(smooth_y, smooth_x, rate), (smooth_y, slope_x, level), (slope_y, smooth_x, level)], strict=True
    ):
        np.matmul(across, (along @ values).reshape(shape[0], -1), out=part.reshape(shape[0], -1))
    duration = max(DURATION * period, 0.4 * HOP)
    reach = int(np.ceil(2.5 * duration / HOP)) * HOP
    window = np.exp(-0.5 * (np.arange(-reach, reach) / duration) ** 2).astype(np.float32)
    products = _products(gradient.reshape(3, len(stack.lattice), -1), window, node_axis(stack.axis).samples)
    # A gradient that touches an empty bin is biased, so it counts only where there is no other.
    trust = np.outer(trust_y, trust_x) * ((smooth_y @ stack.trust.reshape(shape[:2]) @ smooth_x.T) ** 16 + 1e-6)
    products = products.reshape(len(_PAIRS), *shape) * trust[..., None]
    products[np.abs(products) < 1e-20] = 0  # subnormal numbers are slow
    return products


def _moment_filters(count: int, radius: float) -> Array:
    """Return Gaussian windows times the powers 0, 1 and 2 of the lag in radii, (3, count, count)."""
    lag = (np.arange(count) - np.arange(count)[:, None]) / radius
    return (np.exp(-0.5 * lag**2) * (np.abs(lag) < 5) * lag ** np.arange(3)[:, None, None]).astype(np.float32)


def _coherence(tensor: list[Array], floor: Array, axes: int, scale: float) -> Array:
    """Return (n·Σλ² / (Σλ)² - 1) / (n - 1) of the gradient tensor's n eigenvalues, with time multiplied by `scale`."""
    tt, tx, ty, xx, xy, yy = (part * scale ** pair.count(0) for part, pair in zip(tensor, _PAIRS, strict=True))
    trace = tt + xx + yy + floor
    squares = sum(count * (part / trace) ** 2 for count, part in ((1, tt), (1, xx), (1, yy), (2, tx), (2, ty), (2, xy)))
    return np.clip((axes * squares - 1) / (axes - 1), 0, 1)


def tensor_surfaces(stack: Stack, velocity: VelocityField, period: float) -> Surfaces:
    """Return surfaces with A and B from the stack, and C = 4 / v² from the guide. `period` is in samples."""
    lattice = stack.lattice
    nodes = node_axis(stack.axis)
    products = _gradient_products(stack, period)
    radii = (RADIUS * np.sqrt(lattice.spacing.prod()) / lattice.spacing).clip(1, 3 * RADIUS)
    along = _moment_filters(lattice.columns, radii[0])
    across = _moment_filters(lattice.rows, radii[1])

    def moment(pair: int, x: int = 0, y: int = 0) -> Array:
        return (across[y] @ (along[x] @ products[pair]).reshape(lattice.rows, -1)).ravel()

    tensor = [moment(pair) for pair in range(len(_PAIRS))]
    floor = np.repeat(FLOOR * tensor[0].reshape(len(lattice), -1).mean(axis=1) + 1e-20, nodes.samples)
    energy = tensor[0] + floor
    # The unknowns are Ax, Ay, Kxx, Kxy and Kyy, for lengths in radii.
    u, v, uu, uv, vv = (moment(0, *powers) for powers in ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2)))
    system = np.zeros((6, 5, len(energy)), np.float32)
    system[0, 0] = system[1, 1] = energy
    system[2, 0] = system[3, 1] = u
    system[3, 0] = system[4, 1] = v
    system[3, 2] = system[4, 3] = uv
    system[2, 2], system[3, 3], system[4, 4] = (part + 0.01 * energy for part in (uu, uu + vv, vv))
    x, y = -radii
    twist = x * moment(1, 0, 1) + y * moment(2, 1, 0)
    system[5] = x * tensor[1], y * tensor[2], x * moment(1, 1, 0), twist, y * moment(2, 0, 1)
    system /= energy
    solution = solve_each(system).reshape(5, len(lattice), -1) * stack.axis.interval
    unit = (radii * lattice.spacing).astype(np.float32)[:, None, None]
    curvature = solution[2:] / (unit[[0, 0, 1]] * unit[[0, 1, 1]]) * nodes.times.astype(np.float32)
    axes = max(1 + (lattice.rows > 1) + (lattice.columns > 1), 2)
    coherence = _coherence(tensor, floor, axes, max(period / 10, 1))
    c = 4 / velocity.at(lattice.centres, nodes.times) ** 2
    theta = parameters_of(nodes, solution[:2] / unit, curvature, np.stack([c, np.zeros_like(c), c]))
    return Surfaces(lattice, nodes, theta, energy.reshape(len(lattice), -1), coherence.reshape(len(lattice), -1))
