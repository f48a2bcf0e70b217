"""The dashboard of a run, and who can reach it and the scheduler."""

import contextlib
import os
import re
import shutil
import sys
import urllib.error
import urllib.request

import psutil
import pytest
from distributed import Client
from selenium import webdriver

from seisreg.cluster import dashboard
from seisreg.cluster.connection import connect
from seisreg.cluster.tasks import each
from seisreg.job.cluster import Cluster
from tests.cluster.rig import held, start, steered_job, until
from tests.support import save_job, worker_processes

PLOTTED = """for (const model of window.Bokeh?.documents[0]?.all_models ?? [])
  if (model.data?.["show-name"]?.length) return Array.from(model.data["show-name"]);"""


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
        page.switch_to.frame(0)
        bars = until(
            lambda: "steered" in (text := page.execute_script("return document.body?.innerText ?? ''")) and text
        )
        page.switch_to.default_content()
        page.switch_to.frame(1)
        until(lambda: "steered" in (page.execute_script(PLOTTED) or ()), run)
        processes = [main := psutil.Process(run.process.pid), *main.children()]
        listening = {end.laddr.ip for one in processes for end in one.net_connections() if end.status == "LISTEN"}
        (tmp_path / "controls/hold").unlink()
        run.ends()
    assert re.search(r"steered\s+\d+ / 36", bars) and re.search(r"scan\s+1 / 1", bars) and "merge" in bars
    assert listening == {"127.0.0.1"}


def test_stages_are_spans(client):
    with connect(Cluster(), client):
        each(client, "counted", max, 0, range(30))
    assert ("seisreg", "counted") in client.cluster.scheduler.extensions["spans"].spans_search_by_name


def test_the_dashboard_shows_nothing_without_its_token(monkeypatch):
    def get(opener, address):
        try:
            with opener.open(address) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, ""

    said = []
    monkeypatch.setattr(dashboard.log, "info", lambda text, *values: said.append(text % values))
    direct = urllib.request.ProxyHandler({})
    owner = urllib.request.build_opener(direct, urllib.request.HTTPCookieProcessor())
    visitor = urllib.request.build_opener(direct)
    with connect(Cluster(workers=1, dashboard="127.0.0.1:0")) as client:
        each(client, "<counted>", max, 0, range(30))
        address, root, token = re.search(r"Dashboard: ((\S+)/progress\?token=(\S+))", said[0]).group(1, 2, 3)
        assert get(owner, address)[0] == get(owner, f"{root}/status")[0] == 200
        assert re.search(r"&lt;counted&gt; <progress.*> 30 / 30", get(owner, f"{root}/bars")[1])
        for page in "", "progress", "progress?token=wrong", "bars", "status", "hardware", "status/autoload.js":
            assert get(visitor, f"{root}/{page}")[0] == 403, page
        for page in "info/main/logs.html", "json/identity.json", "metrics", "api/v1/get_workers":
            assert get(owner, f"{root}/{page}")[0] == 404, page
        assert token not in get(visitor, f"{root}/sitemap.json")[1]


def test_threads_talk_through_memory_and_processes_only_with_a_certificate():
    settings = Cluster(workers=1, dashboard="127.0.0.1:0")
    with connect(settings) as client:
        assert all(address.startswith("inproc://") for address in [client.scheduler.address, *client.nthreads()])
        assert client.run(lambda dask_worker: dask_worker.http_server.address).popitem()[1] == "127.0.0.1"
    with worker_processes(), connect(settings) as client:
        assert all(address.startswith("tls://") for address in [client.scheduler.address, *client.nthreads()])
        assert each(client, "counted", max, 1, [0, 2]) == [1, 2]
        with pytest.raises(OSError):
            Client(client.scheduler.address.replace("tls", "tcp"), timeout=1, set_as_default=False)


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="the profiler can freeze only Python 3.11")
def test_the_profiler_of_a_callers_worker_is_stopped(client):
    each(client, "counted", max, 0, [0])
    until(lambda: not client.cluster.workers[0].periodic_callbacks["profile"].is_running())
