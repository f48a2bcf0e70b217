"""What the events leave unexplained, carried from recorded traces to wanted ones by kriging along the events.

Diffractions, the ends of reflections at faults and thousands of weak events stay in the residual. They dip much as
the strong events around them do, so the neighbours are aligned on those before they are summed. The ranges and the
nugget are those that best predict left-out traces. In a hole the weights die away, and the events stand alone.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from seisreg.arrays import Floats, Indices, Mask, Points, Samples, subset
from seisreg.methods.alft.events.aligned import Guide, aligned_members, aligned_sums
from seisreg.signal.kriging import ABSENT, Covariance, kriging_weights
from seisreg.signal.wiener import wiener_gain, with_gain

NEIGHBOURS = 16, 96  # a sixtieth of the patch's traces, within these limits: more axes take more
TRIED_NEIGHBOURS = 24  # of those, while the ranges are chosen: the cost grows with their cube
LEFT_OUT = 16, 32  # traces: an eighth of the patch's, within these limits
ASPECTS = 0.5, 3.0, 8.0, 16.0  # the range in offset over that in midpoint
ENDS_SCALE = np.array([1, 1, 2, 2])  # by which distances become those that the sources and receivers have
RANGES = 1.0, 2.0, 4.0  # times the distance to the third neighbour
NUGGETS = 0.0005, 0.02, 0.8
LOUD = 3.0  # times the median energy of the residuals around it: what a trace has beyond that is its own noise
LEAST_GAIN = 0.02  # of the left-out energy; a residual that is less predictable is noise


@dataclass(frozen=True)
class Residual:
    places: Points  # (trace, 4): midpoint and offset
    guide: Guide
    weights: Floats  # (trace,), above 0
    rows: Indices  # of the window; with reciprocity two places may hold one trace

    @property
    def traces(self) -> Samples:
        return self.guide.residual[:, self.guide.margin : -self.guide.margin]

    @cached_property
    def energies(self) -> Floats:
        return np.einsum("nk,nk->n", self.traces, self.traces)

    def loudness(self, rows: Indices, nearest: Indices) -> Floats:
        """The energy of `rows` (point, any), over the most that is usual among each point's neighbours. At least 1."""
        usual = LOUD * np.median(self.energies[nearest[:, : NEIGHBOURS[0]]], axis=1, keepdims=True)
        return np.clip(self.energies[rows] / (usual + np.float32(1e-20)), 1, 1e6)

    def own_noise(self, nearest: Indices) -> Floats:
        """(point, neighbour): the variance of a burst, over that of the signal."""
        return LOUD * (self.loudness(nearest, nearest) - 1)


@dataclass(frozen=True)
class _Kriging:
    scale: Floats  # (4,): what the places are divided by
    length: float
    nugget: float
    left: float  # the share of the left-out energy that it misses
    gain: Floats  # by frequency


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


def _best_at(aspect: float, residual: Residual, probes: Indices, hidden: Mask, count: int) -> _Kriging:
    scale = np.array([1, 1, aspect, aspect])
    places = residual.places / scale
    apart = np.where(hidden, np.inf, cdist(places[probes], places))
    nearest = np.argpartition(apart, count - 1, axis=1)[:, :count]
    nearest = np.take_along_axis(nearest, np.take_along_axis(apart, nearest, 1).argsort(axis=1), 1)
    distances = np.take_along_axis(apart, nearest, 1)
    noise = residual.own_noise(nearest) + ABSENT * np.isinf(distances)
    spacing = float(np.median(distances[:, :3].max(axis=1))) + 1e-3

    # With the products of the traces, a candidate costs nothing for each sample.
    around, own = aligned_members(residual.guide, residual.guide.basis[probes], nearest), residual.traces[probes]
    gram, match = around @ around.transpose(0, 2, 1), (around @ own[..., None])[..., 0]
    counts = residual.weights[probes] / residual.loudness(probes[:, None], nearest)[:, 0]
    energy = counts @ residual.energies[probes] + 1e-30
    tried = []
    for length, nugget in itertools.product(spacing * np.array(RANGES), NUGGETS):
        nuggets = nugget / residual.weights[nearest] + noise
        weights = kriging_weights(places / length, places[probes] / length, nearest, nuggets, Covariance.FADING)
        change = ((weights[:, None] @ gram)[:, 0] - 2 * match) * weights
        tried.append((1 + counts @ change.sum(axis=1) / energy, length, nugget, weights))
    left, length, nugget, weights = min(tried, key=lambda one: one[0])
    roots = np.sqrt(counts[:, None]).astype(np.float32)
    gain = wiener_gain(roots * (weights[:, None] @ around)[:, 0], roots * own)
    return _Kriging(scale, length, nugget, left, gain)


def carried(residual: Residual, wanted: Points, basis: Floats) -> Samples | None:
    """(wanted, time), or None if the residual cannot be predicted. `basis` is φ at the wanted traces."""
    traces = len(residual.places)
    if traces <= NEIGHBOURS[0]:
        return None
    count = int(np.clip(traces // 60, *NEIGHBOURS))
    probes, hidden = _left_out(residual, wanted[subset(len(wanted), int(np.clip(traces // 8, *LEFT_OUT)))], count)
    tried = (_best_at(aspect, residual, probes, hidden, min(count, TRIED_NEIGHBOURS)) for aspect in ASPECTS)
    best = min(tried, key=lambda one: one.left)
    if best.left > 1 - LEAST_GAIN:
        return None
    known, places = residual.places / best.scale, wanted / best.scale
    nearest = cKDTree(known, balanced_tree=False).query(places, count, eps=0.2)[1]
    nuggets = best.nugget / residual.weights[nearest] + residual.own_noise(nearest)
    weights = kriging_weights(known / best.length, places / best.length, nearest, nuggets, Covariance.FADING)
    return with_gain(aligned_sums(residual.guide, basis, nearest, weights), best.gain)
