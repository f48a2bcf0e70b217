"""Every wait on a cluster keeps the watchers running, says what it is for, and ends."""

from __future__ import annotations

import concurrent.futures
import contextlib
import datetime
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from seisreg.errors import RunError

log = logging.getLogger(__name__)
Answer = TypeVar("Answer")

TICK_SECONDS = 1.0
ANSWER_SECONDS = 600.0  # twice the time after which Dask gives up a silent worker, whose answer may be the one missing
QUIET_SECONDS = 120.0  # without progress before that is first said; each later line takes twice as long
LONGEST_TICK_SECONDS = 300.0  # a longer gap is the client's own work, or a laptop's sleep, and no fault of the cluster


@dataclass(frozen=True)
class Load:
    unfinished: int  # tasks
    advanced: bool  # whether any has finished since the last tick
    awaited: str = ""  # what would let the run go on


Watcher = Callable[[Load], None]
_watchers: ContextVar[tuple[Watcher, ...]] = ContextVar("watchers", default=())


@contextlib.contextmanager
def watched(watcher: Watcher) -> Iterator[None]:
    """Yield, and have a function called every tick in which the cluster is waited for. It stops the run by raising."""
    token = _watchers.set((*_watchers.get(), watcher))
    try:
        yield
    finally:
        _watchers.reset(token)


def tick(load: Load) -> None:
    for watcher in _watchers.get():
        watcher(load)


def pause(seconds: float, awaited: str) -> None:
    """Sleep, with the watchers running."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(TICK_SECONDS)
        tick(Load(1, False, awaited))


def ask(what: str, question: Callable[[], Answer], unfinished: int = 1) -> Answer:
    """Return the answer to a call of Dask's client. By itself it would wait for ever on a host that has gone silent."""
    answer: concurrent.futures.Future[Answer] = concurrent.futures.Future()

    def put() -> None:
        try:
            answer.set_result(question())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=put, name="seisreg-question", daemon=True).start()
    deadline = time.monotonic() + ANSWER_SECONDS
    while not concurrent.futures.wait([answer], TICK_SECONDS).done:
        if time.monotonic() > deadline:
            raise RunError(
                f"No answer from {what} in {_clock(ANSWER_SECONDS)}. Check it, and run the job again to resume."
            )
        tick(Load(unfinished, False, f"an answer from {what}"))
    return answer.result()


class Stall:
    """A watcher that says what a run is waiting for while no task finishes, and stops it after `most_seconds`."""

    def __init__(self, most_seconds: float) -> None:
        self.most_seconds = most_seconds
        self.last_tick = time.monotonic()
        self.quiet = 0.0
        self.next_line = QUIET_SECONDS

    def __call__(self, load: Load) -> None:
        now = time.monotonic()
        self.quiet += min(now - self.last_tick, LONGEST_TICK_SECONDS)
        self.last_tick = now
        if load.advanced or not load.unfinished:
            self.quiet = 0.0
            self.next_line = QUIET_SECONDS
        elif self.quiet >= self.most_seconds:
            raise RunError(
                f"No task has finished for {_clock(self.quiet)}, waiting for {load.awaited}. "
                "Check the cluster, or raise `cluster.max_wait`, and run the job again to resume."
            )
        elif self.quiet >= self.next_line:
            log.info("No task has finished for %s; waiting for %s", _clock(self.quiet), load.awaited)
            self.next_line *= 2


def _clock(seconds: float) -> datetime.timedelta:
    return datetime.timedelta(seconds=round(seconds))
