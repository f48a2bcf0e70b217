"""Field types for paths, which start at the job file when they are relative."""

from __future__ import annotations

import os
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from seisreg.formats import storage


def _resolved(given: Any, info: ValidationInfo) -> str:
    if not isinstance(given, str | os.PathLike) or not str(given).strip() or "\0" in str(given):
        raise ValueError("needs a path, as text")
    return storage.resolve(os.fspath(given), (info.context or {}).get("folder", "."))


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


Location = Annotated[str, BeforeValidator(_resolved)]
Locations = Annotated[tuple[Location, ...], BeforeValidator(_listed)]
