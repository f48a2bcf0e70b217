"""The scan's sums over traces, one axis of slowness at a time.

    Σn v[n] exp(±iθ[n]) = Σn v[n] cos θ[n] ± i Σn v[n] sin θ[n]

so the two signs of a slowness share their products. Eight slownesses of the first axis lie side by side in the lanes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from seisreg.arrays import Array, Floats, Spectra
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
)
from seisreg.signal.spectrum import phasors

SIDE_BY_SIDE = WIDTH // 2


def _waves(frequencies: Floats, places: Floats, slownesses: Floats) -> Array:
    """Return (frequency, *places, 2 · slowness): cosines and sines in turn."""
    wavenumbers = np.outer(frequencies, slownesses).astype(np.float32)
    cycles = places.astype(np.float32)[..., None] * np.expand_dims(wavenumbers, tuple(range(1, places.ndim + 1)))
    return phasors(cycles).view(np.float32)


class Slants:
    """`places` are u0 and u1 of the traces, each (node3, node2, slot), and then u2 and u3 of the nodes.

    The `slownesses` of each axis are symmetric about a zero.
    """

    def __init__(self, places: Sequence[Floats], slownesses: Sequence[Floats], frequencies: Floats) -> None:
        self.counts = tuple(len(values) for values in slownesses)
        groups = np.resize(slownesses[0], rounded_up(self.counts[0], SIDE_BY_SIDE)).reshape(-1, SIDE_BY_SIDE)
        self.first = [_waves(frequencies, places[0], group) for group in groups]
        halves = (values[len(values) // 2 :] for values in slownesses[1:])
        filled = (np.resize(half, rounded_up(len(half), ROWS // 2)) for half in halves)
        self.others = [_waves(frequencies, *pair) for pair in zip(places[1:], filled, strict=True)]
        _, p1, p2, p3 = self.counts
        self.work = (
            aligned_zeros(places[0].shape[2], WIDTH),
            aligned_zeros(len(places[2]), p1, WIDTH),
            aligned_zeros(len(places[3]), p2, p1 * WIDTH),
            aligned_zeros(p3, p2 * p1 * WIDTH),
        )

    def power(self, values: Spectra, band: slice) -> Floats:
        """Return (frame, p3, p2, p1, p0), summed over a band. `values` is (frame, frequency, node3, node2, slot)."""
        power = np.empty((len(values), *self.counts[::-1]), np.float32)
        second, third, fourth = (waves[band] for waves in self.others)
        for group, first in enumerate(self.first):
            for frame, out in zip(values.view(np.float32), power, strict=True):
                columns = out.reshape(-1, self.counts[0])
                _summed(frame[band], first[band], second, third, fourth, self.work, columns, group * SIDE_BY_SIDE)
        return power


@inner_kernel
def _along(waves: Array, values: Array, out: Array) -> None:
    """out[p] = Σn values[n] exp(2πi f p u[n]), for p from the most negative on."""
    depth = len(waves)
    width = out.shape[1]
    middle = len(out) // 2
    for k in range(0, width, WIDTH):
        for first in range(0, middle + 1, ROWS // 2):
            sums = tile(waves, 2 * first, (1, waves.shape[1]), values, k, width, depth)
            for row in range(ROWS // 2):
                if first + row <= middle:
                    even = sums[2 * row]
                    odd = times_i(sums[2 * row + 1])
                    store(out, (middle - first - row) * width + k, subtract(even, odd))
                    store(out, (middle + first + row) * width + k, add(even, odd))


@kernel
def _summed(
    values: Array,
    first: Array,
    second: Array,
    third: Array,
    fourth: Array,
    work: tuple[Array, Array, Array, Array],
    power: Array,
    start: int,
) -> None:
    """The power of one frame, (p3 · p2 · p1, p0), at the slownesses p0 that lie side by side from `start` on."""
    shifted, by_second, by_third, by_fourth = work
    squares = np.zeros((len(power), WIDTH), np.float32)
    for frequency in range(len(values)):
        for node3 in range(len(by_third)):
            for node2 in range(len(by_second)):
                own = values[frequency, node3, node2]
                waves = first[frequency, node3, node2]
                for slot in range(len(shifted)):
                    wave = load(waves, slot * WIDTH)
                    real = multiply(repeat_real(own, 2 * slot), wave)
                    store(shifted, slot * WIDTH, add(real, multiply(repeat_real(own, 2 * slot + 1), times_i(wave))))
                _along(second[frequency, node3, node2], shifted, by_second[node2])
            _along(third[frequency], by_second, by_third[node3])
        _along(fourth[frequency], by_third, by_fourth)
        for at in range(0, squares.size, WIDTH):
            sums = load(by_fourth, at)
            store(squares, at, add(load(squares, at), multiply(sums, sums)))
    for cell in range(len(power)):
        for lane in range(min(SIDE_BY_SIDE, power.shape[1] - start)):
            power[cell, np.uint64(start + lane)] = squares[cell, 2 * lane] + squares[cell, 2 * lane + 1]
