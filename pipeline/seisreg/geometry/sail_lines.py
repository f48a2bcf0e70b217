"""New shots of a streamer survey: sail lines between the recorded ones, and shots between those of a line.

Lines are found from positions alone, since neither the order of a file nor its record numbers need follow them. A new
shot is a recorded one that is moved as a whole, so it has a real source, a real spread and a real feather.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Floats, Indices, Mask, Points
from seisreg.geometry.cables import CableSpread, ShotCables
from seisreg.geometry.stations import divided_numbers, mean_bearing, turned

STEEPEST_FEATHER = 0.35  # the tangent of the angle between the cables and the boat's track: 19 degrees
TRACK_SCATTER = 0.25  # group intervals, by which the middle of the spread may stray from one shot to the next
SEARCHED_NEIGHBOURS = 12  # among which the next shot of a line is looked for
LONGEST_LINK = 3.5  # shot intervals; after more misfires than that, a line goes on as another stretch
SHORTEST_STRETCH = 3  # shots; fewer show no line
LEAST_ON_LINES = 0.8  # of the shots, that must lie in stretches along one bearing
SAME_LINE = 0.25  # of the width that one pass covers, within which two stretches are of one line
NARROWEST_GAP = 0.6  # of the usual gap between lines: of two that lie closer, the shorter is an extra pass
SHORTEST_LINE = 0.6  # of the usual length; a shorter line may be such a pass, and says nothing of the usual gap
MOST_SOURCES = 6  # that fire in turn
SAME_SOURCE = 0.2  # group intervals, by which a source may move sideways between two of its shots

TOW = np.dtype(
    [
        ("source", "f8", 2),
        ("track", "f8", 2),  # the middle of the spread abreast of the source, whichever source has fired
        ("astern", "f8", 2),  # the unit vector along the cables
        ("channels", "i8"),  # with those of dead groups
        ("swath", "f8"),  # the width that its midpoints cover
    ]
)
NEW_SHOT = np.dtype([("template", "i8"), ("shift", "f8", 2), ("line", "i8"), ("point", "i8")])


def tow_of(cables: ShotCables) -> Array:
    """Return the row of `TOW` that describes a shot."""
    count = len(cables.sidesteps)
    track = cables.points_at(np.zeros(1, np.int64))[[0, -1], 0].mean(axis=0)
    channels = count * (np.ptp(cables.place) + 1)
    swath = np.ptp(cables.sidesteps) * count / max(count - 1, 1) / 2
    return np.array((cables.source, track, cables.axes[:, 0], channels, swath), TOW)


@dataclass(frozen=True)
class SailLine:
    """One pass of the boat, in a frame whose x runs along the lines."""

    members: Indices  # all of its shots, among those of the survey
    shots: Indices  # by rising x, one for each shot point
    pops: Indices  # their shot points, counted from 0, with those of missing shots skipped
    track: Points  # of those shots
    is_whole: Mask  # which of them have the line's usual spread
    sources: int  # that fire in turn
    heading: int  # 1 if it was sailed towards rising x, and else -1

    @property
    def level(self) -> float:
        return float(np.median(self.track[:, 1]))

    def across(self, along: Floats) -> Floats:
        """Return the y of the track at each x."""
        return np.interp(along, *self.track[self.is_whole].T)

    def templates(self, pops: Indices) -> Indices:
        """Return for each pop the nearest whole shot from the same source, as an index into `shots`."""
        found = np.zeros(len(pops), np.int64)
        for source in range(self.sources):
            same = self.is_whole & (self.pops % self.sources == source)
            candidates = np.flatnonzero(same if same.any() else self.is_whole)
            asked = pops % self.sources == source
            found[asked] = candidates[cKDTree(self.pops[candidates, None]).query(pops[asked, None])[1]]
        return found


@dataclass(frozen=True)
class SailLines:
    lines: list[SailLine]  # by rising y
    axes: Array  # from map vectors to their frame
    interval: float  # between shots

    def divided(self, shot_factor: int, line_factor: int) -> tuple[Array, list[int]]:
        """Return the new shots as rows of `NEW_SHOT`, line by line as sailed, and the number of each recorded line.

        Lines are counted from 1, recorded and new alike. Where one is missing, the gap gets as many more.
        """
        gaps = np.diff([line.level for line in self.lines])
        numbers = (1 + divided_numbers(gaps, line_factor, _usual_gap(self.lines))).tolist()
        made = [self._between_shots(self.lines[0], shot_factor, 1)]
        for (first, low), (second, high) in itertools.pairwise(zip(self.lines, numbers, strict=True)):
            for number in range(low + 1, high):
                made.append(self._between_lines(first, second, (number - low) / (high - low), shot_factor, number))
            made.append(self._between_shots(second, shot_factor, high))
        return np.concatenate(made), numbers

    def _between_shots(self, line: SailLine, factor: int, number: int) -> Array:
        pops, is_between, along = _shot_points(line, factor)
        is_new = (is_between | ~np.isin(pops, line.pops)) & (factor > 1)
        track = np.column_stack([along, line.across(along)])
        return self._moved(line, pops[is_new], track[is_new], number)

    def _between_lines(self, first: SailLine, second: SailLine, share: float, factor: int, number: int) -> Array:
        """Return the shots of a line this `share` of the way from one to the other, as far as both of those reach."""
        nearer = first if share <= 0.5 else second
        pops, _, along = _shot_points(nearer, factor)
        start = max(first.track[0, 0], second.track[0, 0]) - self.interval / 2
        stop = min(first.track[-1, 0], second.track[-1, 0]) + self.interval / 2
        inside = (along > start) & (along < stop)
        across = (1 - share) * first.across(along) + share * second.across(along)
        return self._moved(nearer, pops[inside], np.column_stack([along, across])[inside], number)

    def _moved(self, line: SailLine, pops: Indices, track: Points, number: int) -> Array:
        """Return new shots at these points of a track, from the sources of these pops of a recorded line."""
        templates = line.templates(pops)
        shots = np.zeros(len(pops), NEW_SHOT)
        shots["template"] = line.shots[templates]
        shots["shift"] = (track - line.track[templates]) @ self.axes.T
        shots["line"] = number
        shots = shots[np.argsort(line.heading * track[:, 0], kind="stable")]
        shots["point"] = np.arange(len(shots)) + 1
        return shots


def _shot_points(line: SailLine, factor: int) -> tuple[Indices, Mask, Floats]:
    """Return a line's shot points with each source's interval divided.

    Each has the pop whose source fires it, whether it lies between that source's pops, and its x.
    """
    pops, steps = np.divmod(np.arange((line.pops[-1] + 1) * factor), factor)
    places = pops + line.sources * steps / factor
    inside = places <= line.pops[-1]
    return pops[inside], steps[inside] > 0, np.interp(places[inside], line.pops, line.track[:, 0])


def find_sail_lines(tows: Array, spread: CableSpread) -> SailLines | None:
    """Return the lines of these shots; None unless they were shot along their cables, on one bearing."""
    centred = tows["track"] - tows["track"].mean(axis=0)
    stretches, interval = _stretches(turned(centred, spread.bearing), TRACK_SCATTER * spread.interval)
    if sum(map(len, stretches)) < LEAST_ON_LINES * len(tows):
        return None
    bearing = mean_bearing(np.vstack([centred[shots] - centred[shots].mean(axis=0) for shots in stretches]))
    axes = turned(np.eye(2), bearing)
    track = centred @ axes
    # Sources are placed better than the heads of cables, some of which may be dead.
    leads = (tows["source"] - tows["track"]) @ axes[:, 0]
    errors = leads - np.median(leads)
    track[:, 0] += np.where(np.abs(errors) < spread.interval, errors, 0)
    levels = np.array([np.median(track[shots, 1]) for shots in stretches])
    order = np.argsort(levels)
    apart = np.diff(levels[order]) > max(SAME_LINE * np.median(tows["swath"]), spread.interval)
    groups = [np.hstack([stretches[n] for n in group]) for group in np.split(order, np.flatnonzero(apart) + 1)]
    lines = [_sail_line(members, tows, track, axes, interval, spread) for members in groups]
    return SailLines(_without_extra_passes(lines), axes, interval)


def _usual_gap(lines: list[SailLine]) -> float:
    """Return the median gap between lines, without the short ones if enough others are left; 0 for one line."""
    if len(lines) < 2:
        return 0.0
    lengths = np.array([len(line.shots) for line in lines])
    levels = np.array([line.level for line in lines])
    is_long = lengths >= SHORTEST_LINE * np.median(np.repeat(lengths, lengths))
    return float(np.percentile(np.diff(levels[is_long] if is_long.sum() > 1 else levels), 50, method="lower"))


def _without_extra_passes(lines: list[SailLine]) -> list[SailLine]:
    """Return the planned lines. A pass that was added to fill a hole counts as part of the line beside it."""
    narrowest = NARROWEST_GAP * _usual_gap(lines)
    planned = lines[:1]
    for line in lines[1:]:
        if line.level - planned[-1].level >= narrowest:
            planned.append(line)
        else:
            longer = max(planned[-1], line, key=lambda one: len(one.shots))
            planned[-1] = replace(longer, members=np.r_[planned[-1].members, line.members])
    return planned


def _stretches(track: Points, scatter: float) -> tuple[list[Indices], float]:
    """Return the runs of shots that follow each other along x, and the interval between those."""
    if len(track) < SHORTEST_STRETCH:
        return [], np.inf
    neighbours = cKDTree(track).query(track, min(SEARCHED_NEIGHBOURS, len(track)))[1]
    ahead, aside = np.moveaxis(track[neighbours] - track[:, None], -1, 0)
    follows = (ahead > scatter) & (np.abs(aside) < STEEPEST_FEATHER * ahead + scatter)
    shots = np.flatnonzero(follows.any(axis=1))
    if not len(shots):
        return [], np.inf
    nearest = follows[shots].argmax(axis=1)
    steps = np.hypot(ahead[shots, nearest], aside[shots, nearest])
    interval = float(np.median(steps))
    ends = np.array([shots, neighbours[shots, nearest]])[:, steps < LONGEST_LINK * interval]
    stretch = connected_components(coo_array((np.ones(ends.shape[1]), ends), shape=(len(track),) * 2), False)[1]
    runs = np.split(np.argsort(stretch, kind="stable"), np.cumsum(np.bincount(stretch))[:-1])
    return [run for run in runs if len(run) >= SHORTEST_STRETCH], interval


def _sail_line(
    members: Indices, tows: Array, track: Points, axes: Array, interval: float, spread: CableSpread
) -> SailLine:
    """Return the line of these shots. Of a stretch that was shot twice, one pass counts."""
    headings = np.where(tows["astern"][members] @ axes[:, 0] < 0, 1, -1)
    heading = 1 if headings.sum() >= 0 else -1
    sailed = members[headings == heading]
    kept: list[int] = []
    for shot in sailed[np.argsort(track[sailed, 0])].tolist():
        if not kept or track[shot, 0] - track[kept[-1], 0] > interval / 2:
            kept.append(shot)
    shots = np.array(kept)
    pops = np.r_[0, np.cumsum(np.rint(np.diff(track[shots, 0]) / interval))].astype(np.int64)
    channels = tows["channels"][shots]
    sidesteps = (tows["source"][shots] - tows["track"][shots]) @ axes[:, 1]
    sources = _sources_in_turn(pops, sidesteps, SAME_SOURCE * spread.interval)
    is_whole = channels == np.bincount(channels).argmax()
    return SailLine(members, shots, pops, track[shots], is_whole, sources, heading)


def _sources_in_turn(pops: Indices, sidesteps: Floats, scatter: float) -> int:
    """Return the fewest pops after which the source is on the same side of the track again."""
    moves = np.full(MOST_SOURCES, np.inf)
    for count in range(1, MOST_SOURCES + 1):
        _, earlier, later = np.intersect1d(pops + count, pops, return_indices=True)
        if len(earlier):
            moves[count - 1] = np.median(np.abs(sidesteps[later] - sidesteps[earlier]))
    return int(np.argmax(moves <= max(2 * moves.min(), scatter))) + 1
