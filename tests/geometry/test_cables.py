"""Cables are found from positions alone, and continued to where the modelled groups lie."""

import numpy as np
import pytest

from seisreg.geometry.cables import ShotCables, infer_spread
from seisreg.geometry.positions import Positions
from seisreg.geometry.streamers import SpreadDesign, whole_shot
from tests.geometry.layouts import INTERVAL, towed


def continued(every, recorded, size):
    """For each shot, its true groups, which of them were recorded, and what was made of those."""
    spread = infer_spread(every[recorded])
    for start in range(0, len(every), size):
        shot, known = every[start : start + size], recorded[start : start + size]
        yield shot, known, whole_shot(ShotCables.of(shot[known], spread), SpreadDesign(near_offsets=True))


@pytest.mark.parametrize(
    "design",
    [
        {"cables": 1},
        {"cables": 1, "bend": 25, "noise": 0.5},
        {"cables": 2, "feather": 0},
        {"cables": 8, "feather": 12, "noise": 0.5},
        {"cables": 6, "bend": 20, "fan": 0.3},
        {"cables": 4, "spacing": 20},
        {"cables": 6, "bend": 40, "spacing": 100, "noise": 0.1},
    ],
    ids=str,
)
@pytest.mark.parametrize("dead", [0, 0.15])
def test_every_cable_is_continued_to_the_source_under_its_true_channel_numbers(design, dead):
    every, recorded = towed(**design)
    group = np.arange(len(every)) % 60
    recorded &= (np.random.default_rng(1).random(len(every)) > dead) | np.isin(group, (8, 59))
    for shot, known, made in continued(every, recorded, 60 * design["cables"]):
        expected = np.r_[np.flatnonzero(known), np.flatnonzero(group[: len(known)] < 8)]
        np.testing.assert_array_equal(made.channel, expected + 1)
        np.testing.assert_array_equal([made.cable, made.group], np.add(np.divmod(expected, 60), 1))
        assert np.hypot(*(made.receivers - shot.receiver[expected]).T).max() < INTERVAL / (
            2 if "noise" in design else 10
        )


def test_dead_groups_at_the_ends_of_one_cable_renumber_no_other():
    every, recorded = towed(cables=4)
    recorded &= ~np.isin(np.arange(len(every)) % 240, (68, 69, 70, 118, 119))
    for shot, _, made in continued(every, recorded, 240):
        assert set(range(240)) - set(made.channel - 1) == {118, 119}
        assert np.abs(made.receivers - shot.receiver[made.channel - 1]).max() < 0.1


def test_the_gap_in_a_split_spread_is_closed():
    shot, group = np.divmod(np.arange(5 * 41), 41)
    every = Positions(np.outer(25.0 * shot, [0.6, 0.8]), np.outer(25.0 * shot + INTERVAL * (group - 20), [0.6, 0.8]))
    for true, _, made in continued(every, np.abs(group - 20) > 3, 41):
        np.testing.assert_allclose(made.receivers[np.argsort(made.channel)], true.receiver, atol=1e-6)


def test_scattered_receivers_are_no_cables():
    nodes, shots = np.random.default_rng(0).uniform(0, 1000, (2, 40, 2))
    assert infer_spread(Positions(np.repeat(shots, 40, axis=0), np.tile(nodes, (40, 1)))) is None
    assert infer_spread(Positions(shots, nodes)) is None
