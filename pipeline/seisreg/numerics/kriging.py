"""Kriging: the weights with which neighbouring traces best predict a wanted one, under a given covariance."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from seisreg.arrays import Array, Indices
from seisreg.numerics.cholesky import solve_lanes
from seisreg.numerics.compiled import inner_kernel, kernel
from seisreg.numerics.lanes import WIDTH, add, load, multiply, store, subtract, zero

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
    return _weights(known, asked, np.ascontiguousarray(members, np.int32), nuggets, int(covariance))


@inner_kernel
def _to_variogram(squares: Array, covariance: int) -> None:
    if covariance == Covariance.LINEAR.value:
        for at in range(len(squares)):
            squares[at] = np.sqrt(squares[at])
    elif covariance == Covariance.HYPERBOLIC.value:
        for at in range(len(squares)):
            squares[at] /= F(1) + np.sqrt(F(1) + squares[at])
    else:
        for at in range(len(squares)):
            squares[at] = F(1) - F(1) / np.sqrt(F(1) + squares[at])


@inner_kernel
def _fill_variogram(system: Array, away: Array, covariance: int) -> None:
    """Γ between the points `away`, (point, axis, lane), into the lower triangle. The last point is the asked one."""
    size = system.shape[1]
    axes = away.shape[1]
    for row in range(size + 1):
        columns = min(row + 1, size)
        for column in range(columns):
            square = zero()
            for axis in range(axes):
                gap = subtract(load(away, (row * axes + axis) * WIDTH), load(away, (column * axes + axis) * WIDTH))
                square = add(square, multiply(gap, gap))
            store(system, (row * size + column) * WIDTH, square)
        _to_variogram(system[row].reshape(-1)[: columns * WIDTH], covariance)


@inner_kernel
def _to_ordinary(system: Array) -> None:
    """Weights that sum to one are proportional to G⁻¹·1, with Gij = Γi0 + Γj0 - Γij and 0 the asked point."""
    size = system.shape[1]
    for row in range(size):
        own = load(system, (size * size + row) * WIDTH)
        for column in range(row + 1):
            at = (row * size + column) * WIDTH
            store(system, at, subtract(add(own, load(system, (size * size + column) * WIDTH)), load(system, at)))
    system[size] = 1


@inner_kernel
def _to_simple(system: Array) -> None:
    """About a known mean the weights solve C w = c, with the covariance C = 1 - Γ."""
    size = system.shape[1]
    ones = np.ones(WIDTH, F)
    for row in range(size + 1):
        for column in range(min(row + 1, size)):
            at = (row * size + column) * WIDTH
            store(system, at, subtract(load(ones, 0), load(system, at)))


@kernel
def _weights(known: Array, asked: Array, members: Indices, nuggets: Array, covariance: int) -> Array:
    count, size = members.shape
    is_simple = covariance == Covariance.FADING.value
    weights = np.zeros((count, size), F)
    system = np.zeros((size + 1, size, WIDTH), F)
    away = np.zeros((size + 1, known.shape[1], WIDTH), F)
    noise = np.ones((size, WIDTH), F)
    for first in range(0, count, WIDTH):
        lanes = min(WIDTH, count - first)
        for lane in range(lanes):
            for row in range(size):
                member = members[first + lane, row]
                noise[row, lane] = nuggets[first + lane, row] if member >= 0 else ABSENT
                for axis in range(known.shape[1]):
                    away[row, axis, lane] = known[member, axis] - asked[first + lane, axis] if member >= 0 else 0
        _fill_variogram(system, away, covariance)
        if is_simple:
            _to_simple(system)
        else:
            _to_ordinary(system)
        for row in range(size):
            for lane in range(WIDTH):
                system[row, row, lane] += noise[row, lane] + LEAST_NUGGET * system[row, row, lane]
        solve_lanes(system)
        for lane in range(lanes):
            total = F(0)
            for row in range(size):
                total += system[size, row, lane] if members[first + lane, row] >= 0 else F(0)
            for row in range(size):
                if members[first + lane, row] >= 0:
                    weights[first + lane, row] = system[size, row, lane] / (F(1) if is_simple else total)
    return weights
