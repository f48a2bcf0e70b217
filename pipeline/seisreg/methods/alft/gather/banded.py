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


@inner_kernel
def _divide(out: Floats, values: Floats, pivots: Floats) -> None:
    """out = values / pivots, of which only the real parts count. Each is (2, frame)."""
    for frame in range(out.shape[1]):
        out[0, frame] = values[0, frame] / pivots[0, frame]
        out[1, frame] = values[1, frame] / pivots[0, frame]


@kernel
def factor(band: Floats, least_pivot: Floats) -> None:
    """Factor in place to L D Lᴴ: D at lag 0, and L below it. `least_pivot`, (row, frame), guards against rounding."""
    rows, lags, _, frames = band.shape
    for row in range(rows):
        reach = np.minimum(row, lags - 1)
        for lag in range(reach, 0, -1):  # which leaves the row as that of L D
            for far in range(lag + 1, reach + 1):
                _subtract(band[row, lag], band[row, far], band[row - lag, far - lag], 1, -1)
        for lag in range(reach, 0, -1):
            element = band[row, lag]
            pivots = band[row - lag, 0]
            diagonal = band[row, 0]
            for frame in range(frames):
                diagonal[0, frame] -= (element[0, frame] ** 2 + element[1, frame] ** 2) / pivots[0, frame]
            _divide(element, element, pivots)
        for frame in range(frames):
            band[row, 0, 0, frame] = np.maximum(band[row, 0, 0, frame], least_pivot[row, frame])


@kernel
def solve(factors: Floats, values: Floats) -> None:
    """Solve in place for `values`, which is (row, 2, frame)."""
    rows, lags, _, _ = factors.shape
    for row in range(rows):
        for lag in range(1, np.minimum(row + 1, lags)):
            _subtract(values[row], factors[row, lag], values[row - lag], 1, 1)
    for row in range(rows - 1, -1, -1):
        _divide(values[row], values[row], factors[row, 0])
        for lag in range(1, np.minimum(rows - row, lags)):
            _subtract(values[row], factors[row + lag, lag], values[row + lag], -1, 1)


def inverse(factors: Floats) -> Floats:
    """Return the part of the inverse that lies within the band."""
    result = np.zeros_like(factors)
    result[:, 0, 0] = 1 / factors[:, 0, 0]
    _takahashi(factors, result)
    return result


@kernel
def _takahashi(factors: Floats, result: Floats) -> None:
    """Turn `result` from D⁻¹ to the inverse, by Takahashi's recurrence."""
    rows, lags, _, frames = factors.shape
    for column in range(rows - 1, -1, -1):
        reach = np.minimum(rows - column, lags)
        for lag in range(1, reach):
            out = result[column + lag, lag]
            for other in range(1, reach):
                known = result[column + np.maximum(lag, other), abs(lag - other)]
                _subtract(out, known, factors[column + other, other], 1 if other <= lag else -1, 1)
            _subtract(result[column, 0], out, factors[column + lag, lag], -1, 1)
        for frame in range(frames):
            result[column, 0, 1, frame] = 0


@inner_kernel
def _products(atoms: Floats, rows: int, out: Floats) -> int:
    """Return how many rows of `out` it fills: a real and an imaginary one for each pair of so many rows of `atoms`.

    Each row is multiplied by the conjugate of itself, and then of those before it.
    """
    at = 0
    for row in range(rows):
        for column in range(row, -1, -1):
            for atom in range(atoms.shape[2]):
                a = atoms[row, 0, atom]
                b = atoms[row, 1, atom]
                c = atoms[column, 0, atom]
                d = atoms[column, 1, atom]
                out[at, atom] = a * c + b * d
                out[at + 1, atom] = b * c - a * d
            at += 2
    return at


def _room(atoms: Floats, frames: int) -> tuple[Floats, Floats, Floats]:
    """Return room for the products of one window, and for its block of a band: as (product, frame), and flat."""
    products = atoms.shape[1] * (atoms.shape[1] + 1)
    block = np.empty((products, frames), np.float32)
    return np.empty((products, atoms.shape[3]), np.float32), block, block.ravel()


def add_covariance(band: Floats, atoms: Floats, spans: Indices, power: Floats) -> None:
    """band += Σ power a aᴴ over the windows and their atoms a.

    `atoms` is (window, row, 2, atom), and `power` (window, atom, frame). `spans` has each window's range of rows.
    """
    _add_blocks(band.reshape(len(band), -1), atoms, spans, power, *_room(atoms, band.shape[3]))


@kernel
def _add_blocks(
    band: Floats, atoms: Floats, spans: Indices, power: Floats, products: Floats, block: Floats, flat: Floats
) -> None:
    for window in range(len(spans)):
        start = spans[window, 0]
        count = spans[window, 1] - start
        used = _products(atoms[window], count, products)
        np.dot(products[:used], power[window], block[:used])
        for row in range(count):
            first = row * (row + 1) * block.shape[1]
            for element in range(np.uint64(2 * (row + 1) * block.shape[1])):
                band[start + row, element] += flat[np.uint64(first) + element]


def forms(atoms: Floats, spans: Indices, band: Floats) -> Floats:
    """Return aᴴ band a, (window, atom, frame), for the atoms of `add_covariance`."""
    frames = band.shape[3]
    result = np.empty((len(spans), atoms.shape[3], frames), np.float32)
    _fill_forms(result, atoms, spans, band.reshape(len(band), -1), *_room(atoms, frames))
    return result


@kernel
def _fill_forms(
    out: Floats, atoms: Floats, spans: Indices, band: Floats, products: Floats, block: Floats, flat: Floats
) -> None:
    frames = block.shape[1]
    for window in range(len(spans)):
        start = spans[window, 0]
        count = spans[window, 1] - start
        for row in range(count):
            first = row * (row + 1) * frames
            for element in range(np.uint64(2 * (row + 1) * frames)):
                times = np.float32(1 if element < frames else 2)  # for the half above the diagonal
                flat[np.uint64(first) + element] = times * band[start + row, element]
        used = _products(atoms[window], count, products)
        np.dot(products[:used].T, block[:used], out[window])
