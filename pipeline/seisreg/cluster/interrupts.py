"""Ctrl-C reaches every process of a terminal. Only the client is to hear it, and then closes its workers."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from multiprocessing import resource_tracker
from types import FrameType
from typing import Any

PATIENCE_SECONDS = 10  # after which another interrupt no longer waits


@contextlib.contextmanager
def hidden_from_children() -> Iterator[None]:
    """Yield with SIGINT blocked. Threads that start meanwhile never get it, nor do the processes that they start."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # which unblocks the signal in the thread that first needs it
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Yield with interrupts put off to the end of the block, since Dask cannot close a cluster that is half there."""
    in_charge = threading.current_thread() is threading.main_thread()
    numbers = [n for n in signal.valid_signals() if in_charge and signal.getsignal(n) is signal.default_int_handler]
    heard: list[float] = []

    def note(number: int, frame: FrameType | None) -> None:
        heard.append(time.monotonic())
        if heard[-1] - heard[0] > PATIENCE_SECONDS:
            raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, note)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)
    if heard:
        raise KeyboardInterrupt


class ExitStack(contextlib.ExitStack):
    """One whose closing is not cut short by an interrupt."""

    def __exit__(self, *details: Any) -> Any:
        with deferred():
            return super().__exit__(*details)
