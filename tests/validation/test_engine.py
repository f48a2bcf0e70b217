"""The score, the fade and expected Q, on cases whose answers are known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from seisreg.geometry.positions import Positions, nearest_distance
from seisreg.signal.axis import TimeAxis
from seisreg.signal.spectrum import filtered
from seisreg.validation.expected_q import fit_expected_q
from seisreg.validation.gains import fit_fade
from seisreg.validation.places import Places
from seisreg.validation.policy import SENTINEL_ONE_IN
from seisreg.validation.scoring import Score, noise_share, steady_shares
from seisreg.validation.sentinels import are_sentinels, local_shares
from seisreg.validation.weights import Weights
from tests.flow.study.jobs import scattered

AXIS = TimeAxis(250, 0.004)
COUNT = 400
GROUPS = np.arange(COUNT) // 4


def test_the_standard_error_of_a_gain_is_its_scatter_over_draws():
    random, gains = np.random.default_rng(0), []
    for _ in range(300):
        shared = random.lognormal(0, 0.5, COUNT)
        first, second = (size * shared * random.lognormal(0, 0.5, COUNT // 4)[GROUPS] for size in (1, 2))
        gains.append(Score(np.ones(COUNT), first, GROUPS).over(Score(np.ones(COUNT), second, GROUPS)))
    assert np.mean([gain.db for gain in gains]) == pytest.approx(3.01, abs=0.1)
    assert np.mean([gain.standard_error for gain in gains]) == pytest.approx(np.std([g.db for g in gains]), rel=0.15)


def test_noise_is_told_from_an_error_that_comes_with_the_events():
    noise = np.random.default_rng(0).standard_normal((COUNT, AXIS.samples), np.float32)
    with_events, counted = noise * (np.sin(12 * AXIS.times) ** 8).astype("f4"), np.ones_like(noise)
    assert noise_share(steady_shares(noise, counted, AXIS.interval).mean()) > 0.9
    assert noise_share(steady_shares(with_events, counted, AXIS.interval).mean()) == 0


@pytest.fixture
def stack():
    random = np.random.default_rng(0)
    white = random.standard_normal((COUNT, AXIS.samples), np.float32)
    truth = filtered(white, AXIS.interval, np.array([0, 5, 60, 70.0]), np.array([0, 1, 1, 0.0]))
    gaps = random.uniform(10, 60, COUNT)
    return SimpleNamespace(truth=truth, places=Places(random.uniform(0, 2000, COUNT), gaps, gaps))


def test_a_fade_is_scored_on_traces_that_did_not_fit_it(stack):
    junk = np.random.default_rng(1).standard_normal(stack.truth.shape, np.float32)
    score, fade = fit_fade(junk, stack.truth, stack.places, GROUPS, AXIS)
    assert score.q_db <= 0
    assert fade.mean < 0.05


@pytest.mark.parametrize("along", ["offsets", "gaps"])
def test_a_fade_follows_offset_or_place_where_the_error_does(stack, along):
    values = getattr(stack.places, along)[:, None]
    noise = np.random.default_rng(1).normal(0, 2 * stack.truth.std(), stack.truth.shape).astype("f4")
    fade = fit_fade(stack.truth + noise * (values > np.median(values)), stack.truth, stack.places, GROUPS, AXIS)[1]
    gains = fade.table.mean(axis=(1 if along == "offsets" else 0, 2, 3))
    assert gains[0] > 0.7
    assert gains[-1] < 0.35


def test_weights_act_by_time_and_frequency():
    waves = np.cos(2 * np.pi * np.outer([10, 30, 50], AXIS.times)).astype("f4")
    weights = Weights(times_ms=(300, 700), hertz=(20, 40), values=((1, 0), (0.5, 0.5)))
    gains = np.interp(AXIS.times, [0.3, 0.7], [0, 1]) * np.array([[-0.5], [0], [0.5]]) + [[1], [0.5], [0]]
    found = weights.applied(waves, AXIS, Places(*np.ones((3, 3))))
    np.testing.assert_allclose(found[:, 30:-30], (gains * waves)[:, 30:-30], atol=0.01)


def test_weights_act_by_offset_and_gap():
    weights = Weights(offsets=(100, 300), gaps=(10, 20), values=((0,), (0.4,), (1,), (0.6,)))
    places = Places(np.array([0, 100, 200, 900]), np.array([5, 20, 10, 15]), np.ones(4))
    np.testing.assert_allclose(weights.applied(np.ones((4, 250), "f4"), AXIS, places)[:, 9], [0, 0.4, 0.5, 0.8], 1e-5)


def test_expected_q_follows_the_trials_and_falls_to_nothing_beyond_them(stack):
    places = stack.places
    true = 30 - places.offsets / 400 - 4 * np.log2(places.gaps / 10)
    trust = fit_expected_q(true + np.random.default_rng(1).normal(0, 1, COUNT), places, np.ones(COUNT, bool))
    assert np.abs(trust.expected(places) - true).max() < 1.5
    beyond = Places(np.full(2, 1000.0), np.array([50.0, 200.0]), np.array([50.0, 400.0]))
    assert trust.expected(beyond)[1] == 0
    assert trust.supports(beyond).tolist() == [True, False]


def test_expected_q_falls_below_the_shortest_offset_that_was_tried(stack):
    trust = fit_expected_q(
        np.full(COUNT, 30.0), replace(stack.places, offsets=stack.places.offsets + 200), np.ones(COUNT, bool)
    )
    near, edge, within = trust.expected(Places(np.array([50.0, 210, 900]), np.full(3, 20.0), np.full(3, 20.0)))
    assert edge == pytest.approx(within, abs=1)
    assert near < edge - 12


def test_a_trace_dies_further_out_than_its_expected_q_ends_and_is_faded_there(stack):
    trust = fit_expected_q(np.full(COUNT, 40.0), stack.places, np.ones(COUNT, bool))
    beyond = Places(np.full(3, 1000.0), *[trust.isolation[-1] * np.array([1, 2.5, 5])] * 2)
    assert (trust.expected(beyond) > 0).tolist() == [True, False, False]
    assert trust.supports(beyond).tolist() == [True, True, False]
    assert trust.remote_gains(beyond).tolist() == [1, 0.5, 0.5]


def test_a_trace_just_past_an_edge_lives_where_the_data_are_well_predicted(stack):
    just_past = Places(np.full(1, 1000.0), np.full(1, 70.0), np.full(1, 600.0))
    for q_db, lives in ((40.0, True), (10.0, False)):
        assert fit_expected_q(np.full(COUNT, q_db), stack.places, np.ones(COUNT, bool)).supports(just_past)[0] == lives


def test_a_trace_beyond_an_edge_is_more_isolated_than_one_in_a_hole_as_wide():
    recorded = scattered(20_000, 600, 300)
    wanted = Positions.around(np.array([[0.0, 0.0], [340.0, 0.0]]), np.zeros((2, 2)))
    places = Places.of(recorded[nearest_distance(wanted, recorded, True) > 50], wanted, True, 300)
    assert places.gaps[1] == pytest.approx(places.gaps[0], rel=0.2)
    assert places.isolation[1] > 2 * places.isolation[0]


def test_noisy_data_alone_kill_nothing(stack):
    assert (
        fit_expected_q(np.random.default_rng(1).normal(0, 1, COUNT), stack.places, np.ones(COUNT, bool))
        .supports(stack.places)
        .mean()
        > 0.97
    )


def test_sentinels_keep_no_step_with_a_regular_survey():
    chosen = are_sentinels(np.arange(100 * 2000)).reshape(2000, 100)
    assert chosen.mean() == pytest.approx(1 / SENTINEL_ONE_IN, rel=0.05)
    assert chosen.sum(axis=0).min() > 0


def test_a_member_replaces_the_blend_only_where_it_beats_it_by_far():
    shares = local_shares(np.array([[0.5, -9], [12, -9], [-5, -5]]), np.array([-1, -8]))
    np.testing.assert_allclose(shares, [[0, 0], [1, 0], [0, 0]])
