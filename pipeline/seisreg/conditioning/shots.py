"""Whole bad shots: fired early or late, or holding noise alone. Their traces are unlike those of the shots around."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Floats, Indices, Mask, Samples, subset
from seisreg.conditioning.comparison import Likeness
from seisreg.conditioning.corrections import station_keys
from seisreg.methods.protocol import Window
from seisreg.signal.nmo import apply_nmo
from seisreg.signal.spectrum import dominant_period

LEAST_PROBES = 6  # traces of a shot by which it is judged
MOST_PROBES = 10
SPEAKING_PROBE = 0.75  # quantile: nearly all must be unlike, since many are so in a good shot at the end of a line
CLEARING_PROBES = 3  # of MOST_PROBES: so many reach up to that quantile
USUAL_SHOTS = 32  # that tell how alike good ones are
WITNESSES = 3  # other shots that a trace is held against, since the nearest may be the bad one
SEARCHED = 24  # nearest traces, among which those are sought
FLAT_OFFSET_STEP = 0.25  # what a step in offset counts for after NMO, beside one in midpoint
FURTHEST = 2.0  # times the usual distance to a witness: a further one is unlike for that alone
LEAST_SHOTS = 6  # among fewer, none is usual
LEAST_LIKENESS = 0.5  # the usual correlation must be so high for a low one to mean anything
BAD_SHARE = 0.5  # of the usual correlation: a bad shot has less
BAD_DEVIATIONS = 6.0  # and lies so many median deviations below it
AS_FAR_SHARE = 0.7  # and less than this share of what is usual as far apart as its witnesses are, as at a corner
AS_FAR_PAIRS = 40  # that show that


def in_bad_shots(window: Window) -> Mask:
    """Return which of the recorded traces belong to a bad shot."""
    keys = station_keys(window.recorded.source, 0 if window.surveys is None else window.surveys)
    shots = np.unique(keys, return_inverse=True)[1]
    shots = np.unique(2 * shots + _firing(window, shots), return_inverse=True)[1]
    live = np.flatnonzero(window.traces.any(axis=1))
    probes = _probes(shots, live)
    is_bad = np.zeros(shots.max() + 1, bool)
    if len(probes) < LEAST_SHOTS:
        return is_bad[shots]
    hearing = _Hearing.of(window, shots, live, probes)
    some = subset(len(probes), USUAL_SHOTS)
    sampled = hearing.likeness(some)
    of_some = _speaking(sampled)
    of_some = of_some[np.isfinite(of_some)]
    if len(of_some) < LEAST_SHOTS or (usual := np.median(of_some)) < LEAST_LIKENESS:
        return is_bad[shots]
    limit = min(BAD_SHARE * usual, usual - BAD_DEVIATIONS * np.median(np.abs(of_some - usual)))
    # A few traces that are like their nearest witness clear a shot, and spare it the rest of the hearing.
    first = hearing.likeness(np.arange(len(probes)), CLEARING_PROBES, witnesses=1)
    suspects = np.flatnonzero(~(first >= limit).all(axis=(1, 2)))
    for suspect, likeness in zip(suspects, _speaking(hearing.likeness(suspects)), strict=True):
        if likeness < limit:
            distance = np.nanmedian(hearing.distances[suspect, :, 0])
            as_far = np.argsort(np.abs(hearing.distances[some] - distance), axis=None, kind="stable")[:AS_FAR_PAIRS]
            is_bad[shots[probes[suspect, 0]]] = likeness < AS_FAR_SHARE * np.median(sampled.flat[as_far])
    return is_bad[shots]


def _firing(window: Window, places: Indices) -> Indices:
    """Return 0 for each trace, and 1 for the fainter of two that share both ends, as when a misfire is shot again."""
    receivers = np.unique(station_keys(window.recorded.receiver), return_inverse=True)[1]
    _, pairs, counts = np.unique(places * len(places) + receivers, return_inverse=True, return_counts=True)
    twins = np.flatnonzero(counts[pairs] > 1)
    order = twins[np.lexsort((-np.abs(window.traces[twins]).max(axis=1), pairs[twins]))]
    firing = np.zeros(len(pairs), int)
    firing[order[1:]] = pairs[order[1:]] == pairs[order[:-1]]
    return firing


def _probes(shots: Indices, live: Indices) -> Indices:
    """Return (shot, probe): some `live` traces of each shot that has enough, and -1 for none."""
    rows = live[subset(len(live), len(live))]
    rows = rows[np.argsort(shots[rows], kind="stable")]
    _, starts, counts = np.unique(shots[rows], return_index=True, return_counts=True)
    ranks = np.arange(MOST_PROBES)
    probes = np.where(ranks < counts[:, None], rows.take(starts[:, None] + ranks, mode="clip"), -1)
    return probes[counts >= LEAST_PROBES]


@dataclass(frozen=True)
class _Hearing:
    """The probes of each shot, and the traces of other shots that they are held against."""

    window: Window
    probes: Indices  # (shot, probe)
    witnesses: Indices  # (shot, probe, witness), the nearest first; -1 for none
    distances: Floats  # to each; NaN for none
    period: float

    @classmethod
    def of(cls, window: Window, shots: Indices, live: Indices, probes: Indices) -> _Hearing:
        step = FLAT_OFFSET_STEP if window.velocity else 1 / 2
        places = np.hstack([window.recorded.midpoint, step * window.recorded.offset])
        asked = probes[probes >= 0]
        tree = cKDTree(places[live], balanced_tree=False, compact_nodes=False)
        distances, nearest = tree.query(places[asked], min(SEARCHED, len(live)))
        nearest = live[nearest]
        used = shots[nearest] == shots[asked, None]
        witnesses = np.full((*probes.shape, WITNESSES), -1)
        apart = np.full(witnesses.shape, np.nan)
        reach = None
        for witness in range(WITNESSES):
            pick = np.arange(len(asked)), used.argmin(axis=1)
            reach = reach or FURTHEST * float(np.median(distances[pick])) + FURTHEST * min(window.bin_size)
            counts = ~used[pick] & (distances[pick] <= reach)
            witnesses[probes >= 0, witness] = np.where(counts, nearest[pick], -1)
            apart[probes >= 0, witness] = np.where(counts, distances[pick], np.nan)
            used |= shots[nearest] == shots[nearest[pick], None]
        return cls(window, probes, witnesses, apart, dominant_period(window.traces))

    def likeness(self, shots: Indices, probes: int = MOST_PROBES, witnesses: int = WITNESSES) -> Floats:
        """Return (shot, probe, witness): the correlations of so many of each; -inf where there is none."""
        rows, others = np.broadcast_arrays(
            self.probes[shots, :probes, None], self.witnesses[shots, :probes, :witnesses]
        )
        correlations = np.full(rows.shape, -np.inf)
        if (is_pair := others >= 0).any():
            needed, members = np.unique([rows[is_pair], others[is_pair]], return_inverse=True)
            own, other = _flat(self.window, needed)[members.reshape(2, -1)]
            correlations[is_pair] = Likeness.of(own * (other != 0), other * (own != 0), self.period).correlations
        return correlations


def _speaking(likeness: Floats) -> Floats:
    """Return for each shot the best correlation of the probe that speaks for it; NaN, if too few have a witness."""
    falling = np.sort(likeness.max(axis=2), axis=1)[:, ::-1]
    counts = np.isfinite(falling).sum(axis=1)
    speaking = falling[np.arange(len(falling)), counts - 1 - (SPEAKING_PROBE * counts).astype(int)]
    return np.where(counts >= LEAST_PROBES, speaking, np.nan)


def _flat(window: Window, rows: Indices) -> Samples:
    """Return these traces at a peak of one, after NMO if there is a velocity."""
    traces = window.traces[rows]
    traces /= np.abs(traces).max(axis=1, keepdims=True)
    if window.velocity is None:
        return traces
    return apply_nmo(traces, window.recorded[rows], window.velocity, window.axis, window.axis)
