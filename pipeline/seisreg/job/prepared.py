"""A job whose files have been found and checked: what every stage starts from."""

from __future__ import annotations

from dataclasses import dataclass, field

from seisreg.formats.segy.layout import Layout
from seisreg.formats.velocities import Picks
from seisreg.formats.wanted.files import WantedFiles
from seisreg.formats.wanted.parts import WantedList
from seisreg.geometry.grid import Grid
from seisreg.geometry.velocity import VelocityField
from seisreg.job.schema import Job
from seisreg.store.folder import Folder
from seisreg.store.survey import Survey


@dataclass(frozen=True)
class Prepared:
    job: Job
    overwrite: bool
    layouts: list[Layout]  # none where the input is a survey store
    survey: Folder
    picks: Picks | None
    survey_key: str  # changes with anything that changes the survey store
    result_key: str  # likewise for the result
    inputs: list[str]
    wanted_files: WantedFiles | None = None
    wanted: WantedList | None = None  # what they hold, once they have been gone through
    names: list[str] = field(default_factory=list)  # of the surveys, if the job or its survey store names any
    members: list[int] = field(default_factory=list)  # the survey of each of the layouts

    @property
    def by_survey(self) -> list[list[Layout]]:
        pairs = list(zip(self.members, self.layouts, strict=True))
        return [[layout for member, layout in pairs if member == number] for number in range(len(self.names) or 1)]

    @property
    def vintages(self) -> list[str]:
        return self.names if self.job.input.combine == "timelapse" else []

    def velocity(self, grid: Grid, survey: Survey) -> VelocityField | None:
        """In map coordinates. An inferred grid has numbers of its own, by which no pick can have been placed."""
        if not self.picks:
            return None
        given = "origin" in self.job.grid.given if self.job.grid.given else survey.record.has_given_origin
        numbering = survey.numbering() if self.picks.placed_by != "map" else None
        return self.picks.field(grid, numbering, given, survey.sample()[1])

    def first_read(self) -> list[str]:
        """What the workers will read first: the survey store if it is ready, or else the input."""
        stored = self.survey.finished()
        if stored and stored["key"] == self.survey_key:
            return [f"{self.survey.url}/zarr.json"]
        return [layout.url for layout in self.layouts]
