"""Every method, by the name that a job gives it."""

from __future__ import annotations

from typing import Any

from seisreg.methods.auto.settings import Auto
from seisreg.methods.families import NAMED
from seisreg.methods.protocol import Method
from seisreg.settings import suggestion

_CLASSES: tuple[type[Method], ...] = (Auto, *NAMED)
METHODS: dict[str, type[Method]] = {method.model_fields["name"].default: method for method in _CLASSES}


def method_from(given: Any) -> Method:
    """Return the method of a name, of a mapping with `name` and settings, or itself."""
    if isinstance(given, Method):
        return given
    settings = given if isinstance(given, dict) else {"name": given}
    settings = {"name": "auto"} | settings
    name = settings["name"]
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"unknown method name {name!r}; {suggestion(name, METHODS)}")
    return METHODS[name].model_validate(settings)
