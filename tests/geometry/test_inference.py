"""Surveys laid out on a known grid give that grid back."""

import numpy as np
import pytest

from seisreg.geometry.classes import infer_polar
from seisreg.geometry.grid import Grid
from seisreg.geometry.inference import infer_grid
from seisreg.geometry.positions import Positions, outline
from seisreg.synthetic.acquisition import land_geometry
from tests.support import read_segy


def on_the_map(local, bearing):
    """Centimetre map coordinates, with local x along the bearing."""
    frame = Grid((512_345.0, 6_781_234.0), bearing, (1.0, 1.0), 1, 1)
    return local.mapped(lambda points: frame.from_bins(np.asarray(points, float)).round(2))


def inferred(positions, lines=None, **given):
    return infer_grid(positions, outline(positions.midpoint), lines, **given)


def mesh(xs, ys):
    return np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2).astype(float)


def all_pairs(shots, receivers, longest=np.inf):
    pairs = Positions(np.repeat(shots, len(receivers), axis=0), np.tile(receivers, (len(shots), 1)))
    return pairs[pairs.distance < longest]


def turn(grid, bearing):
    return abs((grid.inline_azimuth - bearing + 90) % 180 - 90)


def off_centre(grid, local_point, bearing):
    point = on_the_map(Positions(np.array([local_point]), np.array([local_point])), bearing).source
    return np.abs((grid.to_bins(point) + 0.5) % 1 - 0.5).max()


def streamers(seed, sources, cables=4, group=12.5, separation=100.0):
    """End-on cables that feather behind a wandering boat, whose sources fire in turn."""
    random, rows = np.random.default_rng(seed), []
    spread = mesh(-100 - group * np.arange(100), (np.arange(cables) - (cables - 1) / 2) * separation)
    for line in np.arange(4) * cables * separation / 2:
        phase = random.uniform(0, 6)
        for number, x in enumerate(np.arange(0, 1500, 18.75)):
            boat = np.array([x + random.normal(0, 1.5), line + 8 * np.sin(x / 300 + phase)])
            shot = boat + np.array([0, (number % sources - (sources - 1) / 2) * separation / sources])
            receivers = boat + spread + np.outer(spread[:, 0], [0, 0.05 + 0.04 * np.sin(x / 900 + phase)])
            rows.append(all_pairs(shot[None], receivers).table)
    return Positions.from_table(np.vstack(rows))


@pytest.mark.parametrize(("seed", "bearing"), [(1, 62.0), (2, 0.0), (3, 179.9), (4, 291.3)])
def test_land_with_skids_and_holes(seed, bearing):
    grid = inferred(on_the_map(land_geometry(seed, side=850), bearing))
    assert turn(grid, bearing) < 0.2
    assert grid.bin_size == (25, 25)
    assert off_centre(grid, (12.5, 12.5), bearing) < 0.2
    assert (grid.inlines, grid.crosslines) == (34, 34)


@pytest.mark.parametrize(("seed", "sources", "across"), [(1, 1, 50), (2, 2, 25), (3, 3, 50 / 3)])
def test_feathered_streamers(seed, sources, across):
    survey = on_the_map(streamers(seed, sources), 205.0)
    grid = inferred(survey)
    assert turn(grid, 205) < 0.2
    assert grid.bin_size == pytest.approx((6.25, across))
    (azimuth,) = infer_polar(survey, 20)[1]
    assert abs(azimuth - 25) < 5  # the cables trail astern


@pytest.mark.parametrize(("receiver", "shot"), [(50, 60), (110, 165), (33.528, 33.528)])
@pytest.mark.parametrize("kept", [1.0, 0.3])
def test_designed_spacings_come_back_exactly(receiver, shot, kept):
    receivers = mesh(receiver * (np.arange(30) + 0.5), 4 * shot * np.arange(6))
    shots = mesh(5 * receiver * np.arange(6), shot * (np.arange(20) + 0.5))
    survey = on_the_map(all_pairs(shots, receivers), 17.0)
    survey = survey[np.random.default_rng(0).random(len(survey)) < kept]
    grid = inferred(survey)
    assert grid.bin_size == pytest.approx((receiver / 2, shot / 2), rel=1e-3)
    assert np.abs((grid.to_bins(survey.midpoint) + 0.5) % 1 - 0.5).max() < 0.05


def test_staggered_stations_do_not_turn_the_grid():
    receivers = mesh(50 * np.arange(60), 200 * np.arange(8))
    receivers[:, 0] += 0.025 * receivers[:, 1]
    grid = inferred(on_the_map(all_pairs(mesh(400 * np.arange(7), 50 * np.arange(28)), receivers, 900), 40.0))
    assert turn(grid, 40) < 0.05


def test_nodes_take_their_bins_from_the_shots():
    shots, nodes = mesh(25 * np.arange(60), 50 * np.arange(30)), mesh(400 * np.arange(4), 400 * np.arange(4))
    grid = inferred(on_the_map(all_pairs(shots, nodes), 110.0))
    assert (grid.bin_size, round(grid.inline_azimuth, 2)) == ((12.5, 25), 110)


@pytest.mark.parametrize("scatter", [0, 4])
def test_a_2d_line_is_one_inline(scatter):
    random = np.random.default_rng(0)
    receivers, shots = mesh(25 * np.arange(200), [0]), mesh(50 * np.arange(100) + 12.5, [0])
    survey = all_pairs(*(ends + random.normal(0, scatter, ends.shape) * [0.3, 1] for ends in (shots, receivers)), 1000)
    grid = inferred(on_the_map(survey, 123.0))
    assert (grid.inlines, grid.bin_size[0]) == (1, 12.5)
    assert turn(grid, 123) < 0.05
    assert off_centre(grid, (6.25, 0), 123.0) < 0.15


def test_single_gathers_and_a_stack():
    x = mesh(100 + 30 * np.arange(48), [0])
    shot, receiver = (inferred(on_the_map(ends, 70.0)) for ends in (Positions(0 * x, x), Positions(x, 0 * x)))
    assert (shot.inlines, shot.crosslines, shot.bin_size) == (1, 48, (15, 15))
    assert receiver == shot
    cmp = inferred(on_the_map(Positions(-x / 2, x / 2), 70.0))
    assert (cmp.inlines, cmp.crosslines, round(cmp.inline_azimuth, 1)) == (1, 1, 70)
    places = mesh(12.5 * np.arange(20), 25 * np.arange(9))
    stack = inferred(on_the_map(Positions(places, places), 70.0))
    assert (stack.inlines, stack.crosslines, stack.bin_size) == (9, 20, (12.5, 25))


@pytest.mark.parametrize("count", [1, 2, 3, 7, 500])
@pytest.mark.parametrize("one_shot", [False, True])
def test_scattered_traces_get_a_modest_grid_that_holds_them(count, one_shot):
    table = np.random.default_rng(count).uniform(0, 1000, (count, 4))
    survey = Positions.from_table(table * [not one_shot, not one_shot, 1, 1])
    grid = inferred(survey)
    bins = grid.to_bins(survey.midpoint)
    assert grid.inlines * grid.crosslines <= 20 * count
    assert ((bins > -0.71) & (bins < np.array([grid.crosslines, grid.inlines]) - 0.29)).all()


def test_two_crossing_field_lines(data):
    grid = inferred(read_segy(data / "gathers" / "soda_lakes_3d_2ms.sgy")[0])
    assert grid.bin_size == (1, 1)
    assert min(turn(grid, 41), turn(grid, 134)) < 1.5


def test_given_fields_are_kept():
    survey = on_the_map(land_geometry(1, side=400, flawless=True), 62.0)
    grid = inferred(survey, inline_azimuth=152.0, inlines_grow="right", first_inline=101, crosslines=5)
    assert (grid.inline_azimuth, grid.inlines_grow, grid.first_inline, grid.crosslines) == (152, "right", 101, 5)
    assert grid.inlines == 16
    assert off_centre(grid, (12.5, 12.5), 62.0) < 0.01


@pytest.mark.parametrize("grow", ["left", "right"])
@pytest.mark.parametrize("with_centres", [False, True])
def test_the_files_own_numbering(grow, with_centres):
    survey = on_the_map(land_geometry(2, side=700), 62.0)
    own = Grid((512_000.0, 6_781_000.0), 331.5, (20.0, 35.0), 1, 1, grow, 1000, 2001, 2, 4)
    numbers = np.column_stack(own.numbers(survey.midpoint))
    lines = np.hstack([numbers, own.locate(*numbers.T).round(2) * with_centres])
    lines[::500, :2] = 0  # a few traces were never binned
    grid = inferred(survey, lines)
    assert (grid.bin_size, grid.inlines_grow, grid.inline_step, grid.crossline_step) == ((20, 35), grow, 2, 4)
    agree = (np.column_stack(grid.numbers(survey.midpoint)) == numbers).all(axis=1)
    assert agree.mean() > (0.999 if with_centres else 0.98)
    assert (grid.inline_numbers[[0, -1]] == [numbers[:, 0].min(), numbers[:, 0].max()]).all()
    part = inferred(survey, lines, first_inline=grid.first_inline + 6, inlines=3)
    np.testing.assert_allclose(part.origin, grid.from_bins(np.array([0, 3])), rtol=0, atol=0.01)


def test_a_numbered_2d_line():
    survey = on_the_map(all_pairs(mesh(50 * np.arange(20), [0]), mesh(25 * np.arange(60), [0])), 250.0)
    crossline = np.rint(np.hypot(*(survey.midpoint - survey.midpoint[0]).T) / 12.5) + 301
    grid = inferred(survey, np.column_stack([np.full(len(survey), 7), crossline, 0 * survey.source]))
    assert (grid.inlines, grid.first_inline, grid.first_crossline, grid.bin_size[0]) == (1, 7, 301, 12.5)
    assert (grid.numbers(survey.midpoint)[1] == crossline).all()


def test_words_that_are_no_line_numbers_are_ignored():
    survey = on_the_map(land_geometry(2, side=400), 62.0)
    junk = np.random.default_rng(0).integers(1, 40, (len(survey), 4)).astype(float)
    stations = np.hstack([np.rint(survey.source / 50), 0 * survey.source])
    assert inferred(survey, junk) == inferred(survey, stations) == inferred(survey)
