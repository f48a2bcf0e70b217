"""One window, patch by patch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from seisreg.arrays import Floats, Indices, Points, Samples, add_rows, subset
from seisreg.methods.alft.events.azimuth import AzimuthMoveout
from seisreg.methods.alft.events.layout import THIN, PatchSpace, make_layout, natural_patch
from seisreg.methods.alft.events.patch import Effort, Patch, PatchTraces, Pursuit
from seisreg.methods.alft.events.remainder import carry
from seisreg.methods.alft.events.residual import Residual
from seisreg.methods.alft.settings import PATCH_REACH, PATCH_RIM, Alft
from seisreg.methods.protocol import Estimate, Window
from seisreg.methods.subwindows import tiles
from seisreg.numerics.threads import in_order
from seisreg.signal.axis import TimeAxis
from seisreg.signal.spectrum import band_passed, dominant_period

# A weak pick is fitted while stronger events remain. Where traces cluster, as along roads, it can take the part of one
# that a cluster holds, and is then wrong between the clusters. So picks are taken slowly: scans cost less than refits.
_AREA = Effort(rounds=7, least_share=0.5, least_gain=0.15, last_refits=2, tolerance_db=44, frequencies=(0.3, 1.0, 4))
# A line's residual is easily carried, and late picks would mostly be aliases. Before NMO they are so sooner, since
# the scan is wider, and it takes higher frequencies to tell steep events apart.
_FLAT_LINE = replace(
    _AREA,
    rounds=6,
    least_share=0.35,
    least_gain=0.04,
    last_refits=1,
    frequencies=(0.2, 1.3, 6),
    overlap=0.2,
    stiffness=10,
)
_RAW_LINE = replace(_FLAT_LINE, rounds=4, tolerance_db=41, frequencies=(0.2, 1.6, 8), overlap=0.25)
# A stack has its diffractions side by side, and its wanted traces too far from the recorded to carry them there.
_PLANE = replace(_RAW_LINE, rounds=10, tolerance_db=_AREA.tolerance_db)
# Streamers leave holes between sail lines, which a patch must bridge rather than end in.
# With an axis less, fewer traces tell the events apart, and surround a wanted one.
# Cubic terms would let the first events take up parts of those that cross them, and be wrong in the holes.
_NARROW = replace(
    _AREA, picking_traces=672, picking_degree=2, most_traces=2400, neighbours=32, tolerance_db=41, overlap=0.1
)
_HIGH = replace(
    _AREA,
    rounds=12,
    least_share=0.4,
    least_gain=0.04,
    last_refits=6,
    tolerance_db=54,
    picking_traces=3500,
    most_traces=7000,
)
_HIGH_LINE = replace(_HIGH, overlap=0.4, stiffness=10)
_HIGH_AREA = replace(_HIGH, least_share=_AREA.least_share, frequencies=(0.25, 1.3, 7), overlap=0.25)
_HIGH_RAW = replace(_HIGH_LINE, rounds=20, frequencies=(0.2, 1.9, 12))
EFFORTS = {
    ("standard", "area"): replace(_AREA, noisy_refits=2),
    ("standard", "narrow"): replace(_NARROW, noisy_refits=2),
    ("standard", "flat line"): _FLAT_LINE,
    ("standard", "raw line"): _RAW_LINE,
    ("standard", "plane"): _PLANE,
    ("high", "area"): _HIGH_AREA,
    ("high", "narrow"): _HIGH_AREA,
    ("high", "flat line"): replace(_HIGH_LINE, rounds=7, last_refits=2, frequencies=(0.2, 1.3, 9)),
    ("high", "raw line"): _HIGH_RAW,
    ("high", "plane"): _HIGH_RAW,
}
LEAST_TRACES = {False: 500, True: 220}  # of a patch, by whether on a line: with fewer it goes astray beyond them
RESIDUAL_TRACES = 4  # times as many as the events are fitted to: the residual changes faster, and costs far less
DEGREE = 3  # fewer events then explain a patch, so it costs about as much as 2
EDGE_WEIGHT = 0.15  # of a trace on a side of the patch; the polynomials should fit best where the output is taken
CROSS_STIFFNESS = 100.0  # times as much across a narrow spread, where offset and midpoint can hardly be told apart
STEEPEST = 1.8  # periods a wavelength along midpoint: two-way times from a dip of 65 degrees
MIDPOINT_SHIFTS = 5.0, 11.0  # periods across a patch; outside them the scan is too narrow, or picks aliases
UNKNOWN_SHIFT = 8.0  # along midpoint, with no velocity to tell by
OFFSET_SHIFTS = {(True, False): 3.5, (True, True): 6.0, (False, False): 7.0, (False, True): 10.0}  # by NMO, narrow


def wavelength(window: Window, period: float) -> float:
    """Return that of the dominant `period`, in samples, a third of the way down; 0 without a velocity."""
    if window.velocity is None:
        return 0.0
    first, last = window.axis.times[[0, -1]].clip(0)
    time = np.array([first + (last - first) / 3])
    return float(window.velocity.at(window.recorded.midpoint[:1], time)[0, 0]) * period * window.axis.interval


def layout_of(settings: Alft, window: Window) -> PatchSpace:
    return make_layout(window.recorded, window.wanted, settings.reciprocal, window.whole, window.asked)


def patch_sides(patch: tuple[float, float], layout: PatchSpace) -> Floats:
    """Return the four sides of a patch. On streamers it takes in all cables, or it would have holes in midpoint."""
    sides = np.repeat(patch, 2)
    if layout.narrow:
        sides[3] = max(sides[3], 2 * np.ptp(layout.recorded[:, 3]))
    return sides


def measure(settings: Alft, window: Window) -> Alft:
    """Return the settings, with the dominant frequency and the size of a patch taken from this window if left out."""
    interval = window.axis.interval
    hertz = settings.dominant_hz or round(1 / (dominant_period(window.traces) * interval), 1)
    layout = layout_of(settings, window)
    length = wavelength(window, 1 / (hertz * interval))
    size = settings.patch or natural_patch(layout, window.velocity is not None, length, window.is_stack)
    return settings.model_copy(update={"dominant_hz": hertz, "patch": tuple(float(f"{side:.3g}") for side in size)})


def solve(settings: Alft, window: Window, effort: Effort | None = None) -> Estimate:
    result = np.zeros((len(window.wanted), window.axis.samples), np.float32)
    peak = np.float32(max(window.traces.max(), -window.traces.min()))
    if not peak:
        return Estimate(result)
    settings = settings if settings.patch and settings.dominant_hz else measure(settings, window)
    assert settings.patch and settings.dominant_hz
    period = max(1 / (settings.dominant_hz * window.axis.interval), 3.0)
    layout = layout_of(settings, window)
    size = patch_sides(settings.patch, layout)
    effort = effort or effort_for(settings, layout, window)
    shifts = _shifts(settings, window, layout, period)
    live = window.live_ranges()
    weights = window.trace_weights()
    usable = ((live[:, 1] > live[:, 0]) & (weights > 0))[layout.rows]
    layout = replace(layout, recorded=layout.recorded.T.compress(usable, axis=1).T, rows=layout.rows[usable])
    degree = settings.degree or DEGREE
    traces = np.ascontiguousarray(window.traces, np.float32)

    def solved(box: PatchOutput) -> tuple[Samples, tuple[int, int]] | None:
        """Return the wanted traces of one patch over the peak, and how many traces and events it fitted."""
        if not len(inside := nearby(layout.recorded, box.centre, size, window.is_line)):
            return None
        inside = inside[subset(len(inside), (RESIDUAL_TRACES if effort.neighbours else 1) * effort.most_traces)]
        rows = layout.rows[inside]
        patch = _patch(layout, inside, box, size, shifts, effort, window.axis if window.velocity else None)
        patch = replace(patch, weights=patch.weights * weights[rows])
        pursuit = Pursuit(patch, PatchTraces(traces, rows, live[rows], 1 / float(peak)), period, degree, effort)
        found = pursuit.run()
        if effort.neighbours:
            residual = Residual(layout.recorded[inside], pursuit.guide(), weights[rows], rows)
            carry(residual, layout.wanted[box.rows], box.asked, pursuit.wanted_basis, effort.neighbours, found)
        return found, (min(len(inside), effort.most_traces), len(pursuit.owners))

    # A fit that carries no residual is only a pilot, whose seams nobody sees.
    patches = boxes(layout.wanted, size, effort.overlap, window.checks, settings.rim * bool(effort.neighbours))
    counts = []
    for box, outcome in zip(patches, in_order(solved, patches, window.threads), strict=True):
        if outcome:
            add_rows(result, box.rows, outcome[0], peak * box.taper)
            counts.append(outcome[1])
    if settings.band_hz:
        result = band_passed(result, window.axis.interval, settings.band_hz)
    chosen = dict(zip(("patch traces", "events"), np.median(counts or [(0, 0)], axis=0), strict=True))
    return Estimate(result, chosen)


def effort_for(settings: Alft, layout: PatchSpace, window: Window) -> Effort:
    """Return the effort that suits the quality and the kind of sampling."""
    assert settings.patch
    kind = "narrow" if layout.narrow else "area"
    if (np.ptp(layout.recorded, axis=0) > THIN * np.repeat(settings.patch, 2)).sum() <= 2:
        raw = "raw line" if window.is_line else "plane"
        kind = raw if window.velocity is None and not window.is_flat else "flat line"
    effort = EFFORTS[settings.quality, kind]
    if window.is_line:  # also a crooked one, whose traces leave most of a patch empty
        effort = replace(effort, stiffness=_FLAT_LINE.stiffness)
    return replace(
        effort, rounds=settings.rounds or effort.rounds, tolerance_db=settings.tolerance_db or effort.tolerance_db
    )


def _shifts(settings: Alft, window: Window, layout: PatchSpace, period: float) -> Floats:
    """Return (4,): the most periods by which an event may move across a whole patch."""
    assert settings.patch
    flattened = window.velocity is not None
    midpoint = UNKNOWN_SHIFT
    if settings.max_dip:
        midpoint = settings.max_dip / 1000 * settings.patch[0] / (period * window.axis.interval)
    elif flattened:
        midpoint = np.clip(STEEPEST * settings.patch[0] / wavelength(window, period), *MIDPOINT_SHIFTS)
    elif window.is_flat:
        midpoint = MIDPOINT_SHIFTS[0]
    offset = OFFSET_SHIFTS[flattened or window.is_flat, layout.narrow]
    return np.array([midpoint, midpoint, offset, 1e-3 if layout.narrow else offset])


def unscanned_dip(settings: Alft, window: Window) -> float | None:
    """Return the steepest likely dip in ms/m, if the patch is too long for the usual scan to reach it."""
    if settings.max_dip or window.velocity is None or not (settings.patch and settings.dominant_hz):
        return None
    length = wavelength(window, 1 / (settings.dominant_hz * window.axis.interval))
    dip = float(f"{1000 * STEEPEST / (length * settings.dominant_hz):.3g}")
    return dip if STEEPEST * settings.patch[0] / length > MIDPOINT_SHIFTS[1] else None


class PatchOutput(NamedTuple):
    """The wanted traces of one patch."""

    rows: Indices
    taper: Floats
    centre: Points
    asked: int  # so many of the rows come before the checks


def boxes(wanted: Points, size: Floats, overlap: float, checks: int = 0, rim: float = PATCH_RIM) -> list[PatchOutput]:
    """Return the patches that cover the wanted traces, with tapers that sum to one.

    The last few wanted traces, the `checks`, join those of the patches that hold them.
    """
    count = len(wanted) - checks or len(wanted)
    # In midpoint, patches always fade into each other over their rims, or a map would show their edges.
    fades = np.maximum(overlap, [rim, rim, 0, 0])
    steps = np.minimum(2 * PATCH_REACH - overlap, [1 - rim, 1 - rim, 1, 1])
    lengths = steps + fades
    found = []
    total = np.zeros(len(wanted))
    for rows, taper, _ in tiles(wanted, lengths * size, fades * size, wanted[:count]):
        if not len(own := wanted[rows[rows < count]]):
            continue
        centre = (own.min(axis=0) + own.max(axis=0)) / 2
        is_held = (rows < count) | (np.abs(wanted[rows] - centre) <= size / 2).all(axis=1)
        total[rows[is_held]] += taper[is_held]
        found.append(PatchOutput(rows[is_held], taper[is_held], centre, len(own)))
    return [box._replace(taper=box.taper / total[box.rows]) for box in found]


def nearby(recorded: Points, centre: Points, size: Floats, is_line: bool) -> Indices:
    """Return the traces of a patch. In a hole or at an edge it grows, up to twice its size, until it has enough."""
    least = LEAST_TRACES[is_line]
    sides = zip(recorded.T, centre, size, strict=True)
    distance = reduce(np.maximum, (np.abs(along - middle) / (side / 2) for along, middle, side in sides))
    inside = np.flatnonzero(distance <= 1)
    around = np.flatnonzero(distance <= 2)
    if len(inside) < least:
        inside = np.sort(around[np.argsort(distance[around], kind="stable")[:least]])
    return inside


def _patch(
    layout: PatchSpace,
    known: Indices,
    box: PatchOutput,
    size: Floats,
    shifts: Floats,
    effort: Effort,
    flat: TimeAxis | None,
) -> Patch:
    """Return the patch of these `known` points of the layout. `flat` is their time axis, if they have had NMO."""
    recorded = layout.recorded[known]
    outward = (2 * np.abs(recorded - box.centre) / (size / 2) - 1).clip(0, 1)
    weights = np.prod(1 - (1 - EDGE_WEIGHT) * outward**2, axis=1).astype(np.float32)
    spanning = np.vstack([recorded, layout.wanted[box.rows[: box.asked]]])
    lowest = spanning.min(axis=0)
    extent = np.ptp(spanning, axis=0)
    present = np.ptp(recorded, axis=0) > THIN * THIN * size
    # An axis that is shorter than the patch holds less change.
    stiffness = effort.stiffness * np.maximum(THIN * size / np.maximum(extent, 1e-9), 1) ** 2
    stiffness[3] *= CROSS_STIFFNESS if layout.narrow else 1
    shifts = shifts * present * extent / size
    order = np.argsort(shifts < 0.5, kind="stable")  # the scan takes its first two axes finely

    def scaled(points: Points) -> Points:
        return np.where(present, 2 * (points - lowest) / np.maximum(extent, 1e-9) - 1, 0)[:, order]

    def azimuth_law(basis: Callable[[Points], Floats]) -> AzimuthMoveout:
        assert flat
        return AzimuthMoveout(lambda points: basis(scaled(points)), recorded, layout.directions, flat)

    law = azimuth_law if flat and layout.narrow and present.all() else None
    return Patch(scaled(recorded), scaled(layout.wanted[box.rows]), weights, shifts[order], stiffness[order], law)
