"""Spares a worker the search for garbage among the libraries that its first tasks load, which takes a second."""

from __future__ import annotations

import contextlib
import gc
import sys
import threading
from collections.abc import Iterator

_lock = threading.Lock()


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector. If modules are loaded meanwhile, it never looks again at what then exists."""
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
