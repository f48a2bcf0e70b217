"""`method: auto`, expected Q, and what a run says of a poor result."""

import logging

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.stats import spearmanr

import seisreg
from seisreg.flow.study.blending import Blender
from seisreg.flow.study.trials import Trials, pose, pose_between_midpoints
from seisreg.geometry.positions import Positions, nearest_distance
from seisreg.methods.auto.weights import Places, Weights
from seisreg.methods.protocol import Window
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.signal.semblance import estimate_velocity
from seisreg.signal.spectrum import filtered
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import Reflector, guide_velocity, layered_earth, model_traces
from seisreg.synthetic.production import SMALL
from tests.flow.study.jobs import by_trace, listed_job, on_line, run, scattered

WANTED = scattered(600, side=200, longest_offset=1150)
AXIS = TimeAxis(250, 0.004)
SHOT = on_line(0, np.arange(-50, 50) * 15.0)
KEPT = np.random.default_rng(0).random(100) < 0.7


@pytest.fixture(scope="module")
def land(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("land")
    job = listed_job(folder, SMALL.recorded, SMALL.traces(SMALL.recorded), SMALL.axis, WANTED)
    return job, *run(job, client)


def elsewhere(job, folder, **changes):
    return job | {"output": str(folder / "regular.sgy")} | changes


def test_auto_is_the_default_and_as_good_as_the_best_named_method(land, tmp_path, client):
    job, found, recipe, _ = land
    assert recipe["method"]["name"] == "auto"
    assert not any(recipe["condition"].values())
    truth = SMALL.traces(WANTED)
    for name in ("alft6d", "crs", "neighbours"):
        named = run(elsewhere(job, tmp_path / name, method=name), client)[0]
        assert quality_db(truth, found) > quality_db(truth, named) - 0.5, name


def test_expected_q_is_calibrated_and_ranks_the_traces(land):
    _, found, _, result = land
    expected = result["expected_q"].values[np.argsort(result["order"].values)]
    true = by_trace(SMALL.traces(WANTED), found * (SMALL.mute(WANTED) > 0))
    assert np.median(expected) == pytest.approx(np.median(true), abs=4)
    assert spearmanr(expected, true).statistic > 0.3


def test_the_recipe_of_plan_is_a_job_with_the_same_result_and_expected_q_kills(land, tmp_path, client):
    job, found, _, result = land
    keys = seisreg.plan(elsewhere(job, tmp_path), client)["recipe"]
    least = float(np.median(result["expected_q"].values))
    again, _, killed = run(elsewhere(job, tmp_path, live={"min_expected_q": least}, **keys), client)
    np.testing.assert_array_equal(killed["live"], killed["expected_q"] >= least)
    live = again.any(axis=1)
    assert live.sum() == killed["live"].sum() == pytest.approx(len(WANTED) / 2, rel=0.3)
    np.testing.assert_array_equal(again[live], found[live])


def shots(count=14, channels=40):
    shot, channel = np.divmod(np.arange(count * channels), channels)
    return shot, on_line(25.0 * shot, 25.0 * (shot + channel) + 100)


def window_for(recorded, wanted):
    return Window(model_traces(layered_earth(1, end=1, events=8), recorded, AXIS), recorded, wanted, AXIS, (12.5, 12.5))


def test_a_trial_withholds_whole_shots_if_shots_are_wanted():
    shot, every = shots()
    lost = np.isin(shot, (3, 8, 9))
    (trial,) = pose(window_for(every[~lost], every[lost]), None)
    probed = {tuple(source) for source in trial.window.wanted[trial.is_probe].source}
    assert probed
    assert not probed & {tuple(source) for source in trial.window.recorded.source}


def test_a_trial_opens_gaps_as_wide_as_the_real_ones():
    recorded = scattered(5000, 400, 300)
    centres = scattered(12, 300, 200, seed=1)
    recorded = recorded[nearest_distance(centres, recorded, reciprocity=True) > 70]
    (trial,) = pose(window_for(recorded, centres), None)
    gaps = nearest_distance(trial.window.recorded, trial.window.wanted[trial.is_probe], reciprocity=True)
    assert gaps.max() > 55
    assert gaps.min() > 1


def test_a_blend_takes_each_band_from_the_method_that_is_right_there():
    trials = Trials(pose(window_for(scattered(3000, 400, 300), scattered(50, 300, 200, seed=1)), None))
    noise = np.random.default_rng(0).normal(0, trials.truth.std(), trials.truth.shape).astype("f4")
    low = filtered(noise, 0.004, np.array([0, 12, 16, 125.0]), np.array([1, 1, 0, 0.0]))
    high = filtered(noise, 0.004, np.array([0, 40, 45, 125.0]), np.array([0, 0, 0.4, 0.4]))
    blender = Blender(trials)
    score, weights, _ = blender.blend([trials.truth + low, trials.truth + high])
    assert score > max(trials.q_db(trials.truth + low), trials.q_db(trials.truth + high)) + 8
    assert np.mean(weights[0].values, axis=0)[[0, -1]] == pytest.approx([0, 1], abs=0.15)
    np.testing.assert_allclose(sum(part.applied(noise, AXIS, blender.places) for part in weights), noise, atol=1e-5)


def test_weights_act_by_time_and_frequency():
    waves = np.cos(2 * np.pi * np.outer([10, 30, 50], AXIS.times)).astype("f4")
    weights = Weights(times_ms=(300, 700), hertz=(20, 40), values=((1, 0), (0.5, 0.5)))
    gains = np.interp(AXIS.times, [0.3, 0.7], [0, 1]) * np.array([[-0.5], [0], [0.5]]) + [[1], [0.5], [0]]
    found = weights.applied(waves, AXIS, Places(np.ones(3), np.ones(3)))
    np.testing.assert_allclose(found[:, 30:-30], (gains * waves)[:, 30:-30], atol=0.01)


def test_weights_act_by_offset_and_gap():
    weights = Weights(offsets=(100, 300), gaps=(10, 20), values=((0,), (0.4,), (1,), (0.6,)))
    places = Places(np.array([0, 100, 200, 900]), np.array([5, 20, 10, 15]))
    np.testing.assert_allclose(weights.applied(np.ones((4, 250), "f4"), AXIS, places)[:, 9], [0, 0.4, 0.5, 0.8], 1e-5)


@pytest.mark.parametrize("along", ["offsets", "gaps"])
def test_a_blend_follows_offset_or_place_where_the_best_method_does(along):
    trials = Trials(pose(window_for(scattered(3000, 400, 300), scattered(50, 300, 200, seed=1)), None))
    blender, random = Blender(trials), np.random.default_rng(0)
    values = getattr(blender.places, along)[:, None]
    far = values > np.median(values[trials.is_probe])
    noise = random.normal(0, trials.truth.std(), (2, *trials.truth.shape)).astype("f4")
    score, weights, _ = blender.blend([trials.truth + noise[0] * far, trials.truth + noise[1] * ~far])
    shares = weights[0].table.mean(axis=(1 if along == "offsets" else 0, 2, 3))
    assert shares[0] > 0.8
    assert shares[-1] < 0.2
    assert score > trials.q_db(trials.truth + (noise[0] * far + noise[1] * ~far) / 2) + 2


def test_between_the_points_of_a_coarse_lattice_a_trial_withholds_whole_midpoints():
    recorded = land_geometry(0, side=600, station=100, longest_offset=900, flawless=True)
    (trial,) = pose_between_midpoints(window_for(recorded, WANTED), None)
    apart = cKDTree(trial.window.recorded.midpoint).query(trial.window.wanted[trial.is_probe].midpoint)[0]
    assert trial.stretch == pytest.approx(np.sqrt(2))
    assert np.median(apart) == pytest.approx(50)
    assert not pose_between_midpoints(window_for(recorded, recorded[::7]), None)
    assert not pose_between_midpoints(window_for(scattered(3000, 600, 900), WANTED), None)


def test_a_velocity_is_estimated_from_gathers():
    positions = scattered(300, 10, 1200)
    earth = [Reflector(t0=t0, velocity=guide_velocity(t0)) for t0 in np.arange(0.4, 1.25, 0.1)]
    axis = TimeAxis(375, 0.004)
    picks = estimate_velocity(model_traces(earth, positions, axis), positions.distance, np.arange(300) % 10, axis)
    times = np.array([0.5, 0.8, 1.1])
    np.testing.assert_allclose(np.interp(times, *picks.T), guide_velocity(times), rtol=0.03)


def test_without_a_velocity_one_is_estimated_and_that_is_said(land, tmp_path, client):
    found, recipe, _ = run(elsewhere(land[0], tmp_path, velocity=None), client)
    assert any("was estimated" in note for note in recipe["notes"])
    assert quality_db(SMALL.traces(WANTED), found) > quality_db(SMALL.traces(WANTED), land[1]) - 4


def warnings_of(caplog, traces, positions=SHOT, **options):
    with caplog.at_level(logging.WARNING, "seisreg"):
        found = seisreg.reconstruct(
            traces[KEPT], positions.table[KEPT], positions.table[~KEPT], interval=0.004, **options
        )
    return found, caplog.text


def test_a_clean_gather_draws_no_warning(caplog):
    traces = model_traces(layered_earth(1, end=1, events=6), SHOT, AXIS)
    found, said = warnings_of(caplog, traces)
    assert quality_db(traces[~KEPT], found) > 20
    assert not said


@pytest.mark.parametrize("method", ["auto", "radon-linear"])
def test_what_cannot_be_predicted_is_faded_and_warned_of(caplog, method):
    noise = np.random.default_rng(0).standard_normal((100, 100), np.float32)
    found, said = warnings_of(caplog, noise, method=method)
    assert "expected to be poor" in said
    assert found.var() < 0.05


def test_a_named_method_that_loses_to_plain_interpolation_is_warned_of(caplog):
    traces = model_traces([Reflector(t0=0.5, velocity=9000)], SHOT, AXIS)
    said = warnings_of(caplog, traces, method={"name": "radon-linear", "solver": "stack"})[1]
    assert "plain interpolation" in said
    assert "method: auto" in said


def test_a_trial_is_held_where_every_gap_would_swallow_all_its_traces():
    recorded = scattered(2000, 100, 100)
    wanted = Positions.around(np.zeros((5, 2)), np.full((5, 2), 400.0))
    (trial,) = pose(window_for(recorded, wanted), None)
    assert 100 < trial.is_probe.sum() < 400
