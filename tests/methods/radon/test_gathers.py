"""Gathers, lines and settings."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seisreg.geometry.positions import Positions
from seisreg.methods.radon.gathers import gather_numbers, lines_of
from seisreg.methods.registry import method_from
from tests.methods.radon.scenes import receiver_patch

BINS = (12.5, 12.5)


def sources(*xs):
    return Positions.from_table([[x, 0, 500 - x, 0] for x in xs])


def test_a_shot_is_one_gather_despite_scatter_in_its_headers():
    known, asked = gather_numbers(sources(0, 0.4, -0.3, 25, 25.2), sources(0.1, 24, 12.5), "source", BINS)
    assert known[0] == known[1] == known[2] == asked[0] != known[3] == known[4] == asked[1]
    assert asked[2] == -1


def test_a_cmp_gather_is_a_bin():
    def midpoints(*xs):
        return Positions.around(np.c_[xs, np.zeros(len(xs))], np.array([100.0, 0]))

    method = method_from("radon-parabolic")
    assert method.unreachable(midpoints(-6, 6, 25), midpoints(0, 7, 30, -7), BINS).tolist() == [1, 3]
    assert method.unreachable(midpoints(0)[:0], midpoints(0, 7), BINS).tolist() == [0, 1]


@given(st.integers(0, 10_000), st.floats(0, np.pi), st.sampled_from([(25, 200), (50, 100), (12.5, 50)]))
def test_receiver_lines_are_found_at_any_bearing_with_stations_missing(seed, angle, spacing):
    offsets = receiver_patch(seed, 6, 40, spacing, scatter=0.06 * spacing[0])
    offsets = offsets @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    live, number = np.random.default_rng(seed).random(240) < 0.7, np.arange(240) // 40
    lines = lines_of(offsets[live], offsets[~live], outward=False)
    assert sorted(len({*number[live][line.rows], *number[~live][line.sites]}) for line in lines) == [1] * 6


@given(st.integers(0, 10_000), st.integers(1, 200), st.booleans())
def test_every_trace_of_a_scatter_joins_one_line(seed, count, outward):
    points = np.random.default_rng(seed).uniform(-500, 500, (count + 20, 2))
    lines = lines_of(points[20:], points[:20], outward)
    assert sorted(np.concatenate([line.rows for line in lines])) == list(range(count))
    assert sorted(np.concatenate([line.sites for line in lines])) == list(range(20))
    assert all(len(line.rows) and (np.diff(line.recorded) >= 0).all() for line in lines)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("linear", {"keep": {"slowness": [0, 1]}, "reject": {"slowness": [2, 3]}}, "not both"),
        ("linear", {"keep": {"moveout_ms": [0, 1]}}, "a range of slowness"),
        ("linear", {"keep": {}}, "a range of slowness"),
        ("linear", {"keep": {"slowness": [1, 0]}}, "lower end"),
        ("linear", {"keep": {"slowness": [None, None]}}, "at least one end"),
        ("linear", {"scan": [1, 1]}, "lower end"),
        ("linear", {"scan": [-1, 1], "reject": {"slowness": [2, None]}}, "outside `scan`"),
        ("linear", {"white_noise": 0.1}, "least-squares"),
        ("local", {"reference_offset": 100}, "parabolas"),
        ("parabolic", {"reject": {"moveout_ms": [50, None]}}, "reference_offset"),
        ("stolt", {"reject": {"slowness": [0, 1]}}, "velocity or shift_ms"),
        ("stolt", {"velocities": [0]}, "greater than 0"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(name, settings, message):
    with pytest.raises(ValueError, match=message):
        method_from({"name": f"radon-{name}", **settings})
