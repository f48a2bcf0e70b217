"""A streamer shot with new groups: between its cables, between its groups, and from its cables to the source."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Indices, Mask, Points
from seisreg.geometry.cables import ShotCables
from seisreg.geometry.stations import divided_numbers


@dataclass(frozen=True)
class SpreadDesign:
    """What is added to the spread of every shot."""

    group_factor: int = 1  # by which the interval between groups is divided
    cable_factor: int = 1  # and that between cables
    near_offsets: bool = False  # whether the cables are continued to the source


@dataclass(frozen=True)
class WholeShot:
    """The recorded groups in the order in which they were given, and then the new ones by channel."""

    receivers: Points
    cable: Indices  # from 1
    group: Indices  # from 1 along each cable
    channel: Indices  # from 1, cable after cable


def whole_shot(cables: ShotCables, design: SpreadDesign, is_recorded: bool = True) -> WholeShot:
    """Return the groups of a shot under a design. All are new if the shot only lends its spread to a new one.

    Every cable has as many channels as the longest, so that a dead group renumbers no other.
    """
    ends = [cables.place.min(), cables.place.max(), *([0] if design.near_offsets else [])]
    places = np.arange(min(ends), max(ends) + 1)
    gaps = np.abs(np.diff(cables.sidesteps))
    rows = divided_numbers(gaps, design.cable_factor, np.percentile(gaps, 50, method="lower") if len(gaps) else None)
    receivers = _interpolated(cables.points_at(places), rows, axis=0)
    receivers = _interpolated(receivers, design.group_factor * np.arange(len(places)), axis=1)
    fine_places = places[0] + np.arange(receivers.shape[1]) / design.group_factor

    wanted = np.ones(receivers.shape[:2], bool)
    if not design.near_offsets:
        wanted[:, _in_near_gap(fine_places, cables.place)] = False
    if is_recorded:  # a dead group is replaced only where it is a near offset
        for number, row in enumerate(rows):
            is_near = _in_near_gap(places, cables.place[cables.cable == number])
            wanted[row, :: design.group_factor] = is_near & design.near_offsets
    cable, group = np.nonzero(wanted)
    points = receivers[cable, group]
    if is_recorded:
        cable = np.r_[rows[cables.cable], cable]
        group = np.r_[design.group_factor * (cables.place - places[0]), group]
        points = np.vstack([cables.receivers, points])
    return WholeShot(points, cable + 1, group + 1, cable * len(fine_places) + group + 1)


def _interpolated(points: Array, numbers: Indices, axis: int) -> Array:
    """Return the points at every whole number up to the last of theirs, on straight lines between them."""
    if numbers[-1] < len(numbers):
        return points
    every = np.arange(numbers[-1] + 1)
    return np.apply_along_axis(lambda values: np.interp(every, numbers, values), axis, points)


def _in_near_gap(places: Array, recorded: Indices) -> Mask:
    """Return which places lie between the source and the nearest recorded ones, on either side of it."""
    ahead = recorded[recorded <= 0]
    astern = recorded[recorded >= 0]
    past_first = places > ahead.max() if len(ahead) else places >= 0
    before_last = places < astern.min() if len(astern) else places <= 0
    return past_first & before_last
