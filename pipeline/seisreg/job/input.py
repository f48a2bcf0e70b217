"""The `input:` section."""

from __future__ import annotations

from typing import Any

from pydantic import Field, model_validator

from seisreg.formats.segy.options import ReadOptions
from seisreg.job.paths import Locations


class Input(ReadOptions):
    files: Locations = Field(min_length=1)  # paths or globs, or one survey store
    sps: Locations = ()

    @model_validator(mode="before")
    @classmethod
    def _from_paths(cls, given: Any) -> Any:
        return given if isinstance(given, dict | Input) else {"files": given}

    @model_validator(mode="after")
    def _one_geometry(self) -> Input:
        if self.sps and (self.geometry or self.coordinate_scalar is not None):
            raise ValueError("`sps` gives the positions; remove `geometry` and `coordinate_scalar`")
        return self
