"""What a run says of its traces, where the survey ends and where one part of it is unlike the rest."""

import logging

import numpy as np
import pytest

import seisreg
from seisreg.conditioning.corrections import advanced
from seisreg.methods.crs.settings import Crs
from seisreg.methods.dispatch import solve
from seisreg.methods.protocol import Estimate
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import Reflector, guide_velocity, model_traces
from tests.flow.study.jobs import by_trace, listed_job, on_line, run
from tests.support import AXIS, EARTH, read_segy, small_job

BEYOND = {
    "grid": {"origin": [-100, -100], "inline_azimuth": 90, "bin_size": 50, "crosslines": 18, "inlines": 5},
    "target": {"kind": "polar", "offsets": [200, 450, 1800], "azimuths": [30, 120]},
}


@pytest.fixture(scope="module")
def beyond(tmp_path_factory, client):
    """The survey ends at x = 150 and at offsets of 600, and the target at 750 and 1,800."""
    job = small_job(tmp_path_factory.mktemp("beyond"), **BEYOND)
    return job, seisreg.run(job, client).load()


def again(job, folder, client, **changes):
    return seisreg.run(job | {"output": str(folder / "again.sgy")} | changes, client).load()


def test_traces_beyond_the_data_are_dead_and_live_ones_beat_silence(beyond):
    job, result = beyond
    live = result["live"].values
    assert live[:, :5, :2].all()
    assert not live[:, -3:].any()
    assert not live[:, :, 2].any()
    positions, traces = read_segy(job["output"]["segy"])
    true = by_trace(model_traces(EARTH, positions[live.ravel()], AXIS), traces[live.ravel()])
    assert np.mean(true < -1) < 0.02
    assert np.mean(result["expected_q"].values[live].clip(max=25) > true + 8) < 0.05


def test_plan_says_what_share_will_be_dead(beyond, client):
    job, result = beyond
    assert seisreg.plan(job, client)["dead_share"] == pytest.approx(1 - result["live"].values.mean(), abs=0.02)


def test_life_and_distance_do_not_depend_on_the_windows(beyond, tmp_path, client):
    job, result = beyond
    other = again(job, tmp_path, client, method={"name": "alft6d", "window_bins": 4})
    np.testing.assert_array_equal(other["live"], result["live"])
    np.testing.assert_array_equal(other["distance"], result["distance"])


def test_a_null_limit_keeps_every_trace_and_the_run_describes_its_result(beyond, tmp_path, client, caplog):
    job, result = beyond
    with caplog.at_level(logging.INFO, "seisreg"):
        seisreg.run(job, client)
    assert f"{int(result['live'].sum()):,} live" in caplog.text
    assert "too far from recorded traces" in caplog.text
    median = result.attrs["seisreg"]["recipe"]["outcome"]["median_q_db"]
    assert median == pytest.approx(np.median(result["expected_q"].values[result["live"].values]), abs=0.5)
    kept = again(job, tmp_path, client, live={"min_expected_q": None})
    assert kept["live"].values[:, :, :2].all()
    assert kept["expected_q"].values[:, -3:].max() < 3


def test_without_the_fade_amplitudes_are_left_alone():
    noise, shot = np.random.default_rng(0).standard_normal((100, 100), np.float32), on_line(0, 15.0 * np.arange(100))
    kept = np.random.default_rng(1).random(100) < 0.7
    given = noise[kept], shot.table[kept], shot.table[~kept]
    faded, plain = (
        seisreg.reconstruct(*given, interval=0.004, method={"name": "neighbours", "fade": fade})
        for fade in (True, False)
    )
    assert faded.var() < 0.05
    assert plain.var() > 0.4


SHORT = TimeAxis(160, 0.004)
SHOT, CHANNEL = np.divmod(np.arange(260 * 40), 40)
LINE = on_line(25.0 * SHOT, 25.0 * (SHOT + CHANNEL - 20) + 12.5)
LOST = (np.random.default_rng(0).random(260) < 0.25)[SHOT] & (SHOT > 3) & (SHOT < 256)
BEDS = [Reflector(t0=t0, velocity=guide_velocity(t0), amplitude=a) for t0, a in ((0.25, 1), (0.36, -0.7), (0.5, 0.8))]
TRACES = model_traces(BEDS, LINE, SHORT) + np.random.default_rng(1).normal(0, 0.003, (len(LINE), 160)).astype("f4")
TRUTH, FIRST, LAST = model_traces(BEDS, LINE[LOST], SHORT), SHOT[LOST] < 30, SHOT[LOST] > 130


def on_the_line(folder, client, traces, **changes):
    found, recipe, result = run(listed_job(folder, LINE[~LOST], traces[~LOST], SHORT, LINE[LOST], **changes), client)
    return found, recipe, result["expected_q"].values[np.argsort(result["order"].values)]


@pytest.fixture(scope="module")
def clean(tmp_path_factory, client):
    return on_the_line(tmp_path_factory.mktemp("clean"), client, TRACES)[0]


def test_statics_at_one_end_are_found_there_and_cost_the_rest_nothing(clean, tmp_path, client):
    terms = np.random.default_rng(2).normal(0, 0.8, (2, 300)) * (np.arange(300) < [[50], [70]])
    traces = advanced(TRACES, terms[0, SHOT] + terms[1, SHOT + CHANNEL])
    found, recipe, expected = on_the_line(tmp_path, client, traces)
    assert recipe["condition"]["statics"]
    assert quality_db(TRUTH[FIRST], found[FIRST]) > quality_db(TRUTH[FIRST], traces[LOST][FIRST]) + 5
    assert quality_db(TRUTH[LAST], found[LAST]) > quality_db(TRUTH[LAST], clean[LAST]) - 1
    assert np.median(expected[FIRST]) < np.median(by_trace(TRUTH, found)[FIRST]) + 8


def test_trials_are_held_in_the_clean_third_of_a_line_that_has_statics_and_noise_in_the_others(tmp_path, client):
    random = np.random.default_rng(2)
    terms = random.normal(0, 0.8, (2, 300)) * (np.arange(300) < [[90], [110]])
    noise = random.normal(0, 0.3, TRACES.shape).astype("f4") * (np.abs(SHOT[:, None] - 130) < 30)
    recipe = on_the_line(tmp_path, client, advanced(TRACES, terms[0, SHOT] + terms[1, SHOT + CHANNEL]) + noise)[1]
    assert recipe["blind_q_db"] > 25


def test_statics_that_leave_a_poor_trial_as_poor_are_not_applied(tmp_path, client):
    random = np.random.default_rng(2)
    terms = random.normal(0, 0.65, (2, 300))
    # Each trace has louder arrivals of its own, which no neighbour shares.
    own = 1.3 * advanced(TRACES, random.uniform(-60, 60, len(TRACES)))
    traces = advanced(TRACES, terms[0, SHOT] + terms[1, SHOT + CHANNEL]) + own
    assert not on_the_line(tmp_path, client, traces)[1]["condition"]["statics"]


def test_expected_q_follows_noise_that_the_study_did_not_meet(tmp_path, client):
    noise = np.random.default_rng(2).normal(0, 0.3, TRACES.shape).astype("f4") * (SHOT[:, None] < 50)
    found, _, expected = on_the_line(tmp_path, client, TRACES + noise, method="alft6d")
    true = by_trace(TRUTH, found)
    assert np.median(expected[FIRST]) == pytest.approx(np.median(true[FIRST]), abs=8)
    assert np.median(expected[LAST]) > np.median(expected[FIRST]) + 10


def test_a_lone_spike_does_no_harm(clean, tmp_path, client):
    traces = TRACES.copy()
    traces[np.flatnonzero(~LOST)[-700], 90] = 60
    assert quality_db(TRUTH, on_the_line(tmp_path, client, traces)[0]) > quality_db(TRUTH, clean) - 1


def test_a_part_that_fails_in_some_windows_is_dropped_there(tmp_path, client, caplog):
    sound = solve.dispatch(Crs)

    def failing(method, window):
        far = np.abs(window.wanted.midpoint).max(axis=1, keepdims=True) < 1000
        return Estimate(sound(method, window).traces * np.where(far, -1, 1).astype("f4"))

    blend = [{"method": {"name": name}, "weights": {"values": [[0.5]]}} for name in ("alft6d", "crs")]
    solve.register(Crs, failing)
    try:
        with caplog.at_level(logging.WARNING, "seisreg"):
            found = on_the_line(tmp_path, client, TRACES, method={"blend": blend})[0]
    finally:
        solve.register(Crs, sound)
    assert "was dropped" in caplog.text
    assert np.median(by_trace(TRUTH, found)[FIRST]) > 30
