"""The whole job, and what it must never overwrite."""

import json
import shutil

import numpy as np
import obspy
import pytest
import segyio
import xarray

import seisreg
from seisreg.geometry.positions import Positions
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import guide_velocity, model_traces
from seisreg.synthetic.files import write_survey
from tests.support import AXIS, EARTH, Oracle, command, invoke, read_segy, save_job, signature_traces, small_job


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("main")
    job = small_job(folder, method={"name": "alft6d", "window_bins": 8})
    run = command("run", save_job(folder, job), "--workers", 2)
    assert run.returncode == 0, run.stderr
    return folder, job, run


def test_the_result_is_true_and_the_run_says_what_it_chose(finished):
    folder, _, run = finished
    positions, traces = read_segy(folder / "regular.sgy")
    assert quality_db(model_traces(EARTH, positions, AXIS), traces) > 26
    assert "http://127.0.0.1:" in run.stderr and not run.stdout
    assert "Method: alft6d" in run.stderr and "Expected Q" in run.stderr and "Chosen" not in run.stderr


def test_one_worker_and_two_give_identical_samples_and_verbose_says_more(finished, tmp_path):
    folder, job, _ = finished
    run = command("run", save_job(tmp_path, {**job, "output": "one.sgy"}), "--workers", 1, "--verbose")
    assert run.returncode == 0 and "Chosen" in run.stderr
    np.testing.assert_array_equal(read_segy(tmp_path / "one.sgy")[1], read_segy(folder / "regular.sgy")[1])


def test_headers_are_those_that_a_migration_needs(finished):
    with segyio.open(finished[0] / "regular.sgy", ignore_geometry=True) as file:
        header, text = file.header[(2 * 12 + 4) * 4 + 2], file.text[0].decode()
        assert (file.bin[3217], file.bin[3221], file.tracecount) == (4000, 200, 576)
    expected = {189: 3, 193: 5, 21: 29, 25: 3, 29: 1, 37: 400, 71: -100, 181: -3750, 185: -8750, 115: 200, 117: 4000}
    assert {byte: header[byte] for byte in expected} == expected
    assert (header[81] - header[73], divmod(header[233], 1 << 16), header[237] >> 16) == (20000, (2, 1), 3)
    assert "alft6d" in text and "INLINE 189-192" in text
    stream = obspy.read(finished[0] / "regular.sgy", "SEGY")
    np.testing.assert_array_equal(stream[7].data, read_segy(finished[0] / "regular.sgy")[1][7])


def test_both_stores_open_in_plain_xarray(finished):
    result, survey = (xarray.open_zarr(finished[0] / name) for name in ("regular.zarr", "regular.survey.zarr"))
    assert result.amplitude.dims == ("inline", "crossline", "offset", "azimuth", "time")
    trace = result.amplitude.sel(inline=3, crossline=5, offset=400, azimuth=30)
    np.testing.assert_array_equal(trace, read_segy(finished[0] / "regular.sgy")[1][114])
    positions, traces = read_segy(finished[0] / "survey.sgy")
    np.testing.assert_array_equal(survey.amplitude, traces[survey.number])
    np.testing.assert_allclose(survey.position, positions.table[survey.number])
    north = (survey.position[:, 1] + survey.position[:, 3]) / 2
    assert float(np.abs(north - (25 * survey.inline - 162.5)).max()) < 12.5001


def test_the_stages_run_alone(finished, tmp_path):
    folder, job, _ = finished
    assert json.loads(invoke("scan", folder / "survey.sgy", "--json"))["samples"] == 200
    invoke("ingest", save_job(tmp_path, {**job, "output": "a.sgy"}))
    assert (tmp_path / "a.survey.zarr/zarr.json").exists() and not (tmp_path / "a.zarr").exists()
    invoke("export", folder / "regular.zarr", tmp_path / "again.sgy")
    assert (tmp_path / "again.sgy").read_bytes() == (folder / "regular.sgy").read_bytes()


def test_many_files_and_an_ingested_store_give_the_same_result(finished, client, tmp_path):
    folder, job, _ = finished
    positions, traces = read_segy(folder / "survey.sgy")
    for name, part in (("a", slice(300)), ("b", slice(300, None))):
        write_survey(tmp_path / f"{name}.sgy", positions[part], traces[part], AXIS)
    for number, source in enumerate((tmp_path / "*.sgy", folder / "regular.survey.zarr")):
        result = seisreg.run({**job, "input": source, "output": tmp_path / f"{number}.zarr"}, client)
        np.testing.assert_array_equal(result.amplitude, xarray.open_zarr(folder / "regular.zarr").amplitude)


@pytest.mark.usefixtures("no_study")
def test_beside_empty_windows_tapers_still_sum_to_one(client, tmp_path):
    job = small_job(tmp_path, method=Oracle(size=(6, 6), overlap=(4, 4), halo=(0, 0)), live={"restore_mute": False})
    job["input"] = {"files": job["input"], "wild_traces": "keep"}  # the signatures have a bias
    job["live"]["max_distance"] = 120  # the oracle is right everywhere, so no trial would kill its far traces
    job["grid"] = {**job["grid"], "crosslines": 30}
    recorded = read_segy(tmp_path / "survey.sgy")[0]
    write_survey(
        tmp_path / "survey.sgy",
        recorded,
        signature_traces(recorded.mapped(lambda points: points + 137.5), AXIS.samples),
        AXIS,
    )
    result = seisreg.run(job, client)
    live, (positions, traces) = result.live.values.ravel(), read_segy(tmp_path / "regular.sgy")
    assert result.live[:, :12].all() and not result.live[:, 20:].any() and not traces[~live].any()
    expected = signature_traces(positions.mapped(lambda points: points + 137.5), AXIS.samples)
    np.testing.assert_allclose(traces[live], expected[live], atol=1e-3)


@pytest.mark.usefixtures("no_study")
def test_another_jobs_result_is_replaced_only_on_request(client, tmp_path):
    job = small_job(tmp_path, method=Oracle())
    seisreg.run(job, client)
    before, changed = (tmp_path / "regular.sgy").read_bytes(), {**job, "target": {"kind": "polar", "offsets": [99]}}
    for remains in ("regular.sgy", "regular.zarr"):
        with pytest.raises(seisreg.UserError, match="--overwrite"):
            seisreg.run({**changed, "output": tmp_path / remains}, client)
    assert (tmp_path / "regular.sgy").read_bytes() == before
    assert seisreg.run(changed, client, overwrite=True).offset.values.tolist() == [99]


@pytest.mark.parametrize(
    "output", [{"segy": "survey.sgy"}, {"segy": "link.sgy"}, {"segy": "velocity.csv"}, {"zarr": "mine"}, {"zarr": "."}]
)
def test_inputs_and_foreign_folders_are_never_replaced(client, tmp_path, output):
    job = small_job(tmp_path)
    (tmp_path / "link.sgy").symlink_to(tmp_path / "survey.sgy")
    (tmp_path / "mine").mkdir()
    shutil.copy(tmp_path / "velocity.csv", tmp_path / "mine")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(seisreg.UserError):
        seisreg.run({**job, "output": {key: tmp_path / name for key, name in output.items()}}, client, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"velocty": "v.csv"}, "did you mean 'velocity'"),
        ({"method": "alft7d"}, "did you mean 'alft6d'"),
        ({"method": {"name": "alft6d", "qualty": "high"}}, "did you mean 'quality'"),
        ({"target": {"kind": "polar", "offsets": {"start": 9, "stop": 1, "step": 1}}}, "offsets"),
        ({"velocity": "absent.csv"}, "absent.csv"),
        ({"live": {"outline": "absent.csv"}}, "absent.csv"),
        ({"nmo": {"in_output": True}, "velocity": None}, "needs `velocity:`"),
    ],
)
def test_a_mistake_gets_one_message_before_any_work(tmp_path, change, message):
    with pytest.raises(seisreg.UserError, match=message):
        seisreg.run(save_job(tmp_path, small_job(tmp_path, **change)))
    assert not list(tmp_path.glob("regular*"))


def test_the_command_exits_with_2_on_a_mistake(tmp_path):
    run = command("run", save_job(tmp_path, {"input": "a.sgy", "method": "alft6d"}))
    assert (run.returncode, run.stderr.count("\n")) == (2, 1) and "output" in run.stderr


def test_arrays_in_memory(finished):
    recorded, traces = read_segy(finished[0] / "survey.sgy")
    wanted = Positions.around(np.random.default_rng(0).uniform(-120, 120, (50, 2)), np.full((50, 2), 200.0))
    picks = [[time, guide_velocity(time)] for time in (0, 1)]
    found = seisreg.reconstruct(traces, recorded.table, wanted.table, interval=0.004, velocity=picks)
    assert quality_db(model_traces(EARTH, wanted, AXIS), found) > 26
    with pytest.raises(seisreg.UserError, match="seconds"):
        seisreg.reconstruct(traces, recorded.table, wanted.table, interval=4)


def test_a_field_survey_runs_from_three_keys_and_a_trial_area(data, client, tmp_path):
    job = {"input": data / "gathers/soda_lakes_3d_2ms.sgy", "method": "alft6d", "output": tmp_path / "soda.sgy"}
    survey = seisreg.ingest(job, client)
    inline, crossline = (int(np.median(survey[name])) for name in ("inline", "crossline"))
    result = seisreg.run(
        {
            **job,
            "area": {"inlines": [inline, inline + 3], "crosslines": [crossline, crossline + 3], "time_ms": [-10, 250]},
        },
        client,
    )
    assert survey.sizes["trace"] == 116 * 96 - 368
    assert float(result.time[0]) == pytest.approx(-0.01)
    assert 0 < float(result.amplitude.std()) < 3 * float(survey.amplitude.std())
