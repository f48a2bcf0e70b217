"""The four coordinates in which a window is cut into patches: two of midpoint and two of offset."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Floats, Indices, Points, subset
from seisreg.geometry.positions import Positions

NARROW_AZIMUTH = 0.35  # offsets across the main direction over those along it, in RMS, as on towed streamers
THIN = 0.1  # an axis shorter than this share of a patch is only the scatter of a line
PATCH_TRACES = {2: 260, 3: 4000, 4: 3000}  # by the axes that have extent: enough to tell a frame's events apart
# Of offset to midpoint, by the axes. NMO flattens events along offset; streamers leave holes to bridge in midpoint.
FLAT_ASPECTS, RAW_ASPECT = {2: 2.0, 3: 1.7, 4: 2.8}, 1.4
WAVELENGTHS = 5.5  # across a patch's midpoints, at least: a smaller one resolves no dips, however many traces it has


@dataclass(frozen=True)
class Layout:
    """Each point is midpoint x and y, then offset along the main direction and across it."""

    recorded: Points  # with reciprocity, a trace may have two
    rows: Indices  # the recorded trace at each of them
    wanted: Points
    narrow: bool  # in azimuth


def make_layout(recorded: Positions, wanted: Positions, reciprocity: bool, moments: Floats | None = None) -> Layout:
    """`moments` are those of the offsets, if not the recorded ones' own."""
    spread, directions = np.linalg.eigh(recorded.offset_moments if moments is None else moments)
    narrow = bool(spread[0] <= NARROW_AZIMUTH**2 * spread[1])
    rows = np.arange(len(recorded))
    if narrow:
        known, asked = (_along_and_across(ends, directions[:, ::-1], reciprocity) for ends in (recorded, wanted))
    elif reciprocity:  # half of the plane of offsets then serves, with every trace in it twice over
        known, rows = np.vstack([recorded.offset, -recorded.offset]), np.tile(rows, 2)
        asked = _folded(wanted.offset)
    else:
        known, asked = recorded.offset, wanted.offset
    return Layout(np.hstack([recorded.midpoint[rows], known]), rows, np.hstack([wanted.midpoint, asked]), narrow)


def _along_and_across(positions: Positions, directions: Floats, reciprocity: bool) -> Points:
    along, across = (positions.offset @ directions).T
    if not reciprocity:
        return np.column_stack([along, across])
    return np.column_stack([positions.distance, np.where(along < 0, -across, across)])


def _folded(offsets: Points) -> Points:
    """Onto the half plane in which they take the least room."""
    choices = [offsets * np.where(offsets[:, axis, None] < 0, -1, 1) for axis in (1, 0)]
    return min(choices, key=lambda folded: np.ptp(folded, axis=0).prod())


def natural_patch(layout: Layout, flattened: bool, wavelength: float) -> tuple[float, float]:
    """The lengths in midpoint and offset of a patch that holds enough traces, where the typical wanted one lies."""
    across, along = np.sort(np.ptp(layout.recorded[:, :2], axis=0))
    if across < THIN * along:
        on_a_line = _sides(layout, 3 - layout.narrow, flattened, wavelength)
        # The scatter of a crooked line is an axis of its own: only a patch that takes in a bend can find a cross-dip.
        if across < THIN * on_a_line[0]:
            return on_a_line
    return _sides(layout, 4 - layout.narrow, flattened, wavelength)


def _sides(layout: Layout, axes: int, flattened: bool, wavelength: float) -> tuple[float, float]:
    aspect = FLAT_ASPECTS[axes] if flattened else RAW_ASPECT
    length = _side_holding(PATCH_TRACES[axes], layout.recorded / np.array([1, 1, aspect, aspect]))
    length = max(length, WAVELENGTHS * wavelength * (axes > 2), 1e-3)
    return length, aspect * length


def _side_holding(count: int, places: Points) -> float:
    """Of a box. It is the lower quartile, since a trace at the edge of the data has to reach further."""
    sample, rank = places[subset(len(places), 24)], min(count, len(places))
    return 2 * float(np.percentile(cKDTree(places, balanced_tree=False).query(sample, [rank], p=np.inf)[0], 25))
