"""The `condition:` section of a job."""

from __future__ import annotations

from collections.abc import Set
from typing import Any

from pydantic import model_validator

from seisreg.settings import Settings


class Condition(Settings):
    """Each step is on, off, or if left out, used where it proves itself."""

    statics: bool | None = None
    gains: bool | None = None
    shots: bool | None = None
    edit: bool | None = None
    weights: bool | None = None
    ground_roll: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_a_word(cls, given: Any) -> Any:
        if isinstance(given, dict | cls):
            return given
        if given not in ("auto", "none"):
            raise ValueError(f"give `auto`, `none`, or true or false for any of {', '.join(cls.model_fields)}")
        return {} if given == "auto" else dict.fromkeys(cls.model_fields, False)

    @classmethod
    def of(cls, steps: Set[str]) -> Condition:
        """Return one with these steps on, and all others off."""
        return cls(**{step: step in steps for step in cls.model_fields})

    @property
    def demanded(self) -> set[str]:
        return {step for step, value in self if value}

    @property
    def open(self) -> set[str]:
        return {step for step, value in self if value is None}
