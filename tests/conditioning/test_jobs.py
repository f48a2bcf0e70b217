"""Conditioning in whole jobs, against troubles that were put in."""

import csv
import shutil

import numpy as np
import pytest
import segyio

import seisreg
from seisreg.conditioning.comparison import weighted_by_frequency
from seisreg.conditioning.corrections import advanced
from seisreg.conditioning.roll import ground_roll as roll_model
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.protocol import Window
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import Reflector, guide_velocity, model_traces
from tests.cluster.rig import finish
from tests.conditioning.models import as_recorded, by_station, ground_roll
from tests.flow.study.jobs import by_trace, listed_job, on_line, run, scattered
from tests.models.production import Production
from tests.support import WORKFLOWS, read_segy, save_job

MODEL = Production(side=450.0, station=60.0, line=200.0, longest_offset=900.0, seconds=1.1)
RECORDED, AXIS = MODEL.recorded, MODEL.axis
WANTED = scattered(400, side=330, longest_offset=800)
CLEAN, MUTE, TRUTH = model_traces(MODEL.earth, RECORDED, AXIS), MODEL.mute(RECORDED), MODEL.traces(WANTED)
DELAYS, LEVELS = by_station(MODEL, 0.003, seed=1), by_station(MODEL, 2.0, seed=2)
OFF = dict.fromkeys(("statics", "gains", "shots", "edit", "weights", "ground_roll"), False)
# With these settings given, the study holds no trial of them.
PLAIN = {"preserve": False, "balance": False, "first_arrivals": False}
ALFT = {"name": "alft6d", "picks": "events", "most_stretch": 2.5, **PLAIN}
FIELD = as_recorded(CLEAN, AXIS, DELAYS, LEVELS) * MUTE


def job_on(folder, traces, **changes):
    return listed_job(folder, RECORDED, traces, AXIS, WANTED, **changes)


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def at_traces(rows, column):
    """The sum of both ends' values, as another program would take them from the table."""
    total = 0
    for end in ("source", "receiver"):
        own = np.array([[float(row[name]) for name in ("x", "y", column)] for row in rows if row["end"] == end])
        apart = np.abs(getattr(RECORDED, end)[:, None] - own[:, :2]).max(axis=2)
        total = total + own[apart.argmin(axis=1), 2] * (apart.min(axis=1) < 0.1)
    return total


@pytest.fixture(scope="module")
def field(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("field")
    job = job_on(folder, FIELD)
    return folder, job, *run(job, client)


def test_known_statics_and_gains_are_recovered(field, tmp_path, client):
    folder, _, found, recipe, _ = field
    rows = table(folder / "regular.stations.csv")
    delays, levels = 1000 * DELAYS.sum(axis=0), LEVELS.sum(axis=0)
    assert np.std(delays + at_traces(rows, "static_ms")) < 0.3 * delays.std()
    assert np.std(levels + at_traces(rows, "gain_db")) < 0.3 * levels.std()
    best = ALFT | {"patch": [449, 606], "reciprocity": True}  # as a long study finds for the traces as they are
    named, plain, _ = run(job_on(tmp_path, FIELD, method=best), client)
    assert recipe["condition"]["statics"]
    assert not any(plain["condition"].values())
    assert quality_db(TRUTH, found) > quality_db(TRUTH, named) + 5


def test_expected_q_allows_for_the_statics_that_no_trial_sees(field):
    _, _, found, recipe, _ = field
    assert recipe["expected_q_db"] == pytest.approx(np.median(by_trace(TRUTH, found * (TRUTH != 0))), abs=4)


def test_the_report_shows_the_stations_and_a_gather(field, client):
    figures = seisreg.assess(field[1], client).figures()
    assert {"stations", "conditioning", "contest", "expected_q"} <= set(figures)


def test_a_killed_run_resumes_to_the_same_samples_without_another_study(field, tmp_path, client, monkeypatch):
    job = job_on(tmp_path, FIELD)
    finish(tmp_path, "run", save_job(tmp_path, job), setup=r"rig.die_at(r'regular\.zarr/amplitude/c', 1)", code=-9)
    monkeypatch.setattr("seisreg.flow.study.stored.study", lambda *_, **__: pytest.fail("it studied again"))
    np.testing.assert_array_equal(run(job, client)[0], field[2])
    assert table(tmp_path / "regular.stations.csv") == table(field[0] / "regular.stations.csv")


@pytest.mark.parametrize(
    "trait",
    [{"dip": 20, "dip_azimuth": 70}, {"point": (100, -150)}, {"gradient": -2}, {"hti": 0.1, "fast_azimuth": 30}],
    ids=["dip", "curvature", "AVO", "azimuthal moveout"],
)
def test_what_all_events_share_is_not_taken_for_statics_even_if_they_are_demanded(tmp_path, client, trait):
    earth = [Reflector(t0=t0, velocity=guide_velocity(t0), **trait) for t0 in (0.55, 0.7, 0.9)]
    traces = model_traces(earth, RECORDED, AXIS)
    method = {"name": "neighbours", "gather": "midpoint", "reciprocity": True}
    job = job_on(tmp_path, traces, method=method, condition=OFF | {"statics": True, "gains": True})
    run(job, client)
    rows = table(tmp_path / "regular.stations.csv")
    assert at_traces(rows, "static_ms").std() < 0.15
    assert at_traces(rows, "gain_db").std() < 0.2


def test_bad_traces_are_listed_and_kept_out(tmp_path, client):
    random, traces = np.random.default_rng(0), CLEAN * MUTE
    flipped, spiked, burst = np.split(random.permutation(len(traces))[:60], 3)
    traces[flipped] *= -1
    traces[spiked, -30] += 100 * traces.std()
    traces[burst, -60:-20] += random.normal(0, 15 * traces.std(), (20, 40))
    reading = {"files": str(tmp_path / "survey.sgy"), "wild_traces": "keep"}  # or the ingest would find the spikes
    found = run(job_on(tmp_path, traces, input=reading), client)[0]
    rows = table(tmp_path / "regular.edits.csv")
    assert {row["file"] for row in rows} == {str(tmp_path / "survey.sgy")}
    for reason, known in {"reversed": flipped, "spike": spiked, "burst": burst}.items():
        listed = {int(row["trace"]) - 1 for row in rows if row["reason"] == reason}
        assert len(listed ^ set(known)) <= 2, reason
    assert quality_db(TRUTH, found) > 22


@pytest.mark.parametrize("method", [ALFT, {"name": "crs"}], ids=["alft6d", "crs"])
def test_noisy_stations_count_for_less(tmp_path, client, method):
    levels = np.where(by_station(MODEL, 1, seed=3)[1] > 0.6, 2, 0.1)[:, None] * CLEAN.std()
    traces = ((CLEAN + levels * np.random.default_rng(0).normal(size=CLEAN.shape)) * MUTE).astype("f4")
    method = method | {"reciprocity": True}
    weighted, plain = (
        run(job_on(tmp_path / str(on), traces, method=method, condition=OFF | {"weights": on}), client)[0]
        for on in (True, False)
    )
    assert quality_db(TRUTH, weighted) > quality_db(TRUTH, plain) + 1.5


def test_hum_is_weighed_down_in_its_own_band_and_other_traces_stay():
    random, clean = np.random.default_rng(0), CLEAN[:300]
    noisy = clean + random.normal(0, 0.1 * clean.std(), clean.shape).astype("f4")
    hum = (np.arange(300) % 10 == 5)[:, None] * 2 * clean.std() * np.sin(2 * np.pi * 50 * AXIS.times)
    quieter = weighted_by_frequency((noisy + hum).astype("f4"), clean, AXIS.interval)
    assert np.square(quieter - noisy)[5::10].sum() < 0.01 * np.square(hum).sum()
    assert np.mean((quieter == noisy).all(axis=1)) > 0.85


def test_ground_roll_is_found_at_frequencies_where_the_reflections_are_stronger():
    roll, guide = ground_roll(MODEL, 12 * CLEAN.std()), VelocityField.from_picks(AXIS.times, guide_velocity(AXIS.times))
    found = roll_model(Window(CLEAN + roll, RECORDED, WANTED, AXIS, (25, 25), guide))
    reflections, waves, left = (np.square(np.abs(np.fft.rfft(x))).sum(axis=0) for x in (CLEAN, roll, roll - found))
    weaker = (waves < reflections) & (waves > reflections / 4)
    assert weaker.any()
    assert left[weaker].sum() < waves[weaker].sum() / 3


def test_the_alias_of_a_sea_floor_on_evenly_spaced_groups_is_no_ground_roll():
    """What repeats with the groups, every 25 m, has a slow wave's wavenumber and the sea floor's group velocity."""
    offsets = np.random.default_rng(0).uniform(150, 1000, 1500)
    recorded, guide = on_line(0 * offsets, offsets), VelocityField.from_picks(np.zeros(1), np.full(1, 1500.0))
    ripple = 1 + np.cos(2 * np.pi * offsets / 25)
    traces = model_traces([Reflector(t0=0.2, velocity=1500.0)], recorded, AXIS) * ripple[:, None].astype("f4")
    assert roll_model(Window(traces, recorded, recorded, AXIS, (25, 25), guide)) is None


def test_statics_are_solved_where_reciprocity_fails_too(tmp_path, client):
    at_receivers = 0.02 * np.sin(RECORDED.receiver[:, 0] / 250)
    traces = advanced(FIELD, at_receivers / AXIS.interval)
    recipe = seisreg.plan(job_on(tmp_path, traces, method=ALFT, condition="auto"), client)["recipe"]
    assert recipe["method"]["reciprocity"] is False
    assert recipe["condition"]["statics"]


def test_ground_roll_goes_to_the_removed_part_and_the_parts_add_up(tmp_path, client):
    roll = ground_roll(MODEL, 30 * CLEAN.std()) * MUTE
    parts = {}
    for write in ("kept", "removed"):
        method = {"name": "crs", "write": write, "reciprocity": True}
        job = job_on(tmp_path / write, CLEAN * MUTE + roll, target="input", method=method, condition="auto")
        parts[write] = run(job, client)[0]
    np.testing.assert_allclose(parts["kept"] + parts["removed"], CLEAN * MUTE + roll, atol=1e-4)
    assert abs(np.vdot(parts["kept"] - CLEAN * MUTE, roll)) < 0.05 * np.vdot(roll, roll)


def test_the_workflow_gives_kept_traces_the_corrections(tmp_path, client):
    job_on(tmp_path, FIELD)
    seisreg.run(shutil.copy(WORKFLOWS / "land-conditioning.yaml", tmp_path), client)
    positions, traces = read_segy(tmp_path / "regular.sgy")
    with segyio.open(tmp_path / "regular.sgy", ignore_geometry=True) as file:
        kept, total = file.attributes(237)[:] & 0xFFFF == 1, file.attributes(103)[:]
    assert kept.sum() == len(RECORDED)
    assert total[kept].std() == pytest.approx(1000 * DELAYS.sum(axis=0).std(), rel=0.2)
    assert quality_db(MODEL.traces(positions[kept]), traces[kept]) > quality_db(CLEAN * MUTE, FIELD) + 8
