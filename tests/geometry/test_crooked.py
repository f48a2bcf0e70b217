"""A row of bins along a line, against circles and plain searches."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from seisreg.errors import UserError
from seisreg.geometry.classes import infer_along_line
from seisreg.geometry.crooked import is_crooked, line_grid
from seisreg.geometry.polyline import Polyline
from seisreg.geometry.positions import Positions
from seisreg.geometry.targets import BinnedTarget
from seisreg.geometry.tiles import TileIndex, Tiles, rows_of
from seisreg.synthetic.acquisition import land_geometry
from tests.geometry.layouts import HEADINGS, road, shot_along
from tests.models.marine import marine_geometry


@pytest.mark.parametrize("shape", HEADINGS)
def test_the_bins_follow_the_midpoints_the_way_that_they_were_shot(shape):
    survey = shot_along(road(shape))
    grid = line_grid(survey, survey)
    assert is_crooked(survey, survey) == (shape != "straight")
    np.testing.assert_allclose(np.hypot(*np.diff(grid.outline, axis=0).T), 12.5, rtol=0.02)
    assert cKDTree(survey.midpoint).query(grid.outline)[0].max() < 25
    inline, crossline = grid.numbers(survey.midpoint)
    assert set(inline) == {1}
    assert crossline[0] <= 2 and abs(crossline[-1] - grid.crosslines) <= 1
    assert np.mean(crossline == cKDTree(grid.outline).query(survey.midpoint)[1] + 1) > 0.99


@pytest.mark.parametrize("survey", [land_geometry(1, side=400), marine_geometry(1, length=300, longest_offset=500)])
def test_a_3d_survey_is_no_line(survey):
    assert not is_crooked(survey, survey)
    with pytest.raises(UserError, match="along one line"):
        line_grid(survey, survey)


def test_a_midpoint_gather_is_no_line():
    halves = np.outer(25.0 * np.arange(1, 60), [0.6, 0.8])
    gather = Positions((np.random.default_rng(0).normal(0, 0.005, halves.shape) - halves).round(2), halves)
    assert not is_crooked(gather, gather)


def test_offsets_on_a_circle_are_tangents():
    angles = np.linspace(0, 4, 2000)
    survey = shot_along(road("straight"))
    grid = line_grid(survey, survey, 900 * np.column_stack([np.cos(angles), np.sin(angles)]), bin_size=(20.0, 20.0))
    assert grid.crosslines == 181
    bins = np.arange(20, 160)
    made = BinnedTarget("ovt", grid, (-600.0, 0.0, 250.0), (30.0,)).positions(bins)
    outward = np.repeat(np.exp(1j * 20 * bins / 900), 3)
    np.testing.assert_allclose(made.midpoint @ [1, 1j], 900 * outward, atol=0.01)
    np.testing.assert_allclose(made.offset @ [1, 1j], (np.tile([-600j, 0, 250j], len(bins)) - 30) * outward, atol=0.05)


def test_a_line_that_curls_back_keeps_its_order_beyond_its_ends():
    line, chainages = Polyline(road("spiral")), np.linspace(-3000, 7000, 500)
    found = line.project(line.at(chainages))
    assert (np.diff(found) >= 0).all()
    inside = chainages < line.length
    np.testing.assert_allclose(found[inside], chainages[inside], atol=1e-6)


def test_shots_sorted_along_a_line_are_found_from_their_midpoints():
    survey = shot_along(road("horseshoe", 60), range(-40, 41))
    grid = line_grid(survey, survey, road("horseshoe", 60))
    tiles = Tiles.covering(grid, "source", survey.source)
    survey = survey[np.argsort(tiles.number(survey))]
    index, columns = TileIndex.of(tiles, survey), grid.to_bins(survey.midpoint)[:, 0]
    for first in range(0, grid.crosslines, 10):
        rows = rows_of(index.ranges(grid.from_bins(np.array([[first, 0], [first + 10, 0]])), survey.distance.max() / 2))
        assert set(np.flatnonzero((columns >= first) & (columns <= first + 10))) <= set(rows)


@pytest.mark.parametrize(("channels", "sign"), [(range(-15, 17), 1), (range(3, 30), 1), (range(-30, -2), -1)])
def test_an_end_on_spread_keeps_its_side_around_a_bend(channels, sign):
    survey = shot_along(road("horseshoe"), channels)
    assert set(np.sign(infer_along_line(survey, line_grid(survey, survey), 8))) == {sign}
