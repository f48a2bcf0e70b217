"""Dask's dashboard behind a secret address, under a progress bar for each whole stage; and its report as a file."""

from __future__ import annotations

import contextlib
import getpass
import importlib
import logging
import secrets
import socket
import time
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import dask
from distributed import Client, Scheduler
from tornado import template, web

from seisreg.cluster.waiting import ask
from seisreg.errors import UserError
from seisreg.formats import storage

log = logging.getLogger(__name__)
TOPIC = "seisreg-progress"
PUBLISH_SECONDS = 10  # a progress bar is worth no longer a wait
# Dask's other routes ask for no password. They show logs and errors, and one is a proxy.
ROUTES = [__name__, "distributed.http.statics"]
REPORT_TITLE_BYTES = 1000  # in which a web page has its title
_BOKEH_SETTINGS = "distributed.scheduler.dashboard.bokeh-application"
_secrets: WeakKeyDictionary[Scheduler, str] = WeakKeyDictionary()  # of the schedulers that this process has started
_loaded: WeakSet[Scheduler] = WeakSet()

_PAGE = """<!doctype html><title>seisreg</title>
<body style="margin: 0; height: 100vh; display: flex; flex-direction: column">
<iframe src="bars" style="border: 0; height: 5em"></iframe><iframe src="status" style="border: 0; flex: 1"></iframe>"""
_BARS = template.Template(
    """<!doctype html><meta http-equiv="refresh" content="2"><body style="font: 14px sans-serif">
{% for stage, (done, total) in stages.items() %}<label style="display: inline-block; margin: 0.3em 1em">
{{ stage }} <progress value="{{ done }}" max="{{ total }}"></progress> {{ done }} / {{ total }}</label>{% end %}"""
)


def _is_owner(request: web.RequestHandler, scheduler: Scheduler) -> bool:
    """Return whether a visitor has shown the secret. A scheduler that someone else has started has none."""
    if scheduler not in _secrets:
        return True
    shown = request.get_query_argument("token", None) or request.get_cookie(_cookie(scheduler)) or ""
    return secrets.compare_digest(shown.encode(), _secrets[scheduler].encode())


def _cookie(scheduler: Scheduler) -> str:
    return f"seisreg-{scheduler.http_server.port}"  # a browser shares cookies among the ports of a host


class _Private(web.RequestHandler):
    def initialize(self, dask_server: Scheduler) -> None:
        self.scheduler = dask_server

    def prepare(self) -> None:
        if not _is_owner(self, self.scheduler):
            self.set_status(403)
            self.finish("Open the whole address that the run has printed, with its token.")


class _Progress(_Private):
    def get(self) -> None:
        if secret := _secrets.get(self.scheduler):
            self.set_cookie(_cookie(self.scheduler), secret, httponly=True, samesite="Strict")
            _load_plots(self.scheduler)
        self.write(_PAGE)


class _Bars(_Private):
    """Dask's own bars know only of the tasks in flight."""

    def get(self) -> None:
        stages: dict[str, Any] = {}
        for _, counts in self.scheduler.get_events(TOPIC):
            stages = {} if counts is None else stages | counts
        self.write(_BARS.generate(stages=stages))


routes: list[Any] = [("progress", _Progress, {}), ("bars", _Bars, {})]  # Dask looks for this name


def _load_plots(scheduler: Scheduler) -> None:
    """Add Dask's pages, for the owner alone. They take a second to load, so that waits for the first visit."""
    if scheduler in _loaded:
        return
    from bokeh.server.auth_provider import AuthProvider

    class Owner(AuthProvider):
        login_url = "/progress"

        def get_user(self, request: web.RequestHandler) -> str | None:  # type: ignore[override]
            return "owner" if _is_owner(request, scheduler) else None

    # A plot's data come through a websocket, which then takes only a session that one of the pages has signed.
    private = {"auth_provider": Owner(), "sign_sessions": True, "secret_key": secrets.token_bytes()}
    pages = importlib.import_module("distributed.dashboard.scheduler")
    with dask.config.set({_BOKEH_SETTINGS: dask.config.get(_BOKEH_SETTINGS) | private}):
        pages.connect(scheduler.http_application, scheduler.http_server, scheduler, prefix="/")
    _loaded.add(scheduler)


def serve(scheduler: Scheduler, remote: bool) -> None:
    """Give the dashboard of our own scheduler its secret, and say where it is."""
    _secrets[scheduler] = secrets.token_urlsafe(16)
    host = scheduler.http_server.address
    port = scheduler.http_server.port
    is_loopback = host in ("127.0.0.1", "::1")
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
    elif ":" in host:
        host = f"[{host}]"
    log.info("Dashboard: http://%s:%d/progress?token=%s", host, port, _secrets[scheduler])
    if remote and is_loopback:
        login = f"{getpass.getuser()}@{socket.gethostname()}"
        log.info("To open it from your own machine, first run: ssh -N -L %d:%s:%d %s", port, host, port, login)


def publish(client: Client, stages: dict[str, tuple[int, int]] | None) -> None:
    """Tell the dashboard how many tasks of each stage are done, and of how many. None clears the bars."""
    if client.status == "running" and client.scheduler:
        with contextlib.suppress(OSError):  # a lost scheduler is reported by the wait for tasks
            client.sync(client.scheduler.log_event, topic=TOPIC, msg=stages, callback_timeout=PUBLISH_SECONDS)


def check_report_place(url: str) -> None:
    """Refuse to replace any file but an earlier performance report, even under --overwrite."""
    found = storage.find(url)
    if found and (found.is_folder or b"Dask Performance Report" not in storage.read(url, 0, REPORT_TITLE_BYTES)):
        raise UserError(f"{url}: exists and is not a performance report. Name another, or move it away.")


@contextlib.contextmanager
def performance_report(client: Client, url: str) -> Iterator[None]:
    """Yield, and then save Dask's report. Its own function reports on the default client, which this need not be."""
    start = time.time()
    samples = ask("the scheduler", lambda: client.run_on_scheduler(_monitor_samples))
    ask("the scheduler", lambda: client.get_task_stream(start=0, stop=0))  # starts the recording
    yield
    assert client.scheduler
    report = client.scheduler.performance_report
    page = ask("the scheduler", lambda: client.sync(report, start=start, last_count=samples, code="seisreg"), 0)
    storage.write(url, page.encode())
    log.info("Performance report: %s", url)


def _monitor_samples(dask_scheduler: Scheduler) -> int:
    return dask_scheduler.monitor.count
