"""The four coordinates in which a window is cut into patches: two of midpoint and two of offset."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from seisreg.arrays import Floats, Indices, Points, subset
from seisreg.geometry.positions import Positions

NARROW_AZIMUTH = 0.35  # offsets across the main direction over those along it, in RMS, as on towed streamers
WIDEST_TOW = 0.7  # the same: up to this, short cables may still give each midpoint one azimuth
ONE_CABLE = 0.15  # of the RMS offset across: the offsets of one midpoint that stray less from a line share a cable
GATHER = 5  # nearest traces, which stand for one midpoint
COMPARED_TRACES = 200
THIN = 0.1  # an axis shorter than this share of a patch is only the scatter of a line
PATCH_TRACES = {2: 260, 3: 4000, 4: 3000}  # by the axes that have extent: enough to tell a frame's events apart
# Of offset to midpoint, by the axes. NMO flattens events along offset; streamers leave holes to bridge in midpoint.
FLAT_ASPECTS = {2: 2.0, 3: 1.7, 4: 2.8}
RAW_ASPECT = 1.4
STACK_TRACES = 80  # no offsets tell its events apart, and diffractions are steepest there; it is fitted twice as wide
TOWED_SIDE = 0.9  # of the usual side on streamers, so that fewer patches span two sail lines, whose azimuths differ
WAVELENGTHS = 5.5  # across a patch's midpoints, at least: a smaller one resolves no dips, however many traces it has


@dataclass(frozen=True)
class PatchSpace:
    """Each point is midpoint x and y, then offset along the main direction and across it."""

    recorded: Points  # with reciprocity, a trace may have two
    rows: Indices  # the recorded trace at each of them
    wanted: Points
    narrow: bool  # in azimuth
    directions: Floats  # (2, 2): the main direction and the one across it, as columns


def make_layout(
    recorded: Positions,
    wanted: Positions,
    reciprocity: bool,
    whole: Positions | None = None,
    asked: slice = slice(None),
) -> PatchSpace:
    """Return the places of the traces. `whole` has all recorded ones, and only the `asked` shape the layout."""
    narrow, directions = _azimuths(whole or recorded)
    rows = np.arange(len(recorded))
    if narrow:
        known, new = (_along_and_across(ends, directions, reciprocity) for ends in (recorded, wanted))
    elif reciprocity:  # half of the plane of offsets then serves, with every trace in it twice over
        known = np.vstack([recorded.offset, -recorded.offset])
        rows = np.tile(rows, 2)
        new = _folded(wanted.offset, asked)
    else:
        known = recorded.offset
        new = wanted.offset
    known = np.vstack([recorded.midpoint[rows].T, known.T]).copy().T  # an axis at a time is quicker to search
    return PatchSpace(known, rows, np.hstack([wanted.midpoint, new]), narrow, directions)


def _azimuths(recorded: Positions) -> tuple[bool, Floats]:
    """Return whether each midpoint has about one azimuth, and the main direction and the one across it, as columns."""
    spread, directions = np.linalg.eigh(recorded.offset.T @ recorded.offset)
    ratio = np.sqrt(max(spread[0], 0) / (spread[1] + 1e-30))
    if not NARROW_AZIMUTH < ratio < WIDEST_TOW:
        return bool(ratio <= NARROW_AZIMUTH), directions[:, ::-1]
    some = recorded.midpoint[subset(len(recorded), COMPARED_TRACES)]
    nearest = cKDTree(recorded.midpoint, balanced_tree=False).query(some, np.arange(min(GATHER, len(recorded))) + 1)[1]
    offsets = recorded.offset[nearest] - recorded.offset[nearest].mean(axis=1, keepdims=True)
    widths = np.linalg.eigvalsh(offsets.swapaxes(1, 2) @ offsets / nearest.shape[1])[:, 0]
    return bool(np.median(widths) < ONE_CABLE**2 * spread[0] / len(recorded)), directions[:, ::-1]


def _along_and_across(positions: Positions, directions: Floats, reciprocity: bool) -> Points:
    along, across = (positions.offset @ directions).T
    if not reciprocity:
        return np.column_stack([along, across])
    return np.column_stack([positions.distance, np.where(along < 0, -across, across)])


def _folded(offsets: Points, asked: slice) -> Points:
    """Return the offsets in the half plane in which the `asked` ones take the least room."""
    choices = [offsets * np.where(offsets[:, axis, None] < 0, -1, 1) for axis in (1, 0)]
    return min(choices, key=lambda folded: np.ptp(folded[asked], axis=0).prod())


def natural_patch(
    layout: PatchSpace, flattened: bool, wavelength: float, is_stack: bool = False
) -> tuple[float, float]:
    """Return the lengths in midpoint and offset of a patch that holds enough traces."""
    across, along = np.sort(np.ptp(layout.recorded[:, :2], axis=0))
    if is_stack:
        side = max(_side_holding(STACK_TRACES, layout.recorded), WAVELENGTHS * wavelength, 1e-3)
        return side, side
    if across < THIN * along:
        on_a_line = _sides(layout, 3 - layout.narrow, flattened, wavelength)
        # The scatter of a crooked line is an axis of its own: only a patch that takes in a bend can find a cross-dip.
        if across < THIN * on_a_line[0]:
            return on_a_line
    midpoint, offset = _sides(layout, 4 - layout.narrow, flattened, wavelength)
    is_towed = layout.narrow and np.ptp(layout.recorded[:, 3]) > THIN * THIN * offset
    return midpoint * (TOWED_SIDE if is_towed else 1), offset


def _sides(layout: PatchSpace, axes: int, flattened: bool, wavelength: float) -> tuple[float, float]:
    aspect = FLAT_ASPECTS[axes] if flattened else RAW_ASPECT
    length = _side_holding(PATCH_TRACES[axes], layout.recorded / np.array([1, 1, aspect, aspect]))
    length = max(length, WAVELENGTHS * wavelength * (axes > 2), 1e-3)
    return length, aspect * length


def _side_holding(count: int, places: Points) -> float:
    """Return the side of a box with so many places: the lower quartile, since one at an edge reaches further."""
    sample = places[subset(len(places), 24)]
    rank = min(count, len(places))
    distances = np.partition(cdist(sample, places, "chebyshev"), rank - 1, axis=1)[:, rank - 1]
    return 2 * float(np.percentile(distances, 25))
