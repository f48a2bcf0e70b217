"""Which traces a trial withholds, so that it poses the job's own problem.

Whole shots go if the wanted traces lack shots near them, and likewise receivers. Else holes are opened among the
traces, as wide as the gaps in which the wanted ones lie.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Indices, Mask, Points
from seisreg.geometry.positions import Positions, nearest_distance
from seisreg.validation import policy

EVEN_SHARE = 0.9  # of the spacings of an even row; the rest are its lost stations


@dataclass(frozen=True)
class Split:
    """The recorded traces of one window, divided for a blind test."""

    hidden: Mask  # what no candidate may see
    probes: Indices  # the hidden traces that are scored
    batches: list[Indices] = field(default_factory=list)  # of the probes, each close together in offset
    widening: float = 1.0  # the median gap in the test divided by that in the job
    lone: int = 0  # so many of the last probes are withheld singly, as a run's sentinels are


@dataclass(frozen=True)
class Units:
    """What is withheld as one: a shot, a receiver or a trace."""

    are_gathers: bool
    places: Points  # (unit, 2 or 4)
    of_recorded: Indices  # the unit of each recorded trace
    wanted: Points  # the place of each wanted trace's

    @classmethod
    def of(cls, recorded: Positions, wanted: Positions) -> Units:
        """Return gathers, if the way to the nearest station of one end makes up most of a wanted trace's gap."""
        gaps = recorded.tree.query(wanted.table)[0]
        for known, asked in ((recorded.source, wanted.source), (recorded.receiver, wanted.receiver)):
            places, members = np.unique(known.round(2), axis=0, return_inverse=True)
            are_stations = policy.LEAST_STATIONS <= len(places) <= len(known) / policy.STATION_TRACES
            if are_stations and np.median(cKDTree(places).query(asked)[0] - policy.HOLE * gaps) > 0:
                return cls(True, places, members.ravel(), asked)
        return cls(False, recorded.table, np.arange(len(recorded)), wanted.table)

    @property
    def in_even_row(self) -> bool:
        """Whether they follow each other at one spacing, where a lone gap cannot tell an event from its alias."""
        steps = np.linalg.norm(np.diff(self.places[self.order], axis=0), axis=1)
        usual = np.median(steps) if len(steps) >= policy.EVEN_ROW else 0
        return bool(usual and np.mean(np.abs(steps - usual) < policy.EVEN_SPACING * usual) > EVEN_SHARE)

    @property
    def order(self) -> Indices:
        centred = self.places - self.places.mean(axis=0)
        return np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1], kind="stable")


def twins(withheld: Positions, recorded: Positions, tolerance: float, reciprocity: bool = True) -> Mask:
    """Return the recorded traces that would give a withheld one away: itself, its duplicates and its reciprocals."""
    return nearest_distance(withheld, recorded, reciprocity, within=tolerance) <= tolerance


def decimated(units: Units, step: int, turn: int) -> Mask:
    """Return, by recorded trace, one unit in so many. The ends stay, so that nothing is extrapolated."""
    return np.isin(units.of_recorded, units.order[1 + turn : -1 : step])


def holes(units: Units, near: Mask, wanted: Indices, random: np.random.Generator) -> Mask:
    """Return, by recorded trace, holes among the traces `near`, each as wide as the gap of one of the `wanted`."""
    count = len(units.places)
    # A hole among traces is one among their reciprocals too, or they would fill it.
    places = units.places if units.are_gathers else np.vstack([units.places, np.roll(units.places, 2, axis=1)])
    tree = cKDTree(places, balanced_tree=False)

    def within(radius: float, centre: Points) -> Indices:
        return np.array(tree.query_ball_point(centre, radius)) % count

    candidates = np.unique(units.of_recorded[near])
    gaps, beside = tree.query(units.wanted[wanted])
    # One lost shot leaves a wide gap where shots are sparse, which must not open as wide a hole where they are dense.
    scales = np.ones(len(places))
    if units.are_gathers:
        scales = tree.query(places, [min(policy.SPACING_NEIGHBOUR, count)])[0][:, 0]
    gaps /= scales[beside]
    spacings = tree.query(units.places[candidates], [2])[0][:, 0]
    widest = tree.query(
        units.places[candidates], [max(int(policy.WITHHELD_SHARE * len(candidates) / 2), 1) + 1], eps=0.5
    )[0][:, 0]
    taken, spared = np.zeros((2, count), bool)
    spared[units.order[[0, -1]]] = units.are_gathers and count > policy.LEAST_STATIONS
    for turn in random.permutation(len(candidates)):
        centre = units.places[candidates[turn]]
        gap = random.choice(gaps) * scales[candidates[turn]]
        radius = policy.HOLE * min(gap, widest[turn])
        hole = within(radius, centre)
        if spared[hole].any():
            continue
        taken[hole] = True
        spared[within(radius + (1 + policy.EVEN_SPACING) * spacings[turn], centre)] = (
            True  # a rim, so that holes never join
        )
        if taken[candidates].mean() >= policy.WITHHELD_SHARE:
            break
    return taken[units.of_recorded]


def neighbourhoods(positions: Positions, size: int) -> Indices:
    """Return a number for each trace, shared by about `size` that lie together and so have like errors."""
    numbers = np.zeros(len(positions), int)
    for number, leaf in enumerate(_leaves(cKDTree(positions.table, leafsize=size).tree)):
        numbers[leaf] = number
    return numbers


def _leaves(node: object) -> list[Indices]:
    lesser, greater, indices = (getattr(node, name) for name in ("lesser", "greater", "indices"))
    return [indices] if lesser is None else _leaves(lesser) + _leaves(greater)
