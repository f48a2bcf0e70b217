"""The hot loops: a gate of samples read from each trace at a time of its own, and added back there.

    project:  m[b, k] = Σn w[n] φb[n] d[n](τ[n] + k)
    deposit:  d[n](τ[n] + k) += Σb φb[n] c[b, k]

Both take a block of traces at a time, so that its gates never leave the fastest cache.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Samples
from seisreg.methods.alft.events.dense import whole_lanes
from seisreg.numerics.compiled import inner_kernel, kernel
from seisreg.numerics.lanes import (
    ROWS,
    TAPS,
    WIDTH,
    add,
    aligned_zeros,
    convolved,
    load,
    multiply,
    prefetch,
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
AHEAD = np.uint64(8)  # traces: their gates lie a page apart, which the processor does not foresee
F = np.float32


class Traces(NamedTuple):
    """The traces of a patch. Empty ones fill up the last block, and empty functions the last tile."""

    samples: Samples  # (trace, time); zero outside that range, and padded at both ends by the longest gate and OVERRUN
    first: Indices  # (trace,): the first sample that was recorded
    stop: Indices  # the one after the last
    weights: Array  # (trace,), at most 1
    basis: Array  # (block, function, BLOCK): φ
    gates: Samples  # scratch space for the gates of a block


class _Places(NamedTuple):
    """Of one gate in every trace."""

    starts: Indices  # the first of all samples that the interpolator reads
    taps: Indices  # where its weights begin in `SINC`
    present: Array


def make_traces(samples: Samples, live: Indices, weights: Floats, basis: Floats, longest: int) -> Traces:
    """Return traces for the kernels. `basis` is (trace, function), and `longest` is the length of a gate."""
    count, functions = basis.shape
    spare = rounded_up(count, BLOCK) - count
    blocks = aligned_zeros((count + spare) // BLOCK, rounded_up(functions, ROWS), BLOCK)
    blocks[:, :functions] = np.pad(basis, ((0, spare), (0, 0))).reshape(-1, BLOCK, functions).transpose(0, 2, 1)
    gates = aligned_zeros(BLOCK + 1, longest + OVERRUN)
    first, stop = np.pad(live.T, ((0, 0), (0, spare))).astype(np.int32, order="C")
    return Traces(samples, first, stop, np.pad(weights.astype(F), (0, spare)), blocks, gates)


@kernel
def arrivals(traces: Traces, surface: Array) -> Array:
    """Return τ[n] = Σb φb[n] θ[b]."""
    basis = traces.basis
    times = np.empty(len(basis) * BLOCK, F)
    for block in range(len(basis)):
        for n in range(0, BLOCK, WIDTH):
            total = zero()
            at = block * basis.shape[1] * BLOCK + n
            for b in range(len(surface)):
                total = add(total, multiply(repeat_real(surface, b), load(basis, at + b * BLOCK)))
            store(times, block * BLOCK + n, total)
    return times


@inner_kernel
def presence(traces: Traces, times: Array, length: int) -> Array:
    """Return 1 for a trace in which any of the gate was recorded, and else 0."""
    first = traces.first
    stop = traces.stop
    present = np.empty(len(times), F)
    for n in range(len(times)):
        present[n] = (times[n] > F(first[n] - length)) & (times[n] < F(stop[n])) & (first[n] < stop[n])
    return present


@inner_kernel
def _placed(traces: Traces, times: Array, length: int) -> _Places:
    """Return where a gate lies. A trace without it is given the first trace's padding, which spares a branch."""
    present = presence(traces, times, length)
    stride = traces.samples.shape[1]
    starts = np.zeros(len(times) + int(AHEAD), np.int64)
    taps = np.empty(len(times), np.int32)
    for n in range(len(times)):
        time = times[n] if present[n] else F(0)
        whole = np.int32(time)
        starts[n] = n * stride + whole - BEFORE if present[n] else 0
        taps[n] = TAPS * np.int32((time - F(whole)) * F(STEPS) + F(0.5))
    return _Places(starts, taps, present)


@inner_kernel
def _read_gates(traces: Traces, places: _Places, block: int, power: Array) -> None:
    """Fill `gates` with a block's weighted gates, each as wide as `power`, and add their power to it."""
    samples = traces.samples
    weights = traces.weights
    gates = traces.gates
    width = len(power)
    starts, taps, present = places
    for k in range(0, width, WIDTH):
        total = load(power, k)
        for row in range(BLOCK):
            n = np.uint64(block * BLOCK + row)
            prefetch(samples, starts[n + AHEAD] + k)
            prefetch(samples, starts[n + AHEAD] + k + WIDTH + TAPS - 1)
            values = convolved(samples, starts[n] + k, SINC, np.int64(taps[n]))
            weighted = multiply(multiply(repeat_real(weights, n), repeat_real(present, n)), values)
            store(gates, row * width + k, weighted)
            total = add(total, multiply(weighted, values))
        store(power, k, total)


@inner_kernel
def _add_gates(traces: Traces, places: _Places, block: int, length: int) -> None:
    """Add `gates` to a block's samples. WIDTH zeros stand before and after every gate."""
    samples = traces.samples
    gates = traces.gates
    width = whole_lanes(length)
    starts, taps, present = places
    for k in range(0, length + TAPS - 1, WIDTH):
        for row in range(BLOCK):
            n = np.uint64(block * BLOCK + row)
            prefetch(samples, starts[n + AHEAD] + k + WIDTH - 1)
            reversed_taps = TAPS * STEPS - np.int64(taps[n])
            values = convolved(gates, row * (WIDTH + width) + WIDTH - (TAPS - 1) + k, SINC, reversed_taps)
            store(samples, starts[n] + k, add(load(samples, starts[n] + k), multiply(repeat_real(present, n), values)))


@inner_kernel
def _restore_mutes(traces: Traces, places: _Places, length: int) -> None:
    samples = traces.samples
    first = traces.first
    stop = traces.stop
    starts, _, present = places
    for n in range(len(samples)):
        start = starts[n] - n * samples.shape[1]
        if ((start < first[n]) | (start + length + TAPS > stop[n])) & (present[n] > 0):
            samples[n, start : first[n]] = 0
            samples[n, stop[n] : start + length + TAPS] = 0


@kernel
def project(traces: Traces, times: Array, functions: int, length: int) -> tuple[Array, Array]:
    """Return the moments m, (function, length), and the power Σn w[n] d[n](τ[n] + k)², (length,)."""
    basis = traces.basis
    gates = traces.gates
    width = whole_lanes(length)
    moments = np.zeros((basis.shape[1], width), F)
    power = np.zeros(width, F)
    places = _placed(traces, times, length)
    for block in range(len(basis)):
        _read_gates(traces, places, block, power)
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
    basis = traces.basis
    gates = traces.gates
    width = whole_lanes(length)
    signed = np.zeros((functions, width), F)
    places = _placed(traces, times, length)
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
        _add_gates(traces, places, block, length)
    _restore_mutes(traces, places, length)
