"""`method: auto`, expected Q, and what a run says of a poor result."""

import logging

import numpy as np
import pytest
from scipy.stats import spearmanr

import seisreg
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.signal.semblance import estimate_velocity
from seisreg.synthetic.earth import Reflector, guide_velocity, layered_earth, model_traces
from tests.flow.study.jobs import by_trace, listed_job, on_line, run, scattered
from tests.models.production import SMALL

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
