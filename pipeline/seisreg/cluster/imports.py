"""Loading the libraries that compute, without the search for garbage among them, which would take a second."""

from __future__ import annotations

import atexit
import contextlib
import gc
import importlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """Yield with the garbage collector paused. If modules load meanwhile, it never looks again at what exists."""
    with _lock:
        thresholds = gc.get_threshold()
        modules = len(sys.modules)
        gc.set_threshold(0)
        try:
            yield
        finally:
            if len(sys.modules) > modules:
                gc.freeze()
            gc.set_threshold(*thresholds)


def load_all(modules: list[str]) -> None:
    with uncollected():
        for module in modules:
            importlib.import_module(module)


def load(module: str) -> Any:
    """Return a module of seisreg. This is the one door from the command line to numba and Dask, which load slowly."""
    atexit.register(gc.freeze)  # or else all is searched at the exit
    with uncollected():
        return importlib.import_module(f"seisreg.{module}")
