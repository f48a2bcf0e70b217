"""What the events leave unexplained, carried from recorded traces to wanted ones by simple kriging.

    r(u) = Σn w[n] r[n],    (C + nugget / weight) w = c(u),    C(d) = (1 + d) exp(-d)

Weak and strongly curved events stay in the residual, and are still alike on near traces. The ranges and the nugget
are those that best predict left-out traces. In a hole the weights die away, and the events stand alone.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from seisreg.arrays import Floats, Indices, Points, Samples

NEIGHBOURS = 12
LEFT_OUT = 16, 64  # traces: an eighth of the patch's, within these limits
# The range in offset over that in midpoint. After NMO the next offset is the better guide, and before it the next bin.
FLAT_ASPECTS, RAW_ASPECTS = (1.5, 5.0, 14.0), (0.3, 1.5)
RANGES = 0.5, 1.25  # times the distance to the third neighbour
NUGGETS = 0.03, 0.3, 3.0
LOUD = 3.0  # times the median energy of the residuals around it: what a trace has beyond that is its own noise
LEAST_GAIN = 0.02  # of the left-out energy; a residual that is less predictable is noise
BANDS = 12  # the gain by frequency is smoothed over this share of the spectrum


@dataclass(frozen=True)
class Residual:
    places: Points  # (trace, 4): midpoint and offset
    traces: Samples
    weights: Floats  # (trace,), above 0
    rows: Indices  # of the window; with reciprocity two places may hold one trace

    @cached_property
    def energies(self) -> Floats:
        return np.einsum("nk,nk->n", self.traces, self.traces)

    def loudness(self, rows: Indices, nearest: Indices) -> Floats:
        """The energy of `rows` (point, any), over the most that is usual among each point's neighbours. At least 1."""
        usual = LOUD * np.median(self.energies[nearest], axis=1, keepdims=True)
        return np.clip(self.energies[rows] / (usual + np.float32(1e-20)), 1, 1e6)

    def noise(self, nearest: Indices, nugget: float) -> Floats:
        """(point, neighbour), over the variance of the signal."""
        return nugget / self.weights[nearest] + LOUD * (self.loudness(nearest, nearest) - 1)


def kriging_weights(away: Points, noise: Floats) -> Floats:
    """(point, neighbour), from the vectors to the neighbours in ranges, (point, neighbour, 4), and their nuggets."""
    away = away.astype(np.float32)
    squares = np.einsum("nka,nka->nk", away, away)
    between = np.sqrt(np.maximum(squares[:, :, None] + squares[:, None] - 2 * away @ away.transpose(0, 2, 1), 0))
    system = (1 + between) * np.exp(-between)
    diagonal = np.arange(away.shape[1])
    system[:, diagonal, diagonal] = 1 + noise
    reach = np.sqrt(squares)
    return np.linalg.solve(system, ((1 + reach) * np.exp(-reach))[..., None])[..., 0]


def _sums(weights: Floats, nearest: Indices, traces: Samples) -> Samples:
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    return csr_array((weights.ravel(), nearest.ravel(), starts), (len(weights), len(traces))) @ traces


@dataclass(frozen=True)
class _Kriging:
    scale: Floats  # (4,): what the places are divided by
    tree: cKDTree  # of the places, so divided
    length: float
    nugget: float
    left: float  # the share of the left-out energy that it misses
    predicted: tuple[Floats, Indices]  # the weights and the neighbours of the left-out traces


def _candidates(residual: Residual, probes: Indices, aspect: float) -> list[_Kriging]:
    scale = np.array([1, 1, aspect, aspect])
    places = residual.places / scale
    tree = cKDTree(places, balanced_tree=False)
    distances, nearest = tree.query(places[probes], np.arange(min(NEIGHBOURS, len(places) - 1)) + 2)
    away = places[nearest] - places[probes, None]
    is_itself = residual.rows[nearest] == residual.rows[probes, None]

    # With the products of the traces, a candidate costs nothing for each sample.
    around, own = residual.traces[nearest], residual.traces[probes]
    gram, match = around @ around.transpose(0, 2, 1), (around @ own[..., None])[..., 0]
    counts = residual.weights[probes] / residual.loudness(probes[:, None], nearest)[:, 0]
    energy = counts @ residual.energies[probes] + 1e-30
    found = []
    for share, nugget in itertools.product(RANGES, NUGGETS):
        length = share * float(np.median(distances[:, :3].max(axis=1))) + 1e-3
        weights = kriging_weights(away / length, residual.noise(nearest, nugget) + 1e9 * is_itself)
        change = ((weights[:, None] @ gram)[:, 0] - 2 * match) * weights
        found.append(
            _Kriging(scale, tree, length, nugget, 1 + counts @ change.sum(axis=1) / energy, (weights, nearest))
        )
    return found


def _gains(predicted: Samples, truth: Samples, length: int) -> Floats:
    """By frequency, at most one: where the residual is noise, none of it is carried over."""
    guess, known = scipy.fft.rfft(predicted, length), scipy.fft.rfft(truth, length)
    width = guess.shape[1] // BANDS | 1
    match = uniform_filter1d((guess.conj() * known).real.sum(axis=0), width)
    power = uniform_filter1d((np.abs(guess) ** 2).sum(axis=0), width)
    return np.clip(match / (power + 1e-6 * power.max() + 1e-30), 0, 1)


def carried(residual: Residual, wanted: Points, flattened: bool) -> Samples | None:
    """(wanted, time), or None if the residual cannot be predicted."""
    count, samples = residual.traces.shape
    if count < NEIGHBOURS:
        return None
    probes = np.random.default_rng(0).permutation(count)[: np.clip(count // 8, *LEFT_OUT)]
    aspects = FLAT_ASPECTS if flattened else RAW_ASPECTS
    best = min((one for aspect in aspects for one in _candidates(residual, probes, aspect)), key=lambda one: one.left)
    if best.left > 1 - LEAST_GAIN:
        return None
    places = wanted / best.scale
    nearest = best.tree.query(places, NEIGHBOURS)[1]
    away = (best.tree.data[nearest] - places[:, None]) / best.length
    traces = _sums(kriging_weights(away, residual.noise(nearest, best.nugget)), nearest, residual.traces)
    roots = np.sqrt(residual.weights[probes, None] / residual.loudness(probes[:, None], best.predicted[1]))
    length = scipy.fft.next_fast_len(samples, real=True)
    gains = _gains(roots * _sums(*best.predicted, residual.traces), roots * residual.traces[probes], length)
    return scipy.fft.irfft(scipy.fft.rfft(traces, length) * gains, length)[:, :samples]
