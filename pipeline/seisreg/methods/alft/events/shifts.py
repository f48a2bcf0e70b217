"""The hot loops: a gate of samples read from each trace at a time of its own, and added back there.

    project:  m[b, k] = Σn w[n] φb[n] d[n](τ[n] + k)
    deposit:  d[n](τ[n] + k) += Σb φb[n] c[b, k]

Both take a block of traces at a time, so that its gates never leave the fastest cache.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Samples
from seisreg.methods.alft.events.dense import dot, matrix, product
from seisreg.numerics.compiled import inner_kernel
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
    repeat,
    repeat_real,
    rounded_up,
    store,
    zero,
)
from seisreg.signal.resample import SINC, STEPS

BLOCK = 48  # traces: a multiple of ROWS and of WIDTH
BEFORE = TAPS // 2 - 1  # samples that the interpolator reads before its place
OVERRUN = 2 * WIDTH + TAPS  # samples beyond either end of a gate that may be touched
AHEAD = 8  # traces: their gates lie a page apart, which the processor does not foresee
F = np.float32
U = np.uint64  # an index that needs no test for a minus sign


class Traces(NamedTuple):
    """The traces of a patch. Empty ones fill up the last block, and empty functions the last tile."""

    samples: Samples  # (trace, time); zero outside that range, and padded at both ends by the longest gate and OVERRUN
    first: Indices  # (trace,): the first sample that was recorded
    stop: Indices  # the one after the last
    weights: Array  # (trace,), at most 1
    basis: Array  # (block, function · BLOCK): φ


class Gates(NamedTuple):
    """Where one gate lies in every trace, once it is placed, and room for those of a block."""

    length: int
    times: Array  # τ
    starts: Indices  # the first of all samples that the interpolator reads
    taps: Indices  # where its weights begin in `SINC`
    present: Array  # 1 for a trace in which any of the gate was recorded, and else 0
    read: Samples
    made: Samples  # with WIDTH zeros after each gate, and a row of them in memory before the first


def make_traces(samples: Samples, live: Indices, weights: Floats, basis: Floats) -> Traces:
    """Return traces for the kernels. `basis` is (trace, function)."""
    count, functions = basis.shape
    filled = np.zeros((rounded_up(count, BLOCK), functions), F)
    filled[:count] = basis
    blocks = aligned_zeros(len(filled) // BLOCK, rounded_up(functions, ROWS), BLOCK)
    blocks[:, :functions] = filled.reshape(-1, BLOCK, functions).transpose(0, 2, 1)
    spare = len(filled) - count
    first, stop = np.vstack([live, np.zeros((spare, 2), int)]).T.astype(np.int32, order="C")
    return Traces(
        samples, first, stop, np.concatenate([weights, np.zeros(spare)], dtype=F), blocks.reshape(len(blocks), -1)
    )


def make_gates(traces: Traces, length: int) -> Gates:
    count = len(traces.weights)
    return Gates(
        length=length,
        times=np.zeros(count, F),
        starts=np.zeros(count + AHEAD, np.int64),
        taps=np.zeros(count, np.int32),
        present=np.zeros(count, F),
        read=matrix(BLOCK, length),
        made=matrix(BLOCK + 1, length + WIDTH)[1:],
    )


@inner_kernel
def place(traces: Traces, surface: Array, gates: Gates) -> int:
    """Return how many traces have any of the gate at τ[n] = Σb φb[n] θ[b], and put `gates` there.

    A trace without it is given the first trace's padding, which spares a branch.
    """
    samples, first, stop, _, basis = traces
    length, times, starts, taps, present, _, _ = gates
    for n in range(0, len(times), WIDTH):
        at = n // BLOCK * basis.shape[1] + n % BLOCK
        total = zero()
        for b in range(len(surface)):
            total = add(total, multiply(repeat_real(surface, b), load(basis, at + b * BLOCK)))
        store(times, n, total)
    count = 0
    for n in range(len(times)):
        is_present = (times[n] > F(first[n] - np.int32(length))) & (times[n] < F(stop[n])) & (first[n] < stop[n])
        time = times[n] if is_present else F(0)
        whole = np.int32(time)
        starts[n] = (n * samples.shape[1] + whole - BEFORE) & -np.int64(is_present)
        taps[n] = TAPS * np.int32((time - F(whole)) * F(STEPS) + F(0.5))
        present[n] = is_present
        count += is_present
    return count


@inner_kernel
def project(traces: Traces, gates: Gates, functions: int, moments: Array, power: Array) -> None:
    """Fill the moments m, (function, time), and the power Σn w[n] d[n](τ[n] + k)², (1, time)."""
    samples, _, _, weights, basis = traces
    length, _, starts, taps, present, read, _ = gates
    width = read.shape[1]
    for k in range(0, width, WIDTH):
        store(power, k, zero())
    for block in range(len(basis)):
        for row in range(BLOCK):
            n = U(block * BLOCK + row)
            weight = repeat(weights[n] * present[n])
            start = starts[n]
            ahead = starts[n + U(AHEAD)]
            tap = np.int64(taps[n])
            prefetch(samples, ahead)
            for k in range(0, width, WIDTH):
                prefetch(samples, ahead + k + WIDTH + TAPS - 1)
                values = convolved(samples, start + k, SINC, tap)
                weighted = multiply(weight, values)
                store(read, row * width + k, weighted)
                store(power, k, add(load(power, k), multiply(weighted, values)))
        product(basis, block * basis.shape[1], (BLOCK, 1), read, BLOCK, moments, functions, block > 0)
    for k in range(length, width):
        power[0, U(k)] = 0
        for b in range(functions):
            moments[b, U(k)] = 0


@inner_kernel
def deposit(traces: Traces, gates: Gates, waveforms: Array, sign: float) -> None:
    """Add or subtract the waveforms c, (function, time), at the live samples: the adjoint of `project`."""
    samples, first, stop, _, basis = traces
    length, times, starts, taps, present, _, made = gates
    functions = len(waveforms)
    while functions and not dot(waveforms, functions - 1, waveforms, functions - 1):  # noise leaves a weak event few
        functions -= 1
    for block in range(len(basis) if functions else 0):
        product(basis, block * basis.shape[1], (1, BLOCK), waveforms, functions, made, BLOCK, False)
        for row in range(BLOCK):
            n = U(block * BLOCK + row)
            factor = repeat(F(sign) * present[n])
            start = starts[n]
            ahead = starts[n + U(AHEAD)]
            reversed_tap = TAPS * STEPS - np.int64(taps[n])
            prefetch(samples, ahead)
            for k in range(0, length + TAPS - 1, WIDTH):
                prefetch(samples, ahead + k + WIDTH - 1)
                values = convolved(made, row * made.shape[1] - (TAPS - 1) + k, SINC, reversed_tap)
                store(samples, start + k, add(load(samples, start + k), multiply(factor, values)))
            begin = np.int64(times[n]) - BEFORE
            if ((begin < first[n]) | (begin + length + TAPS > stop[n])) & (present[n] > 0):
                for k in range(begin, first[n]):
                    samples[n, U(k)] = 0
                for k in range(stop[n], begin + length + TAPS):
                    samples[n, U(k)] = 0
