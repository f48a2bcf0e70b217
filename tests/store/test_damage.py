"""A file that a store has lost, or that has changed, is rebuilt or named."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import seisreg
from seisreg.cluster import stores
from seisreg.flow.ingest import sorting
from seisreg.job import prepared
from seisreg.store.folder import Folder
from tests.cluster.rig import calls, in_python, samples, steered_job

pytestmark = pytest.mark.usefixtures("ready_recipe")


def flip(file):
    """One bit, with the file's size and time as they were."""
    before, content = file.stat(), bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


def cut_short(file):
    file.write_bytes(file.read_bytes()[:-1])


def shard(store, array="amplitude"):
    return max((store / array).glob("c.*"))


@pytest.fixture(scope="module")
def finished(client, tmp_path_factory):
    """A folder with a finished job, and a copy to restore it from."""
    home = tmp_path_factory.mktemp("finished")
    job = in_python(steered_job(home / "job"))
    seisreg.run(job, client)
    shutil.copytree(home / "job", home / "copy")
    return home, job


@pytest.fixture
def done(finished):
    home, job = finished
    shutil.rmtree(home / "job")
    shutil.copytree(home / "copy", home / "job")
    return home / "job", job


@pytest.mark.parametrize("store", ["regular.zarr", "regular.survey.zarr"])
def test_every_file_is_in_the_record(done, client, store):
    store = done[0] / store
    files = {str(path.relative_to(store)) for path in store.glob("[!_]*/*")}
    assert set(stores.written.load(str(store), Folder(str(store)).finished()["written"])) == files
    assert stores.damage(client, Folder(str(store))) is None


@pytest.mark.parametrize(
    ("harm", "file"),
    [
        (Path.unlink, "live/c.0.0.0.0"),
        (flip, "amplitude/c.0.0.0.0.0"),
        (cut_short, "x/c.0.0"),
        (flip, "_written/zarr.json"),
    ],
)
def test_export_names_the_file(done, client, harm, file):
    folder, _ = done
    harm(folder / "regular.zarr" / file)
    with pytest.raises(seisreg.UserError, match=f"regular.zarr: this result store is damaged: .*{file}.*--overwrite"):
        seisreg.export(folder / "regular.zarr", folder / "again.sgy", client)
    assert not (folder / "again.sgy").exists()


def test_run_and_qc_name_a_damaged_result_and_overwrite_rebuilds_it(done, client):
    folder, job = done
    whole = seisreg.run(job, client).amplitude.values
    shard(folder / "regular.zarr").unlink()
    for command in seisreg.run, seisreg.assess:
        with pytest.raises(seisreg.UserError, match=r"regular\.zarr: .*amplitude/c\S+ is missing"):
            command(job, client)
    np.testing.assert_array_equal(seisreg.run(job, client, overwrite=True).amplitude, whole)


def test_a_survey_is_rebuilt_from_its_input_and_named_without_it(done, client, caplog):
    folder, job = done
    whole = (file := shard(folder / "regular.survey.zarr")).read_bytes()
    flip(file)
    with pytest.raises(seisreg.UserError, match=r"survey store is damaged: amplitude/c\S+ is not as it was written"):
        seisreg.run(job | {"input": folder / "regular.survey.zarr", "output": folder / "other.zarr"}, client)
    seisreg.ingest(job, client)
    assert file.read_bytes() == whole and "is being rebuilt" in caplog.text


def test_a_survey_of_an_earlier_reading_is_ingested_again(done, client, monkeypatch):
    folder, job = done
    (marker := folder / "regular.survey.zarr/marker").touch()
    seisreg.ingest(job, client)
    assert marker.exists()
    monkeypatch.setattr(sorting, "READING", sorting.READING + 1)
    seisreg.ingest(job, client)
    assert not marker.exists()


def test_in_a_large_store_only_files_newer_than_the_record_are_read(done, client, monkeypatch):
    monkeypatch.setattr(stores, "ALWAYS_READ_BYTES", 0)
    store = done[0] / "regular.zarr"
    flip(shard(store))
    assert stores.damage(client, Folder(str(store))) is None
    shard(store).touch()
    assert "is not as it was written" in stores.damage(client, Folder(str(store)))


@pytest.mark.parametrize("array", ["amplitude", "live"])
def test_a_shard_that_goes_while_a_store_is_open_is_not_read_as_zeros(done, client, array):
    folder, job = done
    dataset = seisreg.run(job, client)
    shard(folder / "regular.zarr", array).unlink()
    for read in dataset[array].load, lambda: Folder(str(folder / "regular.zarr")).get(array, (slice(None),) * 2):
        with pytest.raises(OSError, match="is missing from its store"):
            read()


def test_a_job_resumes_after_an_upgrade_and_rebuilds_what_it_has_lost(done, tmp_path, client, monkeypatch):
    job = in_python(steered_job(tmp_path))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("seisreg.store.result.Result.finish", lambda *_: 1 / 0)
        seisreg.run(job, client)
    flip(shard(tmp_path / "regular.zarr"))
    with (
        monkeypatch.context() as patch,
        pytest.raises(seisreg.UserError, match="different job: this release of seisreg computes"),
    ):
        patch.setattr(prepared, "NUMERICS", prepared.NUMERICS + 1)
        seisreg.run(job, client)
    for module in "version", "cluster.workers", "cluster.tasks", "store.folder":
        monkeypatch.setattr(f"seisreg.{module}.__version__", "9.9.9", raising=False)
    seisreg.run(job, client)
    assert set(calls(tmp_path).values()) == {1, 2}
    np.testing.assert_array_equal(samples(tmp_path), samples(done[0]))


def test_a_released_survey_without_a_record_is_known_to_lack_a_shard(tmp_path, client):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(tmp_path)
    shard(tmp_path / "survey.zarr").unlink()
    with pytest.raises(seisreg.UserError, match="a file of its amplitudes is missing"):
        stores.require_sound(client, Folder(str(tmp_path / "survey.zarr")))


def other_interval(root):
    root.write_text(root.read_text().replace('"interval": 0.004', '"interval": 0.002'))


def as_released_with_another_interval(root):
    content = json.loads(root.read_text())
    del content["attributes"]["seisreg"]["checksum"]
    root.write_text(json.dumps(content))
    other_interval(root)


@pytest.mark.parametrize("harm", [other_interval, as_released_with_another_interval, cut_short, Path.unlink])
def test_a_damaged_root_is_named(done, client, harm):
    folder, _ = done
    harm(folder / "regular.zarr/zarr.json")
    with pytest.raises(seisreg.UserError, match=r"result store is damaged: .*zarr.json.*--overwrite"):
        seisreg.export(folder / "regular.zarr", folder / "again.sgy", client)


def test_stores_with_damaged_roots_are_made_again_on_request(done, client):
    folder, job = done
    before = samples(folder)
    cut_short(folder / "regular.survey.zarr/zarr.json")
    other_interval(folder / "regular.zarr/zarr.json")
    with pytest.raises(seisreg.UserError, match=r"damaged: its zarr.json.*--overwrite"):
        seisreg.run(job, client)
    assert seisreg.run(job, client, overwrite=True).attrs["seisreg"]["axis"]["interval"] == 0.004
    np.testing.assert_array_equal(samples(folder), before)
