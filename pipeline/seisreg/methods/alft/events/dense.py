"""Linear algebra on the few waveforms of one event. On matrices this small a BLAS spends half its time on copies.

Matrices are float32. Zeros fill their rows up to whole vectors, and their columns up to whole tiles.
"""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Samples
from seisreg.numerics.compiled import inner_kernel
from seisreg.numerics.lanes import (
    ROWS,
    WIDTH,
    add,
    aligned_zeros,
    load,
    multiply,
    repeat,
    repeat_real,
    rounded_up,
    store,
    subtract,
    tile,
    total,
    zero,
)

SMALLEST_PIVOT = 1e-6  # of the first one; below it float32 sums are rounding
F = np.float32


def matrix(rows: int, columns: int) -> Samples:
    """Return zeros with room for so many."""
    return aligned_zeros(rounded_up(rows, ROWS), rounded_up(columns, WIDTH))


def as_matrix(values: Array) -> Samples:
    result = matrix(*values.shape)
    result[: len(values), : values.shape[1]] = values
    return result


@inner_kernel
def dot(left: Array, row: int, right: Array, other: int) -> np.float32:
    """Return the product of a row of one matrix and a row of another, which is as wide."""
    width = left.shape[1]
    sums = zero()
    for k in range(0, width, WIDTH):
        sums = add(sums, multiply(load(left, row * width + k), load(right, other * width + k)))
    even, odd = total(sums)
    return even + odd


@inner_kernel
def product(
    left: Array, start: int, steps: tuple[int, int], right: Array, depth: int, out: Array, rows: int, adding: bool
) -> None:
    """out[r] = Σd left.flat[start + r · steps[0] + d · steps[1]] · right[d], or that is added to it."""
    width = right.shape[1]
    for first in range(0, rows, ROWS):
        for k in range(0, width, WIDTH):
            sums = tile(left, start + first * steps[0], steps, right, k, width, depth)
            for row in range(ROWS):
                to = (first + row) * out.shape[1] + k
                store(out, to, add(load(out, to), sums[row]) if adding else sums[row])


@inner_kernel
def inverse_root(gram: Array, ridge: Array, damping: float, work: Array) -> None:
    """Leave in the right half of `work` the lower triangular T with T (gram + damping · diag(ridge)) Tᵀ = I.

    Elimination turns [gram | I] to [Lᵀ | T].
    """
    half = gram.shape[1]
    for row in range(len(ridge)):
        for k in range(0, half, WIDTH):
            store(work, 2 * row * half + k, load(gram, row * half + k))
            store(work, (2 * row + 1) * half + k, zero())
        work[row, row] += damping * ridge[row]
        work[row, half + row] = 1
    for pivot in range(len(ridge)):
        scale = repeat(F(1) / np.sqrt(np.maximum(work[pivot, pivot], F(SMALLEST_PIVOT) * gram[0, 0])))
        own = pivot * 2 * half
        end = half + pivot + 1
        for k in range(0, end, WIDTH):
            store(work, own + k, multiply(scale, load(work, own + k)))
        for row in range(pivot + 1, len(ridge)):
            factor = repeat_real(work, own + row)
            other = row * 2 * half
            for k in range(row // WIDTH * WIDTH, end, WIDTH):
                store(work, other + k, subtract(load(work, other + k), multiply(factor, load(work, own + k))))
