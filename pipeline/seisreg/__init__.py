"""Regularization and interpolation of seismic surveys. The names in `__all__` are the whole public interface."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from seisreg.errors import RunError, UserError
from seisreg.version import __version__

if TYPE_CHECKING:
    from seisreg.api import assess, export, image, ingest, init, plan, reconstruct, run, scan

__all__ = [
    "RunError",
    "UserError",
    "__version__",
    "assess",
    "export",
    "image",
    "ingest",
    "init",
    "plan",
    "reconstruct",
    "run",
    "scan",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `seisreg --help` does not wait for Dask.
    if name in __all__:
        return getattr(importlib.import_module("seisreg.api"), name)
    raise AttributeError(f"module 'seisreg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
