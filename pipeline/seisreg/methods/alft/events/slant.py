"""The scan's sums over traces, one axis of slowness at a time.

    Σn v[n] exp(±iθ[n]) = Σn v[n] cos θ[n] ± i Σn v[n] sin θ[n]

so the two signs of a slowness share their products. Eight slownesses of the first axis lie side by side in the lanes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Spectra
from seisreg.numerics.compiled import inner_kernel, kernel
from seisreg.numerics.lanes import (
    ROWS,
    WIDTH,
    add,
    aligned_zeros,
    load,
    multiply,
    repeat_real,
    rounded_up,
    store,
    subtract,
    tile,
    times_i,
    zero,
)
from seisreg.signal.spectrum import phasors

SIDE_BY_SIDE = WIDTH // 2


def _waves(frequencies: Floats, places: Floats, slownesses: Floats) -> Array:
    """Return (frequency, place, 2 · slowness): cosines and sines in turn."""
    wavenumbers = np.outer(frequencies, slownesses).astype(np.float32)
    return phasors(places.astype(np.float32)[:, None] * wavenumbers[:, None]).view(np.float32)


class Slants:
    """`places` are u0 of the traces, u1 of the slots that they share, and u2 and u3 of the nodes.

    `slots` has that of each trace, and `bounds` the first slot of each node, with u2 running fastest, and an end.
    The `slownesses` of the last three axes are symmetric about a zero.
    """

    def __init__(
        self,
        places: Sequence[Floats],
        slots: Indices,
        bounds: Indices,
        slownesses: Sequence[Floats],
        frequencies: Floats,
    ) -> None:
        self.counts = tuple(len(values) for values in slownesses)
        self.slots = slots
        self.bounds = bounds
        groups = np.resize(slownesses[0], rounded_up(self.counts[0], SIDE_BY_SIDE)).reshape(-1, SIDE_BY_SIDE)
        self.first = [_waves(frequencies, places[0], group) for group in groups]
        halves = (values[len(values) // 2 :] for values in slownesses[1:])
        filled = (np.resize(half, rounded_up(len(half), ROWS // 2)) for half in halves)
        self.others = [_waves(frequencies, *pair) for pair in zip(places[1:], filled, strict=True)]
        _, p1, p2, p3 = self.counts
        self.work = (
            aligned_zeros(len(places[1]), WIDTH),
            aligned_zeros(len(places[2]), p1 * WIDTH),
            aligned_zeros(len(places[3]), p2 * p1 * WIDTH),
            aligned_zeros(1, p3 * p2 * p1 * WIDTH),
            aligned_zeros(p3 * p2 * p1, WIDTH),
        )

    def power(self, values: Spectra, band: slice) -> Floats:
        """Return (frame, p3, p2, p1, p0), summed over a band. `values` is (frame, frequency, trace)."""
        power = np.empty((len(values), *self.counts[::-1]), np.float32)
        others = [waves[band] for waves in self.others]
        pairs = np.ascontiguousarray(values[:, band]).view(np.float32)
        columns = power.reshape(len(power), -1, self.counts[0])
        for group, first in enumerate(self.first):
            _summed(pairs, self.slots, self.bounds, (first[band], *others), self.work, columns, group * SIDE_BY_SIDE)
        return power


@inner_kernel
def _along(waves: Array, values: Array, start: int, stop: int, out: Array, node: int) -> None:
    """out[node, p] = Σn values[n] exp(2πi f p u[n]) from `start` to `stop`, for p from the most negative on."""
    width = values.shape[1]
    step = waves.shape[1]
    middle = out.shape[1] // width // 2
    for k in range(0, width, WIDTH):
        at = node * out.shape[1] + middle * width + k
        for first in range(0, middle + 1, ROWS // 2):
            sums = tile(waves, start * step + 2 * first, (1, step), values, start * width + k, width, stop - start)
            for row in range(ROWS // 2):
                if first + row <= middle:
                    even = sums[2 * row]
                    odd = times_i(sums[2 * row + 1])
                    store(out, at - (first + row) * width, subtract(even, odd))
                    store(out, at + (first + row) * width, add(even, odd))


@inner_kernel
def _shift_first(values: Array, waves: Array, slots: Indices, out: Array) -> None:
    """out[slot] = Σn values[n] exp(2πi f p0 u0[n]), over the traces of each slot."""
    for at in range(0, out.size, WIDTH):
        store(out, at, zero())
    for n in range(len(slots)):
        wave = load(waves, n * WIDTH)
        real = add(load(out, slots[n] * WIDTH), multiply(repeat_real(values, 2 * n), wave))
        store(out, slots[n] * WIDTH, add(real, multiply(repeat_real(values, 2 * n + 1), times_i(wave))))


@kernel
def _summed(
    values: Array,
    slots: Indices,
    bounds: Indices,
    waves: tuple[Array, ...],
    work: tuple[Array, ...],
    power: Array,
    start: int,
) -> None:
    """The power (frame, p3 · p2 · p1, p0) at the slownesses p0 that lie side by side from `start` on."""
    first, second, third, fourth = waves
    shifted, by_second, by_third, by_fourth, squares = work
    for frame in range(len(values)):
        for frequency in range(values.shape[1]):
            _shift_first(values[frame, frequency], first[frequency], slots, shifted)
            for node3 in range(len(by_third)):
                for node2 in range(len(by_second)):
                    node = node3 * len(by_second) + node2
                    _along(second[frequency], shifted, bounds[node], bounds[node + 1], by_second, node2)
                _along(third[frequency], by_second, 0, len(by_second), by_third, node3)
            _along(fourth[frequency], by_third, 0, len(by_third), by_fourth, 0)
            for at in range(0, squares.size, WIDTH):
                sums = load(by_fourth, at)
                store(squares, at, add(load(squares, at) if frequency else zero(), multiply(sums, sums)))
        for cell in range(len(squares)):
            for lane in range(SIDE_BY_SIDE):
                if start + lane < power.shape[2]:
                    power[frame, cell, np.uint64(start + lane)] = squares[cell, 2 * lane] + squares[cell, 2 * lane + 1]
