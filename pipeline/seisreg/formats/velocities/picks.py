"""Velocity functions as a file places them, and where that is on the survey's map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Floats, Points
from seisreg.errors import UserError
from seisreg.geometry.grid import Grid
from seisreg.geometry.lookup import locate_cdps, locate_lines
from seisreg.geometry.velocity import VelocityField

PlacedBy = Literal["map", "lines", "cdp"]
PLACES: dict[PlacedBy, tuple[str, ...]] = {"map": ("x", "y"), "lines": ("inline", "crossline"), "cdp": ("cdp",)}
ANOTHER_AREA = 50_000.0  # lengths; functions as far as this from the survey were not picked on it or beside it
MARGIN_BINS = 5  # within which a function counts as on the survey
MOST = 0.5  # of the functions: their axes are swapped if fewer lie on the survey
NEARLY_ALL = 0.9  # and more would with the axes exchanged


@dataclass(frozen=True)
class Picks:
    """Velocities as they were read; those placed by number need the survey to become a field."""

    url: str
    functions: VelocityField  # its points are what `placed_by` says
    placed_by: PlacedBy = "map"
    stated_unit: str | None = None  # of velocity, if the file names one; the functions are in the survey's
    doubts: tuple[str, ...] = ()  # that were resolved while reading

    def field(
        self, grid: Grid, numbering: Array | None = None, grid_is_given: bool = True, midpoints: Points | None = None
    ) -> VelocityField:
        """Return the field on the map. `numbering` has the cdp, inline, crossline, x and y of some traces.

        With `midpoints`, the outline of the recorded ones, functions that miss the survey are refused.
        """
        functions = self.functions
        if len(functions.points) == 1 and not (self.placed_by == "map" and functions.points.any()):
            return functions
        numbering = np.zeros((0, 5)) if numbering is None else numbering
        points = self._located(functions.points, grid, numbering, grid_is_given)
        if midpoints is not None:
            swapped = None
            if self.placed_by != "cdp":
                swapped = self._located(functions.points[:, ::-1], grid, numbering, grid_is_given)
            self._check_coverage(points, swapped, grid, midpoints)
        if self.placed_by == "map":
            return functions
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        if not len(known):
            raise UserError(
                f"{self.url}: none of its picks is numbered within the survey. Check the file, or give x and y."
            )
        known = known[np.unique(points[known], axis=0, return_index=True)[1]]
        return VelocityField(points[known], functions.times, functions.values[known])

    def _located(self, numbers: Array, grid: Grid, numbering: Array, grid_is_given: bool) -> Array:
        if self.placed_by == "map":
            return numbers
        midpoints = numbering[:, 3:]
        if self.placed_by == "lines":
            points = grid.locate(*numbers.T) if grid_is_given else locate_lines(numbering[:, 1:3], midpoints, numbers)
        else:
            points = locate_cdps(numbering[:, 0], midpoints, numbers[:, 0])
            if points is None and grid_is_given:
                row, column = np.divmod(numbers[:, 0] - 1, grid.crosslines)
                inside = (row >= 0) & (row < grid.inlines)
                points = np.where(inside[:, None], grid.from_bins(np.column_stack([column, row])), np.nan)
        if points is None:
            names = " and ".join(PLACES[self.placed_by])
            raise UserError(
                f"{self.url}: its picks are placed by {names}, which the input's headers do not hold. Give the bytes "
                "in `input.words`, or the `grid` with its origin, or the picks by x and y."
            )
        return points

    def _check_coverage(self, points: Points, swapped: Points | None, grid: Grid, midpoints: Points) -> None:
        """Refuse misplaced functions. The nearest serves wherever there is none, so they would pass for a constant."""
        survey = grid.to_local(np.vstack([midpoints, grid.from_bins(grid.corner_bins)]))
        margin = MARGIN_BINS * max(grid.bin_size)
        names = " and ".join(PLACES[self.placed_by])
        local = grid.to_local(points)
        on_survey = np.mean(_beyond(local, survey) <= margin)
        on_if_swapped = 0 if swapped is None else np.mean(_beyond(grid.to_local(swapped), survey) <= margin)
        if on_survey < MOST and on_if_swapped > NEARLY_ALL:
            raise UserError(
                f"{self.url}: its velocity picks lie off the survey, and on it if their {names} are swapped. "
                "Exchange the two in the file; if they are right, remove the functions that lie beside the survey."
            )
        local = local[np.isfinite(local).all(axis=1)]
        if not len(local):
            return
        gap = _beyond(local, survey).min()
        spacing = np.median(cKDTree(local).query(local[:1000], 2)[0][:, 1]) if len(local) > 1 else 0.0
        # Sparse picks may surround a small survey, but a stray function does not make the others sparse.
        surrounds = gap <= min(spacing, ANOTHER_AREA) and _beyond(survey, local).min() <= margin
        if surrounds or gap <= margin + np.hypot(*np.ptp(survey, axis=0)) / 2:
            return
        raise UserError(
            f"{self.url}: its velocity picks lie off the survey: by their {names}, the nearest is {gap:,.0f} away. "
            "Check that the file is this survey's, and its numbers, unit and projection. For one function to serve "
            "everywhere, give it without a place."
        )


def _beyond(points: Points, others: Points) -> Floats:
    """Return how far each point lies outside the box around the others; NaN for a point that is unknown."""
    outside = np.maximum(others.min(axis=0) - points, points - others.max(axis=0))
    return np.hypot(*np.maximum(outside, 0).T)
