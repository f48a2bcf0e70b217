"""The strip that poses a job's widest gaps."""

import numpy as np
import pytest

from seisreg.geometry.positions import Positions, nearest_distance
from seisreg.validation.splitters import Geometry, WidestGap
from seisreg.validation.strips import likest_strip
from tests.flow.study.jobs import scattered

EVERY = scattered(12_000, side=900, longest_offset=200)
REACH = np.array([150.0, 400.0])


def along(x):
    return Positions.around(np.column_stack([np.full(60, x), np.linspace(-100, 100, 60)]), np.zeros((60, 2)))


def sides(recorded, strip):
    """How many of the traces about the strip's axis are left before it, and behind it."""
    x = recorded.midpoint[:, 0]
    middle = np.median(x[strip.hidden & strip.near])
    return sorted(np.count_nonzero(strip.near & ~strip.hidden & side) for side in (x < middle, x > middle))


def test_for_traces_in_a_gap_a_strip_is_opened_with_traces_on_both_sides():
    recorded = EVERY[np.abs(EVERY.midpoint[:, 0]) > 60]
    strip = likest_strip(recorded, along(0), 60, REACH, 24)
    assert sides(recorded, strip)[0] > 100
    deepest = nearest_distance(recorded[~strip.hidden], recorded[strip.hidden & strip.near], True).max()
    assert deepest == pytest.approx(60, rel=0.35)


def test_for_traces_beyond_the_edge_a_strip_is_peeled_off_it():
    strip = likest_strip(EVERY, along(510), 60, REACH, 24)
    assert sides(EVERY, strip)[0] == 0
    assert EVERY.midpoint[strip.hidden & strip.near, 0].min() > 330


def test_no_strip_is_posed_where_it_would_leave_no_trace():
    assert likest_strip(EVERY[:3], along(510), 60, REACH, 24) is None


def test_the_probes_of_a_strip_are_live_and_have_no_twin_in_sight():
    recorded = Positions.from_table(np.vstack([EVERY.table, EVERY.swapped().table]))
    is_live = np.arange(len(recorded)) % 3 > 0
    (split,) = WidestGap(True).splits(Geometry(recorded, along(510), is_live, 1.0, reach=(150, 400)))
    assert is_live[split.probes].all()
    assert nearest_distance(recorded[~split.hidden], recorded[split.probes], True).min() > 1
