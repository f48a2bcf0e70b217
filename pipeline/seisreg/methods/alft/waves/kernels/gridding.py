"""The hot loops: traces at true positions to a small grid of nodes, and back.

Each trace touches 4 x 4 nodes, and carries `rank` basis functions of its offset. Traces are sorted by the cell of
their first node, so a cell's sixteen nodes stay in registers while its traces pass.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numba

from seisreg.arrays import Array
from seisreg.numerics.compiled import kernel
from seisreg.numerics.lanes import (
    WIDTH,
    add,
    load,
    load_reals,
    multiply,
    repeat_complex,
    repeat_real,
    store,
    total,
    zero,
)

SUPPORT = 4


class Stencil(NamedTuple):
    """Where a set of traces lies among the nodes, and what each carries."""

    cells: Array  # (occupied cell,) the first node of each, y * nodes along x + x
    starts: Array  # (occupied cell + 1,) its first trace
    weights: Array  # (trace, 8) float32: four along x, four along y
    basis: Array  # (trace, rank) float32; rank is a multiple of 8


@numba.njit
def _plus_scaled(row: Any, weight: Any, values: Any) -> Any:
    first = add(row[0], multiply(weight, values[0])), add(row[1], multiply(weight, values[1]))
    return *first, add(row[2], multiply(weight, values[2])), add(row[3], multiply(weight, values[3]))


@numba.njit(forceinline=True)
def _load_row(nodes: Array, at: int, step: int) -> Any:
    return load(nodes, at), load(nodes, at + step), load(nodes, at + 2 * step), load(nodes, at + 3 * step)


@numba.njit(forceinline=True)
def _load_cell(nodes: Array, at: int, step: int, line: int) -> Any:
    near = _load_row(nodes, at, step), _load_row(nodes, at + line, step)
    return *near, _load_row(nodes, at + 2 * line, step), _load_row(nodes, at + 3 * line, step)


@numba.njit(forceinline=True)
def _store_row(nodes: Array, at: int, step: int, row: Any) -> None:
    store(nodes, at, row[0])
    store(nodes, at + step, row[1])
    store(nodes, at + 2 * step, row[2])
    store(nodes, at + 3 * step, row[3])


@numba.njit(forceinline=True)
def _four_weights(weights: Array, at: int) -> Any:
    first = repeat_real(weights, at), repeat_real(weights, at + 1)
    return *first, repeat_real(weights, at + 2), repeat_real(weights, at + 3)


@kernel
def spread(stencil: Stencil, values: Array, nodes: Array) -> None:
    """nodes[y, x, r] = Σn wy[n, y] wx[n, x] basis[n, r] values[n]; `nodes` is (y, x, 2 rank) float32."""
    cells, starts, weights, basis = stencil
    rank = basis.shape[1]
    step = nodes.shape[2]
    line = nodes.shape[1] * nodes.shape[2]
    nodes.fill(0)
    nothing = zero(), zero(), zero(), zero()
    for cell in range(len(cells)):
        for lane in range(0, step, WIDTH):
            at = cells[cell] * step + lane
            a, b, c, d = _load_cell(nodes, at, step, line)
            for n in range(starts[cell], starts[cell + 1]):
                value = multiply(repeat_complex(values, 2 * n), load_reals(basis, n * rank + lane // 2))
                row = _plus_scaled(nothing, value, _four_weights(weights, 8 * n))
                y = _four_weights(weights, 8 * n + 4)
                a = _plus_scaled(a, y[0], row)
                b = _plus_scaled(b, y[1], row)
                c = _plus_scaled(c, y[2], row)
                d = _plus_scaled(d, y[3], row)
            _store_row(nodes, at, step, a)
            _store_row(nodes, at + line, step, b)
            _store_row(nodes, at + 2 * line, step, c)
            _store_row(nodes, at + 3 * line, step, d)


@kernel
def collect(stencil: Stencil, nodes: Array, sums: Array, values: Array) -> None:
    """The adjoint of `spread`. `sums` is scratch, 16 float32 for each trace of the fullest cell."""
    cells, starts, weights, basis = stencil
    rank = basis.shape[1]
    step = nodes.shape[2]
    line = nodes.shape[1] * nodes.shape[2]
    nothing = zero(), zero(), zero(), zero()
    for cell in range(len(cells)):
        first = starts[cell]
        end = starts[cell + 1]
        for n in range(first, end):
            store(sums, (n - first) * WIDTH, zero())
        for lane in range(0, step, WIDTH):
            at = cells[cell] * step + lane
            a, b, c, d = _load_cell(nodes, at, step, line)
            for n in range(first, end):
                x = _four_weights(weights, 8 * n)
                y = _four_weights(weights, 8 * n + 4)
                row = _plus_scaled(_plus_scaled(nothing, y[0], a), y[1], b)
                row = _plus_scaled(_plus_scaled(row, y[2], c), y[3], d)
                near = add(multiply(x[0], row[0]), multiply(x[1], row[1]))
                value = add(add(near, multiply(x[2], row[2])), multiply(x[3], row[3]))
                value = multiply(value, load_reals(basis, n * rank + lane // 2))
                store(sums, (n - first) * WIDTH, add(load(sums, (n - first) * WIDTH), value))
        for n in range(first, end):
            real, imaginary = total(load(sums, (n - first) * WIDTH))
            values[n] = complex(real, imaginary)
