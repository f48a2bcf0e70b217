"""Which gather each trace belongs to, and a gather cut into lines for the transforms that have one spatial axis.

The offsets of a gather are vectors from its station, (trace, 2).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Indices, Points
from seisreg.geometry.positions import Domain, Positions

SAME_STATION = 0.25  # bins: how far the positions given for one shot or receiver may scatter
LEAST_LINE_TRACES = 4  # traces that make a line, on average


def gather_numbers(
    recorded: Positions, wanted: Positions, domain: Domain, bin_size: tuple[float, float]
) -> tuple[Array, Array]:
    """Return a number for each recorded and each wanted trace; -1 for a wanted one whose gather was never recorded."""
    if not len(recorded):
        return np.empty(0, int), np.full(len(wanted), -1)
    known = recorded.key(domain)
    asked = wanted.key(domain)
    if domain == "midpoint":
        known = np.floor(known / bin_size + 0.5)
        asked = np.floor(asked / bin_size + 0.5)
        reach = 0.5
    else:
        reach = SAME_STATION * min(bin_size)
    places, place_of = np.unique(known, axis=0, return_inverse=True)
    tree = cKDTree(places)
    numbers = np.full(len(places) + 1, -1)  # the last is the tree's answer for "none within reach"
    for place in range(len(places)):
        if numbers[place] < 0:
            near = np.array(tree.query_ball_point(places[place], 2 * reach if domain != "midpoint" else reach))
            numbers[near[numbers[near] < 0]] = place
    return numbers[place_of.ravel()], numbers[tree.query(asked, distance_upper_bound=reach)[1]]


def members(numbers: Array) -> dict[int, Array]:
    """Return the indices that hold each number."""
    order = np.argsort(numbers, kind="stable")
    values, starts = np.unique(numbers[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts[1:]), strict=False))


@dataclass(frozen=True)
class Line:
    rows: Indices  # its recorded traces, in order along it
    sites: Indices  # its wanted traces
    recorded: Array  # the coordinate of each of `rows`
    wanted: Array  # and of `sites`


def _line(rows: Indices, sites: Indices, recorded: Array, wanted: Array) -> Line:
    order = np.argsort(recorded, kind="stable")
    return Line(rows[order], sites, recorded[order], wanted)


def by_distance(recorded: Array, wanted: Array) -> list[Line]:
    """Return the whole gather along the length of the offset."""
    return [_line(np.arange(len(recorded)), np.arange(len(wanted)), np.hypot(*recorded.T), np.hypot(*wanted.T))]


def lines_of(recorded: Array, wanted: Array, outward: bool) -> list[Line]:
    """Return a gather's traces along the lines of stations, or in sectors of azimuth where the stations form none.

    With `outward` each line is cut where it passes the gather's station, and the coordinate is the distance from that.
    A wanted trace joins the line of the nearest recorded one.
    """
    labels, frame = _station_lines(recorded) or (_sectors(recorded), None)
    # Distance along the lines counts for little, so a trace in a long gap stays with its own line.
    metric = np.eye(2) if frame is None else frame * [0.1, 1]
    nearest = cKDTree(recorded @ metric).query(wanted @ metric)[1]
    lines = []
    for label, rows in members(labels).items():
        sites = np.flatnonzero(labels[nearest] == label)
        if frame is None:
            lines.append(_line(rows, sites, np.hypot(*recorded[rows].T), np.hypot(*wanted[sites].T)))
            continue
        known = recorded[rows] @ frame
        asked = wanted[sites] @ frame
        if outward:
            lines += _sides(rows, sites, known, asked)
        else:
            aside = np.median(np.abs(known[:, 1]))
            step = np.ptp(known[:, 0]) / len(rows)
            lines.append(_line(rows, sites, _along(known, aside, step), _along(asked, aside, step)))
    return lines


def _sides(rows: Indices, sites: Indices, known: Array, asked: Array) -> list[Line]:
    ahead = known[:, 0] >= 0
    asked_ahead = asked[:, 0] >= 0
    if min(ahead.sum(), (~ahead).sum()) < LEAST_LINE_TRACES:
        return [_line(rows, sites, np.hypot(*known.T), np.hypot(*asked.T))]
    return [
        _line(rows[here], sites[there], np.hypot(*known[here].T), np.hypot(*asked[there].T))
        for here, there in ((ahead, asked_ahead), (~ahead, ~asked_ahead))
    ]


def _along(points: Points, aside: float, step: float) -> Array:
    """Return the places with the points' offsets on a straight line `aside` the station, so wander changes no time.

    Abreast of the station no such place need exist, and the correction fades.
    """
    x = points[:, 0]
    straight = np.hypot(points[:, 0], aside)
    return x + (np.hypot(*points.T) - straight) * straight * x / (x**2 + (aside / 4) ** 2 + step**2 + 1e-12)


def _sectors(offsets: Array) -> Array:
    count = max(round(np.sqrt(len(offsets)) / 3), 1)
    return np.argsort(np.argsort(np.arctan2(*offsets.T), kind="stable")) * count // len(offsets)


def _station_lines(offsets: Array) -> tuple[Array, Array] | None:
    """Return the line of each station, and the matrix that takes offsets to (along, across); None for a scatter."""
    stations = np.unique(offsets, axis=0)
    if len(stations) < 2:
        return None
    principal = np.linalg.svd(stations - stations.mean(axis=0), full_matrices=False)[2].T
    single = np.zeros(len(offsets), int)
    if _zigzag(offsets @ principal, single) < 0.5:
        return single, principal
    distances, neighbours = cKDTree(stations).query(stations, 2)
    steps = (stations[neighbours[:, 1]] - stations) @ [1, 1j]
    steps /= np.abs(steps)
    # Doubled angles find parallel lines, and quadrupled ones the two directions of a square grid.
    square = np.angle((steps**4).sum()) / 4
    for angle in (np.angle((steps**2).sum()) / 2, square, square + np.pi / 2, 0.0, np.pi / 2):
        frame = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        points = offsets @ frame
        across = np.sort(points[:, 1])
        for share in (0.5, 0.2):
            edges = across[1:][np.diff(across) > share * np.median(distances[:, 1])]
            labels = np.searchsorted(edges, points[:, 1], side="right")
            if LEAST_LINE_TRACES * (len(edges) + 1) <= len(stations) and _zigzag(points, labels) < 0.3:
                return labels, frame
    return None


def _zigzag(points: Points, labels: Array) -> float:
    """Return how far a walk from station to station of each line goes across, for each unit along."""
    order = np.lexsort((points[:, 0], labels))
    along, across = np.abs(np.diff(points[order], axis=0))[np.diff(labels[order]) == 0].sum(axis=0)
    return float(across / max(along, 1e-12))
