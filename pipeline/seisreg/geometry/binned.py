"""The grid of a survey that was binned before it reached us, from its line numbers or from its regular midpoints."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Points
from seisreg.geometry.grid import Grid
from seisreg.geometry.stations import bearing_of, simplest, turned

SAME_PLACE = 0.15  # length units: coordinates in decimetres scatter the midpoints of a bin by up to this
OFF_CENTRE = 0.02  # of a bin: how far a midpoint may lie from its centre
LEAST_OCCUPIED = 0.1  # of the bins: any points at all lie on a grid that is fine enough
FEWEST_BINS = 9
LEAST_NUMBERED = 0.5  # of the traces
IN_ITS_BIN = 0.75  # bins from its centre: half a bin, and a little for midpoints that were binned flexibly
AGREEING = 0.95  # of the midpoints, that must lie in the bins of their numbers
OUTLIER = 4  # median misses, beyond which a number is wrong
SMALLEST_BIN = 1e-3  # length units
EDGE_MIDPOINTS = 1000  # on either side, which fix the edges of the bins
FEWEST_EDGE_MIDPOINTS = 100
NEAR_EDGE = 0.7  # bins from a centre, beyond which a midpoint is a stray
AT_CENTRE = 0.01  # bins from a centre, within which a midpoint shows no edge


def midpoint_lattice(midpoints: Points) -> tuple[float, tuple[float, float]] | None:
    """Return a bearing in degrees and the steps along and across it, if all midpoints lie on such a grid."""
    places = np.unique(((midpoints - midpoints[0]) / SAME_PLACE).round(), axis=0, return_index=True)[1]
    points = midpoints[places] - midpoints[0]
    if len(points) < FEWEST_BINS:
        return None
    bearing = _rough_bearing(points)
    numbers = np.column_stack([_line_numbers(coordinate) for coordinate in turned(points, bearing).T])
    counts = np.ptp(numbers, axis=0) + 1
    if counts.min() < 2 or len(points) < LEAST_OCCUPIED * counts.prod():
        return None
    design = np.column_stack([numbers, np.ones(len(points))])
    along, across, _ = fitted = np.linalg.lstsq(design, points)[0]
    steps = np.hypot(*fitted[:2].T)
    misplaced = np.hypot(*(points - design @ fitted).T).max() > OFF_CENTRE * steps.min()
    oblique = abs(along @ across) * counts.max() > OFF_CENTRE * steps.prod()
    if misplaced or oblique:
        return None
    size = [simplest(step, SAME_PLACE / count) for step, count in zip(steps, counts, strict=True)]
    return round(float(bearing_of(along[None])[0]), 3) % 180, (size[0], size[1])


def _rough_bearing(points: Points) -> float:
    """Return the direction, modulo 90 degrees, in which most points have their nearest neighbour."""
    distances, neighbours = cKDTree(points).query(points, min(6, len(points)))
    nearest = (distances > 2 * SAME_PLACE).argmax(axis=1)
    east, north = (points[neighbours[np.arange(len(points)), nearest]] - points).T
    lengths = np.hypot(east, north)
    shortest = lengths <= np.percentile(lengths, 25) + 2 * SAME_PLACE
    return float(np.degrees(np.angle(((north + 1j * east)[shortest] ** 4).sum())) / 4)


def _line_numbers(coordinate: Points) -> Points:
    """Return whole numbers for values that cluster at even steps."""
    order = np.argsort(coordinate)
    gaps = np.diff(coordinate[order])
    between_lines = gaps[gaps > 2 * SAME_PLACE]
    step = np.percentile(between_lines, 25) if len(between_lines) else np.inf
    numbers = np.zeros(len(coordinate))
    numbers[order[1:]] = np.cumsum((gaps / step).round())
    return numbers


def numbered_grid(midpoints: Points, lines: Array, guess: Grid) -> Grid | None:
    """Return one bin of the grid of the file's line numbers; None if they are absent, or fit no rectangular grid.

    `lines` has the columns inline, crossline, CDP x and CDP y. `guess` supplies what a single line cannot show.
    """
    numbered = lines[:, :2].any(axis=1)
    if numbered.mean() < LEAST_NUMBERED:
        return None
    midpoints = midpoints[numbered]
    numbers = lines[numbered, 1::-1].astype(np.int64)
    centres = lines[numbered, 2:]
    first = numbers.min(axis=0)
    steps = np.maximum(np.gcd.reduce(numbers - first), 1)
    cells = (numbers - first) // steps
    if not cells.any():
        return None
    # CDP coordinates are often the bin centres themselves; as often they are absent, or in another frame.
    for places in (centres, midpoints):
        grid = _fitted_grid(cells, places, guess)
        if grid and np.mean(np.abs(grid.to_bins(midpoints) - cells)[:, cells.any(axis=0)] < IN_ITS_BIN) > AGREEING:
            crossline, inline = first.tolist()
            crossline_step, inline_step = steps.tolist()
            grid = replace(grid, first_inline=inline, inline_step=inline_step)
            return replace(grid, first_crossline=crossline, crossline_step=crossline_step)
    return None


def _fitted_grid(cells: Array, places: Array, guess: Grid) -> Grid | None:
    """Return the grid that best fits place = origin + column · u + row · v, with u and v then made square."""
    varies = cells.max(axis=0) > 0
    design = np.column_stack([np.ones(len(cells)), cells[:, varies]])
    centred = places - places[0]
    kept = np.ones(len(cells), bool)
    for _ in range(3):  # a few wrong numbers must not pull the fit
        solution, _, rank, _ = np.linalg.lstsq(design[kept], centred[kept])
        miss = np.hypot(*(design @ solution - centred).T)
        kept = miss <= OUTLIER * np.median(miss) + 1e-6
    axes = np.zeros(2, complex)  # u and v, as east + i north
    axes[varies] = solution[1:] @ [1, 1j]
    if rank < design.shape[1] or np.abs(axes[varies]).min() < SMALLEST_BIN:
        return None
    for axis in axes[varies]:
        solution += np.outer(_centring(design, (centred - design @ solution) @ [1, 1j], axis), [axis.real, axis.imag])
    axes[varies] = solution[1:] @ [1, 1j]
    left = (axes[1] * axes[0].conjugate()).imag >= 0
    spread = cells[kept].std(axis=0)
    along = (axes * [1, -1j if left else 1j] * np.abs(axes) * spread**2).sum()
    errors = 3 * np.median(miss) / np.maximum(spread * np.sqrt(kept.sum()), 1e-9) + 0.01 / (spread + 1)
    sizes = [simplest(abs(axes[n]), errors[n]) if varies[n] else guess.bin_size[1] for n in (0, 1)]
    bearing = round(float(90 - np.degrees(np.angle(along))), 4) % 360
    grid = Grid(tuple(places[0].tolist()), bearing, (sizes[0], sizes[1]), 1, 1, "left" if left else "right")
    shift = np.percentile((grid.to_bins(places) - cells)[kept], [0.1, 99.9], axis=0).mean(axis=0)
    return replace(grid, origin=tuple(grid.from_bins(shift).tolist()))


def _centring(design: Array, misses: Array, axis: complex) -> Array:
    """Return the correction, in bins along one axis, that makes the worst miss least.

    Bin edges fix a grid better than means do, since midpoints may crowd to one side of their bins.
    """
    from scipy.optimize import linprog  # slow to load, and most field files have no numbers

    misses = (misses / axis).real
    rows = np.flatnonzero(np.abs(misses) < NEAR_EDGE)
    rows = rows[np.argsort(misses[rows])]
    rows = np.union1d(rows[:EDGE_MIDPOINTS], rows[-EDGE_MIDPOINTS:])
    if len(rows) < FEWEST_EDGE_MIDPOINTS or np.abs(misses[rows]).max() < AT_CENTRE:
        return np.zeros(design.shape[1])
    sides = np.vstack([design[rows], -design[rows]])
    bounds = [(-0.5 / reach, 0.5 / reach) for reach in design.max(axis=0)] + [(0, 1)]
    cost = np.eye(len(bounds))[-1]
    best = linprog(cost, np.c_[sides, -np.ones(len(sides))], np.r_[misses[rows], -misses[rows]], bounds=bounds)
    return best.x[:-1]
