"""The adjoint and forward transforms of one frequency slice, between traces and chosen wavenumber cells.

Both gridded axes are transformed with cosines and sines, by BLAS. A table holds, for (|Ky|, |Kx|), the four products
cos-cos, cos-sin, sin-cos and sin-sin, from which the four cells (±Ky, ±Kx) follow by sums alone. A cell is numbered
(Ky + My) (2 Mx + 1) + Kx + Mx, with K counted in steps of the model grid.

Coefficients are float32 (2 cells, 2 terms): for each cell a row of real parts and a row of imaginary parts, and in
each row the terms +Q and then the terms -Q. The term -0 repeats +0 and is held at zero.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from seisreg.arrays import Array
from seisreg.methods.alft.waves.kernels.gridding import Stencil, collect, spread
from seisreg.methods.alft.waves.kernels.operator import BandTransform, Waves
from seisreg.numerics.compiled import inner_kernel, kernel
from seisreg.numerics.lanes import WIDTH, add, aligned_zeros, load, multiply, subtract, times_i, total, zero


class Workspace(NamedTuple):
    """An operator's matrices, and the scratch arrays that all slices of a band reuse."""

    waves: Waves
    expansion: Array
    nodes: Array
    halfway: Array
    table: Array
    sums: Array


def workspace(operator: BandTransform, *stencils: Stencil) -> Workspace:
    rows_y, nodes_y = operator.waves.y.shape
    rows_x, nodes_x = operator.waves.x.shape
    depth = 2 * len(operator.expansion)
    fullest = max(int(np.diff(stencil.starts).max()) for stencil in stencils)
    shapes = (nodes_y, nodes_x, depth), (rows_y, nodes_x, depth), (rows_y, rows_x, depth), (fullest, WIDTH)
    return Workspace(operator.waves, operator.expansion, *(aligned_zeros(*shape) for shape in shapes))


@kernel
def analyse(work: Workspace, stencil: Stencil, values: Array) -> None:
    """The first half of the adjoint: leave the transform of `values` over the gridded axes in `work.table`."""
    spread(stencil, values, work.nodes)
    np.dot(work.waves.y, work.nodes.reshape(len(work.nodes), -1), work.halfway.reshape(len(work.table), -1))
    for row in range(len(work.table)):
        np.dot(work.waves.x, work.halfway[row], work.table[row])


@inner_kernel
def _sum_and_difference(first: Array, second: Array, added: Array, subtracted: Array) -> None:
    for term in range(len(first)):
        added[term] = first[term] + second[term]
        subtracted[term] = first[term] - second[term]


@kernel
def expand(work: Workspace, cells: Array, coefficients: Array) -> None:
    """The second half: m[K, Q] = Σn values[n] exp(-2πi (K·x[n] + Q·q[n])) in these cells."""
    vectors = np.empty((2 * len(cells), len(work.expansion)), np.float32)
    read_cells(work.table, cells, vectors)
    harmonics = np.dot(vectors, work.expansion).reshape(len(cells), 4, coefficients.shape[1] // 2)
    signed = coefficients.reshape(harmonics.shape)  # real at +Q and -Q, then imaginary; above, cosines and sines
    for c in range(len(cells)):
        _sum_and_difference(harmonics[c, 0], harmonics[c, 3], signed[c, 0], signed[c, 1])
        _sum_and_difference(harmonics[c, 2], harmonics[c, 1], signed[c, 3], signed[c, 2])
        signed[c, 1, 0] = signed[c, 3, 0] = 0


@kernel
def synthesize(work: Workspace, stencil: Stencil, cells: Array, coefficients: Array, values: Array) -> None:
    """values[n] = Σ m[K, Q] exp(2πi (K·x[n] + Q·q[n]))."""
    signed = coefficients.reshape(len(cells), 4, coefficients.shape[1] // 2)
    harmonics = np.empty_like(signed)
    for c in range(len(cells)):
        _sum_and_difference(signed[c, 0], signed[c, 1], harmonics[c, 0], harmonics[c, 3])
        _sum_and_difference(signed[c, 3], signed[c, 2], harmonics[c, 2], harmonics[c, 1])
    write_cells(np.dot(harmonics.reshape(coefficients.shape), work.expansion.T), cells, work.table)
    for row in range(len(work.table)):
        np.dot(work.waves.x.T, work.table[row], work.halfway[row])
    np.dot(work.waves.y.T, work.halfway.reshape(len(work.table), -1), work.nodes.reshape(len(work.nodes), -1))
    collect(stencil, work.nodes, work.sums, values)


@inner_kernel
def _plus_squares(first: Any, second: Any, even: Any, odd: Any) -> Any:
    value = subtract(even, odd)
    mirror = add(even, odd)
    return add(first, multiply(value, value)), add(second, multiply(mirror, mirror))


@kernel
def cell_energies(table: Array, energies: Array) -> None:
    """energies[My + Ky, Mx + Kx] = Σr |Σ nodes[r] exp(-i K·x)|²."""
    step = table.shape[2]
    line = table.shape[1] * table.shape[2]
    my = table.shape[0] // 2 - 1
    mx = table.shape[1] // 2 - 1
    for ky in range(my + 1):
        for kx in range(mx + 1):
            both = x_only = y_only = neither = zero()  # which wavenumbers are positive
            for at in range(2 * (ky * line + kx * step), 2 * (ky * line + kx * step) + step, WIDTH):
                cc = load(table, at)
                cs = load(table, at + step)
                sc = load(table, at + line)
                ss = load(table, at + line + step)
                both, neither = _plus_squares(both, neither, subtract(cc, ss), times_i(add(cs, sc)))
                x_only, y_only = _plus_squares(x_only, y_only, add(cc, ss), times_i(subtract(cs, sc)))
            energies[my + ky, mx + kx] = sum(total(both))
            energies[my - ky, mx - kx] = sum(total(neither))
            energies[my - ky, mx + kx] = sum(total(x_only))
            energies[my + ky, mx - kx] = sum(total(y_only))


@inner_kernel
def _locate(table: Array, cell: int) -> tuple[int, int, np.float32, np.float32]:
    """Return the cos-cos entry of a cell, and the signs of its wavenumbers."""
    ky = cell // (table.shape[1] - 1) - (table.shape[0] // 2 - 1)
    kx = cell % (table.shape[1] - 1) - (table.shape[1] // 2 - 1)
    return 2 * abs(ky), 2 * abs(kx), np.float32(np.sign(ky)), np.float32(np.sign(kx))


@inner_kernel
def read_cells(table: Array, cells: Array, vectors: Array) -> None:
    """The rank-long vector of each cell, as rows of real and of imaginary parts: `vectors` is (2 cells, rank)."""
    for c in range(len(cells)):
        y, x, sy, sx = _locate(table, cells[c])
        cc = table[y, x]
        cs = table[y, x + 1]
        sc = table[y + 1, x]
        ss = table[y + 1, x + 1]
        for r in range(vectors.shape[1]):
            re = 2 * r
            im = 2 * r + 1
            vectors[2 * c, r] = cc[re] - sx * sy * ss[re] + sx * cs[im] + sy * sc[im]
            vectors[2 * c + 1, r] = cc[im] - sx * sy * ss[im] - sx * cs[re] - sy * sc[re]


@kernel
def write_cells(vectors: Array, cells: Array, table: Array) -> None:
    """The adjoint of `read_cells`."""
    table.fill(0)
    for c in range(len(cells)):
        y, x, sy, sx = _locate(table, cells[c])
        for part, (sign, is_turned) in enumerate(((np.float32(1), False), (sx, True), (sy, True), (-sx * sy, False))):
            out = table[y + part // 2, x + part % 2]
            real = vectors[2 * c + is_turned]
            imaginary = vectors[2 * c + 1 - is_turned]
            real_sign = -sign if is_turned else sign  # a turn is a product with i
            for r in range(vectors.shape[1]):
                out[2 * r] += real_sign * real[r]
                out[2 * r + 1] += sign * imaginary[r]
