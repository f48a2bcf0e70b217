"""Kriging with a linear variogram, which along a line is linear interpolation between the two nearest traces."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from seisreg.arrays import Floats, Indices, Points
from seisreg.geometry.positions import Positions
from seisreg.methods.neighbours.settings import Along, Neighbours
from seisreg.methods.protocol import Estimate, Window
from seisreg.numerics.kriging import Covariance, kriging_weights

NEIGHBOURS = 8
ACROSS = 7.0  # a step from one gather to the next counts as this many within one
NUGGET = 1e-3  # of the mean distance; keeps traces at one position solvable


def _places(positions: Positions, gather: Along) -> Points:
    shared, varied = {
        "midpoint": (positions.midpoint, positions.offset),
        "offset": (positions.offset, positions.midpoint),
        "shot": (positions.source, positions.receiver),
        "receiver": (positions.receiver, positions.source),
    }[gather]
    return np.hstack([ACROSS * shared, varied])


class Nearest(NamedTuple):
    known: Points  # the recorded traces, and then any reciprocals
    asked: Points
    members: Indices  # (wanted, neighbour): of `known`
    rows: Indices  # the same, of the window
    distances: Floats


def nearest_traces(settings: Neighbours, window: Window) -> Nearest:
    gather = settings.gather or "midpoint"
    ends = [window.recorded, window.recorded.swapped()] if settings.reciprocal else [window.recorded]
    known = np.vstack([_places(positions, gather) for positions in ends])
    asked = _places(window.wanted, gather)
    ranks = np.arange(min(NEIGHBOURS, len(known))) + 1
    distances, members = cKDTree(known, balanced_tree=False, compact_nodes=False).query(asked, ranks)
    return Nearest(known, asked, members, members % len(window.recorded), distances)


def solve(settings: Neighbours, window: Window) -> Estimate:
    known, asked, members, rows, distances = nearest_traces(settings, window)
    nuggets = distances.mean(axis=1, keepdims=True) * (1 / window.trace_weights()[rows] - 1 + NUGGET) + 1e-6
    centre = asked.mean(axis=0)  # single precision holds no map coordinates
    weights = kriging_weights(known - centre, asked - centre, members, nuggets, Covariance.LINEAR)
    starts = np.arange(len(rows) + 1) * rows.shape[1]
    return Estimate(csr_array((weights.ravel(), rows.ravel(), starts), (len(rows), len(window.traces))) @ window.traces)
