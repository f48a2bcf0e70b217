"""Which gather each trace belongs to."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array
from seisreg.geometry.positions import Domain, Positions

SAME_STATION = 0.25  # bins: how far the positions given for one shot or receiver may scatter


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
