"""A job whose files have been found and checked: what every stage starts from."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from seisreg.formats.identity import InputFile
from seisreg.formats.segy.layout import Layout
from seisreg.formats.velocities import Picks
from seisreg.formats.wanted.files import WantedFiles
from seisreg.formats.wanted.parts import WantedList
from seisreg.geometry.grid import Grid
from seisreg.geometry.velocity import VelocityField
from seisreg.job.places import Guarded
from seisreg.job.schema import Job
from seisreg.store.folder import Folder
from seisreg.store.origin import Origin
from seisreg.store.survey import Survey
from seisreg.version import NUMERICS


def digest(*parts: Any) -> str:
    """Return a key of 32 characters for anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Prepared:
    job: Job
    overwrite: bool
    layouts: Sequence[Layout]  # none where the input is a survey store
    survey: Folder
    survey_key: str  # changes with anything that changes the survey store
    picks: Picks | None = None
    inputs: list[str] = field(default_factory=list)  # every file that the job reads, and its own
    wanted_files: WantedFiles | None = None
    wanted: WantedList | None = None  # what they hold, once they have been gone through
    names: list[str] = field(default_factory=list)  # of the surveys, if the job or its survey store names any
    members: list[int] = field(default_factory=list)  # the survey of each of the layouts
    sources: list[InputFile] = field(default_factory=list)  # of the recorded traces, even if a store now holds them
    listed: list[InputFile] = field(default_factory=list)  # of wanted positions
    others: list[InputFile] = field(default_factory=list)  # the rest of `inputs`
    reading: dict[str, Any] = field(default_factory=dict)  # the settings that decide the survey store
    settings: dict[str, Any] = field(default_factory=dict)  # and those that decide the result, as `Origin` has them
    tables: dict[str, str] = field(default_factory=dict)  # a digest of each one's values, by its setting

    def key_without(self, *names: str) -> str:
        """Return a digest of all that decides the result's samples, but for these sections or settings.

        The names are a job's, as in `key_without("area", "method.fade")`. No key holds `output`, `cluster` or a path.
        """
        prefixes = tuple(f"{name}." for name in names)
        parts = self.settings | self.tables
        kept = {name: value for name, value in parts.items() if not f"{name}.".startswith(prefixes)}
        return digest(self.survey_key, kept, NUMERICS)

    @property
    def result_key(self) -> str:
        return self.key_without()

    @property
    def trace_files(self) -> list[str]:
        """The addresses of the layouts, which this does not open."""
        return [file.url for file in self.sources[: len(self.layouts)]]

    @property
    def guarded(self) -> Guarded:
        """Return all that no output may replace."""
        return [*self.inputs, *self.sources, *self.listed, *self.others]

    @property
    def survey_origin(self) -> Origin:
        line = {name: values for name, values in self.tables.items() if name == "grid.line"}
        return Origin(self.survey.url, self.reading, line, self.sources)

    @property
    def result_origin(self) -> Origin:
        output = self.job.output.model_dump(mode="json") | {"survey": self.survey.url}
        settings = self.reading | self.settings
        others = self.listed + self.others
        return Origin(self.job.output.zarr, settings, self.tables, self.sources, others, output, NUMERICS)

    @property
    def by_survey(self) -> list[list[Layout]]:
        pairs = list(zip(self.members, self.layouts, strict=True))
        return [[layout for member, layout in pairs if member == number] for number in range(len(self.names) or 1)]

    @property
    def vintages(self) -> list[str]:
        return self.names if self.job.input.combine == "timelapse" else []

    def velocity(self, grid: Grid, survey: Survey) -> VelocityField | None:
        """Return the velocities in map coordinates.

        An inferred grid has numbers of its own, by which no pick can have been placed.
        """
        if not self.picks:
            return None
        given = "origin" in self.job.grid.given if self.job.grid.given else survey.record.has_given_origin
        numbering = survey.numbering() if self.picks.placed_by != "map" else None
        return self.picks.field(grid, numbering, given, survey.sample()[1])

    def first_read(self) -> list[str]:
        """Return what the workers will read first: the survey store if it is ready, or else the input."""
        stored = self.survey.finished()
        if stored and stored["key"] == self.survey_key:
            return [f"{self.survey.url}/zarr.json"]
        return self.trace_files
