"""Storage that does not behave as a disk does: an S3 server, and stand-ins for what no emulator has."""

import asyncio
import os

import fsspec
import pytest
from fsspec.implementations.local import LocalFileSystem

import seisreg
from seisreg.formats import storage
from seisreg.formats.storage import faults, remote
from seisreg.store.folder import Folder
from seisreg.store.lock import Lease
from tests.flow.export.test_writing import bucket  # noqa: F401


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(faults, "PAUSES", (0,))


@pytest.fixture(params=["disk", "memory", "s3"])
def root(request, tmp_path):
    if request.param == "s3":
        request.getfixturevalue("bucket")
    remote._connected.cache_clear()
    yield {"disk": str(tmp_path), "memory": "memory://bucket/jobs", "s3": "s3://export-test/jobs"}[request.param]
    remote._connected.cache_clear()


def test_brackets_in_a_name_are_no_pattern(root):
    for name in "line[1]", "line1":
        storage.write(f"{root}/{name}/shots/a.sgy", name.encode())
    assert [storage.read(url) for url in storage.matching(f"{root}/line[1]/shots/*.sgy")] == [b"line[1]"]
    assert [storage.read(url) for url in storage.matching(f"{root}/line[0-9]/shots/*.sgy")] == [b"line1"]
    storage.remove(f"{root}/line[1]")
    assert storage.names_in(root) == ["line1"]
    assert storage.read(f"{root}/line1/shots/a.sgy") == b"line1"


@pytest.mark.parametrize("root", ["s3"], indirect=True)
def test_keys_that_s3_refuses_to_delete_are_an_error(root, bucket):  # noqa: F811
    storage.write(file := f"{root}/held/a", b"1")
    policy = '{"Statement": [{"Effect": "Deny", "Principal": "*", "Action": "s3:DeleteObject", "Resource": "%s"}]}'
    bucket.put_bucket_policy(Bucket="export-test", Policy=policy % "arn:aws:s3:::export-test/jobs/held/*")
    with pytest.raises(PermissionError, match="held/a was not deleted"):
        storage.remove(f"{root}/held")
    assert storage.exists(file)


class Directories(LocalFileSystem):
    """As Google's hierarchical buckets: a directory stays when its files go."""

    cachable = False

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(str(path).removeprefix("gs://bucket"))


class BlobDirectories(Directories):
    """As ADLS Gen2 through adlfs."""

    def rmdir(self, path):
        pass

    def rm_file(self, path):
        (os.rmdir if self.isdir(path) else os.unlink)(self._strip_protocol(path))


class ReadOnly(Directories):
    def pipe_file(self, path, value):
        from gcsfs.retry import validate_response  # only once `stand_in` has set the environment

        validate_response(403, b'{"error": {"message": "no storage.objects.create access"}}', path)

    rm_file = lambda self, path: self.pipe_file(path, b"")  # noqa: E731


class Zonal(Directories):
    loop = property(lambda self: fsspec.asyn.get_loop())

    async def _is_zonal_bucket(self, name):
        return await asyncio.sleep(0, name == "bucket")


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    monkeypatch.setenv(
        "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT", "false"
    )  # read on import; else gcsfs asks Google of buckets

    def use(kind):
        files = kind(auto_mkdir=True)
        monkeypatch.setattr(remote, "filesystem", lambda url: files)
        return f"gs://bucket{tmp_path}"

    return use


@pytest.mark.parametrize("kind", [Directories, BlobDirectories])
def test_real_directories_go_with_their_files(stand_in, tmp_path, kind):
    store = Folder(f"{stand_in(kind)}/regular.zarr")
    storage.write(f"{store.url}/amplitude/c.0", b"1")
    (tmp_path / "regular.zarr/_work/gates/merge").mkdir(parents=True)
    store.clear("result", "key")
    assert [path.name for path in sorted((tmp_path / "regular.zarr").rglob("*"))] == ["_work", "job.json"]


@pytest.mark.parametrize(("kind", "cause"), [(ReadOnly, "storage.objects.create"), (Zonal, "zonal bucket")])
def test_a_bucket_that_cannot_take_an_output_is_refused_at_once_and_can_still_be_read(stand_in, kind, cause):
    url = f"{stand_in(kind)}/regular.zarr"
    with pytest.raises(seisreg.UserError, match=f"cannot write there.*{cause}"), Lease(url):
        pass
    with Lease(url, reading=True) as lease:
        lease.check()
