"""Leases, seen from the same machine and from another."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import seisreg
from seisreg.cluster.workers import holding
from seisreg.store import lock
from seisreg.store.lock import Lease
from tests.cluster.rig import held, in_python, steered_job, until


@pytest.fixture
def output(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.03)
    return str(tmp_path / "regular.zarr")


@pytest.mark.parametrize(("first", "second"), [(False, False), (False, True), (True, False)])
def test_a_writer_excludes_everyone(output, first, second):
    with Lease(output, first), pytest.raises(seisreg.UserError, match="in use by another run"), Lease(output, second):
        pass
    assert not list(Path(output).parent.iterdir())


def test_readers_share(output):
    with Lease(output, reading=True) as one, Lease(output, reading=True) as other:
        assert Path(one.url).exists() and Path(other.url).exists()


def test_a_link_leads_to_the_same_lock(output, tmp_path):
    (tmp_path / "link").symlink_to(output)
    with Lease(output), pytest.raises(seisreg.UserError, match="in use"), Lease(str(tmp_path / "link")):
        pass


def test_of_runs_that_start_together_exactly_one_goes_on(output):
    together = threading.Barrier(3)

    def contend(_):
        with contextlib.ExitStack() as stack:
            stack.callback(together.wait)
            together.wait()
            with contextlib.suppress(seisreg.UserError), Lease(output):
                stack.pop_all()
                together.wait()
                return 1
        return 0

    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(contend, range(3))) == 1


def test_a_run_on_another_machine_holds_for_as_long_as_it_renews(output, monkeypatch):
    with Lease(output) as theirs:
        monkeypatch.setattr(lock, "_machine", lambda: "elsewhere")
        with pytest.raises(seisreg.UserError, match="in use"), Lease(output):
            pass
        abandoned = Path(theirs.url).read_bytes()
    Path(theirs.folder).mkdir()
    Path(theirs.url).write_bytes(abandoned)
    monkeypatch.setattr(lock, "PATIENCE_SECONDS", 0.1)
    with Lease(output):
        assert not Path(theirs.url).exists()


def test_a_run_that_has_lost_its_lease_stops(output, tmp_path, client):
    job = in_python(steered_job(tmp_path))
    (tmp_path / "controls/hold").touch()
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(seisreg.run, job, client)
        until(lambda: held(tmp_path))
        until(
            lambda: (
                [path.unlink(missing_ok=True) for path in tmp_path.glob("regular.zarr.*/[!.]*")] == [] and run.done()
            )
        )
        (tmp_path / "controls/hold").unlink()
    assert "another run has taken over" in str(run.exception())
    assert not (tmp_path / "regular.zarr/zarr.json").exists()


def test_a_survey_store_is_guarded_while_it_is_written_and_while_it_is_read(tmp_path, client):
    job, store = in_python(steered_job(tmp_path)), str(tmp_path / "regular.survey.zarr")
    impatient = job | {"cluster": {"max_wait": "0:00:01"}}
    waited = r"waiting for the run that uses .*survey\.zarr"
    with holding(store), pytest.raises(seisreg.RunError, match=waited):
        seisreg.ingest(impatient, client)
    seisreg.ingest(job, client)
    with holding(store, reading=True), pytest.raises(seisreg.RunError, match=waited):
        seisreg.ingest(impatient | {"grid": job["grid"] | {"inlines": 11}}, client, overwrite=True)
