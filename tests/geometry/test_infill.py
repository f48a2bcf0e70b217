"""New stations in one direction and in both."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from seisreg.geometry.infill import find_lines
from seisreg.geometry.stations import turned


def mesh(along, across, bearing=0.0):
    return turned(np.array([[x, y] for y in across for x in along], float), bearing)


@pytest.mark.parametrize("bearing", [0, 28, 135])
@pytest.mark.parametrize("scatter", [0, 4])
def test_a_mesh_of_nodes_is_divided_both_ways(bearing, scatter):
    nodes = mesh(200 * np.arange(7), 200 * np.arange(6), bearing)
    lines = find_lines(nodes + np.random.default_rng(0).normal(0, scatter, nodes.shape))
    new = lines.divided(2, 2)
    assert lines.is_mesh and len(new["place"]) == 13 * 11 - 42
    every = np.vstack([nodes, new["place"]])
    assert cKDTree(every).query(mesh(100 * np.arange(13), 100 * np.arange(11), bearing))[0].max() < 2 + 4 * scatter
    assert len(set(zip(new["line"], new["point"], strict=True))) == len(new["place"])
    assert (
        np.hypot(*(np.stack([new["parents"].real, new["parents"].imag], axis=-1) - new["place"][:, None]).T).max()
        < 142 + 2 + 4 * scatter
    )


def test_each_direction_has_its_own_factor():
    stations = mesh(60 * np.arange(10), [0, 300, 600], 90)
    lines = find_lines(stations)
    assert not lines.is_mesh
    every = np.vstack([stations, lines.divided(2, 3)["place"]])
    expected = mesh(30 * np.arange(19), 100 * np.arange(7), 90)
    assert len(every) == len(expected) and cKDTree(every).query(expected)[0].max() < 1


def test_staggered_nodes_keep_their_interval():
    nodes = np.vstack([mesh(200 * np.arange(8) + 100 * (row % 2), [173.2 * row]) for row in range(6)])
    lines = find_lines(nodes)
    assert lines.interval == pytest.approx(200, rel=0.01)
    assert cKDTree(np.vstack([nodes, lines.divided(2, 2)["place"]])).query(nodes, 2)[0][:, 1].min() > 80


def test_scattered_stations_and_crossing_lines_are_no_lines():
    crossing = np.vstack([mesh(25 * np.arange(40), [0, 300, 600], bearing) + 3 * bearing for bearing in (0, 50)])
    assert find_lines(np.random.default_rng(0).uniform(0, 1000, (300, 2))) is None
    assert find_lines(crossing) is None
