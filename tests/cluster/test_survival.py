"""Whatever stops a run, the next one finishes it with the same samples."""

import errno
import os
import re
import signal
import subprocess
import threading

import numpy as np
import pytest
import xarray

import seisreg
from seisreg.cluster.waiting import watched
from seisreg.formats import storage
from seisreg.formats.storage import faults, local
from tests.cluster import rig
from tests.cluster.rig import calls, finish, held, in_python, samples, start, steered_job, until
from tests.support import save_job

WINDOWS, SECTIONS = 16, 6
LEFT = {"controls", "job.yaml", "survey.sgy", "velocity.csv", "regular.sgy", "regular.zarr", "regular.survey.zarr"}


def written(folder, pattern):
    """Files by their identity: one that is written again is another."""
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob(pattern)}


def assert_tidy(folder):
    assert {path.name for path in folder.iterdir() if path.suffix != ".log"} <= LEFT
    assert not [path for path in folder.rglob("*") if path.name == "_work" or path.suffix == ".partial"]


def assert_unfinished(store):
    with pytest.raises((FileNotFoundError, ValueError)):
        xarray.open_zarr(store)
    with pytest.raises(seisreg.UserError, match="unfinished"):
        seisreg.export(store, store.parent / "early.sgy")


@pytest.mark.services
def test_a_worker_killed_in_a_window_and_a_second_run_on_the_same_output(tmp_path, undisturbed):
    job = save_job(tmp_path, steered_job(tmp_path))
    (tmp_path / "controls/hold").touch()
    with start(tmp_path, "run", job, "--workers", 2) as run:
        worker = until(lambda: held(tmp_path), run)[0]
        assert worker != run.process.pid
        for flags in [], ["--overwrite"]:
            assert f"in use by another run (process {run.process.pid}" in finish(tmp_path, "run", job, *flags, code=2)
        os.kill(worker, signal.SIGKILL)
        (tmp_path / "controls/hold").unlink()
        assert "Traceback" not in run.ends()
    assert max(calls(tmp_path).values()) == 2
    np.testing.assert_array_equal(samples(tmp_path), undisturbed)
    assert_tidy(tmp_path)


@pytest.mark.services
def test_a_run_killed_in_each_stage_goes_on_from_there(tmp_path, undisturbed):
    job = save_job(tmp_path, steered_job(tmp_path))

    def killed_at(pattern, count):
        finish(tmp_path, "run", job, setup=f"rig.small_sections(); rig.die_at({pattern!r}, {count})", code=-9)

    def finished_shards(store, stage):
        return [path.name for path in tmp_path.glob(f"{store}/_work/**/done/{stage}/[0-9]*")]

    killed_at(r"survey\.zarr/amplitude/c", 6)
    assert_unfinished(tmp_path / "regular.survey.zarr")
    ingested = {}
    for shard in finished_shards("regular.survey.zarr", "copy"):
        ingested |= written(tmp_path, f"regular.survey.zarr/amplitude/c.{shard}.0")
    assert ingested

    killed_at(r"regular\.zarr/amplitude/c", 6)
    assert_unfinished(tmp_path / "regular.zarr")
    assert ingested.items() < written(tmp_path, "regular.survey.zarr/amplitude/c*").items()
    merged, done = written(tmp_path, "regular.zarr/amplitude/c*"), len(finished_shards("regular.zarr", "merge"))
    assert done

    killed_at(r"seisreg-partial/\w+/\d+$", 6)
    assert not (tmp_path / "regular.sgy").exists()
    assert len(merged.items() & written(tmp_path, "regular.zarr/amplitude/c*").items()) >= done
    assert len(calls(tmp_path)) == WINDOWS
    assert sum(calls(tmp_path).values()) <= WINDOWS + os.cpu_count()  # again only those that were under way
    before, sections = calls(tmp_path), len(list(tmp_path.glob("*.seisreg-partial/*/[0-9]*")))
    assert sections

    every_stage = "from seisreg.cluster import progress; progress.QUICK_SECONDS = 0"
    output = finish(tmp_path, "run", job, setup=f"rig.small_sections(); {every_stage}")
    assert f"export: {SECTIONS - sections} task" in output
    assert calls(tmp_path) == before
    np.testing.assert_array_equal(samples(tmp_path), undisturbed)
    assert_tidy(tmp_path)


@pytest.mark.services
def test_ctrl_c_stops_with_one_message_and_the_next_run_resumes(tmp_path, client, undisturbed):
    job = steered_job(tmp_path)
    (tmp_path / "controls/hold").touch()
    with start(tmp_path, "run", save_job(tmp_path, job), "--workers", 1) as run:
        until(lambda: held(tmp_path), run)
        os.killpg(run.process.pid, signal.SIGINT)  # as a terminal sends it, to the worker too
        output = run.ends(1)
    assert "again to resume" in output and "Traceback" not in output
    (tmp_path / "controls/hold").unlink()
    seisreg.run(in_python(job), client)
    np.testing.assert_array_equal(samples(tmp_path), undisturbed)


@pytest.fixture
def failing_writes(monkeypatch):
    """Set `rule` to a function of a write's path; the write fails where it returns true."""
    put, lock = local.put, threading.Lock()

    def faulty(path, *arguments):
        with lock:
            if "seisreg-lock" not in path and faulty.rule(path):
                raise OSError(errno.EIO, "Input/output error")
        put(path, *arguments)

    monkeypatch.setattr(local, "put", faulty)
    monkeypatch.setattr(faults, "PAUSES", ())
    rig.small_sections(monkeypatch.setattr)
    return faulty


def test_a_write_that_fails_once_is_tried_again(tmp_path, client, undisturbed, failing_writes):
    kinds = {
        "scanned",
        r"fences/copy/.*/\.c",
        "/pieces/",
        r"fences/merge/.*/\.c",
        r"fences/merge/.*/\.\d",  # its mark
        "/file$",
    }

    def once_each(path):
        found = {kind for kind in kinds if re.search(kind, path)}
        kinds.difference_update(found)
        return found

    failing_writes.rule = once_each
    seisreg.run(in_python(steered_job(tmp_path)), client)
    assert not kinds
    np.testing.assert_array_equal(samples(tmp_path), undisturbed)


def test_a_disk_that_stops_at_any_write_loses_nothing(tmp_path, client, undisturbed, failing_writes):
    job, allowed, stops = in_python(steered_job(tmp_path)), 0, 0
    while True:
        budget = iter(range(allowed))
        failing_writes.rule = lambda path, budget=budget: next(budget, None) is None
        try:
            seisreg.run(job, client)
            break
        except (seisreg.RunError, OSError) as error:
            assert "Input/output error" in str(error) and str(tmp_path) in str(error)
        until(lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_keys)).values()))
        allowed, stops = allowed + 3, stops + 1
    assert stops > 10
    np.testing.assert_array_equal(samples(tmp_path), undisturbed)
    assert_tidy(tmp_path)


@pytest.mark.services
def test_a_full_disk_is_explained_and_the_job_resumes_when_there_is_room(tmp_path, undisturbed):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = f"mount -t tmpfs -o size=1700k none '{disk}'"
    if os.geteuid() or subprocess.run(["unshare", "--mount", "sh", "-c", mount], capture_output=True).returncode:
        pytest.skip("a small file system of the test's own needs root, and a mount namespace")
    job = save_job(tmp_path, steered_job(tmp_path, output=str(disk / "regular.sgy")))
    script = f"""{mount}; "$@"; echo "exit $?"; ls '{disk}'/regular.sgy '{disk}'/regular.zarr/zarr.json 2>/dev/null
        mount -o remount,size=8m '{disk}'; "$@" && cp '{disk}'/regular.sgy ."""
    with rig.Running(tmp_path, "unshare", "--mount", "sh", "-c", script, "sh", *rig.seisreg_words("run", job)) as run:
        first, second = run.ends().split("exit 1\n")
    assert "Warning" in first and "is free" in first and "Traceback" not in first
    assert re.search(rf"Error: .*No space left on device for {disk}/regular.zarr/.* Make room", first)
    assert not second.startswith(str(disk))
    np.testing.assert_array_equal(samples(tmp_path), undisturbed)


def test_a_window_that_keeps_failing_is_named_with_its_cause(tmp_path, client, undisturbed):
    job = in_python(steered_job(tmp_path))
    (tmp_path / "controls/fail").touch()
    with pytest.raises(seisreg.RunError, match=r"inlines \d+ to 1\d, crosslines \d+ to 1\d: ZeroDivisionError: no inv"):
        seisreg.run(job, client)
    assert calls(tmp_path)["11_11"] == 3
    assert_unfinished(tmp_path / "regular.zarr")
    (tmp_path / "controls/fail").unlink()
    seisreg.run(job, client)
    np.testing.assert_array_equal(samples(tmp_path), undisturbed)


@pytest.mark.services
def test_a_window_that_kills_its_workers_is_named_and_not_its_neighbours(tmp_path):
    job = save_job(tmp_path, steered_job(tmp_path))
    (tmp_path / "controls/crash").touch()
    at_once = rig.environment(DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")
    output = finish(tmp_path, "run", job, "--workers", 1, code=1, env=at_once)
    assert re.search(r"inlines 9 to 1\d, crosslines 9 to 1\d: every worker that tried it died", output), output


@pytest.mark.parametrize("change", ["setting", "input"])
@pytest.mark.usefixtures("no_study")
def test_a_changed_job_never_mixes_with_old_shards(tmp_path, client, change):
    job = steered_job(tmp_path)
    (tmp_path / "controls/fail").touch()
    with pytest.raises(seisreg.RunError):
        seisreg.run(in_python(job), client)
    (tmp_path / "controls/fail").unlink()
    # A merge that had begun runs on, and removes its pieces.
    until(lambda: not any(client.processing().values()))
    until(lambda: not any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()))
    (old,) = tmp_path.glob("regular.zarr/_work/*/pieces")
    late = {path: path.read_bytes() for path in old.glob("*/[0-9]*")}
    assert late
    if change == "setting":
        job["method"]["gain"] = 2.0
    else:  # the same size, and the same headers
        raw = np.memmap(tmp_path / "survey.sgy", ">f4", offset=3600).reshape(-1, 260)
        raw[:, 60:] *= 2
        raw.flush()
    with pytest.raises(seisreg.UserError, match="--overwrite"):
        seisreg.run(in_python(job), client)

    def tasks_of_the_old_job_finish_late():
        until(lambda: held(tmp_path))
        for path, data in late.items():
            storage.write(str(path), data)
        (tmp_path / "controls/hold").unlink()

    (tmp_path / "controls/hold").touch()
    threading.Thread(target=tasks_of_the_old_job_finish_late, daemon=True).start()
    replaced = seisreg.run(in_python(job), client, overwrite=True)
    fresh = seisreg.run({**in_python(job), "output": tmp_path / "fresh.zarr"}, client)
    np.testing.assert_array_equal(replaced.amplitude, fresh.amplitude)


def test_every_file_is_on_the_disk_before_it_has_its_name(tmp_path, client, monkeypatch):
    job, flushed, early, named = in_python(steered_job(tmp_path)), set(), [], []
    fsync, replace = os.fsync, os.replace

    def flush(descriptor):
        fsync(descriptor)
        flushed.add(os.fstat(descriptor).st_ino)

    def rename(source, target):
        inode = os.stat(source).st_ino
        (named if inode in flushed else early).append(str(target))
        flushed.discard(inode)
        replace(source, target)

    monkeypatch.setattr(os, "fsync", flush)
    monkeypatch.setattr(os, "replace", rename)
    seisreg.run(job, client)
    assert not early
    assert {str(path) for path in tmp_path.glob("regular*/**/c.*")} | {job["output"]["segy"]} < set(named)


def test_an_input_that_changes_during_the_ingest_is_refused(tmp_path, client):
    job = in_python(steered_job(tmp_path))

    def touch_it(load):
        if (tmp_path / "regular.survey.zarr/amplitude").exists():
            with open(job["input"], "r+b") as file:
                file.write(b"C")

    with watched(touch_it), pytest.raises(seisreg.UserError, match="changed while it was being read"):
        seisreg.run(job, client)
    assert not list(tmp_path.glob("regular*"))


@pytest.mark.usefixtures("no_study")
def test_another_order_only_exports_again_and_spares_other_files(tmp_path, client):
    job = in_python(steered_job(tmp_path))
    seisreg.run(job, client)
    before, size = calls(tmp_path), (tmp_path / "regular.sgy").stat().st_size
    seisreg.run(job | {"output": job["output"] | {"keep_recorded": True}}, client)
    assert (tmp_path / "regular.sgy").stat().st_size > size
    by_offset = job | {"output": job["output"] | {"sort": "offset"}}
    (tmp_path / "regular-002.sgy").write_text("mine")
    with pytest.raises(seisreg.UserError, match=r"regular-002\.sgy: exists"):
        seisreg.run(by_offset, client)
    seisreg.run(by_offset, client, overwrite=True)
    assert [path.stat().st_size for path in tmp_path.glob("regular-*.sgy")] == [3600 + (size - 3600) // 2] * 2
    assert calls(tmp_path) == before
    os.rename(job["input"], source := tmp_path / "regular-001.sgy")
    with pytest.raises(seisreg.UserError, match="would replace or change the input"):
        seisreg.run(by_offset | {"input": source}, client, overwrite=True)
