"""The hot loops: a gate of samples read from each trace at a time of its own, and added back there.

    project:  m[b, k] = Σn w[n] φb[n] d[n](τ[n] + k)
    deposit:  d[n](τ[n] + k) += Σb φb[n] c[b, k]

Both take a block of traces at a time, so that its gates never leave the fastest cache.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Samples
from seisreg.signal.compiled import kernel
from seisreg.signal.lanes import (
    ROWS,
    TAPS,
    WIDTH,
    add,
    aligned_zeros,
    convolved,
    load,
    multiply,
    repeat_real,
    rounded_up,
    store,
    tile,
    zero,
)
from seisreg.signal.resample import SINC, STEPS

BLOCK = 48  # traces: a multiple of ROWS and of WIDTH
BEFORE = TAPS // 2 - 1  # samples that the interpolator reads before its place
OVERRUN = 2 * WIDTH + TAPS  # samples beyond either end of a gate that may be touched
F = np.float32


class Traces(NamedTuple):
    """The traces of a patch. Empty ones fill up the last block, and empty functions the last tile."""

    samples: Samples  # (trace, time); zero outside `live`, and padded at both ends by the longest gate and OVERRUN
    live: Indices  # (trace, 2): the first sample that was recorded, and the one after the last
    weights: Array  # (trace,), at most 1
    basis: Array  # (block, function, BLOCK): φ
    gates: Samples  # scratch space for the gates of a block


def make_traces(samples: Samples, live: Indices, weights: Floats, basis: Floats, longest: int) -> Traces:
    """`basis` is (trace, function), and `longest` is the length of a gate."""
    count, functions = basis.shape
    spare = rounded_up(count, BLOCK) - count
    blocks = aligned_zeros((count + spare) // BLOCK, rounded_up(functions, ROWS), BLOCK)
    blocks[:, :functions] = np.pad(basis, ((0, spare), (0, 0))).reshape(-1, BLOCK, functions).transpose(0, 2, 1)
    gates = aligned_zeros(BLOCK + 1, longest + OVERRUN)
    return Traces(samples, np.pad(live, ((0, spare), (0, 0))), np.pad(weights.astype(F), (0, spare)), blocks, gates)


@kernel
def arrivals(traces: Traces, surface: Array) -> Array:
    """τ[n] = Σb φb[n] θ[b]."""
    basis = traces.basis
    times = np.empty(len(basis) * BLOCK, F)
    for block in range(len(basis)):
        for n in range(0, BLOCK, WIDTH):
            total, at = zero(), block * basis.shape[1] * BLOCK + n
            for b in range(len(surface)):
                total = add(total, multiply(repeat_real(surface, b), load(basis, at + b * BLOCK)))
            store(times, block * BLOCK + n, total)
    return times


@kernel
def is_present(live: Indices, times: Array, n: int, length: int) -> bool:
    """Whether any of a trace's gate was recorded."""
    return live[n, 0] - length < times[n] < live[n, 1]


@kernel
def _whole_lanes(length: int) -> int:
    return (length + WIDTH - 1) // WIDTH * WIDTH


@kernel
def _place(time: float) -> tuple[int, int]:
    """The first sample that the interpolator reads for a time, and its row of `SINC`."""
    return int(time) - BEFORE, int((time - int(time)) * STEPS + 0.5)


@kernel
def _read_gates(traces: Traces, times: Array, block: int, length: int, power: Array) -> None:
    """Fill `gates` with a block's weighted gates, each as wide as `power`, and add their power to it."""
    samples, live, weights, _, gates = traces
    width = len(power)
    for row in range(BLOCK):
        n = block * BLOCK + row
        if not is_present(live, times, n, length):
            for k in range(0, width, WIDTH):
                store(gates, row * width + k, zero())
            continue
        start, fraction = _place(times[n])
        for k in range(0, width, WIDTH):
            values = convolved(samples, n * samples.shape[1] + start + k, SINC, TAPS * fraction)
            weighted = multiply(repeat_real(weights, n), values)
            store(gates, row * width + k, weighted)
            store(power, k, add(load(power, k), multiply(weighted, values)))


@kernel
def _add_gates(traces: Traces, times: Array, block: int, length: int) -> None:
    """Add `gates` to a block's live samples. WIDTH zeros stand before and after every gate."""
    samples, live, _, _, gates = traces
    width = _whole_lanes(length)
    for row in range(BLOCK):
        n = block * BLOCK + row
        if not is_present(live, times, n, length):
            continue
        start, fraction = _place(times[n])
        reversed_taps = TAPS * (STEPS - fraction)
        for k in range(0, length + TAPS - 1, WIDTH):
            values = convolved(gates, row * (WIDTH + width) + WIDTH - (TAPS - 1) + k, SINC, reversed_taps)
            to = n * samples.shape[1] + start + k
            store(samples, to, add(load(samples, to), values))
        for k in range(start, live[n, 0]):
            samples[n, k] = 0
        for k in range(live[n, 1], start + length + TAPS):
            samples[n, k] = 0


@kernel
def project(traces: Traces, times: Array, functions: int, length: int) -> tuple[Array, Array]:
    """The moments m, (function, length), and the power Σn w[n] d[n](τ[n] + k)², (length,)."""
    basis, gates, width = traces.basis, traces.gates, _whole_lanes(length)
    moments, power = np.zeros((basis.shape[1], width), F), np.zeros(width, F)
    for block in range(len(basis)):
        _read_gates(traces, times, block, length, power)
        for first in range(0, functions, ROWS):
            for k in range(0, width, WIDTH):
                sums = tile(basis, (block * basis.shape[1] + first) * BLOCK, (BLOCK, 1), gates, k, width, BLOCK)
                for row in range(ROWS):
                    to = (first + row) * width + k
                    store(moments, to, add(load(moments, to), sums[row]))
    return moments[:functions, :length].copy(), power[:length]


@kernel
def deposit(traces: Traces, times: Array, waveforms: Array, sign: float) -> None:
    """Add or subtract the waveforms c, (function, length), at the live samples: the adjoint of `project`."""
    functions, length = waveforms.shape
    basis, gates, width = traces.basis, traces.gates, _whole_lanes(length)
    signed = np.zeros((functions, width), F)
    for b in range(functions):
        for k in range(length):
            signed[b, k] = sign * waveforms[b, k]
    for row in range(BLOCK + 1):
        store(gates, row * (WIDTH + width), zero())
    for block in range(len(basis)):
        for first in range(0, BLOCK, ROWS):
            for k in range(0, width, WIDTH):
                sums = tile(basis, block * basis.shape[1] * BLOCK + first, (1, BLOCK), signed, k, width, functions)
                for row in range(ROWS):
                    store(gates, (first + row) * (WIDTH + width) + WIDTH + k, sums[row])
        _add_gates(traces, times, block, length)
