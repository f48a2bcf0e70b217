"""Weighted sums of neighbouring traces, each shifted along the events that pass through the wanted trace.

The sum is built of overlapping blocks of WIDTH samples. Within a block each neighbour is shifted as a whole, by the
mean of the traveltime surfaces of the events near that block, weighted by their energy.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Samples
from seisreg.methods.alft.events.dense import as_matrix, matrix, product
from seisreg.numerics.compiled import inner_kernel, kernel
from seisreg.numerics.lanes import (
    TAPS,
    WIDTH,
    add,
    convolved,
    load,
    multiply,
    prefetch,
    repeat,
    store,
    zero,
)
from seisreg.signal.resample import SINC, STEPS

HOP = 12  # samples between blocks; the other four of a block fade into its neighbours
F = np.float32
TAPER = np.minimum((np.minimum(np.arange(WIDTH), np.arange(WIDTH)[::-1]) + 0.5) / (WIDTH - HOP), 1).astype(F)


class Guide(NamedTuple):
    """The fitted events of a patch, and what they left."""

    residual: Samples  # (recorded, margin + time + margin)
    margin: int
    basis: Floats  # (recorded, function): φ
    surfaces: Floats  # (event, function): θ, with the middle of the gate on the residual's axis as θ[0]
    energies: Floats  # (event,)
    gate: int


class _Work(NamedTuple):
    """Room for one wanted trace."""

    surfaces: Array  # (block, function): the sum of θ, weighted
    totals: Array  # (block,): of those weights
    apart: Array  # (function, member): φ at the neighbours, less that at the trace
    shifts: Array  # (block, member): those two multiplied
    ticks: Indices  # (member,): where a block begins in each, in steps of the interpolator


@inner_kernel
def _block_surfaces(guide: Guide, times: Array, out: Array, totals: Array) -> None:
    """Add up θ for each block of a trace at which the events arrive at these times."""
    width = out.shape[1]
    for at in range(0, out.size, WIDTH):
        store(out, at, zero())
    for event in range(len(times)):
        time = times[event] - F(guide.margin)
        first = np.int64(np.maximum(np.ceil((time - F(guide.gate)) / F(HOP)), F(0)))
        stop = np.int64(np.minimum(np.floor((time + F(guide.gate)) / F(HOP)) + F(1), F(len(totals))))
        for block in range(first, stop):
            away = (F(block * HOP) - time) / F(guide.gate)
            bell = (F(1) - away * away) * (F(1) - away * away)
            weight = guide.energies[event] * bell * bell
            totals[np.uint64(block)] += weight
            for k in range(0, width, WIDTH):
                term = multiply(repeat(weight), load(guide.surfaces, event * width + k))
                store(out, block * width + k, add(load(out, block * width + k), term))


@kernel
def _summed(
    guide: Guide, basis: Array, times: Array, members: Indices, weights: Floats, work: _Work, out: Array
) -> None:
    """`out` is (wanted, 1, time) for the sums, or (wanted, member, time) for their terms, from half a block early."""
    surfaces, totals, apart, shifts, ticks = work
    length = guide.residual.shape[1]
    count = members.shape[1]
    summed = count // out.shape[1]
    for wanted in range(len(members)):
        _block_surfaces(guide, times[wanted], surfaces, totals)
        for slot in range(count):
            for function in range(basis.shape[1]):
                apart[function, slot] = guide.basis[members[wanted, slot], function] - basis[wanted, function]
        product(surfaces, 0, (surfaces.shape[1], 1), apart, basis.shape[1], shifts, len(totals), False)
        for block in range(len(totals)):
            unshifted = F(guide.margin + block * HOP - WIDTH // 2 - (TAPS // 2 - 1))
            scale = F(1) / (totals[block] + F(1e-30))
            totals[block] = 0
            for slot in range(count):
                start = np.minimum(np.maximum(unshifted + scale * shifts[block, slot], F(0)), F(length - 2 * WIDTH))
                ticks[slot] = np.int32(start * F(STEPS) + F(0.5))
            for term in range(out.shape[1]):
                total = zero()
                for slot in range(np.uint64(term * summed), np.uint64((term + 1) * summed)):
                    tick = np.uint32(ticks[slot])
                    at = members[wanted, slot] * length + np.int64(tick // np.uint32(STEPS))
                    prefetch(guide.residual, at + 3 * WIDTH)
                    values = convolved(guide.residual, at, SINC, TAPS * np.int64(tick % np.uint32(STEPS)))
                    total = add(total, multiply(repeat(weights[wanted, slot]), values))
                to = (wanted * out.shape[1] + term) * out.shape[2] + block * HOP
                store(out, to, add(load(out, to), multiply(total, load(TAPER, 0))))


def _aligned(guide: Guide, basis: Floats, members: Indices, weights: Floats, terms: int, times: slice) -> Array:
    start, stop, _ = times.indices(guide.residual.shape[1] - 2 * guide.margin)
    blocks = (stop - start + WIDTH // 2) // HOP + 1
    basis = np.ascontiguousarray(basis, F)
    arrivals = guide.surfaces @ basis.T
    reach = guide.gate + WIDTH
    is_near = (arrivals.max(axis=1) > guide.margin + start - reach) & (
        arrivals.min(axis=1) < guide.margin + stop + reach
    )
    surfaces = as_matrix(guide.surfaces[is_near])
    guide = guide._replace(margin=guide.margin + start, surfaces=surfaces, energies=guide.energies[is_near])
    functions = basis.shape[1]
    count = members.shape[1]
    work = _Work(
        matrix(blocks, functions),
        np.zeros(blocks, F),
        matrix(functions, count),
        matrix(blocks, count),
        np.zeros(count, np.int32),
    )
    out = np.zeros((len(members), terms, blocks * HOP + WIDTH), F)
    members = np.ascontiguousarray(members, np.int64)
    _summed(guide, basis, arrivals[is_near].T.copy(), members, np.ascontiguousarray(weights, F), work, out)
    return out[..., WIDTH // 2 : WIDTH // 2 + stop - start]


def aligned_sums(guide: Guide, basis: Floats, members: Indices, weights: Floats, times: slice) -> Samples:
    """Return (wanted, time), from φ at the wanted traces and their neighbours' rows and weights, (wanted, member)."""
    return _aligned(guide, basis, members, weights, 1, times)[:, 0]


def aligned_members(guide: Guide, basis: Floats, members: Indices) -> Samples:
    """Return (wanted, member, time): each neighbour as it enters the sum."""
    return _aligned(guide, basis, members, np.ones(members.shape, F), members.shape[1], slice(None))
