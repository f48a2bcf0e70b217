"""Stores of every format, as `write_specimens` packed them, must open whole and give what they gave then."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import segyio
import xarray
import yaml
import zarr

import seisreg
from seisreg.signal.quality import quality_db
from seisreg.store.folder import FORMAT_VERSION
from tests.support import Oracle, read_segy, save_job


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stores(request, tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name(f"format-{request.param}.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


@pytest.mark.parametrize("kind", ["polar", "input", "infill"])
def test_a_result_exports_the_same_traces_and_headers(stores, client, kind):
    seisreg.export(stores / f"{kind}.zarr", stores / "again.sgy", client)
    new, old = (np.fromfile(stores / name, np.uint8, offset=3600) for name in ("again.sgy", f"{kind}.sgy"))
    count = len(read_segy(stores / "again.sgy")[1])
    azimuth = [218, 219]  # which the first release did not write
    np.testing.assert_array_equal(*(np.delete(raw.reshape(count, -1), azimuth, axis=1) for raw in (new, old)))
    binary = np.fromfile(stores / f"{kind}.sgy", np.uint8, 400, offset=3200)
    if kind != "polar":
        binary[[13, 27]] = 0  # the size of a list's ensembles is unknown, and was given as 1
    assert (stores / "again.sgy").read_bytes()[3200:3600] == binary.tobytes()
    result, traces = xarray.open_zarr(stores / f"{kind}.zarr").load(), read_segy(stores / "again.sgy")[1]
    order = result["order"].values if "order" in result else slice(None)
    assert traces.any()
    np.testing.assert_array_equal(result["amplitude"].values.reshape(traces.shape), traces[order])


def test_a_survey_opens_and_serves_as_input(stores, client):
    positions, traces = read_segy(stores / "survey.sgy")
    survey = xarray.open_zarr(stores / "survey.zarr").load()
    np.testing.assert_array_equal(survey["amplitude"], traces[survey["order"]])
    np.testing.assert_allclose(survey["position"], positions.table[survey["order"]])
    job = {"input": stores / "survey.zarr", "target": "input", "method": Oracle(), "output": stores / "new.sgy"}
    seisreg.run(job, client)
    np.testing.assert_array_equal(read_segy(stores / "new.sgy")[0].table, positions.table)


def test_a_store_of_a_later_format_is_refused(stores, client):
    root = stores / "polar.zarr/zarr.json"
    root.write_text(root.read_text().replace('"format_version": ', '"format_version": 99'))
    with pytest.raises(seisreg.UserError, match="Upgrade seisreg"):
        seisreg.export(stores / "polar.zarr", stores / "again.sgy", client)


@pytest.fixture
def auto(tmp_path):
    """By release f688e9c: a job with `method: auto`, its stores and its SEG-Y, and the recipe that `plan` printed."""
    with zipfile.ZipFile(Path(__file__).with_name("auto-f688e9c.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_a_released_result_of_auto_opens_whole(auto, client):
    seisreg.export(auto / "auto.zarr", auto / "again.sgy", client)
    result = xarray.open_zarr(auto / "auto.zarr").load()
    then = np.fromfile(auto / "auto.sgy", np.uint8, offset=3200)
    expected_q = np.rint(result["expected_q"].values).astype(">i2").reshape(-1, 1)  # which that release did not write
    then[400:].reshape(len(expected_q), -1)[:, 212:214] = expected_q.view(np.uint8)
    assert (auto / "again.sgy").read_bytes()[3200:] == then.tobytes()
    assert np.isfinite(result["expected_q"]).all()
    assert len(result["source_corrections"])


def test_a_recipe_that_a_release_printed_still_runs(auto, client):
    recipe = yaml.safe_load((auto / "recipe.yaml").read_text())
    assert len(recipe["method"]["blend"]) > 1
    job = {"input": auto / "auto.survey.zarr", "velocity": auto / "velocity.csv", "output": auto / "new.sgy"}
    seisreg.run(job | {"target": {"kind": "polar", "offsets": [150, 300], "azimuths": [45]}} | recipe, client)
    assert quality_db(read_segy(auto / "auto.sgy")[1], read_segy(auto / "new.sgy")[1]) > 15


@pytest.fixture
def merge(tmp_path):
    """By release 1ef2fe6: `job.yaml` with its stores and outputs. It merges two surveys that have field statics."""
    with zipfile.ZipFile(Path(__file__).with_name("merge-1ef2fe6.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_a_released_merge_with_statics_exports_its_new_and_recorded_traces(merge, client):
    seisreg.export(merge / "merged.zarr", merge / "again.sgy", client)
    with (
        segyio.open(merge / "again.sgy", ignore_geometry=True) as now,
        segyio.open(merge / "merged.sgy", ignore_geometry=True) as then,
    ):
        np.testing.assert_array_equal(now.trace.raw[:], then.trace.raw[:])
        for byte in 73, 77, 81, 85, 99, 101, 103, 189, 193:  # positions, statics and line numbers
            np.testing.assert_array_equal(now.attributes(byte)[:], then.attributes(byte)[:])
        assert now.tracecount > 100 and now.attributes(99)[:].any()
    with pytest.raises(seisreg.UserError, match="would replace or change the input"):
        seisreg.export(merge / "merged.zarr", merge / "velocity.csv", client, overwrite=True)


def test_a_released_merge_opens_whole_and_its_survey_serves_as_input(merge, client):
    arrays = dict(zarr.open_group(merge / "merged.zarr", mode="r").arrays())
    assert {"amplitude", "source_corrections", "receiver_static_stations"} < arrays.keys()
    assert all(np.isfinite(array[...]).all() for array in arrays.values())
    job = yaml.safe_load((merge / "job.yaml").read_text())
    job |= {"input": {"files": "merged.survey.zarr", "statics": "restore"}, "condition": "none", "output": "new.zarr"}
    result = seisreg.run(save_job(merge, job), client)
    assert quality_db(arrays["amplitude"][...], result["amplitude"].values) > 15
