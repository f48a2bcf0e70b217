"""Linear algebra on the few waveforms of one event. Plain loops, which compile in a fraction of NumPy's time."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array
from seisreg.numerics.compiled import kernel
from seisreg.numerics.lanes import WIDTH, load, multiply, repeat_real, store, subtract

SMALLEST_PIVOT = 1e-6  # of the first one; below it float32 sums are rounding
F = np.float32


@kernel
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@kernel
def whole_lanes(length: int) -> int:
    return (length + WIDTH - 1) // WIDTH * WIDTH


@kernel
def inverse_root(gram: Array, ridge: Array, inverse: Array) -> None:
    """The lower triangular T with T (gram + diag(ridge)) Tᵀ = I. Elimination turns [gram | I] to [Lᵀ | T]."""
    count = len(gram)
    half = whole_lanes(len(gram))
    work = np.zeros((count, 2 * half), F)
    scale = np.empty(1, F)
    for row in range(count):
        for column in range(count):
            work[row, column] = gram[row, column]
        work[row, row] += ridge[row]
        work[row, half + row] = 1
    for pivot in range(count):
        scale[0] = F(1) / np.sqrt(max(work[pivot, pivot], F(SMALLEST_PIVOT) * gram[0, 0]))
        own = pivot * 2 * half
        end = half + pivot + 1
        for k in range(0, end, WIDTH):
            store(work, own + k, multiply(repeat_real(scale, 0), load(work, own + k)))
        for row in range(pivot + 1, count):
            factor = repeat_real(work, own + row)
            other = row * 2 * half
            for k in range(row // WIDTH * WIDTH, end, WIDTH):
                store(work, other + k, subtract(load(work, other + k), multiply(factor, load(work, own + k))))
        for column in range(count):
            inverse[pivot, column] = work[pivot, half + column]
