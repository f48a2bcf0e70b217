"""The adjoint and forward transforms of one frequency slice, between traces and chosen wavenumber cells.

Coefficients are float32 (2 cells, 2 terms): for each cell a row of real parts and a row of imaginary parts, and in
each row the terms +Q and then the terms -Q. The term -0 repeats +0 and is held at zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seisreg.arrays import Array
from seisreg.methods.alft.waves.kernels.gridding import Stencil, collect, spread
from seisreg.methods.alft.waves.kernels.operator import BandTransform
from seisreg.methods.alft.waves.kernels.wavenumbers import Waves, from_table, read_cells, to_table, write_cells
from seisreg.numerics.compiled import kernel
from seisreg.numerics.lanes import WIDTH, aligned_zeros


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
    to_table(work.waves, work.nodes, work.halfway, work.table)


@kernel
def expand(work: Workspace, cells: Array, coefficients: Array) -> None:
    """The second half: m[K, Q] = Σn values[n] exp(-2πi (K·x[n] + Q·q[n])) in these cells."""
    vectors = np.empty((2 * len(cells), len(work.expansion)), np.float32)
    read_cells(work.table, cells, vectors)
    np.dot(vectors, work.expansion, coefficients)
    half = coefficients.shape[1] // 2
    for c in range(len(cells)):
        re_cos = coefficients[2 * c, :half]
        re_sin = coefficients[2 * c, half:]
        im_cos = coefficients[2 * c + 1, :half]
        im_sin = coefficients[2 * c + 1, half:]
        for j in range(half):
            rc, rs, ic, js = re_cos[j], re_sin[j], im_cos[j], im_sin[j]
            re_cos[j], im_cos[j], re_sin[j], im_sin[j] = rc + js, ic - rs, rc - js, ic + rs
        re_sin[0] = im_sin[0] = 0


@kernel
def synthesize(work: Workspace, stencil: Stencil, cells: Array, coefficients: Array, values: Array) -> None:
    """values[n] = Σ m[K, Q] exp(2πi (K·x[n] + Q·q[n]))."""
    half = coefficients.shape[1] // 2
    harmonics = np.empty_like(coefficients)
    for c in range(len(cells)):
        re_plus = coefficients[2 * c, :half]
        re_minus = coefficients[2 * c, half:]
        im_plus = coefficients[2 * c + 1, :half]
        im_minus = coefficients[2 * c + 1, half:]
        re_cos = harmonics[2 * c, :half]
        re_sin = harmonics[2 * c, half:]
        im_cos = harmonics[2 * c + 1, :half]
        im_sin = harmonics[2 * c + 1, half:]
        for j in range(half):
            re_cos[j], im_sin[j] = re_plus[j] + re_minus[j], re_plus[j] - re_minus[j]
        for j in range(half):
            im_cos[j], re_sin[j] = im_plus[j] + im_minus[j], im_minus[j] - im_plus[j]
    write_cells(np.dot(harmonics, work.expansion.T), cells, work.table)
    from_table(work.waves, work.table, work.halfway, work.nodes)
    collect(stencil, work.nodes, work.sums, values)
