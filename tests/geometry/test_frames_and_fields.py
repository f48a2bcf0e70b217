import numpy as np
import pytest
from matplotlib.path import Path

from seisreg.geometry.fence import inside_polygon
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions, nearest_distance
from seisreg.geometry.targets import BinnedTarget
from seisreg.geometry.velocity import VelocityField
from seisreg.synthetic.acquisition import land_geometry
from tests.geometry.reference import infill


@pytest.mark.parametrize(("side", "north"), [("left", 210), ("right", 190)])
def test_inline_numbers_grow_to_the_stated_side(side, north):
    grid = Grid((100, 200), 90, (25, 10), 5, 5, side, first_inline=101, crossline_step=2)
    place = grid.locate(np.array([102]), np.array([5]))
    np.testing.assert_allclose(place, [[150, north]])
    assert np.ravel(grid.numbers(place + 4)).tolist() == [102, 5]


def test_azimuths_are_compass_bearings_and_tiles_follow_the_grid():
    south = Grid((0, 0), 180, (25, 25), 1, 1)
    np.testing.assert_allclose(BinnedTarget("polar", south, (100,), (90,)).vectors, [[100, 0]], atol=1e-9)
    np.testing.assert_allclose(BinnedTarget("ovt", south, (100,), (30,)).vectors, [[30, -100]], atol=1e-9)


def test_velocity_is_linear_between_picks_and_level_beyond_them():
    corners = np.repeat([[0.0, 0], [1000, 0], [0, 1000], [1000, 1000]], 2, axis=0)
    times = np.tile([2.0, 0.0], 4)
    field = VelocityField.from_picks(times, 1500 + 500 * times + corners @ [0.2, 0.1], corners)
    found = field.at(np.array([[300.0, 600], [-500, 400], [5000, 5000]]), np.array([0.5, 9]))
    np.testing.assert_allclose(found, [[1870, 2620], [1790, 2540], [2050, 2800]], rtol=1e-6)


def test_velocity_functions_along_a_line_serve_points_beside_it():
    field = VelocityField.from_picks(np.zeros(3), np.array([1000.0, 3000, 2000]), np.outer([0, 200, 100], [1.0, 1]))
    assert field.at(np.array([[160.0, 140]]), np.zeros(1)).item() == pytest.approx(2500)


def test_the_reciprocal_of_a_trace_is_near_only_with_reciprocity():
    trace = Positions.from_table(np.array([[0, 0, 100, 0]]))
    assert [nearest_distance(trace, trace.swapped(), on).item() for on in (True, False)] == pytest.approx([0, 100])


def test_polygons_agree_with_matplotlib():
    random = np.random.default_rng(0)
    angles = np.sort(random.uniform(0, 2 * np.pi, 30))
    corners, points = (
        random.uniform(0.2, 1, (30, 1)) * np.c_[np.cos(angles), np.sin(angles)],
        random.normal(0, 0.5, (999, 2)),
    )
    np.testing.assert_array_equal(inside_polygon(corners, points), Path(corners).contains_points(points))


@pytest.mark.parametrize("flawless", [True, False])
def test_infill_puts_shot_lines_halfway_on_the_pegs(flawless):
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    recorded = land_geometry(3, side=1000, line=300, longest_offset=700, flawless=flawless)
    new, numbers = infill(recorded.mapped(lambda points: points @ turn + 5e5), 2)
    across, along = ((new.source - 5e5) @ turn.T).T
    assert np.abs(across % 300 - 150).max() < (1 if flawless else 20)
    assert np.abs(along % 50 - 25).max() < (1 if flawless else 12)
    np.testing.assert_allclose(np.abs(np.polyfit(numbers["line"], across, 1)[0]), 150, rtol=0.03)
    np.testing.assert_allclose(np.abs(np.polyfit(numbers["point"], along, 1)[0]), 50, rtol=0.03)
    assert new.distance.max() <= recorded.distance.max()


def test_infill_of_a_single_line_goes_between_its_stations():
    shots = np.repeat([0.0, 60, 120, 240], 2)
    new, numbers = infill(Positions(np.outer(shots, [1, 0]), np.outer(np.tile([-500, 500], 4), [1.0, 0])), 2)
    assert np.unique(new.source[:, 0]).tolist() == [30, 90, 150, 180, 210]
    assert np.unique(numbers["point"]).tolist() == [2, 4, 6, 7, 8]


def test_a_line_of_many_stations_is_not_searched_whole_for_each_point(monkeypatch):
    random = np.random.default_rng(0)
    along = random.permutation(np.cumsum(random.uniform(5, 20, 2000)))
    field = VelocityField(np.outer(along, [0.6, 0.8]), np.zeros(1), np.sin(along / 50)[:, None])
    wanted = random.uniform(-500, along.max() + 500, 400)
    tried, on_nearest_edge = [], VelocityField._on_nearest_edge

    def counted(self, points, edges):
        tried.append(edges.shape[1])
        return on_nearest_edge(self, points, edges)

    monkeypatch.setattr(VelocityField, "_on_nearest_edge", counted)
    found = field.at(np.outer(wanted, [0.6, 0.8]) + np.array([8, -6]), field.times)[:, 0]
    np.testing.assert_allclose(found, np.interp(wanted, np.sort(along), np.sin(np.sort(along) / 50)), atol=1e-5)
    assert set(tried) == {2}
