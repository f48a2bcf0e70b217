"""One row of bins along a crooked line, and the smooth line through a survey's midpoints that it follows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path
from scipy.spatial.distance import cdist

from seisreg.arrays import Floats, Points
from seisreg.errors import UserError
from seisreg.geometry.grid import Grid
from seisreg.geometry.inference import OVERHANG
from seisreg.geometry.line import NARROW
from seisreg.geometry.polyline import Polyline
from seisreg.geometry.positions import Positions
from seisreg.geometry.stations import (
    NearStations,
    bearing_of,
    distinct,
    group_means,
    peg,
    round_figure,
    simplest,
    turned,
)

FITTED_TRACES = 30_000
MOST_NODES = 600  # of the tree that joins the stations; its cost is the square of this
FEWEST_NODES = 5  # that a smoothing spline needs
SMOOTHING = 0.15  # of the median offset, since the midpoints have already averaged out shorter bends
FINEST_BEND = 1 / 400  # of the line's length; this bounds the points that a store keeps of it
POINTS_A_BEND = 4  # in a smoothing length
REFITS = 3
PEGGING = 0.03  # the share by which a measured station interval may miss the designed one
BULK = 90  # per cent of the midpoints, whose scatter is the line's width
FOLLOWING = 0.75  # of the traces, whose offsets run along a line
ALONG_OVER_OFFSET = 0.7, 1.6  # for those: from 45 degrees across the line, to half a circle around a bend
STRAIGHT_BINS = 2  # a line that strays less than this to the side is served as well by a straight grid
STRAIGHT_WIDTHS = 0.25  # and so is one that stays well within the scatter of its midpoints


def line_grid(sample: Positions, scattered: Positions, points: Points | None = None, **given: Any) -> Grid:
    """Return a row of bins along these map points, or without them through the midpoints.

    `sample` has runs of neighbouring traces, and `scattered` some from all over the survey, in the order of the input.
    """
    scattered = scattered[:: len(scattered) // FITTED_TRACES + 1]
    interval = given["bin_size"][0] if "bin_size" in given else _cdp_interval(sample)
    if points is None:
        if not (fitted := fit_line(scattered)):
            raise UserError(
                "grid.line: the stations do not lie along one line. Remove `line` for a 3D survey or a single "
                "gather, or give a table of the line's points."
            )
        path = fitted
        first, last = _end_bins(fitted.project(scattered.midpoint) / interval)
    else:
        path = Polyline(points)
        first = 0
        last = np.floor(path.length / interval + OVERHANG)
        _refuse_beside(path, scattered)
    width = interval * max(np.ceil(_width(path, scattered) / interval - 2 * OVERHANG), 1)
    fields: dict[str, Any] = {
        "origin": tuple(path.at(np.array(first * interval)).tolist()),
        "inline_azimuth": round(float(np.degrees(np.arctan2(*(path.points[-1] - path.points[0])))), 3) % 360,
        "bin_size": (interval, float(width)),
        "crosslines": round(last - first) + 1,
        "inlines": 1,
    }
    return Grid(**(fields | given), line=tuple(map(tuple, path.points.tolist())))


def rebinned(grid: Grid, **given: Any) -> Grid:
    """Return the same stretch of the same line, under other numbers or with another interval."""
    crosslines = round((grid.crosslines - 1) * grid.bin_size[0] / given.get("bin_size", grid.bin_size)[0]) + 1
    return replace(grid, **({"crosslines": crosslines} | given))


def is_crooked(sample: Positions, scattered: Positions) -> bool:
    """Return whether the survey is one line, and too crooked for a straight row of bins."""
    scattered = scattered[:: len(scattered) // FITTED_TRACES + 1]
    if len(distinct(scattered.source)) < FEWEST_NODES or not (path := fit_line(scattered)):
        return False
    aside = turned(path.points, float(bearing_of(path.points[-1] - path.points[0])))[:, 1]
    return bool(np.ptp(aside) > max(STRAIGHT_WIDTHS * _width(path, scattered), STRAIGHT_BINS * _cdp_interval(sample)))


def fit_line(traces: Positions) -> Polyline | None:
    """Return the midpoints' principal curve (Hastie and Stuetzle), begun on the stations' path; None without one.

    It runs the way that the line was shot.
    """
    stations = _longest_path(np.vstack([traces.source, traces.receiver]))
    if len(stations) < FEWEST_NODES:
        return None
    path = Polyline(stations)
    offset, step = (float(np.median(lengths)) for lengths in (traces.distance, np.diff(path.chainages)))
    smoothing = max(SMOOTHING * offset, FINEST_BEND * path.length, step)
    if not (line := _smoothed(path.chainages, stations, smoothing)) or not _is_along(line, traces, smoothing):
        return None
    for _ in range(REFITS):
        if not (line := _smoothed(line.project(traces.midpoint), traces.midpoint, smoothing)):
            return None
    if _width(line, traces) > NARROW * line.length:
        return None
    first, last = (np.median(part) for part in np.array_split(line.project(traces.midpoint), 2))
    return line if first <= last else Polyline(line.points[::-1])


def _longest_path(stations: Points) -> Points:
    """Return the path with most steps in the shortest tree that joins the stations, so that no stray draws it."""
    cell = np.ptp(stations, axis=0).max() / MOST_NODES or 1.0
    while len(np.unique(cells := np.floor(stations / cell) @ [1, 1j])) > MOST_NODES:
        cell *= np.sqrt(2)
    nodes = group_means(np.unique(cells, return_inverse=True)[1], stations)
    steps, previous = shortest_path(
        minimum_spanning_tree(cdist(nodes, nodes)), directed=False, unweighted=True, return_predecessors=True
    )
    start, end = np.unravel_index(np.where(np.isfinite(steps), steps, 0).argmax(), steps.shape)
    path = [end]
    while path[-1] != start:
        path.append(previous[start, path[-1]])
    return nodes[path]


def _smoothed(chainages: Floats, points: Points, smoothing: float) -> Polyline | None:
    """Return a smoothing spline through points that lie about these places of a line."""
    from scipy.interpolate import make_smoothing_spline  # slow to load, and most surveys are no lines

    length = float(np.ptp(chainages))
    if length <= smoothing:  # such as the midpoints of one gather
        return None
    step = min(smoothing, length / (2 * FEWEST_NODES)) / 2
    _, groups, counts = np.unique(chainages // step, return_inverse=True, return_counts=True)
    if len(counts) < FEWEST_NODES:
        return None
    places, *coordinates = group_means(groups, np.column_stack([chainages / smoothing, points - points[0]])).T
    weights = np.minimum(counts / np.median(counts), 1) * step / smoothing
    steps = int(POINTS_A_BEND * length / smoothing) + 2
    marks = np.linspace(places[0], places[-1], steps)
    curve = [make_smoothing_spline(places, values, weights, lam=1.0)(marks) for values in coordinates]
    return Polyline((np.column_stack(curve) + points[0]).round(3))


def _is_along(line: Polyline, traces: Positions, reach: float) -> bool:
    """Return whether the survey follows the path.

    In a 3D survey many stations lie off it, and offsets run across it or join parts of it that are far apart.

    One end of a trace is enough: shots may be fired beside the road, and streamers feather.
    """
    if np.percentile(np.minimum(line.distance(traces.source), line.distance(traces.receiver)), BULK) > reach:
        return False
    long = traces[traces.distance >= np.median(traces.distance)]
    along = np.abs(line.project(long.receiver) - line.project(long.source))
    least, most = ALONG_OVER_OFFSET
    return bool(np.mean((along >= least * long.distance) & (along <= most * long.distance)) >= FOLLOWING)


def _cdp_interval(sample: Positions) -> float:
    """Return half the closer spacing of receivers and shots; in a stacked line, the spacing of the midpoints."""
    step = min(NearStations.of(traces.receiver, traces.source).interval for traces in (sample, sample.swapped()))
    if np.isfinite(step):
        return simplest(step, PEGGING * step) / 2
    step = NearStations.of(sample.midpoint).interval
    return round_figure(step) if np.isfinite(step) else 1.0


def _end_bins(columns: Floats) -> tuple[float, float]:
    """Return the centres of the first and the last bin that hold these places, where the midpoints cluster."""
    phase = peg(columns, 1) or 0.0
    first = np.floor(columns.min() - phase + 0.5 + OVERHANG)
    return first + phase, max(np.floor(columns.max() - phase + 0.5 - OVERHANG), first) + phase


def _width(path: Polyline, traces: Positions) -> float:
    return 2 * float(np.percentile(path.distance(traces.midpoint), BULK))


def _refuse_beside(path: Polyline, traces: Positions) -> None:
    """Refuse a line that is further from every midpoint than the longest offset: no trace could be made on it."""
    places = path.at(path.project(traces.midpoint).clip(0, path.length))
    gap = np.hypot(*(places - traces.midpoint).T).min()
    if gap > max(traces.distance.max(), FINEST_BEND * path.length):
        raise UserError(
            f"grid.line: it lies beside the survey, {gap:,.0f} from the nearest midpoint. Check that its points are "
            "in the survey's map coordinates and unit, with x before y."
        )
