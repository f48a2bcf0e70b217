"""Kriging: the weights with which neighbouring traces best predict a wanted one, under a given covariance."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from seisreg.arrays import Array, Indices
from seisreg.numerics.cholesky import solve_lanes
from seisreg.numerics.compiled import inner_kernel, kernel
from seisreg.numerics.lanes import (
    WIDTH,
    add,
    aligned_zeros,
    divide,
    load,
    multiply,
    repeat,
    square_root,
    store,
    subtract,
    zero,
)

LEAST_NUGGET = 1e-5  # keeps coincident traces solvable in single precision
ABSENT = 1e12  # the nugget of an empty slot, which then gets no weight
F = np.float32


class Covariance(IntEnum):
    """Each is given by its variogram Γ of the scaled distance d."""

    LINEAR = 0  # Γ = d. Along a line, linear interpolation. The weights sum to one
    HYPERBOLIC = 1  # Γ = √(1 + d²) - 1, for smooth data. The weights sum to one
    FADING = 2  # Γ = 1 - 1 / √(1 + d²), about a mean of zero. The weights die away far from the data


def kriging_weights(known: Array, asked: Array, members: Indices, nuggets: Array, covariance: Covariance) -> Array:
    """Return (wanted, member) float32. `members` has rows of `known` for each row of `asked`, or -1 for none.

    `known` and `asked` are scaled coordinates. `nuggets`, shaped like `members`, are the variances of their noise.
    """
    known, asked, nuggets = (np.ascontiguousarray(values, F) for values in (known, asked, nuggets))
    members = np.ascontiguousarray(members, np.int32)
    size = members.shape[1]
    system, away, noise = (aligned_zeros(size + 1, columns, WIDTH) for columns in (size, known.shape[1], 1))
    weights = np.zeros(members.shape, F)
    _fill_weights(known, asked, members, nuggets, int(covariance), (system, away, noise), weights)
    return weights if covariance == Covariance.FADING else weights / (weights.sum(axis=1, keepdims=True) + F(1e-30))


@inner_kernel
def _fill_variogram(system: Array, away: Array, covariance: int) -> None:
    """Γ between the points `away`, (point, axis, lane), into the lower triangle. The last point is the asked one.

    About a known mean the weights solve C w = c, so there it is the covariance C = 1 - Γ.
    """
    one = repeat(1)
    size = system.shape[1]
    axes = away.shape[1]
    for row in range(size + 1):
        for column in range(row + (row < size)):
            square = zero()
            for axis in range(axes):
                gap = subtract(load(away, (row * axes + axis) * WIDTH), load(away, (column * axes + axis) * WIDTH))
                square = add(square, multiply(gap, gap))
            if covariance == Covariance.LINEAR.value:
                value = square_root(square)
            elif covariance == Covariance.HYPERBOLIC.value:
                value = divide(square, add(one, square_root(add(one, square))))
            else:
                value = divide(one, square_root(add(one, square)))
            store(system, (row * size + column) * WIDTH, value)


@inner_kernel
def _to_ordinary(system: Array) -> None:
    """Weights that sum to one are proportional to G⁻¹·1, with Gij = Γi0 + Γj0 - Γij and 0 the asked point."""
    size = system.shape[1]
    for row in range(size):
        own = load(system, (size * size + row) * WIDTH)
        for column in range(row + 1):
            at = (row * size + column) * WIDTH
            store(system, at, subtract(add(own, load(system, (size * size + column) * WIDTH)), load(system, at)))
    for column in range(size):
        store(system, (size * size + column) * WIDTH, repeat(1))


@kernel
def _fill_weights(
    known: Array, asked: Array, members: Indices, nuggets: Array, covariance: int, work: tuple[Array, ...], out: Array
) -> None:
    """Those that are to sum to one are left in proportion."""
    system, away, noise = work
    count, size = members.shape
    for first in range(0, count, WIDTH):
        lanes = np.minimum(WIDTH, count - first)
        for lane in range(lanes):
            for row in range(size):
                member = members[first + lane, row]
                noise[row, 0, lane] = nuggets[first + lane, row] if member >= 0 else ABSENT
                for axis in range(known.shape[1]):
                    away[row, axis, lane] = known[member, axis] - asked[first + lane, axis] if member >= 0 else 0
        _fill_variogram(system, away, covariance)
        if covariance != Covariance.FADING.value:
            _to_ordinary(system)
        for row in range(size):
            at = row * (size + 1) * WIDTH
            store(system, at, add(multiply(load(system, at), repeat(1 + LEAST_NUGGET)), load(noise, row * WIDTH)))
        solve_lanes(system)
        for lane in range(lanes):
            for row in range(size):
                out[first + lane, row] = system[size, row, lane] if members[first + lane, row] >= 0 else 0
