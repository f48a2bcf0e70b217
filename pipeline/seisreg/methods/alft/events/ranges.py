"""The ranges and the nugget with which a residual is kriged, by time: those that best predict left-out traces.

Shallow scattered energy changes within a few traces and deep energy slowly, while noise grows with time.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from seisreg.arrays import Floats, Indices, Mask, Points, Samples, subset
from seisreg.methods.alft.events.aligned import aligned_members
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
LEAST_GAIN = 0.02  # of the left-out energy; a residual that is less predictable is noise


@dataclass(frozen=True)
class Ranges:
    scale: Floats  # (4,): the range along each axis
    nugget: float


@dataclass(frozen=True)
class Interval:
    """Samples that are kriged alike, and how the left-out traces fared, each by the root of its weight."""

    start: int
    stop: int
    ranges: Ranges
    predicted: Samples  # (probe, time) of the whole record
    truth: Samples


@dataclass(frozen=True)
class _Tried:
    ranges: Ranges
    errors: Floats  # (interval,)
    energies: Floats  # (interval,): of the left-out traces
    weights: Floats  # (probe, neighbour)
    around: Samples  # (probe, neighbour, time)
    counts: Floats  # (probe,): how much each counts


def _left_out(residual: Residual, wanted: Points, count: int) -> tuple[Indices, Mask]:
    """The recorded trace nearest to each of these wanted ones, and (probe, trace) those that it may not use.

    They are the ones nearer to it than that, so that it is about as hard to predict. A wide hole is not copied whole.
    """
    places = residual.places / ENDS_SCALE
    apart = cdist(wanted / ENDS_SCALE, places)
    probes, gaps = apart.argmin(axis=1), apart.min(axis=1)
    apart = cdist(places[probes], places)
    radii = np.minimum(gaps, np.partition(apart, count // 2, axis=1)[:, count // 2])
    return probes, (apart < radii[:, None]) | (residual.rows == residual.rows[probes, None])


def _tried_at(
    aspect: float, residual: Residual, probes: Indices, hidden: Mask, count: int, intervals: list[slice]
) -> Iterator[_Tried]:
    scale = np.array([1, 1, aspect, aspect])
    places = residual.places / scale
    apart = np.where(hidden, np.inf, cdist(places[probes], places))
    nearest = np.argpartition(apart, count - 1, axis=1)[:, :count]
    nearest = np.take_along_axis(nearest, np.take_along_axis(apart, nearest, 1).argsort(axis=1), 1)
    distances = np.take_along_axis(apart, nearest, 1)
    noise = residual.own_noise(nearest) + ABSENT * np.isinf(distances)
    spacing = float(np.median(distances[:, :3].max(axis=1))) + 1e-3
    counts = residual.weights[probes] / residual.loudness(probes[:, None], nearest)[:, 0]

    # With the products of the traces, a candidate costs nothing for each sample. The probe is the last of them.
    around = aligned_members(residual.guide, residual.guide.basis[probes], nearest)
    both = np.concatenate([around, residual.traces[probes, None]], axis=1)
    products = np.stack([both[..., times] @ both[..., times].transpose(0, 2, 1) for times in intervals])
    energies = products[..., -1, -1] @ counts
    for length, nugget in itertools.product(spacing * np.array(RANGES), NUGGETS):
        nuggets = nugget / residual.weights[nearest] + noise
        weights = kriging_weights(places / length, places[probes] / length, nearest, nuggets, Covariance.FADING)
        misfit = np.pad(weights, ((0, 0), (0, 1)), constant_values=-1)
        errors = ((misfit[:, None] @ products)[:, :, 0] * misfit).sum(axis=2) @ counts
        yield _Tried(Ranges(length * scale, nugget), errors, energies, weights, around, counts)


def _chosen(tried: list[_Tried]) -> Indices:
    """For each interval the number of a candidate, or -1 where none predicts anything."""
    errors, energies = np.array([one.errors for one in tried]), np.array([one.energies for one in tried]) + 1e-30
    overall = np.argmin(errors.sum(axis=1) / energies.sum(axis=1))
    left = errors / energies
    chosen = np.where(left.min(axis=0) < (1 - OWN_GAIN) * left[overall], left.argmin(axis=0), overall)
    return np.where(np.take_along_axis(left, chosen[None], 0)[0] < 1 - LEAST_GAIN, chosen, -1)


def predictable_intervals(residual: Residual, wanted: Points, count: int) -> Iterator[Interval]:
    """For traces at the `wanted` places, with so many neighbours each. Adjacent ones with the same ranges are one."""
    traces, samples = residual.traces.shape
    probes, hidden = _left_out(residual, wanted[subset(len(wanted), int(np.clip(traces // 8, *LEFT_OUT)))], count)
    edges = np.linspace(0, samples, max(samples // (INTERVAL_GATES * residual.guide.gate), 1) + 1).astype(int)
    intervals, count = [slice(*ends) for ends in itertools.pairwise(edges)], min(count, NEIGHBOURS)
    tried = [one for aspect in ASPECTS for one in _tried_at(aspect, residual, probes, hidden, count, intervals)]
    for number, group in itertools.groupby(zip(_chosen(tried), intervals, strict=True), key=lambda pair: pair[0]):
        if number >= 0:
            best, alike = tried[number], [times for _, times in group]
            roots = np.sqrt(best.counts[:, None]).astype(np.float32)
            predicted = roots * (best.weights[:, None] @ best.around)[:, 0]
            yield Interval(alike[0].start, alike[-1].stop, best.ranges, predicted, roots * residual.traces[probes])
