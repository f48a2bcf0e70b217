"""The CMP stack along the velocity guide, at the centre of every bin."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Floats, Samples
from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.crs.recording import PAD, Binned, Recording, block, pad, tick
from seisreg.methods.crs.summation import sum_along
from seisreg.methods.crs.surfaces import HOP, TERMS, Lattice, Surfaces, node_axis
from seisreg.numerics.compiled import kernel
from seisreg.numerics.kriging import Covariance, kriging_weights
from seisreg.numerics.lanes import WIDTH, add, load, multiply, repeat_real, store
from seisreg.signal.axis import TimeAxis
from seisreg.signal.nmo import LEAST_SLOPE, zero_offset_axis

KNOT = 4  # moveout is exact at every so many samples, and blended between them
NEIGHBOURS = 12
NUGGET = 0.002


@dataclass(frozen=True)
class Stack:
    lattice: Lattice
    axis: TimeAxis  # of zero-offset time
    amplitude: Samples  # (bin, time) float32, in the recording's unit
    trust: Array  # (bin,): near 1 where traces were recorded, falling towards 0 inside a hole


@kernel
def _stacked(padded: Array, start: float, offsets: Array, starts: Array, zero: Array, velocities: Floats) -> Array:
    """Return the means (bin, knot, WIDTH) of the blocks around knots of zero-offset time. Times are in samples.

    A block weighs less the more NMO stretches it.
    """
    knots = len(zero)
    length = padded.shape[1]
    sums = np.zeros((len(velocities), knots, WIDTH), np.float32)
    ticks = np.empty(knots, np.int32)
    weights = np.empty(knots, np.float32)
    fold = np.empty(knots, np.float32)
    for cell in range(len(sums)):
        fold[:] = 1e-6
        for row in range(starts[cell], starts[cell + 1]):
            for knot in range(knots):
                lateral = offsets[row] / velocities[cell, knot]
                time = np.sqrt(zero[knot] * zero[knot] + lateral * lateral)
                slope = zero[knot] / max(time, np.float32(1e-6))
                sample = time - np.float32(start)
                live = (slope >= np.float32(LEAST_SLOPE)) & (sample > -KNOT) & (sample < length - 2 * PAD + KNOT)
                ticks[knot] = tick(sample, length)
                weights[knot] = (slope * slope) ** 2 * np.float32(live)
                fold[knot] += weights[knot]
            for knot in range(knots):
                at = (cell * knots + knot) * WIDTH
                value = block(padded, row, ticks[knot])
                store(sums, at, add(load(sums, at), multiply(repeat_real(weights, knot), value)))
        for knot in range(knots):
            for lane in range(WIDTH):
                sums[cell, knot, lane] /= fold[knot]
    return sums


def _moved_out(recording: Recording, flat: TimeAxis, velocity: VelocityField) -> Array:
    binned = recording.binned
    times = flat.delay + flat.interval * np.arange(0, flat.samples + KNOT, KNOT)
    offsets, zero = ((values / flat.interval).astype(np.float32) for values in (binned.positions.distance, times))
    velocities = np.array(velocity.at(binned.lattice.centres, times), order="C")
    sums = _stacked(recording.padded, recording.start, offsets, binned.starts, zero, velocities)
    late = np.arange(KNOT, dtype=np.float32) / KNOT
    means = sums[:, :-1, HOP : HOP + KNOT] * (1 - late) + sums[:, 1:, HOP - KNOT : HOP] * late
    return means.reshape(len(sums), -1)[:, : flat.samples]


def stacker(recording: Recording, velocity: VelocityField) -> Callable[[Surfaces | None], Stack]:
    """Return a function for the stack at the centres of all bins, empty ones too, along surfaces or else level.

    The mean trace of each live bin lies at the centroid of its midpoints, and kriging moves it from there.
    """
    binned = recording.binned
    lattice = binned.lattice
    positions = binned.positions
    flat = zero_offset_axis(recording.axis, float(positions.distance.max()), velocity)
    fold = np.diff(binned.starts)
    live = np.flatnonzero(fold)
    centroids = np.add.reduceat(positions.midpoint, binned.starts[live]) / fold[live, None]
    tree = cKDTree(centroids)
    size = min(NEIGHBOURS, len(live))
    # The scale is that of the acquisition, which may be much coarser than the bins.
    scale = max(np.median(tree.query(centroids, [min(5, size)])[0]), lattice.spacing.min())
    distances, members = tree.query(lattice.centres, np.arange(size) + 1)
    known, asked = ((points - lattice.origin) / (3 * scale) for points in (centroids, lattice.centres))
    nuggets = (NUGGET * np.median(fold[live]) / fold[live]).astype(np.float32)
    weights = kriging_weights(known, asked, members, nuggets[members], Covariance.HYPERBOLIC)
    placed = Binned(lattice, Positions(centroids, centroids), live, np.r_[0, np.cumsum(fold > 0)])
    padded = pad(_moved_out(recording, flat, velocity)[live])
    means = replace(recording, binned=placed, padded=padded, axis=flat, hop=HOP)
    trust = (fold[live[members[:, 0]]] / np.median(fold[live])).clip(0, 1) / (1 + (distances[:, 0] / scale * 1.5) ** 6)
    nodes = node_axis(flat)
    ones = np.ones((1, nodes.samples), np.float32)
    level = Surfaces(replace(lattice, columns=1, rows=1), nodes, np.zeros((1, TERMS, nodes.samples), "f4"), ones, ones)

    def stacked(surfaces: Surfaces | None) -> Stack:
        centres = Positions(lattice.centres, lattice.centres)
        amplitude = sum_along(surfaces or level, means, centres, members.astype(np.int32), weights)
        return Stack(lattice, flat, amplitude, trust.astype(np.float32))

    return stacked
