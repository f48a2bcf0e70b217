"""A bin grid for a survey that comes without one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from seisreg.arrays import Array, Points
from seisreg.geometry.binned import midpoint_lattice, numbered_grid
from seisreg.geometry.grid import Grid
from seisreg.geometry.line import ONE_GATHER
from seisreg.geometry.positions import Positions
from seisreg.geometry.stations import (
    SLANT,
    NearStations,
    bearing_of,
    distinct,
    line_bearing,
    mean_bearing,
    peg,
    round_figure,
    simplest,
    turned,
)

OVERHANG = 0.2  # of a bin: midpoints no further than this beyond the edge do not earn a line of their own
FEATHERING = 0.015  # the share by which the drift of towed cables may shorten a measured spacing
NUMBERED_OVERHANG = 0.05  # the same where the file's own numbers say which bins exist
FEWEST_SHOTS = 20  # that show whether the spread moved
DENSER = 3  # times, by which the shots must lie closer than the receivers to give the bins their size
LEAST_ABREAST = 0.3  # of the stations, that have a neighbour to the side where there are several lines
REGULAR_STEPS = 0.2  # the spread of the steps between regular midpoints, over their median
GUESSED_FOLD = 4  # where nothing shows a spacing
WIDEST_LINE = 16  # bins: a 2D line that scatters more widely is split into several inlines
CROOKED_INLINES = 8  # so many
_PLACING = {"origin", "inline_azimuth", "bin_size"}


def infer_grid(sample: Positions, midpoint_outline: Points, lines: Array | None = None, **given: Any) -> Grid:
    """Return a grid with the `given` fields, and the rest from a sample of the traces and the midpoints' outline.

    `lines` holds the inline, crossline, CDP x and CDP y words of the sample. Where they describe a grid it is used,
    unless `given` places another.
    """
    if given.keys() >= _PLACING:
        grid = Grid(**{"crosslines": 1, "inlines": 1, **given})
    elif not given.keys() & {*_PLACING, "inlines_grow", "inline_step", "crossline_step"} and (
        own := own_numbering(sample, midpoint_outline, lines)
    ):
        grid = _from_line(own, **{name: given[name] for name in ("first_inline", "first_crossline") if name in given})
    else:
        grid = _from_stations(sample, midpoint_outline, given)
    if "origin" in given:
        crosslines, inlines = np.maximum(_span(grid, midpoint_outline, OVERHANG)[1] + 1, 1).tolist()
        grid = replace(grid, crosslines=crosslines, inlines=inlines)
    return replace(grid, **{name: given[name] for name in ("crosslines", "inlines") if name in given})


def own_numbering(sample: Positions, midpoint_outline: Points, lines: Array | None) -> Grid | None:
    """Return the grid of the file's own line numbers, over the whole survey, if it has such numbers."""
    if lines is None or not np.ptp(lines[:, :2], axis=0).any():
        return None
    grid = numbered_grid(sample.midpoint, lines, _from_stations(sample, midpoint_outline, {}))
    if grid is None:
        return None
    low, high = _span(grid, midpoint_outline, NUMBERED_OVERHANG)
    single = np.ptp(lines[:, 1::-1], axis=0) == 0  # a crooked line keeps its one number
    low[single] = high[single] = 0
    crosslines, inlines = (high + 1).tolist()
    first = (low * [grid.crossline_step, grid.inline_step] + [grid.first_crossline, grid.first_inline]).tolist()
    return _from_line(replace(grid, crosslines=crosslines, inlines=inlines), first[1], first[0])


def _from_line(grid: Grid, first_inline: int | None = None, first_crossline: int | None = None) -> Grid:
    """Return the same bins under the same numbers, starting at other ones."""
    inline = grid.first_inline if first_inline is None else first_inline
    crossline = grid.first_crossline if first_crossline is None else first_crossline
    return replace(
        grid,
        origin=_origin(grid.locate(np.array(inline), np.array(crossline))),
        first_inline=inline,
        first_crossline=crossline,
        inlines=max(grid.inlines - (inline - grid.first_inline) // grid.inline_step, 1),
        crosslines=max(grid.crosslines - (crossline - grid.first_crossline) // grid.crossline_step, 1),
    )


def _origin(point: Array) -> tuple[float, float]:
    """Return the point to the millimetre, and without a negative zero."""
    east, north = (point.round(3) + 0.0).tolist()
    return east, north


def _span(grid: Grid, points: Points, overhang: float) -> tuple[Array, Array]:
    """Return the lowest and highest bin that the points need."""
    bins = grid.to_bins(points)
    low = np.floor(bins.min(axis=0) + 0.5 + overhang).astype(int)
    return low, np.maximum(np.floor(bins.max(axis=0) + 0.5 - overhang).astype(int), low)


def _from_stations(sample: Positions, midpoint_outline: Points, given: dict[str, Any]) -> Grid:
    """Return a grid along the receiver lines, with bins of half the station spacing, centred on the midpoints."""
    bearing, sizes, pegged = _design(sample, midpoint_outline)
    if (lattice := midpoint_lattice(sample.midpoint)) and not _staggered(sample, bearing, sizes, lattice[0]):
        bearing, sizes = _turned_towards(bearing, *lattice)
        pegged = False
    if _is_across(given.get("inline_azimuth", bearing), bearing):
        sizes = sizes[1], sizes[0]
    fields = {"origin": tuple(midpoint_outline.mean(axis=0).tolist()), "inline_azimuth": bearing, "bin_size": sizes}
    grid = Grid(**{**fields, **given, "crosslines": 1, "inlines": 1})
    if "origin" in given:
        return grid
    grid = replace(grid, origin=tuple(grid.from_bins(_centre(grid, sample, midpoint_outline, pegged)).tolist()))
    low, high = _span(grid, midpoint_outline, OVERHANG)
    crosslines, inlines = (high - low + 1).tolist()
    return replace(grid, origin=_origin(grid.from_bins(low)), crosslines=crosslines, inlines=inlines)


def _is_across(first: float, second: float) -> bool:
    """Return whether two bearings are nearer to square than to parallel."""
    return abs((first - second) % 180 - 90) < 45


def _staggered(sample: Positions, bearing: float, sizes: tuple[float, float], lattice_bearing: float) -> bool:
    """Return whether the midpoints fill the design's bins like a chessboard, and so lie on a diagonal lattice too."""
    bins = turned(sample.midpoint - sample.midpoint[0], bearing) / sizes
    diagonal = abs((bearing - lattice_bearing) % 90 - 45) < 40
    return bool(diagonal and np.abs(bins - bins.round()).max() < OVERHANG)


def _turned_towards(wished: float, bearing: float, sizes: tuple[float, float]) -> tuple[float, tuple[float, float]]:
    """Return the same bins, with inlines along whichever of their sides is nearer to the wished bearing."""
    if _is_across(wished, bearing):
        return round(bearing + 90, 3) % 180, (sizes[1], sizes[0])
    return bearing, sizes


def _design(sample: Positions, midpoint_outline: Points) -> tuple[float, tuple[float, float], bool]:
    """Return the bearing, the bin size, and whether the spread stood still on its pegs."""
    spread = NearStations.of(sample.receiver, sample.source)
    shots = NearStations.of(sample.source)
    dense = NearStations.of(sample.source, sample.receiver) if spread.step > DENSER * shots.step else spread
    if dense.step < spread.step / DENSER:
        # Nodes under a carpet of shots, or a receiver gather: the ends change roles.
        shots = NearStations.of(sample.receiver)
        sample = sample.swapped()
        spread = dense
    if np.isinf(spread.step):
        return _design_without_gathers(sample, midpoint_outline)
    sources = distinct(sample.source)
    pegged = len(sources) < FEWEST_SHOTS or NearStations.of(sample.receiver).step > spread.step / 4
    if (rough := spread.direction()) is None:
        bearing = _longest_side(midpoint_outline)
    elif pegged:
        bearing = line_bearing(distinct(sample.receiver), rough, spread.step, spread)
    else:  # towed cables feather, but the boat keeps its line
        bearing = line_bearing(sources, rough, 1.5 * shots.step, shots)
    bearing = round(bearing, 3) % 180
    along = spread.spacing(bearing)
    slack = 0 if pegged else FEATHERING
    size = simplest(along.value, along.error + slack * along.value) / 2 if along else round_figure(spread.step / 2)
    if not any((found := ends.spacing(bearing - 90)) and found.share > LEAST_ABREAST for ends in (spread, shots)):
        return bearing, (size, _line_width(turned(midpoint_outline, bearing)[:, 1], size)), pegged
    spacings = spread.spacing(bearing - 90), shots.spacing(bearing - 90, SLANT)
    across = min((found for found in spacings if found and found.share > LEAST_ABREAST), key=lambda found: found.value)
    error = across.error + slack * across.value
    square = rough is None or abs(across.value - 2 * size) < 2 * error
    return bearing, (size, size if square else simplest(across.value, error) / 2), pegged


def _design_without_gathers(sample: Positions, midpoint_outline: Points) -> tuple[float, tuple[float, float], bool]:
    """Return the design where no station is used twice: a CMP gather, a stack or section, or traces moved singly."""
    extent = float(np.ptp(midpoint_outline, axis=0).max())
    if extent <= ONE_GATHER * sample.distance.max():
        size = round_figure(max(2 * extent, 1.0))
        return round(mean_bearing(sample.offset), 3), (size, size), False
    midpoints = distinct(sample.midpoint.round(2))
    steps = np.hypot(*NearStations.of(midpoints).nearest.T)
    if len(steps) and np.ptp(np.percentile(steps, [25, 75])) < REGULAR_STEPS * np.median(steps):
        # Regular midpoints: those of a single shot into receivers twice as far apart.
        shot = np.broadcast_to(midpoints[0], midpoints.shape)
        return *_design(Positions(shot, 2 * midpoints - shot), midpoint_outline)[:2], False
    bearing = round(_longest_side(midpoint_outline), 3)
    length, width = np.ptp(turned(midpoint_outline, bearing), axis=0)
    bins = max(len(sample) / GUESSED_FOLD, 1)
    size = round_figure(max(np.sqrt(length * width / bins), length / bins, 1e-3))
    return bearing, (size, size), False


def _line_width(across: Array, size: float) -> float:
    """Return the bin width that makes a 2D line one inline, or if it is very crooked, a few."""
    needed = max(int(np.ceil(np.ptp(across) / size - 2 * OVERHANG)), 1)
    return size * (needed if needed <= WIDEST_LINE else -(-needed // CROOKED_INLINES))


def _centre(grid: Grid, sample: Positions, midpoint_outline: Points, pegged: bool) -> Array:
    """Return the bin coordinates that ought to be the centre of a bin."""
    corners = grid.to_bins(midpoint_outline)
    midpoints = grid.to_bins(sample.midpoint)
    ends = [grid.to_bins(distinct(end)) for end in (sample.source, sample.receiver)] if pegged else []
    # Where nothing clusters, the fewest bins that span the survey share the margin equally.
    count = np.maximum(np.ceil(np.ptp(corners, axis=0) - 2 * OVERHANG), 1)
    centre = (corners.min(axis=0) + corners.max(axis=0) - count + 1) / 2
    for axis in np.flatnonzero(count > 1):
        pegs = [found for end in ends if (found := peg(end[:, axis], 2, multiples=32)) is not None]
        found = sum(pegs) / 2 if len(pegs) == 2 else peg(midpoints[:, axis], 1)
        centre[axis] = centre[axis] if found is None else found
    return centre


def _longest_side(corners: Points) -> float:
    """Return the bearing of the longer side of the smallest rectangle around an outline."""
    sides = bearing_of(corners - np.roll(corners, 1, axis=0))
    extents = np.array([np.ptp(turned(corners, bearing), axis=0) for bearing in sides])
    best = (extents + 1e-6 * extents.max()).prod(axis=1).argmin()
    if np.isclose(*extents[best]):  # a square: the order of its corners must not decide
        return float((sides[best] - 45) % 90 + 45)
    return float((sides[best] + 90 * extents[best].argmax()) % 180)
