"""Each step of the pipeline, against what was put into the traces."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import seisreg
from seisreg.conditioning.corrections import advanced
from seisreg.conditioning.shots import in_bad_shots
from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.alft.settings import Alft6d
from seisreg.methods.crs.settings import Crs
from seisreg.methods.protocol import Window
from seisreg.methods.wrap import apply_method, put_mute_back
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.steps.arrivals import FirstArrivals
from seisreg.steps.balance import fit_balance
from seisreg.steps.pipeline import Pipeline
from seisreg.steps.rate import coarsening
from seisreg.synthetic.earth import Reflector, guide_velocity, layered_earth, model_traces, ricker
from tests.flow.study.jobs import listed_job, on_line, run, scattered
from tests.steps.test_invariance import AXIS, EARTH, PICKS, RECORDED, TRACES, TRUTH, WANTED

GUIDE = VelocityField.from_picks(*PICKS.T)
CLEAN = model_traces(EARTH, RECORDED, AXIS)
SHOTS = np.unique(RECORDED.source, axis=0, return_inverse=True)[1].ravel()
FULLEST = np.bincount(SHOTS).argmax() == SHOTS


def window_of(traces, **changes):
    return Window(traces.astype("f4"), RECORDED, WANTED, AXIS, (25, 25), GUIDE, **changes)


def test_the_balance_undoes_a_decay_and_leaves_level_or_sparse_traces_alone():
    level = np.random.default_rng(0).standard_normal(CLEAN.shape)
    decay = AXIS.times.clip(min=0.004) ** -2 * np.exp(-RECORDED.distance[:, None] / 500)
    left = 20 * np.log10(fit_balance(window_of(level * decay)).gains(RECORDED.distance, AXIS) * decay)[:, 30:]
    assert left.std() < 1
    assert fit_balance(window_of(level)) is None
    assert fit_balance(window_of(model_traces(EARTH[::15], RECORDED, AXIS))) is None


def test_first_arrivals_are_found_and_nothing_appears_before_them():
    def direct(positions):
        offsets = positions.distance[:, None]
        return 6000 / (offsets + 50) * ricker(AXIS.times - 0.04 - offsets / 1900, 25)

    window = window_of(CLEAN + direct(RECORDED))
    arrivals = FirstArrivals.of(window)
    assert arrivals.are_direct
    assert not FirstArrivals.of(window_of(CLEAN)).are_loud
    assert np.diff(arrivals.onset_at(np.array([100.0, 400])))[0] == pytest.approx(300 / 1900 / AXIS.interval, abs=1.5)
    found = Pipeline(method=Alft6d(picks="events", first_arrivals=True)).predict(window).traces
    before = AXIS.times < WANTED.distance[:, None] / 1900 - 0.02
    assert quality_db(TRUTH + direct(WANTED), found) > 20
    assert np.square(found[before]).sum() < 1e-5 * np.square(found).sum()


@pytest.mark.parametrize(("interval", "factor"), [(0.004, 1), (0.001, 4)])
def test_traces_are_solved_at_the_rate_that_their_band_needs(interval, factor):
    axis = TimeAxis(round(1.2 / interval), interval)
    window = replace(window_of(model_traces(EARTH, RECORDED, axis, 28)), axis=axis)
    assert coarsening(window) == factor
    found = Pipeline(method=Alft6d(picks="events"), coarsening=factor).predict(window).traces
    assert quality_db(model_traces(EARTH, WANTED, axis, 28), found) > 28


@pytest.mark.parametrize("method", [Crs(), Alft6d(picks="events")], ids=["crs", "alft6d"])
@pytest.mark.parametrize("span", [(120, 230), (0, 140)], ids=["late start", "early end"])
def test_times_that_some_shots_did_not_record_do_not_weaken_the_rest(method, span):
    live = np.where((SHOTS % 3 == 0)[:, None], span, (0, AXIS.samples))
    window = window_of(CLEAN, live=live)
    window = replace(window, traces=CLEAN * window.live_mask())
    found = Pipeline(method=method).predict(window).traces
    put_mute_back(found, method, window)
    assert quality_db(TRUTH, found) > quality_db(TRUTH, apply_method(method, window_of(CLEAN)).traces) - 5


BAD = {
    "none": lambda traces: traces,
    "late": lambda traces: advanced(traces, np.full(len(traces), -15.0)),
    "early": lambda traces: advanced(traces, np.full(len(traces), 40.0)),
    "noise alone": lambda traces: np.random.default_rng(0).normal(0, 3, traces.shape),
}


@pytest.mark.parametrize("fault", BAD)
def test_a_bad_shot_is_told_from_the_others(fault):
    traces = TRACES.copy()
    traces[FULLEST] = BAD[fault](traces[FULLEST])
    np.testing.assert_array_equal(in_bad_shots(window_of(traces)), FULLEST & (fault != "none"))


def test_a_job_leaves_out_a_late_shot_and_lists_it(tmp_path, client):
    traces = np.where(FULLEST[:, None], BAD["late"](CLEAN), CLEAN)
    found = run(listed_job(tmp_path, RECORDED, traces, AXIS, WANTED), client)[0]
    with (tmp_path / "regular.edits.csv").open() as file:
        listed = {int(row["trace"]) - 1 for row in csv.DictReader(file) if row["reason"] == "shot"}
    assert quality_db(TRUTH, found) > 30
    assert listed <= set(np.flatnonzero(FULLEST))
    assert len(listed) > FULLEST.sum() / 2


def test_on_streamers_a_dipping_event_is_moved_to_the_wanted_azimuth():
    x, cable, group = np.indices((16, 8, 24)).reshape(3, -1)
    sources = np.column_stack([25.0 * x + 100, 0 * x])
    recorded = Positions(sources, sources + np.column_stack([-400 - 25.0 * group, 80.0 * cable - 280]))
    outer = recorded[(np.abs(recorded.midpoint[:, 1]) > 70) & (np.abs(recorded.midpoint[:, 0] + 50) < 100)][::7]
    wanted = Positions.around(outer.midpoint, np.outer(outer.distance, [-1, 0]))
    plane = [Reflector(t0=0.6, velocity=guide_velocity(0.6), dip=28, dip_azimuth=45)]
    window = Window(model_traces(plane, recorded, AXIS), recorded, wanted, AXIS, (12.5, 25), GUIDE)
    truth = model_traces(plane, wanted, AXIS)
    unmoved = model_traces(plane, outer, AXIS)
    assert quality_db(truth, apply_method(Alft6d(picks="events"), window).traces) > quality_db(truth, unmoved) + 10


def test_what_no_trial_bears_on_is_of_unknown_q():
    receivers = scattered(400, side=700, longest_offset=0).source
    shot = Positions(0 * receivers, receivers)
    wanted = Positions(np.repeat([[0.0, 0], [60, 0]], 30, axis=0), receivers[:60] * 0.9)
    traces = model_traces(EARTH[:6], shot, AXIS)
    found = seisreg.reconstruct(traces, shot.table, wanted.table, interval=0.004, velocity=PICKS, as_dataset=True)
    assert np.isfinite(found["expected_q"][:30]).all()
    assert np.isnan(found["expected_q"][30:]).all()


def test_traces_just_past_the_end_of_a_spread_are_live_and_right():
    shot, axis = on_line(0, np.arange(-60, 61) * 15.0), TimeAxis(250, 0.004)
    kept = (np.random.default_rng(0).random(len(shot)) < 0.7) & (np.abs(np.arange(-60, 61)) < 59)
    kept[[2, -3]] = True
    traces = model_traces(layered_earth(1, end=1, events=6), shot, axis)
    found = seisreg.reconstruct(traces[kept], shot.table[kept], shot.table[~kept], interval=0.004, method="alft5d")
    assert quality_db(traces[[0, 1, -2, -1]], found[[0, 1, -2, -1]]) > 10


def test_a_good_shot_far_from_the_others_is_not_taken_for_a_bad_one():
    """The earth changes along the line, so traces are the less alike the further apart they are."""
    shots = np.r_[np.arange(0.0, 300, 10), 600, 640, 680, 720, 760]
    source = np.repeat(shots, 24)
    recorded = on_line(source, source + np.tile(np.arange(24) * 4.0, len(shots)))
    random = np.random.default_rng(0)
    phases = np.outer(recorded.midpoint[:, 0], random.normal(0, 1 / 22, 40)) + random.uniform(0, 7, 40)
    traces = np.cos(phases) @ ricker(AXIS.times - np.linspace(0.05, AXIS.times[-1] - 0.05, 40)[:, None], 40)
    assert not in_bad_shots(Window(traces.astype("f4"), recorded, recorded, AXIS, (25, 25))).any()
