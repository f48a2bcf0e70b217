"""The `input:` section."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, model_validator

from seisreg.formats.segy.options import ReadOptions
from seisreg.job.paths import Locations

MOST_SURVEYS = 32  # every pair of them may have to be compared
SURVEY_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,39}")  # it becomes part of the names of files


class Source(ReadOptions):
    """The files of one survey, and how they are read."""

    files: Locations = ()  # paths or globs, or one survey store
    sps: Locations = ()

    @model_validator(mode="before")
    @classmethod
    def _from_paths(cls, given: Any) -> Any:
        return given if isinstance(given, dict | Source) else {"files": given}

    @model_validator(mode="after")
    def _one_geometry(self) -> Source:
        if self.sps and (self.geometry or self.coordinate_scalar is not None):
            raise ValueError("`sps` gives the positions; remove `geometry` and `coordinate_scalar`")
        return self


class Input(Source):
    surveys: dict[str, Source] = Field(default_factory=dict, max_length=MOST_SURVEYS)  # the first is the reference
    # The survey store is the same under each of the following.
    statics: Literal["apply", "restore", "ignore"] | None = None
    statics_sign: Literal["delay", "advance"] | None = None  # what a positive static does; absent: delay, if it fits
    combine: Literal["merge", "timelapse"] = "merge"
    match: Literal["auto", "none"] = "auto"

    @property
    def applies_statics(self) -> bool:
        return self.statics in ("apply", "restore")

    @property
    def sources(self) -> list[Source]:
        return list(self.surveys.values()) or [self]

    @property
    def first_file(self) -> str:
        return self.sources[0].files[0]

    @model_validator(mode="before")
    @classmethod
    def _shared_settings(cls, given: Any) -> Any:
        """Return the section with each reader setting beside `surveys` given to those that lack their own."""
        if not isinstance(given, dict) or not isinstance(given.get("surveys"), Mapping) or not given["surveys"]:
            return given
        shared = {key: value for key, value in given.items() if key in ReadOptions.model_fields}
        surveys = {}
        for name, survey in given["surveys"].items():
            survey = survey.model_dump(exclude_unset=True) if isinstance(survey, Source) else survey
            surveys[str(name)] = shared | (survey if isinstance(survey, dict) else {"files": survey})
            if misplaced := surveys[str(name)].keys() & {"statics", "statics_sign"}:
                raise ValueError(f"`{min(misplaced)}` holds for all surveys; move it up, beside `surveys`")
        return {key: value for key, value in given.items() if key not in shared} | {"surveys": surveys}

    @model_validator(mode="after")
    def _names_files(self) -> Input:
        if self.surveys and (self.files or self.sps):
            raise ValueError("with `surveys`, give `files` and `sps` under each survey's name")
        if not all(source.files for source in self.sources):
            raise ValueError("needs `files` for each of `surveys`" if self.surveys else "needs `files`")
        for name, survey in self.surveys.items():
            if not SURVEY_NAME.fullmatch(name):
                raise ValueError(f"surveys: {name!r} cannot be in a file's name; use up to 40 letters, digits, _ and -")
            if survey.in_turn:
                raise ValueError(f"surveys: {name} asks for several components; pick one, and run a job for each")
        if len({name.lower() for name in self.surveys}) < len(self.surveys):
            raise ValueError("surveys: two names differ only in case; rename one")
        return self
