"""The parts of a job that name a table: the velocities, and a list of wanted traces."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from seisreg.formats.segy.options import ReadOptions
from seisreg.job.paths import Location, Locations
from seisreg.settings import Settings

Velocity = Location


class TraceList(Settings):
    kind: Literal["traces"]
    positions: Locations = Field(min_length=1)  # tables, SPS, SEG-Y or SU; paths or globs
    headers: ReadOptions | None = None  # for SEG-Y and SU among them
