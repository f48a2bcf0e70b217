"""The dashboard of a run, in a real browser."""

import contextlib
import os
import shutil

import psutil
import pytest
from selenium import webdriver

from seisreg.cluster.connection import connect
from seisreg.cluster.tasks import each
from seisreg.job.cluster import Cluster
from tests.cluster.rig import held, start, steered_job, until
from tests.support import save_job

BARS = """const bars = window.Bokeh?.documents[0]?.all_models ?? [];
for (const model of bars) if (model.data?.["show-name"]?.length)
  return Object.fromEntries(model.data["show-name"].map((name, n) => [name, model.data.done[n]]));"""


@contextlib.contextmanager
def browser(folder):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not program or not driver:
        pytest.skip("a browser is needed: Debian's chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for flag in *flags.split(), "disable-sync", f"user-data-dir={folder}/browser", *["no-sandbox"] * (not os.geteuid()):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as page:
        page.set_window_size(1400, 950)
        yield page


@pytest.mark.services
def test_each_stage_has_a_bar_for_all_its_tasks_and_nothing_listens_beyond_loopback(tmp_path):
    job = steered_job(tmp_path, cluster={"dashboard": "127.0.0.1:0"})
    job["method"] |= {"size": [2, 2], "overlap": [0, 0]}  # 36 windows, more than are ever with Dask at once
    (tmp_path / "controls/hold").touch()
    with browser(tmp_path) as page, start(tmp_path, "run", save_job(tmp_path, job), "--workers", 1) as run:
        until(lambda: held(tmp_path), run)
        page.get(run.says(r"Dashboard: (\S+)")[1])
        bars = until(lambda: (found := page.execute_script(BARS)) and "steered" in found and found, run)
        processes = [main := psutil.Process(run.process.pid), *main.children()]
        listening = {end.laddr.ip for one in processes for end in one.net_connections() if end.status == "LISTEN"}
        (tmp_path / "controls/hold").unlink()
        run.ends()
    assert bars["steered"].endswith(" / 36") and bars["scan"] == "1 / 1" and {"ingest", "merge"} < set(bars)
    assert listening == {"127.0.0.1"}


def test_stages_are_spans_and_leave_no_bars_on_a_scheduler_that_goes_on(client):
    scheduler = client.cluster.scheduler
    with connect(Cluster(), client):
        each(client, "counted", max, 0, range(30))
        until(lambda: scheduler.task_prefixes["counted"].states["released"] == 30)
    assert ("seisreg", "counted") in scheduler.extensions["spans"].spans_search_by_name
    until(lambda: not any(scheduler.task_prefixes["counted"].states.values()))
