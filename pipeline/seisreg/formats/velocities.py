"""Velocity picks from a file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from seisreg.errors import UserError
from seisreg.formats.tables import read_table
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Array
from seisreg.geometry.velocity import VelocityField


@dataclass(frozen=True)
class Picks:
    """Velocities as they were read; those placed by line number need the grid to become a field."""

    times: Array  # seconds
    velocities: Array
    places: Array | None = None
    placed_by: Literal["map", "lines"] = "map"

    def field(self, grid: Grid) -> VelocityField:
        """In map coordinates."""
        points = grid.locate(*self.places.T) if self.places is not None and self.placed_by == "lines" else self.places
        return VelocityField.from_picks(self.times, self.velocities, points)


def read_picks(url: str) -> Picks:
    table = read_table(url, ("time_ms", "velocity"))
    times, velocities = table["time_ms"] / 1000, table["velocity"]
    if velocities.min() <= 0:
        raise UserError(f"{url}: a velocity of {velocities.min():g} is not positive. Correct or remove that pick.")
    if {"x", "y"} <= table.keys():
        return Picks(times, velocities, np.column_stack([table["x"], table["y"]]))
    if {"inline", "crossline"} <= table.keys():
        return Picks(times, velocities, np.column_stack([table["inline"], table["crossline"]]), "lines")
    return Picks(times, velocities)
