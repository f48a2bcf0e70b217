"""The offsets and tiles that are asked for by default were recorded, by a plain search for the nearest trace."""

import numpy as np
import pytest

from seisreg.geometry.classes import infer_polar, infer_tiles
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions, nearest_distance
from seisreg.geometry.targets import BinnedTarget
from seisreg.synthetic.acquisition import land_geometry

GRID = Grid((0.0, 0.0), 90.0, (25.0, 25.0), 1, 1)


def fixed_spread(length, width):
    """Every shot into every receiver, so that the longest offsets exist only in the middle."""
    random = np.random.default_rng(0)
    shots, receivers = (random.uniform(0, (length, width), (count, 2)) for count in (150, 200))
    return Positions(np.repeat(shots, len(receivers), axis=0), np.tile(receivers, (len(shots), 1)))


def shares_covered(survey, target):
    """For each class, the share of the survey's midpoints that have a recorded trace like it within 100 m."""
    midpoints = survey.midpoint[:: len(survey) // 200]
    wanted = (Positions.around(midpoints, vector) for vector in target.vectors)
    return np.array([np.mean(nearest_distance(survey, traces, True) < 100) for traces in wanted])


@pytest.mark.parametrize("survey", [fixed_spread(1500, 1500), fixed_spread(2000, 1000), land_geometry(1, side=500)])
def test_what_is_asked_for_was_recorded_and_spans_most_of_the_traces(survey):
    along, across = infer_tiles(survey, 40)
    assert shares_covered(survey, BinnedTarget("ovt", GRID, along, across)).min() > 0.2
    half_tile = across[0]
    in_tiles = (np.abs(survey.offset) < [along[-1] + half_tile, across[-1] + half_tile]).all(axis=1)
    assert in_tiles.mean() > 0.6  # a square holds 0.64 of the circle around it

    offsets, azimuths = infer_polar(survey, 40)
    shares = shares_covered(survey, BinnedTarget("polar", GRID, offsets, azimuths)).reshape(len(offsets), -1)
    assert np.median(shares, axis=1).min() > 0.2
    assert np.mean(survey.distance < offsets[-1] + (offsets[1] - offsets[0]) / 2) > 0.75


def test_a_few_long_offsets_on_a_line_are_not_asked_for():
    shot, channel = np.divmod(np.arange(100 * 80), 80)
    kept = (channel < 40) | (shot < 8)
    ends = [np.column_stack([x, 0 * x])[kept] for x in (50.0 * shot, 50.0 * shot + 25 * channel + 12.5)]
    offsets, azimuths = infer_polar(Positions(*ends), 20)
    assert (offsets[0], offsets[-1], azimuths) == (50, 950, [90])


def test_a_stack_has_no_tiles():
    midpoints = land_geometry(1, side=200).midpoint
    assert infer_tiles(Positions(midpoints, midpoints), 1) == ([], [])
