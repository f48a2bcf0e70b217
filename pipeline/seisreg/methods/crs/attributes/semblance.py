"""The semblance of trial surfaces, raised from the tensor estimate by a scan of C and Gauss-Newton steps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Floats, Indices, subset
from seisreg.methods.crs.recording import Recording, block, tick
from seisreg.methods.crs.surfaces import HOP, TERMS, Surfaces, places, terms
from seisreg.numerics.compiled import kernel
from seisreg.numerics.lanes import WIDTH, add, multiply, store, zero

BATCH = 16  # points, whose traces then stay in the cache from trial to trial
STEP = 2  # bins between refined surfaces
TRACES = 128  # of a super-gather
REACH = 3.5  # bins, within which they are drawn
RATIO = 1.04  # of neighbouring trials of C
TRIALS = 6  # on each side of the guide
ITERATIONS = 5
DAMPING = 0.01
CHANCE = 8  # noise alone reaches a semblance of up to this many times 1 / traces


@kernel
def _measured(padded: Array, members: Indices, samples: Array, taper: Array, delays: Array) -> tuple[Array, Array]:
    """Return the stack's energy and the traces' mean energy, (point, node), along `samples` (point, trace, node).

    Unless it is empty, `delays` gets how many samples later than the stack each trace's event comes.
    """
    points, count, nodes = samples.shape
    span = len(taper)
    coherent = np.zeros((points, nodes), np.float32)
    whole = np.zeros_like(coherent)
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
    sampled = midpoints[:: 1 + len(recorded) // 64]
    held = np.median(cKDTree(midpoints).query_ball_point(sampled, radius, return_length=True))
    pool = subset(len(recorded), max(int(len(recorded) * count / held), count))
    members = pool[cKDTree(midpoints[pool]).query(lattice.centres, np.arange(count) + 1)[1]].astype(np.int32)
    phi = _all_terms(places(recorded, lattice), members, (lattice.centres - lattice.origin).astype(np.float32))
    span = WIDTH * int(np.clip(round(period / 10), 1, 8))
    taper = (np.sin(np.pi * np.arange(span) / span) ** 2).astype(np.float32)
    for start in range(0, len(lattice), BATCH):
        batch = slice(start, start + BATCH)
        yield batch, SuperGathers(recording, members[batch], phi[batch], surfaces.zero, taper)


def gauss_newton_step(phi: Array, times: Floats, delays: Array) -> Array:
    """Return the change of θ that explains the delays, δt = φ·δθ / 2t + a constant, by damped least squares."""
    points, count, _ = phi.shape
    # Terms of one order share a scale, so that a direction that was not recorded is damped away.
    size = np.sqrt(np.square(phi).mean(axis=1))
    size = np.maximum.reduceat(size, [0, 2, 5], axis=1)[:, None, [0, 0, 1, 1, 1, 2, 2, 2]] + 1e-3
    phi = phi / size
    rates = 0.5 / times.swapaxes(1, 2)
    pairs = (phi[..., None] * phi[..., None, :]).reshape(points, count, -1)
    mean = rates @ phi / count
    normal = (rates**2 @ pairs).reshape(points, -1, TERMS, TERMS) - count * mean[..., None] * mean[..., None, :]
    normal += DAMPING * np.square(rates).sum(axis=2)[..., None, None] * np.eye(TERMS, dtype=np.float32)
    right = (rates * (delays - delays.mean(axis=1, keepdims=True)).swapaxes(1, 2)) @ phi
    return (np.linalg.solve(normal, right[..., None])[..., 0] / size).swapaxes(1, 2)


def best_of(gathers: SuperGathers, trials: Iterable[tuple[Array, float]]) -> Array:
    """Return at each node the θ whose semblance, times its handicap, is highest; the earliest wins a tie."""
    theta = np.zeros(1, np.float32)
    best = np.full(1, -1, np.float32)
    for trial, handicap in trials:
        score = gathers.semblance(trial)[0] * handicap
        theta = np.where((score > best)[:, None], trial, theta)
        best = np.maximum(score, best)
    return theta


def climb(gathers: SuperGathers, theta: Array, period: float) -> tuple[Array, Array, Array]:
    """Return θ, its semblance and the energy of its stack. A step that lowers the semblance is halved."""
    delays = np.empty((*gathers.members.shape, len(gathers.zero)), np.float32)
    trial = theta
    best = np.full_like(theta[:, 0], -1)
    energy = np.zeros_like(theta[:, 0])
    for _ in range(ITERATIONS + 1):
        score, stacked = gathers.semblance(trial, delays)
        better = score > best
        theta = np.where(better[:, None], trial, theta)
        best = np.maximum(score, best)
        energy = np.where(better, stacked, energy)
        step = gauss_newton_step(gathers.phi, gathers.times(trial), delays.clip(-period / 4, period / 4))
        trial = np.where(better[:, None], trial + step, (theta + trial) / 2)
    return theta, best, energy


def refine(surfaces: Surfaces, recording: Recording, period: float) -> Surfaces:
    """Return them refined on a thinner lattice, with semblance as coherence. The dominant `period` is in samples."""
    lattice = surfaces.lattice.thinned(STEP)
    theta, semblance = surfaces.at(lattice.centres)
    refined = Surfaces(lattice, surfaces.axis, theta, np.empty_like(semblance), semblance)
    powers = sorted(range(-TRIALS, TRIALS + 1), key=abs)
    of_c = (np.arange(TERMS) >= 5).astype(np.float32)[:, None]
    for batch, gathers in super_gathers(refined, recording, period, TRACES, REACH):
        first = theta[batch]
        scanned = best_of(gathers, ((first * RATIO ** (power * of_c), 1 - 0.01 * abs(power)) for power in powers))
        climbed, semblance[batch], energy = climb(gathers, scanned, period)
        trust = (semblance[batch] * gathers.members.shape[1] / CHANCE - 1).clip(0, 1)
        theta[batch] = first + trust[:, None] * (climbed - first)
        refined.strength[batch] = energy + 1e-12
    return refined


def blurred(surfaces: Surfaces) -> Surfaces:
    """Return the surfaces, smoothed: where events interfere, a sum does best along a surface between them."""
    shape = surfaces.lattice.rows, surfaces.lattice.columns, -1, surfaces.axis.samples
    weights = np.sqrt(surfaces.strength).reshape(shape)
    above, below = (
        gaussian_filter(values, (1, 1, 0, 0.5), mode="nearest")
        for values in (surfaces.parameters.reshape(shape) * weights, weights)
    )
    return replace(surfaces, parameters=(above / below).reshape(surfaces.parameters.shape))
