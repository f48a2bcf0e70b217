"""Whole bad shots: fired early or late, or holding noise alone. Their traces are unlike those of the shots around."""

from __future__ import annotations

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
WITNESSES = 3  # other shots that a trace is held against, since the nearest may be the bad one
SEARCHED = 24  # nearest traces, among which those are sought
FLAT_OFFSET_STEP = 0.25  # what a step in offset counts for after NMO, beside one in midpoint
FURTHEST = 2.0  # times the usual distance to a witness: a further one is unlike for that alone
LEAST_SHOTS = 6  # among fewer, none is usual
LEAST_LIKENESS = 0.5  # the usual correlation must be so high for a low one to mean anything
BAD_SHARE = 0.5  # of the usual correlation: a bad shot has less
BAD_DEVIATIONS = 6.0  # and lies so many median deviations below it


def in_bad_shots(window: Window) -> Mask:
    """Return which of the recorded traces belong to a bad shot."""
    keys = station_keys(window.recorded.source, 0 if window.surveys is None else window.surveys)
    shots = np.unique(keys, return_inverse=True)[1]
    shots = np.unique(np.column_stack([shots, _firing(window, shots)]), axis=0, return_inverse=True)[1].ravel()
    probes, likeness = _likeness(window, shots)
    judged, members, counts = np.unique(shots[probes], return_inverse=True, return_counts=True)
    enough = counts >= LEAST_PROBES
    if enough.sum() < LEAST_SHOTS:
        return np.zeros(len(shots), bool)
    places = np.cumsum(counts) - counts + (SPEAKING_PROBE * counts).astype(int)
    of_shots = likeness[np.lexsort((likeness, members))][places]
    usual = np.median(of_shots[enough])
    limit = min(BAD_SHARE * usual, usual - BAD_DEVIATIONS * np.median(np.abs(of_shots[enough] - usual)))
    return np.isin(shots, judged[enough & (of_shots < limit) & (usual >= LEAST_LIKENESS)])


def _firing(window: Window, places: Indices) -> Indices:
    """Return 0 for each trace, and 1 for the fainter of two that share both ends, as when a misfire is shot again."""
    ends = np.column_stack([places, window.recorded.receiver.round(1)])
    pairs = np.unique(ends, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((-np.abs(window.traces).max(axis=1), pairs))
    firing = np.zeros(len(pairs), int)
    firing[order[1:]] = pairs[order[1:]] == pairs[order[:-1]]
    return firing


def _likeness(window: Window, shots: Indices) -> tuple[Indices, Floats]:
    """Return a few traces of each shot, and the best correlation of each with a trace of another shot nearby."""
    rows = subset(len(shots), len(shots))
    rows = rows[np.asarray(window.traces.any(axis=1))[rows]]
    if len(rows) < 2:
        return rows[:0], np.empty(0)
    rows = rows[np.argsort(shots[rows], kind="stable")]
    probes = rows[np.arange(len(rows)) - np.searchsorted(shots[rows], shots[rows]) < MOST_PROBES]
    step = FLAT_OFFSET_STEP if window.velocity else 1 / 2
    places = np.hstack([window.recorded.midpoint, step * window.recorded.offset])
    distances, nearest = cKDTree(places[rows], balanced_tree=False).query(places[probes], min(SEARCHED, len(rows)))
    nearest = rows[nearest]
    used = shots[nearest] == shots[probes, None]
    period = dominant_period(window.traces)
    own = _flat(window, probes)
    best = np.full(len(probes), -np.inf)
    reach = None
    for _ in range(WITNESSES):
        pick = np.arange(len(probes)), used.argmin(axis=1)
        reach = reach or FURTHEST * float(np.median(distances[pick])) + FURTHEST * min(window.bin_size)
        counts = ~used[pick] & (distances[pick] <= reach)
        other = _flat(window, nearest[pick])
        correlations = Likeness.of(own * (other != 0), other * (own != 0), period).correlations
        best = np.maximum(best, np.where(counts, correlations, -np.inf))
        used |= shots[nearest] == shots[nearest[pick], None]
    return probes[np.isfinite(best)], best[np.isfinite(best)]


def _flat(window: Window, rows: Indices) -> Samples:
    """Return these traces at a peak of one, after NMO if there is a velocity."""
    traces = window.traces[rows] / np.abs(window.traces[rows]).max(axis=1, keepdims=True)
    if window.velocity is None:
        return traces
    return apply_nmo(traces, window.recorded[rows], window.velocity, window.axis, window.axis)
