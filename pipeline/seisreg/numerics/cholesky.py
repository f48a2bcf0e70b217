"""Many small symmetric positive systems, solved sixteen at a time with one in each SIMD lane."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array
from seisreg.numerics.compiled import inner_kernel, kernel
from seisreg.numerics.lanes import WIDTH, load, multiply, store, subtract


@inner_kernel
def solve_lanes(system: Array) -> None:
    """`system` is (n + 1, n, WIDTH) float32: the lower triangle, then the right side, which becomes the solution."""
    size = system.shape[1]
    stride = size * WIDTH
    for column in range(size):
        pivot = column * (stride + WIDTH)
        for row in range(column, size + 1):
            at = row * stride + column * WIDTH
            rest = load(system, at)
            for before in range(0, column * WIDTH, WIDTH):
                product = multiply(load(system, row * stride + before), load(system, column * stride + before))
                rest = subtract(rest, product)
            if row == column:
                store(system, at, rest)
                for lane in range(WIDTH):
                    # The diagonal holds reciprocals. An unknown that the others already explain is left at zero.
                    value = system[row, row, lane]
                    system[row, row, lane] = np.float32(1) / np.sqrt(value) if value > 1e-12 else np.float32(0)
            else:
                store(system, at, multiply(rest, load(system, pivot)))
    for column in range(size - 1, -1, -1):
        rest = load(system, size * stride + column * WIDTH)
        for row in range(column + 1, size):
            known = load(system, size * stride + row * WIDTH)
            rest = subtract(rest, multiply(load(system, row * stride + column * WIDTH), known))
        store(system, size * stride + column * WIDTH, multiply(rest, load(system, column * (stride + WIDTH))))


@kernel
def solve_each(systems: Array) -> Array:
    """Return the solutions (n, count) of systems (n + 1, n, count) float32, laid out as for `solve_lanes`."""
    size, count = systems.shape[1:]
    system = np.zeros((size + 1, size, WIDTH), np.float32)
    solutions = np.empty((size, count), np.float32)
    for first in range(0, count, WIDTH):
        lanes = min(WIDTH, count - first)
        for row in range(size + 1):
            for column in range(min(row + 1, size)):
                for lane in range(lanes):
                    system[row, column, lane] = systems[row, column, first + lane]
        solve_lanes(system)
        for column in range(size):
            for lane in range(lanes):
                solutions[column, first + lane] = system[size, column, lane]
    return solutions
