"""Many small Hermitian positive definite systems at once."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array
from seisreg.numerics.compiled import kernel


@kernel
def levinson(columns: Array, right: Array) -> Array:
    """Return the f of R f = g for each row, with R Hermitian Toeplitz of that first column. All are (system, N)."""
    systems, size = columns.shape
    solution = np.zeros((systems, size), np.complex128)
    for system in range(systems):
        r, g, f = columns[system], right[system], solution[system]
        predictor = np.zeros(size, np.complex128)
        predictor[0], error = 1, r[0].real
        f[0] = g[0] / error
        for order in range(1, size):
            overshoot = 0j
            reached = 0j
            for k in range(order):
                overshoot += r[order - k] * predictor[k]
                reached += r[order - k] * f[k]
            reflection = -overshoot / error
            for k in range(order // 2 + 1):
                low, high = predictor[k], predictor[order - k]
                predictor[k] = low + reflection * high.conjugate()
                predictor[order - k] = high + reflection * low.conjugate()
            error *= 1 - abs(reflection) ** 2
            step = (g[order] - reached) / error
            for k in range(order + 1):
                f[k] += step * predictor[order - k].conjugate()
    return solution


@kernel
def cholesky_solve(lower: Array, right: Array) -> None:
    """Solve K x = b in place, for systems that lie side by side along the last axis, where the loops vectorize.

    `lower` is (batch, 2, n (n + 1) / 2, system): the real and imaginary parts of K's lower triangle, row after row.
    `right` is (batch, 2, n, system) and becomes x. Both are float32, and `lower` is destroyed.
    """
    size, lanes = right.shape[2:]
    real, imag = np.empty(lanes, np.float32), np.empty(lanes, np.float32)
    for batch in range(len(lower)):
        a, b, x, y = lower[batch, 0], lower[batch, 1], right[batch, 0], right[batch, 1]
        for i in range(size):
            row = i * (i + 1) // 2
            for j in range(i + 1):
                other = j * (j + 1) // 2
                for s in range(lanes):
                    real[s], imag[s] = a[row + j, s], b[row + j, s]
                for k in range(j):
                    for s in range(lanes):
                        real[s] -= a[row + k, s] * a[other + k, s] + b[row + k, s] * b[other + k, s]
                        imag[s] -= b[row + k, s] * a[other + k, s] - a[row + k, s] * b[other + k, s]
                if j < i:
                    for s in range(lanes):
                        a[row + j, s], b[row + j, s] = real[s] * a[other + j, s], imag[s] * a[other + j, s]
                else:  # the diagonal is kept as its inverse
                    for s in range(lanes):
                        a[row + i, s] = 1 / np.sqrt(max(real[s], np.float32(1e-6) * a[row + i, s]))
            for k in range(i):
                for s in range(lanes):
                    x[i, s] -= a[row + k, s] * x[k, s] - b[row + k, s] * y[k, s]
                    y[i, s] -= a[row + k, s] * y[k, s] + b[row + k, s] * x[k, s]
            for s in range(lanes):
                x[i, s] *= a[row + i, s]
                y[i, s] *= a[row + i, s]
        for i in range(size - 1, -1, -1):
            row = i * (i + 1) // 2
            for s in range(lanes):
                real[s], imag[s] = x[i, s] * a[row + i, s], y[i, s] * a[row + i, s]
                x[i, s], y[i, s] = real[s], imag[s]
            for k in range(i):
                for s in range(lanes):
                    x[k, s] -= a[row + k, s] * real[s] + b[row + k, s] * imag[s]
                    y[k, s] -= a[row + k, s] * imag[s] - b[row + k, s] * real[s]
