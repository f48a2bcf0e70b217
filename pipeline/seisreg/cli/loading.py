"""The one door from the command line to the code that computes, which takes seconds to load with numba and Dask."""

from __future__ import annotations

import atexit
import gc
import importlib
from typing import Any


def load(module: str) -> Any:
    """Return a module of seisreg.

    Searching its libraries for garbage, as they load and at the exit, would cost a second.
    """
    gc.disable()
    try:
        return importlib.import_module(f"seisreg.{module}")
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)
