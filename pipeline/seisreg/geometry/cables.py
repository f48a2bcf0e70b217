"""The cables of a shot, found from its receivers' positions.

In a shot's own frame the source is at the origin, and x runs along the cables. A group's place on its cable is counted
in group intervals from the one that lies abreast of the source.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Floats, Indices, Points, running_integral, subset
from seisreg.geometry.positions import Positions
from seisreg.geometry.stations import NearStations, distinct, mean_bearing, simplest, turned

NEXT_GROUP = 1.4  # group intervals, within which two receivers are neighbours
SAME_CABLE = 0.5  # group intervals to the side
DRIFT = 0.03  # and so much more for each length of a gap, over which a cable may part from the common shape
SHAPE_GROUPS = 10  # over which the direction of the cables is averaged
MOST_SKEW = 0.3  # the slope of the cables' front; a steeper one shows missing groups, and no feathering
SURVEYED = 0.005  # the share by which the measured group interval may miss the built one
STUDIED_SHOTS = 40
END_ON = 0.75  # of the shots, that have so many more of their receivers on one side than on the other
LEAST_ON_CABLES = 0.5  # of the receivers, that have the next one an interval further on
EVEN_STEPS = 0.2  # of that interval, by which they may miss it
LEAD_IN_GROUPS = 2  # group intervals, by which the gap between a source and its towed cables may vary
MOST_UNSHARED = 0.8  # distinct receiver positions for each trace, above which they are no stations
CLOSEST_STATIONS = 0.6  # group intervals: receivers of different shots that lie nearer are not on the same pegs


@dataclass(frozen=True)
class CableSpread:
    """What the shots of a survey have in common."""

    interval: float  # between groups
    bearing: float  # of the cables
    end_on: bool = False
    phase: float = 0.0  # group intervals from the source back to the group that counts as abreast of it
    cables: int = 1
    trails: bool = False  # whether it follows straight behind its source, on one bearing throughout


@dataclass(frozen=True)
class _Cables:
    local: Points
    axes: Array  # from map vectors to the shot's frame
    members: list[Indices]  # the receivers of each cable, by rising x
    shape: Points  # the sidestep that all cables share, as a curve


@dataclass(frozen=True)
class ShotCables:
    """The receivers of one shot, each with its cable and its place on that."""

    source: Array
    receivers: Points
    cable: Indices  # from 0
    place: Indices
    interval: float
    axes: Array  # from map vectors to the shot's frame
    shape: Points  # the sidestep that all cables share, as a curve

    @classmethod
    def of(cls, shot: Positions, spread: CableSpread) -> ShotCables:
        cables = _cables(shot.offset, spread)
        cable, place = np.zeros((2, len(shot)), np.int64)
        for number, (rows, front) in enumerate(zip(cables.members, _lead_ins(cables, spread.interval), strict=True)):
            places = _places(cables.local[rows], spread.interval)
            cable[rows] = number
            place[rows] = places + round(front - spread.phase) - places[_nearest(cables.local[rows])]
        return cls(shot.source[0], shot.receiver, cable, place, spread.interval, cables.axes, cables.shape)

    @cached_property
    def _local(self) -> Points:
        return (self.receivers - self.source) @ self.axes

    @cached_property
    def sidesteps(self) -> Floats:
        """Return how far each cable lies to the side of the shape that they share."""
        aside = self._local[:, 1] - np.interp(self._local[:, 0], *self.shape.T)
        return np.bincount(self.cable, aside) / np.bincount(self.cable)

    def points_at(self, places: Indices) -> Array:
        """Return (cable, place, 2) on the map: straight across dead groups, and straight on beyond a cable's ends."""
        lattice = []
        for number in range(self.cable.max() + 1):
            rows = np.flatnonzero(self.cable == number)
            rows = rows[np.argsort(self.place[rows])]
            known = self.place[rows]
            points = np.column_stack([np.interp(places, known, values) for values in self._local[rows].T])
            for end, inwards in (0, 1), (-1, -1):
                beyond = inwards * (places - known[end]) < 0
                along = _direction(self.shape, self._local[rows[end], 0], inwards * SHAPE_GROUPS * self.interval)
                points[beyond] += np.outer(places[beyond] - known[end], self.interval * along)
            lattice.append(points)
        return self.source + np.array(lattice) @ self.axes.T


def infer_spread(sample: Positions) -> CableSpread | None:
    """Return what the shots have in common; None unless the receivers of a shot lie along lines."""
    neighbours = NearStations.of(sample.receiver, sample.source)
    if np.isinf(interval := neighbours.interval):
        return None
    spread = CableSpread(interval, mean_bearing(neighbours.nearest))
    sources = distinct(sample.source)
    shots = [sample.offset[(sample.source == one).all(axis=1)] for one in sources[subset(len(sources), STUDIED_SHOTS)]]
    found = [_cables(offsets, spread) for offsets in shots]
    lines = [cables.local[rows] for cables in found for rows in cables.members]
    steps = np.concatenate([np.hypot(*np.diff(points, axis=0).T) for points in lines]) / interval
    if np.count_nonzero(np.abs(steps - 1) < EVEN_STEPS) < LEAST_ON_CABLES * sum(map(len, shots)):
        return None
    one_sided = [abs(np.sign(cables.local[:, 0]).mean()) > END_ON for cables in found]
    spread = CableSpread(_measured_interval(lines, interval), spread.bearing, bool(np.mean(one_sided) > END_ON))
    found = [_cables(offsets, spread) for offsets in shots]
    fronts = np.concatenate([_lead_ins(cables, spread.interval) for cables in found])
    return replace(
        spread,
        phase=float(np.angle(np.exp(2j * np.pi * fronts).sum()) / (2 * np.pi)),
        cables=round(np.median([len(cables.members) for cables in found])),
        trails=spread.end_on and _trails(found, spread),
    )


def _trails(shots: list[_Cables], spread: CableSpread) -> bool:
    """Return whether most shots have their cables straight behind them, equally far back and on one bearing."""
    heads = [_near_groups(cables) for cables in shots]
    gaps = np.array([np.median(points[:, 0]) for points in heads])
    is_as_far = np.abs(gaps - np.median(gaps)) < LEAD_IN_GROUPS * spread.interval
    is_behind = [abs(points[:, 1].mean()) < np.ptp(points[:, 1]) / 2 + MOST_SKEW * points[0, 0] for points in heads]
    along, aside = np.abs(turned(np.array([cables.axes[:, 0] for cables in shots]), spread.bearing)).T
    return bool(np.mean(is_as_far & is_behind & (aside < MOST_SKEW * along)) > END_ON)


def moves_with_source(traces: Positions, spread: CableSpread | None) -> bool:
    """Return whether the receivers were towed, and are no stations that several shots share.

    `traces` are all those of some area. Nominal coordinates put the groups of successive shots on the same points; on
    one line, those serve as stations.
    """
    if len(distinct(traces.source)) > 1 and len(distinct(traces.receiver)) > MOST_UNSHARED * len(traces):
        return True
    if spread is None:
        return False
    is_one_line = np.ptp(turned(traces.receiver, spread.bearing)[:, 1]) < spread.interval
    is_crowded = NearStations.of(traces.receiver).step < CLOSEST_STATIONS * spread.interval
    return bool(is_crowded or (spread.trails and not is_one_line))


def _cables(offsets: Points, spread: CableSpread) -> _Cables:
    pairs = cKDTree(offsets).query_pairs(NEXT_GROUP * spread.interval, output_type="ndarray")
    steps = offsets[pairs[:, 1]] - offsets[pairs[:, 0]]
    axes = turned(np.eye(2), _heading(offsets, steps, spread))
    local = offsets @ axes
    along, aside = (steps @ axes).T
    pairs = pairs[np.abs(aside) < np.abs(along)]
    shape = _common_shape(local, pairs, spread.interval)
    straightened = np.column_stack([local[:, 0], local[:, 1] - np.interp(local[:, 0], *shape.T)])
    pairs = pairs[np.ptp(straightened[pairs, 1], axis=1) < SAME_CABLE * spread.interval]
    members = _across_gaps(_sections(straightened, pairs), straightened, spread.interval)
    members.sort(key=lambda rows: np.median(straightened[rows, 1]))
    if members[0].mean() > members[-1].mean():  # they are counted from the side that the input begins on
        members.reverse()
    return _Cables(local, axes, members, shape)


def _heading(offsets: Points, steps: Points, spread: CableSpread) -> float:
    """Return the bearing of x: astern for towed cables, and one way throughout for a split spread."""
    bearing = mean_bearing(steps) if steps.any() else spread.bearing
    if spread.end_on:
        return bearing + 180 * bool(np.median(turned(offsets, bearing)[:, 0]) < 0)
    return bearing + 180 * bool(np.cos(np.radians(bearing - spread.bearing)) < 0)


def _common_shape(local: Points, pairs: Indices, interval: float) -> Points:
    """Return the integral of the mean slope between neighbours. It runs on straight beyond the receivers."""
    length = SHAPE_GROUPS * interval
    knots = np.arange(local[:, 0].min() - length, local[:, 0].max() + 2 * length, length / 2)
    if not len(pairs):
        return np.column_stack([knots, np.zeros(len(knots))])
    steps = local[pairs[:, 1]] - local[pairs[:, 0]]
    middles = local[pairs, 0].mean(axis=1)
    _, stretch, counts = np.unique((middles - middles.min()) // length, return_inverse=True, return_counts=True)
    run, rise = (np.bincount(stretch, values * np.sign(steps[:, 0])) for values in steps.T)
    slopes = np.interp(knots, np.bincount(stretch, middles) / counts, rise / run)
    return np.column_stack([knots, running_integral(slopes, knots)])


def _sections(points: Points, pairs: Indices) -> list[Indices]:
    """Return the runs of neighbours, each by rising x, and in the order in which they start."""
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    section = connected_components(links, directed=False)[1]
    rows = np.lexsort((points[:, 0], section))
    return sorted(np.split(rows, np.flatnonzero(np.diff(section[rows])) + 1), key=lambda run: points[run[0], 0])


def _across_gaps(sections: list[Indices], points: Points, interval: float) -> list[Indices]:
    """Return the cables. Across dead groups, a section continues the cable whose end is most nearly in line with it."""
    cables: list[Indices] = []
    for section in sections:
        gap, aside = (points[section[0]] - points[[cable[-1] for cable in cables]]).T
        in_line = np.flatnonzero((gap >= 0) & (np.abs(aside) < SAME_CABLE * interval + DRIFT * gap))
        if len(in_line):
            best = in_line[np.abs(aside[in_line]).argmin()]
            cables[best] = np.concatenate([cables[best], section])
        else:
            cables.append(section)
    return cables


def _places(points: Points, interval: float) -> Indices:
    """Return the places of one cable's groups, counted from its first."""
    counts = np.maximum(np.rint(np.hypot(*np.diff(points, axis=0).T) / interval), 1)
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def _measured_interval(lines: list[Points], rough: float) -> float:
    """Return the group interval, from several groups at a time: errors of position lengthen a single step."""
    steps = []
    for points in lines:
        if lag := min(len(points) - 1, SHAPE_GROUPS):
            places = _places(points, rough)
            steps.append(np.hypot(*(points[lag:] - points[:-lag]).T) / (places[lag:] - places[:-lag]))
    interval = float(np.median(np.concatenate(steps)))
    return simplest(interval, SURVEYED * interval)


def _direction(shape: Points, start: float, length: float) -> Array:
    """Return the unit vector towards rising x, along a stretch of the cables."""
    slope = np.diff(np.interp([start, start + length], *shape.T))[0] / length
    return np.array([1, slope]) / np.hypot(1, slope)


def _nearest(points: Points) -> int:
    return int(np.hypot(*points.T).argmin())


def _near_groups(cables: _Cables) -> Points:
    """Return the group of each cable that is nearest to the source."""
    return np.array([cables.local[rows[_nearest(cables.local[rows])]] for rows in cables.members])


def _lead_ins(cables: _Cables, interval: float) -> Floats:
    """Return how many intervals each cable's nearest group lies behind the source.

    Feathered cables are not square to the row of their heads. Measured square to that row, all are equally far back.
    """
    heads = _near_groups(cables)
    along = _direction(cables.shape, np.median(heads[:, 0]), SHAPE_GROUPS * interval)
    x = heads @ along
    y = heads @ [-along[1], along[0]]
    slopes = np.diff(x) / np.where(np.diff(y), np.diff(y), np.inf)
    slopes = slopes[np.abs(slopes) < MOST_SKEW]
    return (x - y * np.median(slopes) if len(slopes) else x) / interval
