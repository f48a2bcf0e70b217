"""Field types for paths, which start at the job file when they are relative."""

from __future__ import annotations

import os
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import BeforeValidator, ValidationInfo

from seisreg.formats import storage


def _resolved(given: Any, info: ValidationInfo) -> str:
    if not isinstance(given, str | os.PathLike) or not str(given).strip() or "\0" in str(given):
        raise ValueError("needs a path, as text")
    text = os.fspath(given)
    if not storage.is_local(text) and ("@" in urlsplit(text).netloc or "?" in text):
        raise ValueError("an address may not hold credentials or a query; give credentials through the environment")
    return storage.resolve(text, (info.context or {}).get("folder", "."))


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


Location = Annotated[str, BeforeValidator(_resolved)]
Locations = Annotated[tuple[Location, ...], BeforeValidator(_listed)]
