"""New stations between those of straight lines, each with the spread of its recorded neighbours."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Floats, Indices, Points, subset
from seisreg.geometry.positions import Positions
from seisreg.geometry.stations import NearStations, divided_numbers

LINE_GAP = 0.7  # station intervals of empty ground between two lines; skids within a line leave less
SHORTEST_LINE = 0.15  # of the stations of the longest; a smaller group is strays
LONGEST_SIDESTEP = 1.5  # station intervals, from one station of a line to the next
LEAST_ON_LINES = 0.75  # of the stations, that must follow their line
WIDEST_MESH = 1.25  # station intervals between lines, up to which the stations are a mesh with no direction of its own
LEAST_ABREAST = 0.3  # of one line's coherence with its pegs: where all lines together have less, they are staggered
BEARING_SEARCHES = (0.45, 0.1, 0.01)  # radians to either side, in turn
BEARING_STATIONS = 20_000  # by which the bearing is searched
PEG_STATIONS = 5000  # and the interval
NEW_STATION = np.dtype(
    [
        ("place", "f8", 2),
        ("line", "i8"),  # counted from 1, recorded and new lines alike
        ("point", "i8"),  # counted from 1 along the lines
        ("parents", "<c16", 2),  # the nearest recorded station on either side
    ]
)


def _new_stations(places: Points, line: int, points: Indices, parents: Array) -> Array:
    """Return a row of `NEW_STATION` for each place on one line."""
    table = np.zeros(len(places), NEW_STATION)
    table["place"] = places
    table["line"] = line
    table["point"] = points
    table["parents"] = parents
    return table


@dataclass(frozen=True)
class StationLines:
    stations: Points
    axes: Array  # unit vectors along and across the lines
    members: list[Indices]  # the stations of each line, by rising level
    levels: Floats  # of the lines, across them from the stations' centre
    interval: float  # between the stations of a line
    phase: float  # the place of one peg along the lines

    @property
    def is_mesh(self) -> bool:
        """Return whether the lines are as close as their stations, as nodes or a carpet of shots may be."""
        return len(self.levels) > 1 and bool(np.median(np.diff(self.levels)) < WIDEST_MESH * self.interval)

    def divided(self, station_factor: int, line_factor: int) -> Array:
        """Return the stations that divide the two intervals, as rows of `NEW_STATION`."""
        along = (self.stations - self.stations.mean(axis=0)) @ self.axes[0]
        pegs = np.rint((along - self.phase) / self.interval).astype(int)
        numbers = 1 + divided_numbers(np.diff(self.levels), line_factor)
        made = []
        for number, line in zip(numbers, self.members, strict=True):
            new = between_stations(self.stations[line], along[line], station_factor, number)
            new["point"] += station_factor * (pegs[line].min() - pegs.min())
            made.append(new)
        for pair, ends in zip(itertools.pairwise(self.members), itertools.pairwise(numbers), strict=True):
            first_peg = max(pegs[line].min() for line in pair)
            last_peg = min(pegs[line].max() for line in pair)
            points = np.arange(station_factor * first_peg, station_factor * last_peg + 1)
            for number in range(ends[0] + 1, ends[1]):
                level = np.full(len(points), np.interp(number, numbers, self.levels))
                local = np.column_stack([self.phase + self.interval * (points / station_factor), level])
                places = local @ self.axes + self.stations.mean(axis=0)
                parents = np.column_stack([line[cKDTree(self.stations[line]).query(places)[1]] for line in pair])
                made.append(
                    _new_stations(
                        places, number, points - station_factor * pegs.min() + 1, as_stations(self.stations[parents])
                    )
                )
        every = np.concatenate(made)
        return every[np.argsort(every["line"], kind="stable")]


def find_lines(stations: Points) -> StationLines | None:
    """Return the lines of two or more distinct stations; None unless those are straight and parallel, or one."""
    axes, step = _line_axes(stations)
    along, across = axes @ (stations - stations.mean(axis=0)).T
    members = _lines(across, step)
    sidesteps = [np.abs(np.diff(across[line[np.argsort(along[line])]])) for line in members]
    if sum(1 + np.count_nonzero(line < LONGEST_SIDESTEP * step) for line in sidesteps) < LEAST_ON_LINES * len(stations):
        return None
    interval, phase, coherence = _pegs(along, step)
    *longest_pegs, longest_coherence = _pegs(along[max(members, key=len)], step)
    if coherence < LEAST_ABREAST * longest_coherence:
        interval, phase = longest_pegs
    levels = np.array([np.median(across[line]) for line in members])
    return StationLines(stations, axes, members, levels, interval, phase)


def _line_axes(stations: Array) -> tuple[Array, float]:
    """Return unit vectors along and across the lines, and a first estimate of the station interval."""
    neighbours = NearStations.of(stations)
    step = neighbours.step
    some = (stations - stations.mean(axis=0))[subset(len(stations), BEARING_STATIONS)]

    def crowding(trial: float) -> float:
        across = some @ [-np.sin(trial), np.cos(trial)] / (step / 2)  # finer than the lines of a mesh
        return sum(float((np.bincount((across - across.min() + shift).astype(int)) ** 2.0).sum()) for shift in (0, 0.5))

    angle = np.radians(90 - neighbours.commonest_bearing()[0] % 180)
    for half_width in BEARING_SEARCHES:  # long lines need the bearing better than neighbours give it
        angle = max(angle + half_width * np.array(sorted(np.linspace(-1, 1, 61), key=abs)), key=crowding)
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]), step


def _lines(across: Array, interval: float) -> list[Array]:
    """Return the stations of each line. Stray stations between lines belong to none."""
    order = np.argsort(across)
    groups = np.split(order, np.flatnonzero(np.diff(across[order]) > LINE_GAP * interval) + 1)
    return [group for group in groups if len(group) >= SHORTEST_LINE * max(map(len, groups))]


def _pegs(along: Array, guess: float) -> tuple[float, float, float]:
    """Return the interval, phase and coherence of the even spacing that the stations keep best.

    Skids make the guess too short.
    """
    along = along[subset(len(along), PEG_STATIONS)]
    trials = 1 / np.linspace(1.1 / guess, 0.65 / guess, min(int(20 * np.ptp(along) / guess) + 50, 20_000))
    means = np.array([np.exp(2j * np.pi * along / trial).mean() for trial in trials])
    best = np.abs(means).argmax()
    return float(trials[best]), float(np.angle(means[best]) / (2 * np.pi) * trials[best]), float(abs(means[best]))


def between_stations(stations: Array, along: Array, factor: int, line: int = 1) -> Array:
    """Return the stations that divide the gaps of one line, of any shape. `along` is the recorded ones' place on it."""
    order = np.argsort(along)
    numbers = 1 + divided_numbers(np.diff(along[order]), factor)
    point = np.setdiff1d(np.arange(1, numbers[-1]), numbers)
    places = np.column_stack([np.interp(point, numbers, axis) for axis in stations[order].T])
    after = np.searchsorted(numbers, point)
    return _new_stations(places, line, point, as_stations(stations)[order[np.column_stack([after - 1, after])]])


def as_stations(points: Points) -> Array:
    """Return the points as complex numbers, which can be sorted and searched: by x, and then by y."""
    return points @ [1, 1j]


def as_points(stations: Array) -> Points:
    return np.column_stack([stations.real, stations.imag])


def new_traces(
    places: Points, parents: Array, recorded: Iterable[tuple[Indices, Positions]], longest: float
) -> tuple[Indices, Array, Indices]:
    """Return the traces of new sources: the row of `places` of each, its receiver, and a parent's trace into that.

    `parents` is (source, 2); it and the receivers are stations, and those of one source rise. `recorded` holds the
    parents' traces among any others, with the numbers by which they are to be named.
    """
    known, which = np.unique(parents.ravel(), return_inverse=True)
    found = []
    for numbers, positions in recorded:
        sources = as_stations(positions.source)
        nearest = np.searchsorted(known, sources).clip(max=len(known) - 1)
        theirs = known[nearest] == sources
        found.append((nearest[theirs], as_stations(positions.receiver[theirs]), numbers[theirs]))
    owners, receivers, traces = map(np.concatenate, zip(*found, strict=True))
    spreads = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
    chosen = []
    for place, (one, other) in zip(places, which.reshape(-1, 2), strict=True):
        both = np.r_[spreads[one], spreads[other]]
        spread = both[np.unique(receivers[both], return_index=True)[1]]
        chosen.append(spread[np.hypot(*(as_points(receivers[spread]) - place).T) <= longest])
    rows = np.concatenate(chosen)
    return np.repeat(np.arange(len(places)), [len(spread) for spread in chosen]), receivers[rows], traces[rows]
