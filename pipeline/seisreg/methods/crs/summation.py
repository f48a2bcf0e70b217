"""Sums of recorded traces along the surfaces.

A wanted trace is built of overlapping tapered blocks. Within a block each recorded trace is shifted as a whole,
so a wavelet is never stretched, and a block is a few SIMD operations.
"""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Floats, Indices
from seisreg.geometry.positions import Positions
from seisreg.methods.crs.recording import Recording, block, tick
from seisreg.methods.crs.surfaces import HOP, TERMS, Surfaces, places, terms
from seisreg.numerics.compiled import inner_kernel, kernel
from seisreg.numerics.lanes import WIDTH, add, load, multiply, repeat_real, store

PATCH = 8  # bins
LEAST_PRESENCE = 0.1  # of the weights: a sample that rests on less fades

# The lattice point of each wanted trace, the places of the points, θ, strength, t0 and the refractions
Model = tuple[Array, Array, Array, Array, Array, tuple[float, float]]
Source = tuple[Array, float, int, Array]  # of a recording: `padded`, `start`, `hop`, and the places of its traces
Stencils = tuple[Array, Indices, Floats]  # the places of the wanted traces, and the members and weights of their sums


@inner_kernel
def _passing(model: Model, places: Array, wanted: int, start: float, hop: int, out: Array) -> None:
    """Fill out[:TERMS, block] with the mean θ, by strength, of the surfaces through a wanted trace's blocks."""
    cells, centres, theta, strength, t0, (slowness, latest) = model
    cell = cells[wanted]
    blocks = out.shape[1]
    phi = terms(places, wanted, centres[cell, 0], centres[cell, 1])
    out[:] = 0
    for node in range(len(t0)):
        square = t0[node] * t0[node]
        for term in range(TERMS):
            square += theta[cell, term, node] * phi[term]
        place = (np.sqrt(max(square, np.float32(0))) - np.float32(start)) / np.float32(hop)
        place = min(max(np.float32(0), place), np.float32(blocks - 1))
        before = min(int(place), blocks - 2)
        late = place - np.float32(before)
        early = strength[cell, node] * (np.float32(1) - late)
        late = strength[cell, node] * late
        for term in range(TERMS):
            out[term, before] += early * theta[cell, term, node]
            out[term, before + 1] += late * theta[cell, term, node]
        out[TERMS, before] += early
        out[TERMS, before + 1] += late
    # Refractions have a linear moveout: C = 4 t p / offset. A block that no surface reaches takes the next below.
    offset = 2 * np.sqrt(phi[5] + phi[7]) + np.float32(1)
    for at in range(blocks - 1, -1, -1):
        if 0 < start + at * hop < latest * offset:
            for term in range(TERMS):
                out[term, at] = 4 * (start + at * hop) * slowness / offset if term in (5, 7) else 0
            out[TERMS, at] = 1
        elif out[TERMS, at] <= 0:
            for term in range(TERMS + 1):
                last = theta[cell, term, len(t0) - 1] if term < TERMS else np.float32(1)
                out[term, at] = out[term, at + 1] if at + 1 < blocks else last
    for term in range(TERMS):
        for at in range(blocks):
            out[term, at] /= out[TERMS, at]


@inner_kernel
def _arrival(theta: Array, at: int, time: float, own: tuple[float, ...], other: tuple[float, ...]) -> float:
    """Return when the surface that passes one trace at this time passes another: t'² = t² + θ·(φ' - φ)."""
    square = time * time
    for term in range(TERMS):
        square += theta[term, at] * (other[term] - own[term])
    return np.sqrt(max(square, np.float32(0)))  # type: ignore[call-overload]


@kernel
def _summed(
    source: Source, stencils: Stencils, order: Array, model: Model, event: Model, modelled: bool, out: Array
) -> None:
    """Fill `out` with the sums. If `modelled`, each member is its wanted trace in `padded`, moved along `event`."""
    padded, start, hop, known = source
    asked, members, weights = stencils
    length = padded.shape[1]
    size = members.shape[1]
    blocks = (out.shape[1] + HOP - 2) // hop + 1
    fade = WIDTH - hop
    rounded = -(-blocks // WIDTH) * WIDTH
    theta = np.empty((TERMS + 1, rounded), np.float32)
    event_theta = np.empty((TERMS + 1, rounded), np.float32)
    middles = (hop * np.arange(rounded)).astype(np.float32)
    times = np.abs(middles + start).astype(np.float32)
    origins = times.copy()
    ticks = np.empty(rounded, np.int32)
    sums = np.empty((blocks, WIDTH), np.float32)
    trace = np.empty(blocks * hop + WIDTH, np.float32)
    lanes = np.arange(WIDTH)
    taper = np.minimum(np.minimum(lanes, WIDTH - lanes) / fade, 1).astype(np.float32)
    for wanted in order:
        x, y = model[1][model[0][wanted]]
        _passing(model, asked, wanted, start, hop, theta)
        if modelled:
            _passing(event, asked, wanted, start, hop, event_theta)
        own = terms(asked, wanted, x, y)
        sums[:] = 0
        for slot in range(size):
            member = members[wanted, slot]
            if member < 0:
                break
            other = terms(known, member, x, y)
            for at in range(rounded if modelled else 0):
                origins[at] = _arrival(event_theta, at, times[at], own, other)
            for at in range(rounded):
                ticks[at] = tick(middles[at] + (_arrival(theta, at, times[at], own, other) - origins[at]), length)
            row = wanted if modelled else member
            weight = repeat_real(weights, wanted * size + slot)
            for at in range(blocks):
                store(sums, at * WIDTH, add(load(sums, at * WIDTH), multiply(weight, block(padded, row, ticks[at]))))
        trace[:] = 0
        for at in range(blocks):
            store(trace, at * hop, add(load(trace, at * hop), multiply(load(sums, at * WIDTH), load(taper, 0))))
        for sample in range(out.shape[1]):
            out[wanted, sample] = trace[HOP + sample]


def sum_along(
    surfaces: Surfaces,
    recording: Recording,
    wanted: Positions,
    members: Indices,
    weights: Floats,
    event: Surfaces | None = None,
) -> Array:
    """Return the sums, (wanted, time), of the rows `members` of the recording, (wanted, member), and their weights.

    With `event`, surfaces on the same lattice, the recording's traces are that event at the wanted positions, and
    the result is what the sum makes of it.
    """
    lattice = surfaces.lattice
    out = np.empty((len(wanted), recording.axis.samples), np.float32)
    source = recording.padded, recording.start, recording.hop, places(recording.binned.positions, lattice)
    owners = lattice.nearest(wanted.midpoint), (lattice.centres - lattice.origin).astype(np.float32)
    first, second = (
        (*owners, each.parameters, each.strength, each.zero, each.refractions) for each in (surfaces, event or surfaces)
    )
    # Like offsets in a small patch share most of their members, which then stay in the cache.
    patches = recording.binned.lattice.bins(wanted.midpoint) // PATCH
    order = np.lexsort((np.rint(wanted.distance), *patches.T))
    _summed(source, (places(wanted, lattice), members, weights), order, first, second, event is not None, out)
    return out


def steady_weights(weights: Floats) -> Floats:
    """Return the positive weights, scaled to sum to one: less exact, but any of their traces may be missing."""
    positive = np.maximum(weights, 0)
    return positive / (positive.sum(axis=1, keepdims=True) + np.float32(1e-30))


def stand_in(steady_sum: Array, presence: Array) -> Array:
    """Return the mean of the members that have a sample, from sums with `steady_weights`, for those that lack it."""
    return steady_sum / np.maximum(presence, LEAST_PRESENCE)


def missing_part(
    surfaces: Surfaces, recording: Recording, wanted: Positions, members: Indices, weights: Floats
) -> Array:
    """Return what a sum lacks where some of its members are muted, or end."""
    steady = steady_weights(weights)
    mean = stand_in(*(sum_along(surfaces, one, wanted, members, steady) for one in (recording, recording.presence)))
    return mean * (1 - sum_along(surfaces, recording.presence, wanted, members, weights))
