"""Whole jobs on emulators of Azure's and Google's storage. Neither client may look for credentials of its own."""

import base64
import contextlib
import shutil
import sys
from pathlib import Path

import fsspec
import numpy as np
import pytest

import seisreg
from seisreg.cluster.stores import damage
from seisreg.formats import storage
from seisreg.formats.storage import remote
from seisreg.store.folder import Folder
from tests.cluster import rig
from tests.cluster.rig import Running, free_port, in_python, listens, samples, steered_job, until

pytestmark = pytest.mark.services


@contextlib.contextmanager
def azure(home, port, patch):
    pytest.importorskip("adlfs")
    if not shutil.which("azurite-blob"):
        pytest.skip("Azure's emulator is azurite, from npm")
    key = base64.b64encode(b"dummy-key").decode()
    connection = f"AccountName=account;AccountKey={key};BlobEndpoint=http://127.0.0.1:{port}/account"
    patch.setenv("AZURE_STORAGE_CONNECTION_STRING", connection)
    options = "--inMemoryPersistence", "--disableTelemetry", "--skipApiVersionCheck", "--silent"
    words = "azurite-blob", "--blobHost", "127.0.0.1", "--blobPort", port, *options
    with Running(home, *words, env=rig.environment(AZURITE_ACCOUNTS=f"account:{key}")) as server:
        until(lambda: listens(port), server)
        fsspec.filesystem("abfs").mkdir("seismic")
        yield "abfs://seismic@account.dfs.core.windows.net"


@contextlib.contextmanager
def google(home, port, patch):
    patch.setenv("STORAGE_EMULATOR_HOST", f"http://127.0.0.1:{port}")
    patch.setenv("NO_GCE_CHECK", "true")
    patch.setenv("GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT", "false")  # it would ask Google what kind of bucket this is
    patch.setitem(fsspec.config.conf, "gs", {"token": "anon"})
    pytest.importorskip("gcsfs")
    pytest.importorskip("gcp_storage_emulator")
    options = "--host", "127.0.0.1", "--port", port, "--in-memory", "--default-bucket", "seismic", "--quiet"
    with Running(home, sys.executable, "-m", "gcp_storage_emulator", "start", *options) as server:
        until(lambda: listens(port), server)
        yield "gs://seismic"


@pytest.fixture(scope="module", params=[azure, google])
def root(request, tmp_path_factory):
    with (
        pytest.MonkeyPatch.context() as patch,
        request.param(tmp_path_factory.mktemp("server"), free_port(), patch) as url,
    ):
        yield url


def test_a_job_from_object_storage_to_object_storage(root, client, tmp_path, undisturbed, monkeypatch):
    rig.small_sections(monkeypatch.setattr)
    monkeypatch.setattr(remote, "COMPOSED_AT_ONCE", 4)
    monkeypatch.setattr("seisreg.store.result.shard_bytes", lambda total: total / 2)  # an emulator is slow
    monkeypatch.setattr("seisreg.store.folder.shard_bytes", lambda total: total / 2)
    job = in_python(steered_job(tmp_path))
    storage.write(f"{root}/field/survey.sgy", Path(job["input"]).read_bytes())
    assert storage.matching(f"{root}/field/*.sgy") == [f"{root}/field/survey.sgy"]
    result = seisreg.run(job | {"input": f"{root}/field/survey.sgy", "output": f"{root}/out/regular.sgy"}, client)
    (tmp_path / "regular.sgy").write_bytes(storage.read(f"{root}/out/regular.sgy"))
    np.testing.assert_array_equal(samples(tmp_path), undisturbed)
    np.testing.assert_array_equal(result.amplitude[0, 0].values.reshape(4, -1), undisturbed[:4])
    assert storage.names_in(f"{root}/out") == ["regular.sgy", "regular.survey.zarr", "regular.zarr"]
    assert "_work" not in storage.names_in(f"{root}/out/regular.zarr")

    storage.remove(f"{root}/out/regular.zarr/live/c.0.0.0.0")
    assert damage(client, Folder(f"{root}/out/regular.zarr")) == "live/c.0.0.0.0 is missing"


def test_ranges_and_times(root):
    storage.write(file := f"{root}/digits", b"0123456789")
    assert [storage.read(file, *span) for span in [(-3,), (2, 5), (0, 1), (4, 4)]] == [b"789", b"234", b"0", b""]
    assert storage.entry(file).modified
    before = storage.entry(file).version
    storage.write(file, b"9876543210")
    assert storage.entry(file).version != before


def test_only_the_very_name_is_removed(root):
    for name in "line[1]/a/b", "line[1]/c", "line1/c", "line[1].sgy", "line[1].sgy.lock":
        storage.write(f"{root}/names/{name}", b"1")
    assert storage.matching(f"{root}/names/line[1]/*/b") == [f"{root}/names/line[1]/a/b"]
    storage.remove(f"{root}/names/line[1]")
    storage.remove(f"{root}/names/line[1].sgy")
    assert storage.names_in(f"{root}/names") == ["line1", "line[1].sgy.lock"]


def test_a_container_that_does_not_exist_is_a_mistake_in_the_job(root, client, tmp_path):
    job = in_python(steered_job(tmp_path, output=f"{root.replace('seismic', 'absent')}/regular.sgy"))
    with pytest.raises(seisreg.UserError, match=r"absent.*cannot write there"):
        seisreg.run(job, client)
