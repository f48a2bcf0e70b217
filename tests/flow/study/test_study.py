"""The study in whole jobs: its budget, its store, its areas, and what it lets through to a solver."""

import logging

import numpy as np
import pytest
from distributed import Client, LocalCluster

import seisreg
from seisreg.flow.study import areas, stored
from seisreg.geometry.positions import Positions
from seisreg.methods.alft.settings import Alft6d
from seisreg.methods.dispatch import solve
from seisreg.methods.protocol import Window
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.steps.pipeline import Pipeline
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import Reflector, guide_velocity, layered_earth, model_traces, ricker
from seisreg.validation import policy
from tests.flow.study.jobs import by_trace, listed_job, on_line, run, scattered
from tests.support import AXIS, EARTH, small_job

RECORDED = land_geometry(1, side=350, line=150, longest_offset=600)
WANTED = scattered(300, side=250, longest_offset=500)
CLEAN, TRUTH = model_traces(EARTH, RECORDED, AXIS), model_traces(EARTH, WANTED, AXIS)


def job_on(folder, traces=CLEAN, **changes):
    return listed_job(folder, RECORDED, traces, AXIS, WANTED, **changes)


def test_plan_qc_and_run_share_one_study(tmp_path, client, monkeypatch):
    studies, study = [], stored.study
    monkeypatch.setattr(stored, "study", lambda *arguments: studies.append(1) or study(*arguments))
    job = job_on(tmp_path)
    planned = seisreg.plan(job, client)["recipe"]
    assert seisreg.assess(job, client).scores["recipe"] == planned
    run(job, client)
    assert seisreg.plan(job, client)["recipe"] == planned
    assert len(studies) == 1
    assert not list(tmp_path.glob("*.study"))
    seisreg.plan(job | {"method": "neighbours"}, client)
    assert len(studies) == 2


def test_an_interrupted_study_resumes_and_settings_of_the_output_cost_no_new_one(tmp_path, client, monkeypatch):
    calls, predict, most = [], Pipeline.predict_anywhere, [0]

    def counted(*arguments):
        if len(calls) >= most[0]:
            raise seisreg.UserError("stopped")
        calls.append(1)
        return predict(*arguments)

    monkeypatch.setattr(Pipeline, "predict_anywhere", counted)
    most[0] = 1000
    whole = seisreg.plan(job_on(tmp_path / "whole"), client)["recipe"]
    needed, most[0] = len(calls), len(calls) - 1
    calls.clear()
    job = job_on(tmp_path / "stopped")
    with pytest.raises(seisreg.UserError, match="stopped"):
        seisreg.plan(job, client)
    calls.clear()
    most[0] = 1000
    assert seisreg.plan(job, client)["recipe"] == whole
    assert 0 < len(calls) < needed / 2

    run(job, client)
    monkeypatch.setattr(stored, "study", lambda *_: pytest.fail("it studied again"))
    others = {"live": {"max_distance": 90}, "method": {"fade": False}, "area": {"time_ms": [200, 600]}}
    for key, value in others.items():
        assert run(job | {key: value}, client, overwrite=True)[1]["method"]["fade"] is (key != "method")


def test_a_job_on_an_area_has_the_recipe_of_the_whole_survey(tmp_path, client):
    job = small_job(tmp_path, method="auto")
    whole = seisreg.run(job, client).load()
    line = seisreg.run(job | {"area": {"inlines": [6, 6]}, "output": str(tmp_path / "line.sgy")}, client).load()
    assert line.attrs["seisreg"]["recipe"]["method"] == whole.attrs["seisreg"]["recipe"]["method"]
    assert quality_db(whole["amplitude"].sel(inline=[6]).values, line["amplitude"].values) > 35


def test_the_samples_do_not_depend_on_the_workers_of_the_study(tmp_path, client):
    options = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as two,
    ):
        found = run(job_on(tmp_path / "two"), two)[0]
    np.testing.assert_array_equal(run(job_on(tmp_path / "one"), client)[0], found)


def test_a_large_survey_is_studied_in_several_areas(tmp_path, client, monkeypatch):
    shot, channel = np.divmod(np.arange(240 * 24), 24)
    every, lost = on_line(25.0 * shot, 25.0 * (shot + channel)), np.random.default_rng(0).random(240)[shot] < 0.25
    earth = [Reflector(t0=t0, velocity=guide_velocity(t0), dip=0.5) for t0 in (0.3, 0.45, 0.6)]
    traces, seen, read = model_traces(earth, every, AXIS), set(), areas.TestArea.read
    monkeypatch.setattr(policy, "MORE_AREAS", (1000, 2000))
    monkeypatch.setattr(policy, "LINE_AREA_TRACES", 1000)
    monkeypatch.setattr(areas.TestArea, "read", lambda area, plan: seen.add(area.number) or read(area, plan))
    found, recipe, _ = run(listed_job(tmp_path, every[~lost], traces[~lost], AXIS, every[lost]), client)
    assert len(seen) == 3
    assert min(recipe["blind_q_db"], quality_db(traces[lost], found)) > 30


def test_no_open_setting_reaches_a_solver():
    with pytest.raises(ValueError, match="`picks` is open"):
        solve(Alft6d(), Window(CLEAN, RECORDED, WANTED, AXIS, (25, 25)))


def test_alft_in_a_written_blend_fits_events_of_the_degree_that_is_asked(tmp_path, client):
    found = {}
    for degree in (1, 3):
        # With more rounds, further events make up for a low degree.
        blend = [{"method": {"name": "alft6d", "degree": degree, "rounds": 3}}]
        found[degree], recipe, _ = run(job_on(tmp_path / str(degree), method={"blend": blend}), client)
        assert recipe["method"]["blend"][0]["method"]["picks"] == "events"
    assert quality_db(TRUTH, found[3]) > quality_db(TRUTH, found[1]) + 2


def test_demanding_one_step_lets_no_other_in(tmp_path, client):
    recipe = run(job_on(tmp_path, condition={"edit": True}), client)[1]
    assert [step for step, used in recipe["condition"].items() if used] == ["edit"]


def test_mains_hum_is_screened_without_changing_what_is_withheld(tmp_path, client):
    random = np.random.default_rng(0)
    hum = 4 * CLEAN.std() * np.sin(2 * np.pi * 50 * AXIS.times + random.uniform(0, 7, (len(CLEAN), 1)))
    found, recipe, _ = run(
        job_on(tmp_path, (CLEAN + hum * (random.random((len(CLEAN), 1)) < 0.3)).astype("f4")), client
    )
    assert recipe["condition"]["weights"]
    assert quality_db(TRUTH, found) > 22


def ground_roll(size, speed):
    offsets = RECORDED.distance[:, None]
    return size * CLEAN.std() * ricker(AXIS.times - 0.1 - offsets / speed, 9) / np.sqrt(1 + offsets / 100)


def test_ground_roll_that_the_model_leaves_does_not_pass_for_signal(tmp_path, client):
    job = job_on(
        tmp_path, (CLEAN + ground_roll(160, 600)).astype("f4"), method="alft6d", condition={"ground_roll": True}
    )
    found, _, result = run(job, client)
    expected, true = result["expected_q"].values[np.argsort(result["order"].values)], by_trace(TRUTH, found)
    assert np.mean(true < 8) > 0.2
    assert np.mean(expected > np.maximum(true, 0) + 8) < 0.1


def test_qc_and_the_study_agree_and_count_no_removed_ground_roll_as_error(tmp_path, client):
    roll = ground_roll(12, 500)
    job = job_on(tmp_path, (CLEAN + roll).astype("f4"))
    found, recipe, _ = run(job, client)
    blind = seisreg.assess(job, client).scores["holdout_q_db"]
    assert recipe["condition"]["ground_roll"]
    assert quality_db(CLEAN, CLEAN + roll) < 3
    assert blind == pytest.approx(recipe["blind_q_db"], abs=4)
    # The withheld traces keep what the model left of the ground roll, and the output does not.
    assert 21.7 < blind < quality_db(TRUTH, found)


def test_a_binned_cube_of_planes_gets_plane_waves(caplog):
    index = np.indices((8,) * 4).reshape(4, -1).T
    times = np.array([0.1, 0.17, 0.25]) + (index - 3.5) @ np.random.default_rng(1).uniform(-0.004, 0.004, (4, 3))
    traces = ricker(0.004 * np.arange(90) - times[..., None], 28).sum(axis=1).astype("f4")
    table = Positions.around(20.0 * index[:, :2], 150 + 40.0 * index[:, 2:]).table
    kept = np.random.default_rng(0).random(len(index)) < 0.2
    with caplog.at_level(logging.WARNING, "seisreg"):
        found = seisreg.reconstruct(traces[kept], table[kept], table[~kept], interval=0.004)
    assert quality_db(traces[~kept], found) > 28
    assert not caplog.text


def test_on_regular_input_auto_is_within_a_decibel_of_the_best_named_method():
    earth, axis = layered_earth(1, end=1.1, events=10), TimeAxis(280, 0.004)
    coarse = land_geometry(1, side=500, station=100, longest_offset=900, flawless=True)
    wanted = scattered(500, side=300, longest_offset=800)
    options = {"interval": 0.004, "velocity": np.column_stack([axis.times, guide_velocity(axis.times)])}
    given, truth = (model_traces(earth, coarse, axis), coarse.table, wanted.table), model_traces(earth, wanted, axis)
    scores = {
        name: quality_db(truth, seisreg.reconstruct(*given, method=name, **options))
        for name in ("auto", "alft6d", "crs")
    }
    assert scores["auto"] > max(scores.values()) - 1
