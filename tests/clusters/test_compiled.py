"""Where kernels are cached."""

import os
import tempfile
from types import SimpleNamespace

import pytest

from seisreg.signal import compiled


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A package folder, on a file system of the given type; the temporary folder is on a local one."""

    def on(kind):
        mounts = [("/", "ext4"), (str(tmp_path / kind), kind)]
        table = [SimpleNamespace(mountpoint=point, fstype=name) for point, name in mounts]
        monkeypatch.setattr(compiled.psutil, "disk_partitions", lambda all: table)
        (tmp_path / kind).mkdir()
        return tmp_path / kind

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return on


def test_a_shared_installation_keeps_its_kernels_on_the_node(installed, tmp_path):
    assert compiled.cache_folder(installed("xfs")) == ""
    assert compiled.cache_folder(installed("lustre")) == str(tmp_path / f"seisreg-kernels-{os.getuid()}")


def test_a_folder_that_others_can_write_to_is_not_used(installed, tmp_path):
    (folder := tmp_path / f"seisreg-kernels-{os.getuid()}").mkdir()
    folder.chmod(0o777)
    assert compiled.cache_folder(installed("nfs4")) is None


@pytest.mark.parametrize("cached", [True, False])
def test_a_kernel_runs_with_its_cache_elsewhere_or_with_none(tmp_path, monkeypatch, cached):
    monkeypatch.setattr(compiled.numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(compiled, "cache_folder", lambda package: str(tmp_path) if cached else None)
    assert compiled.kernel(lambda x: 2 * x)(21) == 42
    assert bool(list(tmp_path.rglob("*.nbc"))) == cached
