"""New source or receiver lines between the recorded ones, each station with the spread of its recorded neighbours."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Indices, Points
from seisreg.geometry.positions import Positions

LINE_GAP = 0.7  # station intervals of empty ground between two lines; skids within a line leave less
SHORTEST_LINE = 0.15  # of the stations of the longest; a smaller group is strays


@dataclass(frozen=True)
class Stations:
    places: Array  # (station, 2)
    line: Array  # counted from 1, recorded and new lines alike
    point: Array  # counted from 1 along the lines
    parents: Array  # (station, 2) the nearest recorded station on either side


def _frame(stations: Array) -> tuple[Array, float]:
    """Unit vectors along and across the lines, and a first estimate of the station interval."""
    steps = stations[cKDTree(stations).query(stations, 2)[1][:, 1]] - stations
    phasors, interval = steps @ [1, 1j], float(np.median(np.hypot(*steps.T)))
    angle, centred = np.angle(((phasors / np.abs(phasors)) ** 2).sum()) / 2, stations - stations.mean(axis=0)
    some = centred[:: len(centred) // 20_000 + 1]

    def crowding(trial: float) -> float:
        across = some @ [-np.sin(trial), np.cos(trial)] / interval
        return sum(float((np.bincount((across - across.min() + shift).astype(int)) ** 2.0).sum()) for shift in (0, 0.5))

    for half_width in (0.15, 0.01):  # long lines need the bearing better than neighbours give it
        angle = max(angle + half_width * np.array(sorted(np.linspace(-1, 1, 61), key=abs)), key=crowding)
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]), interval


def _lines(across: Array, interval: float) -> list[Array]:
    """The stations of each line. Stray stations between lines belong to none."""
    order = np.argsort(across)
    groups = np.split(order, np.flatnonzero(np.diff(across[order]) > LINE_GAP * interval) + 1)
    return [group for group in groups if len(group) >= SHORTEST_LINE * max(map(len, groups))]


def _pegs(along: Array, guess: float) -> tuple[float, float]:
    """The interval and the phase of the even spacing that the stations keep best. Skids make the guess too short."""
    along = along[:: len(along) // 5000 + 1]
    trials = 1 / np.linspace(1.1 / guess, 0.65 / guess, min(int(20 * np.ptp(along) / guess) + 50, 20_000))
    sums = np.array([np.exp(2j * np.pi * along / trial).sum() for trial in trials])
    best = np.abs(sums).argmax()
    return float(trials[best]), float(np.angle(sums[best]) / (2 * np.pi) * trials[best])


def between_stations(stations: Array, along: Array, factor: int) -> Stations:
    """On a single line, the gaps are those between stations. `along` is their place on it."""
    order = np.argsort(along)
    gaps = np.diff(along[order])
    steps = factor * np.maximum(np.rint(gaps / np.median(gaps)), 1).astype(int)
    numbers = np.concatenate([[1], 1 + np.cumsum(steps)])
    point = np.setdiff1d(np.arange(1, numbers[-1]), numbers)
    places = np.column_stack([np.interp(point, numbers, axis) for axis in stations[order].T])
    after = np.searchsorted(numbers, point)
    return Stations(places, np.ones(len(point), int), point, order[np.column_stack([after - 1, after])])


def new_stations(stations: Array, factor: int) -> Stations:
    """Divide each gap between lines by `factor`; a gap where lines are missing gets as many more."""
    frame, guess = _frame(stations)
    centre = stations.mean(axis=0)
    along, across = frame @ (stations - centre).T
    lines = _lines(across, guess)
    if len(lines) == 1:
        return between_stations(stations, along, factor)
    interval, phase = _pegs(along, guess)
    pegs = np.rint((along - phase) / interval).astype(int)
    levels = np.array([np.median(across[line]) for line in lines])
    usual, number, made = np.median(np.diff(levels)), 1, []
    for first, second, low, high in zip(lines, lines[1:], levels, levels[1:], strict=False):
        steps = factor * max(round((high - low) / usual), 1)
        points = np.arange(max(pegs[first].min(), pegs[second].min()), min(pegs[first].max(), pegs[second].max()) + 1)
        for step in range(1, steps):
            local = np.column_stack(
                [phase + interval * points, np.full(len(points), low + (high - low) * step / steps)]
            )
            places = local @ frame + centre
            parents = np.column_stack([line[cKDTree(stations[line]).query(places)[1]] for line in (first, second)])
            made.append((places, np.full(len(points), number + step), points - pegs.min() + 1, parents))
        number += steps
    return Stations(*(np.concatenate(column) for column in zip(*made, strict=True)))


def as_stations(points: Points) -> Array:
    """As complex numbers, which can be sorted and searched: by x, and then by y."""
    return points @ [1, 1j]


def as_points(stations: Array) -> Points:
    return np.column_stack([stations.real, stations.imag])


def new_traces(places: Points, parents: Array, recorded: Iterable[Positions], longest: float) -> tuple[Indices, Array]:
    """The traces of new sources: the row of `places` of each, and its receiver. Those of one source rise.

    `parents` is (source, 2); it and the receivers are stations. `recorded` holds their traces, among any others.
    """
    known, which = np.unique(parents.ravel(), return_inverse=True)
    owners, receivers = [], []
    for positions in recorded:
        sources = as_stations(positions.source)
        nearest = np.searchsorted(known, sources).clip(max=len(known) - 1)
        theirs = known[nearest] == sources
        owners.append(nearest[theirs])
        receivers.append(as_stations(positions.receiver[theirs]))
    owner = np.concatenate(owners)
    spreads = np.split(np.concatenate(receivers)[np.argsort(owner)], np.cumsum(np.bincount(owner))[:-1])
    partners = []
    for place, (one, other) in zip(places, which.reshape(-1, 2), strict=True):
        spread = np.union1d(spreads[one], spreads[other])
        partners.append(spread[np.hypot(*(as_points(spread) - place).T) <= longest])
    return np.repeat(np.arange(len(places)), [len(spread) for spread in partners]), np.concatenate(partners)
