"""How much traces differ once they are aligned along the surface, by their distance in midpoint and offset."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array
from seisreg.geometry.positions import Positions

AXES = 5  # two of midpoint, three of offset


@dataclass(frozen=True)
class Variogram:
    """Two traces a scaled distance d apart differ by √(1 + d²) - 1, and each holds noise of variance `nugget`."""

    midpoint_range: float
    offset_range: float  # at the `typical_offset`
    azimuth_range: float  # likewise, as an arc
    nugget: float
    typical_offset: float
    reciprocity: bool

    def coordinates(self, positions: Positions) -> Array:
        """(trace, AXES) float32, in which distances are scaled.

        What a surface leaves of the moveout is linear in the squares of the offset, so those are the coordinates.
        """
        (x, y), unit = positions.offset.T, 2 * self.typical_offset
        square = x * x + y * y
        around = ((x * x - y * y) / (2 * unit), x * y / unit) if self.reciprocity else (x, y)
        midpoint = positions.midpoint / self.midpoint_range
        columns = [*midpoint.T, square / (unit * self.offset_range), *(part / self.azimuth_range for part in around)]
        return np.stack(columns, axis=1, dtype=np.float32)
