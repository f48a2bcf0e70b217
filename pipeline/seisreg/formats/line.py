"""Lines on the map, from tables of their points: one that a row of bins follows, or a survey's outline."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Points
from seisreg.errors import UserError
from seisreg.formats.tables import read_table
from seisreg.geometry.polyline import Polyline

MOST_POINTS = 20_000  # since each store keeps them in its attributes
OUTLINE_COLUMNS = {"x": ("easting", "east"), "y": ("northing", "north")}
LINE_COLUMNS = {name: (*others, f"cdp_{name}") for name, others in OUTLINE_COLUMNS.items()}


def read_line(url: str, unit: str) -> Points:
    points = read_table(url, LINE_COLUMNS, ("x", "y")).lengths("xy", unit)
    points = points[np.diff(points, axis=0, prepend=np.inf).any(axis=1)]
    if not 2 <= len(points) <= MOST_POINTS:
        raise UserError(f"{url}: a line has 2 to {MOST_POINTS:,} different points, and this has {len(points):,}.")
    if (place := Polyline(points).crossing()) is not None:
        raise UserError(
            f"{url}: the line crosses itself or doubles back at ({place[0]:.0f}, {place[1]:.0f}). Give its points "
            "once each, in order along it."
        )
    return points


def read_outline(url: str, unit: str) -> Array:
    corners = read_table(url, OUTLINE_COLUMNS, ("x", "y")).lengths("xy", unit)
    if np.linalg.matrix_rank(corners - corners[0]) < 2:
        raise UserError(f"{url}: its corners enclose no area. Give three or more, in order around the outline.")
    return corners
