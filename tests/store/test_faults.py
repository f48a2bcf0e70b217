"""Storage that fails for a moment, or for long, is never taken to say that a file is not there."""

import builtins
import errno
import os
from pathlib import Path

import pytest

import seisreg
from seisreg.flow.ingest.first_job import write_job
from seisreg.formats import storage
from seisreg.formats.storage import faults
from seisreg.job.input import Input
from seisreg.job.places import refuse_overlap
from seisreg.store import lock
from seisreg.store.folder import Folder
from seisreg.store.lock import Lease
from tests.cluster.rig import until
from tests.support import small_job


@pytest.fixture
def stale(monkeypatch):
    """Map a path to the number of times that it is to fail as a stale handle of NFS does."""
    left = {}

    def failing(call):
        def wrapped(path, *arguments, **options):
            if left.get(str(path)):
                left[str(path)] -= 1
                raise OSError(errno.ESTALE, os.strerror(errno.ESTALE), path)
            return call(path, *arguments, **options)

        return wrapped

    for module, name in (os, "stat"), (os, "listdir"), (os, "scandir"), (builtins, "open"):
        monkeypatch.setattr(module, name, failing(getattr(module, name)))
    monkeypatch.setattr(faults, "PAUSES", (0, 0))
    return left


@pytest.mark.parametrize("question", [storage.exists, storage.read, storage.size, storage.names_in, storage.matching])
def test_a_fault_is_tried_again_and_then_reported(tmp_path, stale, question):
    storage.write(file := str(tmp_path / "file"), b"content")
    answer = question(file)
    stale[file] = 2
    assert question(file) == answer and not stale[file]
    stale[file] = 99
    with pytest.raises(seisreg.RunError, match=r"file: the storage does not answer .*Stale"):
        question(file)


def test_a_stale_handle_does_not_lose_a_lease(tmp_path, stale, monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.01)
    with Lease(str(tmp_path / "regular.zarr")) as lease:
        stale[lease.url] = 7
        until(lambda: not stale[lease.url] or lease.check())
        renewed = Path(lease.url).read_bytes()
        until(lambda: Path(lease.url).read_bytes() != renewed or lease.check())


@pytest.mark.parametrize(("failures", "error"), [(1, seisreg.UserError), (99, seisreg.RunError)])
def test_a_stale_handle_does_not_pass_for_an_empty_place(tmp_path, stale, failures, error):
    (tmp_path / "mine").write_text("a file of the user's")
    stale[str(tmp_path)] = failures
    with pytest.raises(error):
        Folder(str(tmp_path)).claim("result", "key", overwrite=False)
    stale.clear()
    assert os.listdir(tmp_path) == ["mine"]


def test_a_stale_folder_does_not_drop_its_files_from_a_pattern(tmp_path, stale):
    files = [str(tmp_path / swath / "shots.sgy") for swath in ("a", "b")]
    for file in files:
        storage.write(file)
    stale[str(tmp_path / "b")] = 1
    assert storage.matching(f"{tmp_path}/*/*.sgy") == files
    stale[str(tmp_path / "b")] = 99
    with pytest.raises(seisreg.RunError, match="b: the storage does not answer"):
        storage.matching(f"{tmp_path}/*/*.sgy")


def test_a_stale_handle_does_not_hide_that_an_output_is_an_input(tmp_path, stale):
    storage.write(survey := str(tmp_path / "survey.sgy"))
    os.link(survey, link := str(tmp_path / "link.sgy"))
    stale[link] = 2
    with pytest.raises(seisreg.UserError, match="would replace or change the input"):
        refuse_overlap([survey], [link])


def test_a_stale_handle_does_not_let_a_job_file_be_replaced(tmp_path, stale, client):
    settings = Input(files=small_job(tmp_path)["input"])
    storage.write(job := str(tmp_path / "job.yaml"), b"mine")
    stale[job] = 2
    with pytest.raises(seisreg.UserError, match=r"job\.yaml: exists"):
        write_job(settings, job, client=client)


def test_a_name_is_never_taken_for_a_pattern_when_it_is_removed(tmp_path):
    for name in "a[1]", "a1":
        storage.write(str(tmp_path / name / "file"))
    storage.remove(str(tmp_path / "a[1]"))
    assert os.listdir(tmp_path) == ["a1"]


@pytest.mark.parametrize("scheme", ["ftp", "zip", "nowhere"])
def test_storage_that_cannot_work_is_refused_by_name(scheme):
    with pytest.raises(seisreg.UserError, match=f"{scheme}:// is not a storage that seisreg can use"):
        storage.resolve(f"{scheme}://127.0.0.1/survey.sgy", ".")
