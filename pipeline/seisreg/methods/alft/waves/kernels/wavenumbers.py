"""From the grid of nodes to wavenumber cells, and back, in real arithmetic.

Both axes are transformed with cosines and sines, by BLAS. A table holds, for (|Ky|, |Kx|), the four products cos-cos,
cos-sin, sin-cos and sin-sin, from which the four cells (±Ky, ±Kx) follow by sums alone. A cell is numbered
(Ky + My) (2 Mx + 1) + Kx + Mx, with K counted in steps of the model grid.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seisreg.arrays import Array
from seisreg.numerics.compiled import kernel
from seisreg.numerics.lanes import WIDTH, add, load, multiply, store, subtract, times_i, total, zero


class Waves(NamedTuple):
    """Rows cos 0, sin 0, cos 1, sin 1, ... over the nodes of each axis, with the stencil's taper divided out."""

    y: Array  # (2 (My + 1), nodes along y) float32
    x: Array


@kernel
def to_table(waves: Waves, nodes: Array, halfway: Array, table: Array) -> None:
    """nodes (y, x, 2 rank) -> halfway (Ky rows, x, 2 rank) -> table (Ky rows, Kx rows, 2 rank)."""
    np.dot(waves.y, nodes.reshape(len(nodes), -1), halfway.reshape(len(halfway), -1))
    for row in range(len(table)):
        np.dot(waves.x, halfway[row], table[row])


@kernel
def from_table(waves: Waves, table: Array, halfway: Array, nodes: Array) -> None:
    """The adjoint of `to_table`."""
    for row in range(len(table)):
        np.dot(waves.x.T, table[row], halfway[row])
    np.dot(waves.y.T, halfway.reshape(len(halfway), -1), nodes.reshape(len(nodes), -1))


@kernel
def cell_energies(table: Array, energies: Array) -> None:
    """energies[My + Ky, Mx + Kx] = Σr |Σ nodes[r] exp(-i K·x)|²."""
    step = table.shape[2]
    line = table.shape[1] * table.shape[2]
    my, mx = table.shape[0] // 2 - 1, table.shape[1] // 2 - 1
    for ky in range(my + 1):
        for kx in range(mx + 1):
            both, x_only, y_only, neither = zero(), zero(), zero(), zero()  # which wavenumbers are positive
            for at in range(2 * (ky * line + kx * step), 2 * (ky * line + kx * step) + step, WIDTH):
                cc = load(table, at)
                cs = load(table, at + step)
                sc = load(table, at + line)
                ss = load(table, at + line + step)
                even = subtract(cc, ss)
                odd = times_i(add(cs, sc))
                value = subtract(even, odd)
                mirror = add(even, odd)
                both = add(both, multiply(value, value))
                neither = add(neither, multiply(mirror, mirror))
                even = add(cc, ss)
                odd = times_i(subtract(cs, sc))
                value = subtract(even, odd)
                mirror = add(even, odd)
                x_only = add(x_only, multiply(value, value))
                y_only = add(y_only, multiply(mirror, mirror))
            energies[my + ky, mx + kx], energies[my - ky, mx - kx] = sum(total(both)), sum(total(neither))
            energies[my - ky, mx + kx], energies[my + ky, mx - kx] = sum(total(x_only)), sum(total(y_only))


@kernel
def _locate(table: Array, cell: int) -> tuple[int, int, np.float32, np.float32]:
    """Return the cos-cos entry of a cell, and the signs of its wavenumbers."""
    ky, kx = divmod(cell, table.shape[1] - 1)
    ky, kx = ky - (table.shape[0] // 2 - 1), kx - (table.shape[1] // 2 - 1)
    return 2 * abs(ky), 2 * abs(kx), np.float32(np.sign(ky)), np.float32(np.sign(kx))


@kernel
def read_cells(table: Array, cells: Array, vectors: Array) -> None:
    """The rank-long vector of each cell, as rows of real and of imaginary parts: `vectors` is (2 cells, rank)."""
    for c in range(len(cells)):
        y, x, sy, sx = _locate(table, cells[c])
        cc = table[y, x]
        cs = table[y, x + 1]
        sc = table[y + 1, x]
        ss = table[y + 1, x + 1]
        for r in range(vectors.shape[1]):
            re, im = 2 * r, 2 * r + 1
            vectors[2 * c, r] = cc[re] - sx * sy * ss[re] + sx * cs[im] + sy * sc[im]
            vectors[2 * c + 1, r] = cc[im] - sx * sy * ss[im] - sx * cs[re] - sy * sc[re]


@kernel
def write_cells(vectors: Array, cells: Array, table: Array) -> None:
    """The adjoint of `read_cells`."""
    table.fill(0)
    step = table.shape[2]
    line = table.shape[1] * table.shape[2]
    scratch = np.empty((4, step), np.float32)
    for c in range(len(cells)):
        y, x, sy, sx = _locate(table, cells[c])
        for r in range(vectors.shape[1]):
            re, im = vectors[2 * c, r], vectors[2 * c + 1, r]
            scratch[0, 2 * r], scratch[0, 2 * r + 1] = re, im
            scratch[1, 2 * r], scratch[1, 2 * r + 1] = -sx * im, sx * re
            scratch[2, 2 * r], scratch[2, 2 * r + 1] = -sy * im, sy * re
            scratch[3, 2 * r], scratch[3, 2 * r + 1] = -sx * sy * re, -sx * sy * im
        for part in range(4):
            at = (y + part // 2) * line + (x + part % 2) * step
            for lane in range(0, step, WIDTH):
                store(table, at + lane, add(load(table, at + lane), load(scratch, part * step + lane)))
