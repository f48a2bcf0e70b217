"""One window, patch by patch."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Floats, Indices, Points, Samples
from seisreg.methods.alft.events.layout import THIN, Layout, make_layout, natural_patch
from seisreg.methods.alft.events.patch import Effort, Patch, Pursuit
from seisreg.methods.alft.events.remainder import Residual, carried
from seisreg.methods.alft.settings import PATCH_HALO, Alft
from seisreg.methods.protocol import Estimate, Window
from seisreg.signal.spectrum import band_passed, dominant_period
from seisreg.signal.tapers import Partition

# A weak pick is fitted while stronger events remain. Where traces cluster, as along roads, it can take the part of one
# that a cluster holds, and is then wrong between the clusters. So picks are taken slowly: scans cost less than refits.
_AREA = Effort(rounds=8, greed=0.5, least_gain=0.15, last_refits=2, tolerance_db=44, frequencies=(0.3, 1.0, 4))
# After NMO a line's residual is easily carried, and late picks would mostly be aliases. Before it, steep events take
# more picks, and higher frequencies to tell them apart.
_FLAT_LINE = replace(
    _AREA, rounds=6, greed=0.35, least_gain=0.04, last_refits=1, frequencies=(0.2, 1.3, 6), overlap=0.1
)
_RAW_LINE = replace(_FLAT_LINE, rounds=10, frequencies=(0.2, 1.6, 8), overlap=0.25)
# Streamers leave holes between sail lines, across which every small error in a surface grows.
_NARROW = replace(
    _AREA, rounds=10, picks=2, last_refits=4, tolerance_db=41, frequencies=(0.3, 1.0, 6), overlap=0.25, most_traces=4000
)
_HIGH = replace(_AREA, rounds=12, greed=0.4, least_gain=0.04, last_refits=6, tolerance_db=54, most_traces=7000)
_HIGH_AREA = replace(_HIGH, greed=_AREA.greed, frequencies=(0.25, 1.3, 7), overlap=0.25)
EFFORTS = {
    ("standard", "area"): replace(_AREA, noisy_refits=2),
    ("standard", "narrow"): _NARROW,
    ("standard", "flat line"): _FLAT_LINE,
    ("standard", "raw line"): _RAW_LINE,
    ("high", "area"): _HIGH_AREA,
    ("high", "narrow"): _HIGH_AREA,
    ("high", "flat line"): replace(_HIGH, rounds=7, last_refits=2, frequencies=(0.2, 1.3, 9), overlap=0.4),
    ("high", "raw line"): replace(_HIGH, rounds=20, frequencies=(0.2, 1.9, 12), overlap=0.4),
}
FEWEST_TRACES = 3
FIT_NEIGHBOURS = 12
DEGREE = 3  # fewer events then explain a patch, so it costs about as much as 2
EDGE_WEIGHT = 0.15  # of a trace on a side of the patch; the polynomials should fit best where the output is taken
STIFFNESS = 10.0
CROSS_STIFFNESS = 100.0  # times as much across a narrow spread, where offset and midpoint can hardly be told apart
STEEPEST = 1.8  # periods a wavelength along midpoint: two-way times from a dip of 65 degrees
MIDPOINT_SHIFTS = 5.0, 11.0  # periods across a patch; outside them the scan is too narrow, or picks aliases
UNKNOWN_SHIFT = 8.0  # along midpoint, with no velocity to tell by
OFFSET_SHIFTS = {(True, False): 3.5, (True, True): 6.0, (False, False): 7.0, (False, True): 10.0}  # by NMO, narrow


def wavelength(window: Window, period: float) -> float:
    """Of the dominant frequency, a third of the way down; 0 without a velocity. `period` is in samples."""
    if window.velocity is None:
        return 0.0
    time = window.axis.times[window.axis.samples // 3, None]
    return float(window.velocity.at(window.recorded.midpoint[:1], time)[0, 0]) * period * window.axis.interval


def measure(settings: Alft, window: Window) -> Alft:
    """The settings, with the dominant frequency and the size of a patch taken from this window if left out."""
    interval = window.axis.interval
    hertz = settings.dominant_hz or round(1 / (dominant_period(window.traces) * interval), 1)
    layout = make_layout(window.recorded, window.wanted, settings.reciprocal)
    size = settings.patch or natural_patch(
        layout, window.velocity is not None, wavelength(window, 1 / (hertz * interval))
    )
    return settings.model_copy(update={"dominant_hz": hertz, "patch": tuple(float(f"{side:.3g}") for side in size)})


def solve(settings: Alft, window: Window, effort: Effort | None = None) -> Estimate:
    result = np.zeros((len(window.wanted), window.axis.samples), np.float32)
    peak = np.float32(max(window.traces.max(), -window.traces.min()))
    if not peak:
        return Estimate(result)
    settings = settings if settings.patch and settings.dominant_hz else measure(settings, window)
    assert settings.patch and settings.dominant_hz
    period = max(1 / (settings.dominant_hz * window.axis.interval), 3.0)
    layout = make_layout(window.recorded, window.wanted, settings.reciprocal)
    size = np.repeat(settings.patch, 2)
    flattened = window.velocity is not None
    effort = effort or EFFORTS[settings.quality, _kind(layout, size, flattened)]
    effort = replace(effort, tolerance_db=settings.tolerance_db or effort.tolerance_db)
    shifts = _shifts(settings, window, layout, period)
    live, weights = window.live_ranges(), window.trace_weights()
    usable = ((live[:, 1] > live[:, 0]) & (weights > 0))[layout.rows]
    layout = replace(layout, recorded=layout.recorded[usable], rows=layout.rows[usable])
    counts, fit_db = [], np.zeros(len(result), np.float32)
    for asked, taper, centre in boxes(layout.wanted, size, effort.overlap):
        known = _nearby(layout.recorded, centre, size, effort.most_traces)
        if not len(known):
            continue
        rows = layout.rows[known]
        patch = _patch(layout, known, asked, centre, size, shifts)
        patch = replace(patch, weights=patch.weights * weights[rows])
        traces = window.traces[rows] / peak
        pursuit = Pursuit(patch, traces, live[rows], period, settings.degree or DEGREE, effort)
        found = pursuit.run()
        if effort.uses_residual:
            residual = Residual(layout.recorded[known], pursuit.residual, weights[rows], rows)
            if (rest := carried(residual, layout.wanted[asked], flattened)) is not None:
                found += rest
            fit_db[asked] += taper * _fit_db(patch, traces, residual.traces)
        found *= (peak * taper[:, None]).astype(np.float32)
        result[asked] += found
        counts.append((len(known), len(pursuit.owners)))
    if settings.band_hz:
        result = band_passed(result, window.axis.interval, settings.band_hz)
    chosen = dict(zip(("patch traces", "events"), np.median(counts or [(0, 0)], axis=0), strict=True))
    return Estimate(result, chosen, fit_db=fit_db)


def _kind(layout: Layout, size: Floats, flattened: bool) -> str:
    """Of sampling, as `EFFORTS` knows them."""
    if (np.ptp(layout.recorded, axis=0) > THIN * size).sum() <= 2:
        return "flat line" if flattened else "raw line"
    return "narrow" if layout.narrow else "area"


def _fit_db(patch: Patch, traces: Samples, residual: Samples) -> Floats:
    """At each wanted trace, the mean Q of the fit at the nearest recorded ones."""
    energy, left = (np.einsum("nk,nk->n", values, values) for values in (traces, residual))
    q_db = 10 * np.log10((energy + 1e-20) / (left + 1e-6 * energy + 1e-20))
    ranks = np.arange(min(FIT_NEIGHBOURS, len(q_db))) + 1
    return q_db[cKDTree(patch.recorded, balanced_tree=False).query(patch.wanted, ranks, eps=0.3)[1]].mean(axis=1)


def _shifts(settings: Alft, window: Window, layout: Layout, period: float) -> Floats:
    """(4,): the most periods by which an event may move across a whole patch."""
    assert settings.patch
    flattened = window.velocity is not None
    midpoint = UNKNOWN_SHIFT
    if settings.max_dip:
        midpoint = settings.max_dip / 1000 * settings.patch[0] / (period * window.axis.interval)
    elif flattened:
        midpoint = np.clip(STEEPEST * settings.patch[0] / wavelength(window, period), *MIDPOINT_SHIFTS)
    offset = OFFSET_SHIFTS[flattened, layout.narrow]
    return np.array([midpoint, midpoint, offset, 1e-3 if layout.narrow else offset])


def boxes(wanted: Points, size: Floats, overlap: float) -> Iterator[tuple[Indices, Floats, Points]]:
    """The wanted traces of each patch, its taper at them, and its centre. The tapers sum to one."""
    parts = [
        Partition.even(low, high, (1 - 2 * PATCH_HALO) * side, overlap * side)
        for low, high, side in zip(wanted.min(axis=0), wanted.max(axis=0), size, strict=True)
    ]
    tapers = [[part.taper(n, along) for n in range(len(part))] for part, along in zip(parts, wanted.T, strict=True)]
    for factors in itertools.product(*tapers):
        taper = np.prod(factors, axis=0)
        if len(asked := np.flatnonzero(taper > 0)):
            yield asked, taper[asked], (wanted[asked].min(axis=0) + wanted[asked].max(axis=0)) / 2


def _nearby(recorded: Points, centre: Points, size: Floats, most: int) -> Indices:
    """The traces of a patch. In a hole it grows, up to twice its size, to a tenth of its neighbours' share."""
    distance = (np.abs(recorded - centre) / (size / 2)).max(axis=1)
    inside = np.flatnonzero(distance <= 1)
    around = np.flatnonzero(distance <= 2)
    least = max(FEWEST_TRACES, len(around) // 160)
    if len(inside) < least:
        inside = np.sort(around[np.argsort(distance[around], kind="stable")[:least]])
    return np.sort(np.random.default_rng(0).permutation(inside)[:most])


def _patch(layout: Layout, known: Indices, asked: Indices, centre: Points, size: Floats, shifts: Floats) -> Patch:
    outward = (2 * np.abs(layout.recorded[known] - centre) / (size / 2) - 1).clip(0, 1)
    weights = np.prod(1 - (1 - EDGE_WEIGHT) * outward**2, axis=1).astype(np.float32)
    points = np.vstack([layout.recorded[known], layout.wanted[asked]])
    extent = np.ptp(points, axis=0)
    present = np.ptp(layout.recorded[known], axis=0) > THIN * THIN * size
    places = np.where(present, 2 * (points - points.min(axis=0)) / np.maximum(extent, 1e-9) - 1, 0)
    # An axis that is shorter than the patch holds less change.
    stiffness = STIFFNESS * np.maximum(THIN * size / np.maximum(extent, 1e-9), 1) ** 2
    stiffness[3] *= CROSS_STIFFNESS if layout.narrow else 1
    shifts = shifts * present * extent / size
    order = np.argsort(shifts < 0.5, kind="stable")  # the scan takes its first two axes exactly
    return Patch(places[: len(known), order], places[len(known) :, order], weights, shifts[order], stiffness[order])
