"""How well trial surfaces fit the recorded traces."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Indices, subset
from seisreg.methods.crs.recording import Recording, block, tick
from seisreg.methods.crs.surfaces import HOP, TERMS, Surfaces, places, terms
from seisreg.numerics.compiled import kernel
from seisreg.numerics.lanes import WIDTH, add, multiply, store, zero

BATCH = 16  # points, whose traces then stay in the cache from trial to trial


@kernel
def _measured(padded: Array, members: Indices, samples: Array, taper: Array, delays: Array) -> tuple[Array, Array]:
    """Return the stack's energy and the traces' mean energy, (point, node), along `samples` (point, trace, node).

    Unless it is empty, `delays` gets how many samples later than the stack each trace's event comes.
    """
    points, count, nodes = samples.shape
    span = len(taper)
    coherent = np.zeros((points, nodes), np.float32)
    whole = np.zeros((points, nodes), np.float32)
    aligned = np.empty((count, span), np.float32)
    pilot = np.empty(span, np.float32)
    power = np.empty(span, np.float32)
    slope = np.zeros(span, np.float32)
    ticks = np.empty((span // WIDTH, count, nodes), np.int32)
    for point in range(points):
        for part in range(len(ticks)):
            lead = np.float32(part * WIDTH + HOP - span // 2)
            for trace in range(count):
                for node in range(nodes):
                    ticks[part, trace, node] = tick(samples[point, trace, node] + lead, padded.shape[1])
        for node in range(nodes):
            for part in range(len(ticks)):
                total = squares = zero()
                for trace in range(count):
                    value = block(padded, members[point, trace], ticks[part, trace, node])
                    store(aligned, trace * span + part * WIDTH, value)
                    total = add(total, value)
                    squares = add(squares, multiply(value, value))
                store(pilot, part * WIDTH, total)
                store(power, part * WIDTH, squares)
            for lane in range(span):
                pilot[lane] /= np.float32(count)
                coherent[point, node] += taper[lane] * pilot[lane] * pilot[lane]
                whole[point, node] += taper[lane] * power[lane] / np.float32(count)
            if len(delays):
                steepness = np.float32(1e-30)
                own = np.float32(0)
                for lane in range(1, span - 1):
                    rate = (pilot[lane + 1] - pilot[lane - 1]) / np.float32(2)
                    slope[lane] = taper[lane] * rate
                    steepness += slope[lane] * rate
                    own += slope[lane] * pilot[lane]
                for trace in range(count):
                    overlap = np.float32(0)
                    for lane in range(span):
                        overlap += slope[lane] * aligned[trace, lane]
                    delays[point, trace, node] = (own - overlap) / steepness
    return coherent, whole


@kernel
def _all_terms(known: Array, members: Indices, centres: Array) -> Array:
    phi = np.empty((*members.shape, TERMS), np.float32)
    for point in range(len(members)):
        for trace in range(members.shape[1]):
            for term, value in enumerate(terms(known, members[point, trace], centres[point, 0], centres[point, 1])):
                phi[point, trace, term] = value
    return phi


@dataclass(frozen=True)
class SuperGathers:
    """Some traces around each of several lattice points. Times are in samples, and θ is (point, TERMS, node)."""

    recording: Recording
    members: Indices  # (point, trace)
    phi: Array  # (point, trace, TERMS)
    zero: Array  # t0, (node,)
    taper: Array

    def times(self, theta: Array) -> Array:
        """Return the traveltimes, (point, trace, node)."""
        squares = self.phi @ theta
        squares += self.zero**2
        return np.sqrt(np.maximum(squares, 1, out=squares), out=squares)

    def semblance(self, theta: Array, delays: Array | None = None) -> tuple[Array, Array]:
        """Return the semblance and the energy of the stack, (point, node). `delays`, shaped like `times`, is filled."""
        delays = np.empty((0, 0, 0), np.float32) if delays is None else delays
        samples = self.times(theta) - np.float32(self.recording.start)
        coherent, whole = _measured(self.recording.padded, self.members, samples, self.taper, delays)
        return coherent / (whole + 1e-6 * whole.max(axis=1, keepdims=True) + 1e-30), coherent


def super_gathers(
    surfaces: Surfaces, recording: Recording, period: float, count: int, reach: float
) -> Iterator[tuple[slice, SuperGathers]]:
    """Yield batches of points, each with `count` traces of all offsets, from within `reach` bins if possible."""
    lattice = surfaces.lattice
    recorded = recording.binned.positions
    midpoints = recorded.midpoint
    count = min(count, len(recorded))
    radius = reach * np.sqrt(recording.binned.lattice.spacing.prod())
    held = np.median(
        cKDTree(midpoints).query_ball_point(midpoints[:: 1 + len(recorded) // 64], radius, return_length=True)
    )
    pool = subset(len(recorded), max(int(len(recorded) * count / held), count))
    members = pool[cKDTree(midpoints[pool]).query(lattice.centres, np.arange(count) + 1)[1]].astype(np.int32)
    phi = _all_terms(places(recorded, lattice), members, (lattice.centres - lattice.origin).astype(np.float32))
    span = WIDTH * int(np.clip(round(period / 10), 1, 8))
    taper = (np.sin(np.pi * np.arange(span) / span) ** 2).astype(np.float32)
    for start in range(0, len(lattice), BATCH):
        batch = slice(start, start + BATCH)
        yield batch, SuperGathers(recording, members[batch], phi[batch], surfaces.zero, taper)
