"""The ranges and the nugget with which a residual is kriged, by time: those that best predict left-out traces.

Shallow scattered energy changes within a few traces and deep energy slowly, while noise grows with time.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from seisreg.arrays import Floats, Indices, Mask, Points, Samples, batches, subset
from seisreg.methods.alft.events.aligned import aligned_members, aligned_sums
from seisreg.methods.alft.events.residual import Residual
from seisreg.numerics.kriging import ABSENT, Covariance, kriging_weights

NEIGHBOURS = 24  # at most, while the ranges are chosen: more choose no better, and the cost grows with their cube
LEFT_OUT = 16, 32  # traces: an eighth of the patch's, within these limits
ASPECTS = 0.5, 3.0, 8.0, 16.0  # the range in offset over that in midpoint
ENDS_SCALE = np.array([1, 1, 2, 2])  # by which distances become those that the sources and receivers have
RANGES = 1.0, 2.0, 4.0  # times the distance to the third neighbour
NUGGETS = 0.0005, 0.02, 0.8
INTERVAL_GATES = 4  # of an event, at least, in an interval of time with ranges of its own: fewer choose by chance
OWN_GAIN = 0.2  # of an interval's error, that its own ranges must save over those of the whole record
ALIGNED_SAMPLES = 1 << 18  # at once, so that they are summed while they are in the cache
LEAST_GAIN = 0.02  # of the left-out energy; a residual that is less predictable is noise


@dataclass(frozen=True)
class Ranges:
    midpoint: float
    aspect: float  # the range in offset over that
    nugget: float

    @property
    def scale(self) -> Floats:
        """The range along each of the four axes."""
        return self.midpoint * np.array([1, 1, self.aspect, self.aspect])


@dataclass(frozen=True)
class Interval:
    """Samples that are kriged alike, and how the left-out traces fared there, each by the root of its weight."""

    start: int
    stop: int
    ranges: Ranges
    predicted: Samples  # (probe, time)
    truth: Samples


@dataclass(frozen=True)
class _Candidates:
    """Those of one aspect, at the left-out traces."""

    ranges: list[Ranges]
    nearest: Indices  # (probe, neighbour)
    weights: Floats  # (probe, candidate, neighbour)
    counts: Floats  # (probe,): how much each counts


def _left_out(residual: Residual, wanted: Points, count: int) -> tuple[Indices, Mask]:
    """Return the recorded trace nearest to each of these wanted ones, and (probe, trace) those that it may not use.

    They are the ones nearer to it than that, so that it is about as hard to predict. A wide hole is not copied whole.
    """
    places = residual.places / ENDS_SCALE
    to_wanted = cdist(wanted / ENDS_SCALE, places)
    probes = to_wanted.argmin(axis=1)
    apart = cdist(places[probes], places)
    radii = np.minimum(to_wanted.min(axis=1), np.partition(apart, count // 2, axis=1)[:, count // 2])
    return probes, (apart < radii[:, None]) | (residual.rows == residual.rows[probes, None])


def _candidates(aspect: float, residual: Residual, probes: Indices, hidden: Mask, count: int) -> _Candidates:
    places = residual.places / [1, 1, aspect, aspect]
    apart = np.where(hidden, np.inf, cdist(places[probes], places))
    nearest = np.argpartition(apart, count - 1, axis=1)[:, :count]
    nearest = np.take_along_axis(nearest, np.take_along_axis(apart, nearest, 1).argsort(axis=1), 1)
    distances = np.take_along_axis(apart, nearest, 1)
    spacing = float(np.median(distances[:, :3].max(axis=1))) + 1e-3
    usual = residual.usual_energy(nearest)
    counts = residual.weights[probes] / residual.loudness(probes[:, None], usual)[:, 0]

    # All candidates are solved in one call, as (probe, candidate), with each probe at the origin.
    ranges, nuggets = np.array(list(itertools.product(spacing * np.array(RANGES), NUGGETS))).T
    away = (places[nearest] - places[probes, None])[:, None] / ranges[:, None, None]
    noise = residual.own_noise(nearest, usual) + ABSENT * np.isinf(distances)
    noise = (nuggets[:, None] / residual.weights[nearest][:, None] + noise[:, None]).reshape(-1, count)
    members = np.arange(noise.size).reshape(noise.shape)
    weights = kriging_weights(away.reshape(-1, 4), np.zeros((len(noise), 4)), members, noise, Covariance.FADING)
    candidates = [Ranges(reach, aspect, nugget) for reach, nugget in zip(ranges, nuggets, strict=True)]
    return _Candidates(candidates, nearest, weights.reshape(len(probes), len(ranges), count), counts)


def _tried(by_aspect: list[_Candidates], residual: Residual, probes: Indices, length: int) -> tuple[Floats, Floats]:
    """Return the errors and the probes' energies, each (candidate of any aspect, interval of this `length`)."""
    nearest = np.hstack([one.nearest for one in by_aspect])
    weights = np.stack([one.weights for one in by_aspect], axis=1)
    truth = residual.traces[probes, None, None]
    errors = []
    for batch in batches(len(probes), max(ALIGNED_SAMPLES // (nearest.shape[1] * truth.shape[-1]), 1)):
        around = aligned_members(residual.guide, residual.guide.basis[probes[batch]], nearest[batch])
        misfits = weights[batch] @ around.reshape(len(around), len(by_aspect), -1, around.shape[2])
        misfits -= truth[batch]
        errors.append(_energies(misfits, length))
    counts = np.column_stack([one.counts for one in by_aspect])[..., None, None]
    sums = ((counts * values).sum(axis=0) for values in (np.vstack(errors), _energies(truth, length)))
    missed, whole = (values.reshape(-1, values.shape[2]) for values in np.broadcast_arrays(*sums))
    return missed, whole + 1e-30


def _energies(traces: Floats, length: int) -> Floats:
    """Return them by interval. The few samples beyond the last whole one have no say."""
    whole = traces[..., : traces.shape[-1] // length * length].reshape(*traces.shape[:-1], -1, length)
    return np.vecdot(whole, whole)


def _chosen(errors: Floats, energies: Floats) -> Indices:
    """Return for each interval the number of a candidate, or -1 where none predicts anything."""
    overall = np.argmin(errors.sum(axis=1) / energies.sum(axis=1))
    left = errors / energies
    chosen = np.where(left.min(axis=0) < (1 - OWN_GAIN) * left[overall], left.argmin(axis=0), overall)
    return np.where(np.take_along_axis(left, chosen[None], 0)[0] < 1 - LEAST_GAIN, chosen, -1)


def predictable_intervals(residual: Residual, wanted: Points, count: int, fade: int) -> Iterator[Interval]:
    """Yield the intervals for traces at the `wanted` places, with so many neighbours each.

    Adjacent ones with the same ranges are one. Their left-out traces reach a `fade` further at each end.
    """
    traces, samples = residual.traces.shape
    probes, hidden = _left_out(residual, wanted[subset(len(wanted), int(np.clip(traces // 8, *LEFT_OUT)))], count)
    basis = residual.guide.basis[probes]
    intervals = max(samples // (INTERVAL_GATES * residual.guide.gate), 1)
    length = samples // intervals
    edges = [*range(0, intervals * length, length), samples]
    by_aspect = [_candidates(aspect, residual, probes, hidden, min(count, NEIGHBOURS)) for aspect in ASPECTS]
    chosen = _chosen(*_tried(by_aspect, residual, probes, length))
    for number, group in itertools.groupby(range(intervals), key=chosen.__getitem__):
        if number < 0:
            continue
        alike = list(group)
        start = edges[alike[0]]
        stop = edges[alike[-1] + 1]
        times = slice(max(start - fade, 0), stop + fade)
        aspect, candidate = divmod(number, len(RANGES) * len(NUGGETS))
        best = by_aspect[aspect]
        roots = np.sqrt(best.counts[:, None]).astype(np.float32)
        predicted = aligned_sums(residual.guide, basis, best.nearest, best.weights[:, candidate], times)
        yield Interval(start, stop, best.ranges[candidate], roots * predicted, roots * residual.traces[probes, times])
