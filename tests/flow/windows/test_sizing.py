"""The forecast, and windows that do not fit."""

import json
import threading
from typing import Literal

import numpy as np
import pytest

import seisreg
from seisreg.flow import forecast
from seisreg.flow.stages import forecast_job
from seisreg.flow.windows import memory as sizing
from seisreg.job.load import load_job
from seisreg.methods.dispatch import solve
from tests.cluster.rig import calls, finish, in_python, samples, steered_job
from tests.support import Oracle, save_job, small_job

pytestmark = pytest.mark.usefixtures("ready_recipe")

TIGHT = int(sizing.PROCESS_BYTES + 3e6)  # the whole survey in one window needs 11 MB


STORES = "regular.zarr", "regular.survey.zarr"
SPENT = []  # a thread, and the seconds that a window has cost it


class Costly(Oracle):
    """Has a known cost, which grows faster than its number of traces."""

    name: Literal["costly"] = "costly"


@solve.register(Costly)
def _(method, window):
    SPENT.append((threading.get_ident(), len(window.recorded) ** 1.3 + len(window.wanted)))
    return solve.dispatch(Oracle)(method, window)


@pytest.mark.usefixtures("real_study")
def test_plan_foretells_the_run_and_writes_no_result(tmp_path, client):
    job = steered_job(tmp_path)
    output = finish(tmp_path, "plan", save_job(tmp_path, job), "--json", "--workers", 1)
    plan = json.loads(output[output.index("{\n") :])
    assert not (tmp_path / "regular.zarr").exists() and not (tmp_path / "regular.sgy").exists()
    assert len(calls(tmp_path)) < 8
    seisreg.run(in_python(job), client)
    files = {name: [p.stat().st_size for p in (tmp_path / name).rglob("*") if p.is_file()] for name in STORES}
    assert plan["windows"] == len(calls(tmp_path))
    assert plan["segy_bytes"] == (tmp_path / "regular.sgy").stat().st_size
    assert plan["survey_bytes"] == sum(files["regular.survey.zarr"])
    assert plan["result_bytes"] == pytest.approx(sum(files["regular.zarr"]), rel=0.3)
    assert plan["files"] == pytest.approx(sum(map(len, files.values())), rel=0.1)
    assert 5e7 < plan["worker_memory_bytes"] < sizing.PROCESS_BYTES + 1e8


@pytest.mark.usefixtures("real_study")
def test_a_few_windows_tell_the_cost_of_all(tmp_path, client, monkeypatch):
    # The clock counts the method's own seconds, so that a busy machine changes nothing.
    monkeypatch.setattr(
        forecast, "thread_time", lambda: sum(cost for who, cost in SPENT if who == threading.get_ident())
    )
    job = small_job(tmp_path, method=Costly())
    found = forecast_job(load_job(job), client)
    SPENT.clear()
    seisreg.run(job, client)
    assert found.windows_timed < found.windows / 2
    assert 3600 * found.core_hours == pytest.approx(sum(cost for _, cost in SPENT), rel=0.3)


def test_plan_takes_a_list_of_wanted_traces(tmp_path, client):
    table = np.random.default_rng(0).uniform(-100, 100, (50, 4))
    np.savetxt(tmp_path / "wanted.csv", table, "%.2f", ",", header="sx,sy,gx,gy", comments="")
    job = steered_job(tmp_path, target={"kind": "traces", "positions": tmp_path / "wanted.csv"})
    found = forecast_job(load_job(in_python(job)), client)
    assert found.output_traces == 50 and found.windows_timed and calls(tmp_path)


def one_window(folder, **cluster):
    job = steered_job(folder, cluster=cluster)
    job["method"]["size"] = (30, 30)
    return in_python(job)


def test_windows_are_cut_to_a_stated_memory_and_a_resumed_run_keeps_them(tmp_path, client, caplog):
    seisreg.run(one_window(tmp_path / "tight", memory=TIGHT), client)
    assert len(calls(tmp_path / "tight")) > 1 and "Windows are cut to" in caplog.text
    job = one_window(tmp_path, memory=TIGHT)
    (tmp_path / "controls/fail").touch()
    with pytest.raises(seisreg.RunError):
        seisreg.run(job, client)
    (tmp_path / "controls/fail").unlink()
    with pytest.raises(seisreg.UserError, match="a job that has begun keeps its windows"):
        seisreg.run(job | {"cluster": {"memory": TIGHT - 2_000_000}}, client)
    seisreg.run(job | {"cluster": {"memory": "8GB"}}, client)
    np.testing.assert_array_equal(samples(tmp_path), samples(tmp_path / "tight"))


def test_a_window_that_cannot_fit_is_refused_before_any_is_run(tmp_path, client, monkeypatch):
    job = one_window(tmp_path)
    with pytest.raises(seisreg.UserError, match=r"needs about .* a core, and a worker has .* Raise `cluster.memory`"):
        seisreg.run(job | {"cluster": {"memory": "100MB"}}, client)
    monkeypatch.setattr(client.cluster.workers[0].memory_manager, "memory_limit", 10**12)
    monkeypatch.setattr(sizing, "WINDOW_COPIES", 1e6)
    with pytest.raises(seisreg.UserError, match="Use fewer or larger workers"):
        seisreg.run(job, client)
    assert not calls(tmp_path) and not (tmp_path / "regular.zarr").exists()
