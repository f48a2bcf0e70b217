"""Named methods with nothing set, on data whose mutes, fold, moveout or receivers defeat fixed defaults."""

from dataclasses import replace

import numpy as np
import pytest

import seisreg
from seisreg.conditioning.corrections import advanced
from seisreg.flow.study.trials import TrialSet
from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.alft.events.solver import EFFORTS
from seisreg.methods.alft.settings import Alft6d
from seisreg.methods.crs.settings import Crs
from seisreg.methods.protocol import Window
from seisreg.methods.wrap import apply_method
from seisreg.signal.axis import TimeAxis
from seisreg.signal.mute import taper_length
from seisreg.signal.nmo import apply_nmo
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import Reflector, guide_velocity, layered_earth, model_traces
from tests.flow.study.jobs import listed_job, on_line, run, scattered
from tests.models.production import MUTE_TAPER, SMALL

WANTED = scattered(500, side=180, longest_offset=1100)
GUIDE = VelocityField.from_picks(np.array([0.0, 3.0]), guide_velocity(np.array([0.0, 3.0])))


@pytest.fixture(scope="module")
def muted():
    return SMALL.traces(SMALL.recorded)


def test_the_taper_of_a_mute_is_measured(muted):
    assert taper_length(muted, 0.004) == pytest.approx(MUTE_TAPER / 0.004, rel=0.15)
    assert taper_length(muted * (SMALL.mute(SMALL.recorded) == 1), 0.004) == 0
    assert taper_length(model_traces(layered_earth(1), SMALL.recorded, SMALL.axis), 0.004) == 0


@pytest.mark.parametrize(
    "method", [Alft6d(picks="events"), Alft6d(picks="waves", offset_windows=1), Crs()], ids=["events", "waves", "crs"]
)
def test_a_ragged_mute_is_missing_samples_and_no_data(method, monkeypatch):
    earth = [Reflector(t0=one.t0, velocity=guide_velocity(one.t0), amplitude=one.amplitude) for one in SMALL.earth]
    starts = np.random.default_rng(0).uniform(0.7, 0.9, (len(SMALL.recorded), 1))
    muted = model_traces(earth, SMALL.recorded, SMALL.axis) * (SMALL.axis.times > starts)
    window, edge = Window(muted, SMALL.recorded, WANTED, SMALL.axis, (25, 25), GUIDE), slice(210, 225)
    missing = apply_method(method, window).traces[:, edge]
    monkeypatch.setattr(type(method), "takes_mutes", False)
    as_data = apply_method(method, window).traces[:, edge]
    truth = model_traces(earth, WANTED, SMALL.axis)[:, edge]
    assert quality_db(truth, missing) > quality_db(truth, as_data) + 6


def test_a_job_on_long_offsets_is_right_from_the_mute_to_the_end_of_the_record(tmp_path, client, muted):
    found, _, _ = run(listed_job(tmp_path, SMALL.recorded, muted, SMALL.axis, WANTED, method="alft6d"), client)
    truth, gain = SMALL.traces(WANTED), SMALL.mute(WANTED)
    just_below = (gain == 1) & (np.roll(gain, 25, axis=1) < 1)
    assert quality_db(truth, found) > 24
    assert quality_db(truth[just_below], found[just_below]) > 20
    assert quality_db(truth[:, -25:], found[:, -25:]) > 20
    assert np.square(found[gain == 0]).sum() < 1e-4 * np.square(found).sum()


def test_a_stretch_mute_on_input_with_nmo_is_missing_data(tmp_path, client):
    def flat(positions):
        traces = apply_nmo(model_traces(SMALL.earth, positions, SMALL.axis), positions, GUIDE, SMALL.axis, SMALL.axis)
        return traces * (SMALL.axis.times > positions.distance[:, None] / 1500)

    job = listed_job(tmp_path, SMALL.recorded, flat(SMALL.recorded), SMALL.axis, WANTED, method="alft6d")
    found, truth = run(job | {"nmo": {"in_input": True}}, client)[0], flat(WANTED)
    just_below = (truth != 0) & (np.roll(truth, 25, axis=1) == 0) & (SMALL.axis.times < 1)
    assert quality_db(truth * just_below, found * just_below) > 18


def test_a_patch_takes_no_more_traces_at_a_higher_fold():
    earth, axis, wanted = layered_earth(1, end=0.8, events=3), TimeAxis(200, 0.004), scattered(100, 150, 400)
    recorded = scattered(4 * EFFORTS["standard", "area"].most_traces, 250, 550, seed=1)
    window = Window(model_traces(earth, recorded, axis), recorded, wanted, axis, (25, 25), GUIDE)
    estimate = apply_method(Alft6d(picks="events"), window)
    assert estimate.chosen["patch traces"] <= EFFORTS["standard", "area"].most_traces
    assert quality_db(model_traces(earth, wanted, axis), estimate.traces) > 35


def test_raw_shots_without_a_velocity_beat_the_mean_of_their_neighbours(tmp_path, client):
    shot, channel = np.divmod(np.arange(12 * 64), 64)
    every, axis = on_line(12.5 * shot, 12.5 * shot - 200 - 25.0 * channel), TimeAxis(400, 0.004)
    traces, lost = model_traces(layered_earth(3, end=1.3, dip=20), every, axis), np.isin(shot, (2, 5, 8))
    job = listed_job(tmp_path, every[~lost], traces[~lost], axis, every[lost], with_velocity=False, method="alft5d")
    mean = (traces[np.roll(lost, 64)] + traces[np.roll(lost, -64)]) / 2
    assert quality_db(traces[lost], run(job, client)[0]) > quality_db(traces[lost], mean) + 6


@pytest.mark.parametrize(
    ("method", "seabed", "given", "used"),
    [("alft5d", 0, None, True), ("auto", 1, None, False), ("crs", 1, None, False), ("alft5d", 1, True, True)],
)
def test_reciprocity_is_tested_unless_it_is_set(tmp_path, client, method, seabed, given, used):
    source, receiver = 20.0 * (np.indices((32, 32)).reshape(2, -1) - 16)
    every, axis = on_line(source, receiver), TimeAxis(220, 0.004)
    earth = [Reflector(t0=t0, velocity=guide_velocity(t0), dip=10 * t0) for t0 in (0.4, 0.55, 0.7)]
    late = seabed * 0.015 * np.sin(receiver / 200)  # at the receiver's end alone
    traces = np.vstack([model_traces(earth, every[[n]], TimeAxis(220, 0.004, -late[n])) for n in range(len(every))])
    kept = np.random.default_rng(0).random(len(every)) < 0.6
    job = listed_job(
        tmp_path, every[kept], traces[kept], axis, every[~kept], method={"name": method, "reciprocity": given}
    )
    found, recipe, _ = run(job, client)
    assert recipe["method"]["reciprocity"] is used
    assert not recipe["condition"]["statics"]
    assert any("Reciprocity" in note for note in recipe["notes"]) == (given is None)
    assert given or quality_db(traces[~kept], found) > 18


@pytest.mark.parametrize(("both_ends", "used"), [(1, True), (0, False)])
def test_statics_at_both_ends_raise_no_doubt_of_reciprocity_but_a_delay_at_one_end_does(
    tmp_path, client, both_ends, used
):
    source, receiver = np.indices((32, 32)).reshape(2, -1)
    every, axis = on_line(20.0 * source, 20.0 * receiver), TimeAxis(220, 0.004)
    statics = np.random.default_rng(0).normal(0, 0.003, (2, 32))
    late = statics[0, source] + statics[1, receiver] if both_ends else 0.01 * np.sin(receiver / 10)
    earth = [Reflector(t0=t0, velocity=guide_velocity(t0)) for t0 in (0.4, 0.55, 0.7)]
    traces = advanced(model_traces(earth, every, axis), -late / axis.interval)
    kept = np.random.default_rng(0).random(len(every)) < 0.7
    recipe = run(listed_job(tmp_path, every[kept], traces[kept], axis, every[~kept], method="alft6d"), client)[1]
    assert recipe["method"]["reciprocity"] is used


@pytest.mark.parametrize("method", ["alft5d", "radon-parabolic"])
def test_the_sides_of_a_cmp_gather_are_kept_apart_where_they_differ(tmp_path, client, method):
    offsets, axis = np.arange(-790.0, 800, 12.5), TimeAxis(220, 0.004)
    every = on_line(-offsets / 2, offsets / 2)
    earth = [Reflector(t0=t0, velocity=guide_velocity(t0)) for t0 in (0.4, 0.55, 0.7)]
    traces = model_traces(earth, every, axis) * (1 + offsets[:, None] / 1200).astype("f4")
    kept = np.random.default_rng(0).random(len(every)) < 0.6
    found, recipe, _ = run(listed_job(tmp_path, every[kept], traces[kept], axis, every[~kept], method=method), client)
    assert recipe["method"]["reciprocity"] is False
    assert quality_db(traces[~kept], found) > 15


@pytest.mark.parametrize(("loss", "used"), [(2, True), (20, False)])
def test_reciprocity_is_kept_between_sail_lines_of_opposite_direction_unless_it_fails_by_far(monkeypatch, loss, used):
    recorded = scattered(3000, side=400, longest_offset=40)
    heading = np.where(recorded.midpoint[:, 1:] > 0, 1, -1)
    recorded = Positions.around(recorded.midpoint, recorded.offset + heading * [150, 0])
    wanted = Positions.around(recorded.midpoint[::9] * [1, 0.4], np.tile([150.0, 0], (334, 1)))
    real = TrialSet.score

    def score(trials, candidate, like=None):
        found = real(trials, candidate, like)
        return replace(found, error=found.signal * 10 ** ((loss * candidate.method.reciprocal - 30) / 10), noise=0)

    monkeypatch.setattr(TrialSet, "score", score)
    traces, picks = model_traces(SMALL.earth, recorded, SMALL.axis), [[0, 1850], [3, 3950]]
    found = seisreg.reconstruct(
        traces, recorded.table, wanted.table, interval=0.004, method="crs", velocity=picks, as_dataset=True
    )
    assert found.attrs["seisreg"]["recipe"]["method"]["reciprocity"] is used


def test_reciprocity_is_kept_where_only_it_reaches_the_wanted_traces(tmp_path, client):
    shot, channel = np.divmod(np.arange(12 * 32), 32)
    recorded, axis = on_line(25.0 * shot, 25.0 * (shot + channel)), TimeAxis(220, 0.004)
    earth, wanted = layered_earth(3, end=0.9, events=4), recorded[channel > 15].swapped()
    found, recipe, _ = run(listed_job(tmp_path, recorded, model_traces(earth, recorded, axis), axis, wanted), client)
    assert any("only the reciprocals" in note for note in recipe["notes"])
    assert quality_db(model_traces(earth, wanted, axis), found) > 25
