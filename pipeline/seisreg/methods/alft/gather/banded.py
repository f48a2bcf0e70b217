"""Hermitian band matrices, one for each frame. The frames lie innermost, so that every loop vectorizes.

A band is (row, lag, 2, frame) float32: the real and imaginary parts of the element in column `row - lag`.
"""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Floats, Indices
from seisreg.numerics.compiled import inner_kernel, kernel


@inner_kernel
def _subtract(out: Floats, first: Floats, second: Floats, first_sign: int, second_sign: int) -> None:
    """out -= first * second, each (2, frame). A sign of -1 takes the conjugate."""
    one = np.float32(first_sign)
    other = np.float32(second_sign)
    for frame in range(out.shape[1]):
        a = first[0, frame]
        b = one * first[1, frame]
        c = second[0, frame]
        d = other * second[1, frame]
        out[0, frame] -= a * c - b * d
        out[1, frame] -= a * d + b * c


@kernel
def factor(band: Floats, least_pivot: Floats) -> None:
    """Factor in place to L D Lᴴ: D at lag 0, and L below it. `least_pivot`, (row, frame), guards against rounding."""
    lags = band.shape[1]
    scaled = np.empty_like(band[0])
    for row in range(len(band)):
        reach = min(row, lags - 1)
        for lag in range(reach, 0, -1):
            scaled[lag] = band[row, lag]
            for far in range(lag + 1, reach + 1):
                _subtract(scaled[lag], scaled[far], band[row - lag, far - lag], 1, -1)
            for frame in range(band.shape[3]):
                band[row, lag, 0, frame] = scaled[lag, 0, frame] / band[row - lag, 0, 0, frame]
                band[row, lag, 1, frame] = scaled[lag, 1, frame] / band[row - lag, 0, 0, frame]
            _subtract(band[row, 0], scaled[lag], band[row, lag], 1, -1)
        band[row, 0, 0] = np.maximum(band[row, 0, 0], least_pivot[row])


@kernel
def solve(factors: Floats, values: Floats) -> None:
    """Solve in place for `values`, which is (row, 2, frame)."""
    rows, lags = factors.shape[:2]
    for row in range(rows):
        for lag in range(1, min(row + 1, lags)):
            _subtract(values[row], factors[row, lag], values[row - lag], 1, 1)
    for row in range(rows - 1, -1, -1):
        values[row] /= factors[row, 0, 0]
        for lag in range(1, min(rows - row, lags)):
            _subtract(values[row], factors[row + lag, lag], values[row + lag], -1, 1)


@kernel
def inverse(factors: Floats) -> Floats:
    """Return the part of the inverse that lies within the band, by Takahashi's recurrence."""
    rows, lags = factors.shape[:2]
    result = np.zeros_like(factors)
    for column in range(rows - 1, -1, -1):
        reach = min(rows - column, lags)
        result[column, 0, 0] = 1 / factors[column, 0, 0]
        for lag in range(1, reach):
            out = result[column + lag, lag]
            for other in range(1, reach):
                known = result[column + max(lag, other), abs(lag - other)]
                _subtract(out, known, factors[column + other, other], 1 if other <= lag else -1, 1)
            _subtract(result[column, 0], out, factors[column + lag, lag], -1, 1)
        result[column, 0, 1] = 0
    return result


@inner_kernel
def _products(atoms: Floats, out: Floats) -> None:
    """Fill `out` (pair, 2, atom) with each row of `atoms` times the conjugate of itself and of those before it."""
    pair = 0
    for row in range(len(atoms)):
        for column in range(row, -1, -1):
            for atom in range(atoms.shape[2]):
                a = atoms[row, 0, atom]
                b = atoms[row, 1, atom]
                c = atoms[column, 0, atom]
                d = atoms[column, 1, atom]
                out[pair, 0, atom] = a * c + b * d
                out[pair, 1, atom] = b * c - a * d
            pair += 1


@kernel
def add_covariance(band: Floats, atoms: Floats, spans: Indices, power: Floats) -> None:
    """band += Σ power a aᴴ over the windows and their atoms a.

    `atoms` is (window, row, 2, atom), and `power` (window, atom, frame). `spans` has each window's range of rows.
    """
    for window in range(len(spans)):
        start = spans[window, 0]
        count = spans[window, 1] - spans[window, 0]
        products = np.empty((count * (count + 1) // 2, 2, atoms.shape[3]), np.float32)
        _products(atoms[window, :count], products)
        block = np.dot(products.reshape(-1, atoms.shape[3]), power[window]).ravel()
        at = 0
        for row in range(count):
            out = band[start + row, : row + 1].ravel()
            for element in range(len(out)):
                out[element] += block[at + element]
            at += len(out)


@kernel
def add_forms(forms: Floats, atoms: Floats, spans: Indices, band: Floats) -> None:
    """forms += aᴴ band a, (window, atom, frame), for the atoms of `add_covariance`."""
    for window in range(len(spans)):
        start = spans[window, 0]
        count = spans[window, 1] - spans[window, 0]
        products = np.empty((count * (count + 1) // 2, 2, atoms.shape[3]), np.float32)
        _products(atoms[window, :count], products)
        block = np.empty((2 * len(products), band.shape[3]), np.float32)
        flat = block.ravel()
        at = 0
        for row in range(count):
            elements = band[start + row, : row + 1].ravel()
            for element in range(len(elements)):
                flat[at + element] = 2 * elements[element]  # for the half above the diagonal
            flat[at : at + band.shape[3]] /= 2
            at += len(elements)
        forms[window] += np.dot(products.reshape(-1, atoms.shape[3]).T, block)
