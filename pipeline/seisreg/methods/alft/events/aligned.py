"""Weighted sums of neighbouring traces, each shifted along the events that pass through the wanted trace.

The sum is built of overlapping blocks of WIDTH samples. Within a block each neighbour is shifted as a whole, by the
mean of the traveltime surfaces of the events near that block, weighted by their energy.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Samples
from seisreg.numerics.compiled import inner_kernel, kernel
from seisreg.numerics.lanes import TAPS, WIDTH, add, convolved, load, multiply, prefetch, repeat_real, store
from seisreg.signal.resample import SINC, STEPS

HOP = 12  # samples between blocks; the other four of a block fade into its neighbours
F = np.float32


class Guide(NamedTuple):
    """The fitted events of a patch, and what they left."""

    residual: Samples  # (recorded, margin + time + margin)
    margin: int
    basis: Floats  # (recorded, function): φ
    surfaces: Floats  # (event, function): θ, with the middle of the gate on the residual's axis as θ[0]
    energies: Floats  # (event,)
    gate: int


@inner_kernel
def _block_surfaces(guide: Guide, times: Array, out: Array) -> None:
    """out[block] = θ for each block of a trace at which the events arrive at these times."""
    surfaces = guide.surfaces
    energies = guide.energies
    total = np.full(len(out), F(1e-30))
    weight = np.empty(1, F)
    width = out.shape[1]
    out[:] = 0
    for event in range(len(times)):
        time = times[event] - guide.margin
        first = int(np.ceil((time - guide.gate) / HOP))
        last = int(np.floor((time + guide.gate) / HOP))
        for block in range(max(first, 0), min(last + 1, len(out))):
            weight[0] = energies[event] * (F(1) - (F(block * HOP - time) / F(guide.gate)) ** 2) ** 4
            total[block] += weight[0]
            for k in range(0, width, WIDTH):
                term = multiply(repeat_real(weight, 0), load(surfaces, event * width + k))
                store(out, block * width + k, add(load(out, block * width + k), term))
    for block in range(len(out)):
        total[block] = 1 / total[block]
        for k in range(block * width, (block + 1) * width, WIDTH):
            store(out, k, multiply(repeat_real(total, block), load(out, k)))


@inner_kernel
def _overlap_add(blocks: Array, taper: Array, trace: Array, out: Array) -> None:
    trace[:] = 0
    for block in range(len(blocks)):
        store(trace, block * HOP, add(load(trace, block * HOP), multiply(load(blocks, block * WIDTH), load(taper, 0))))
    for sample in range(len(out)):
        out[sample] = trace[WIDTH // 2 + sample]
    blocks[:] = 0


@kernel
def _summed(guide: Guide, basis: Array, times: Array, members: Indices, weights: Floats, out: Array) -> None:
    """`out` is (wanted, 1, time) for the sums, or (wanted, member, time) for their terms."""
    count = (out.shape[2] + WIDTH // 2) // HOP + 1
    length = guide.residual.shape[1]
    surfaces = np.empty((count, guide.surfaces.shape[1]), F)
    apart = np.zeros((members.shape[1], guide.surfaces.shape[1]), F)
    blocks = np.zeros((count, WIDTH), F)
    trace = np.empty(count * HOP + WIDTH, F)
    taper = np.empty(WIDTH, F)
    starts = np.empty(count, F)
    ticks = np.empty(count, np.int32)
    for lane in range(WIDTH):
        taper[lane] = min((lane + 0.5) / (WIDTH - HOP), 1, (WIDTH - lane - 0.5) / (WIDTH - HOP))
    for block in range(count):
        starts[block] = guide.margin + block * HOP - WIDTH // 2 - (TAPS // 2 - 1)
    for wanted in range(len(members)):
        _block_surfaces(guide, times[wanted], surfaces)
        for slot in range(len(apart)):
            for function in range(basis.shape[1]):
                apart[slot, function] = guide.basis[members[wanted, slot], function] - basis[wanted, function]
        shifts = np.dot(apart, surfaces.T)
        for slot in range(len(apart)):
            for block in range(count):
                start = min(max(starts[block] + shifts[slot, block], F(0)), F(length - 2 * WIDTH))
                ticks[block] = np.int32(start * F(STEPS) + F(0.5))
            row = members[wanted, slot] * length
            weight = repeat_real(weights, wanted * len(apart) + slot)
            next_row = members[wanted, min(slot + 1, len(apart) - 1)] * length + guide.margin
            for block in range(count):
                prefetch(guide.residual, next_row + block * HOP)
                tick = np.uint32(ticks[block])
                values = convolved(guide.residual, row + np.int64(tick // STEPS), SINC, TAPS * np.int64(tick % STEPS))
                store(blocks, block * WIDTH, add(load(blocks, block * WIDTH), multiply(weight, values)))
            if out.shape[1] > 1 or slot == len(apart) - 1:
                _overlap_add(blocks, taper, trace, out[wanted, min(slot, out.shape[1] - 1)])


def _aligned(guide: Guide, basis: Floats, members: Indices, weights: Floats, terms: int, times: slice) -> Array:
    start, stop, _ = times.indices(guide.residual.shape[1] - 2 * guide.margin)
    out = np.empty((len(members), terms, stop - start), F)
    guide = guide._replace(margin=guide.margin + start)
    basis = np.ascontiguousarray(basis, F)
    weights = np.ascontiguousarray(weights, F)
    arrivals = basis @ guide.surfaces.T
    spare = -guide.surfaces.shape[1] % WIDTH
    guide = guide._replace(surfaces=np.pad(guide.surfaces, ((0, 0), (0, spare))))  # to whole vectors
    _summed(guide, basis, arrivals, np.ascontiguousarray(members, np.int64), weights, out)
    return out


def aligned_sums(guide: Guide, basis: Floats, members: Indices, weights: Floats, times: slice) -> Samples:
    """Return (wanted, time), from φ at the wanted traces and their neighbours' rows and weights, (wanted, member)."""
    return _aligned(guide, basis, members, weights, 1, times)[:, 0]


def aligned_members(guide: Guide, basis: Floats, members: Indices) -> Samples:
    """Return (wanted, member, time): each neighbour as it enters the sum."""
    return _aligned(guide, basis, members, np.ones(members.shape, F), members.shape[1], slice(None))
