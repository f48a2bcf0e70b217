"""The rotated bin grid and its three coordinate systems.

Map coordinates are eastings and northings. Local coordinates are lengths from the centre of the first bin: x along an
inline, y towards later inlines. Bin coordinates are local ones over the bin size, so bin centres are whole numbers.

A crooked grid is one row of bins along a line. Its bin coordinates are the chainage over the bin size, and 0: a bin
takes the midpoints beside it however far they lie. Its local coordinates are still only a shift and a turn of the map,
so that methods see the true positions.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from seisreg.arrays import Array, Mask, Points
from seisreg.geometry.polyline import Polyline
from seisreg.geometry.positions import Positions


@dataclass(frozen=True)
class Grid:
    origin: tuple[float, float]
    inline_azimuth: float
    bin_size: tuple[float, float]
    crosslines: int
    inlines: int
    inlines_grow: Literal["left", "right"] = "left"
    first_inline: int = 1
    first_crossline: int = 1
    inline_step: int = 1
    crossline_step: int = 1
    line: tuple[tuple[float, ...], ...] = ()  # the map points of a crooked line, on which the origin lies

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Grid:
        tuples: dict[str, Any] = {name: tuple(fields[name]) for name in ("origin", "bin_size")}
        tuples["line"] = tuple(map(tuple, fields.get("line", ())))
        return cls(**(fields | tuples))

    def refined(self, factors: tuple[int, int]) -> Grid:
        """Return the grid with its bins divided along and across inlines.

        The old centres stay centres, and their numbers are multiplied. A single row or column has no gap to divide.
        """
        along = factors[0] if self.crosslines > 1 else 1
        across = factors[1] if self.inlines > 1 else 1
        return replace(
            self,
            bin_size=(self.bin_size[0] / along, self.bin_size[1] / across),
            crosslines=(self.crosslines - 1) * along + 1,
            inlines=(self.inlines - 1) * across + 1,
            first_crossline=self.first_crossline * along,
            first_inline=self.first_inline * across,
        )

    @cached_property
    def path(self) -> Polyline:
        """Return the line of a crooked grid."""
        return Polyline(np.array(self.line))

    @cached_property
    def _first_chainage(self) -> float:
        return float(self.path.project(np.array(self.origin)))

    def chainages(self, columns: Array) -> Array:
        return self._first_chainage + columns * self.bin_size[0]

    def _along_line(self, chainages: Array) -> Array:
        """Return these chainages as bin coordinates."""
        columns = (chainages - self._first_chainage) / self.bin_size[0]
        return np.stack([columns, np.zeros_like(columns)], axis=-1)

    @property
    def along(self) -> Array:
        """Return the map vector of unit length along an inline, or from the start of a crooked one to its end."""
        bearing = np.radians(self.inline_azimuth)
        return np.array([np.sin(bearing), np.cos(bearing)])

    @property
    def left(self) -> Array:
        east, north = self.along
        return np.array([-north, east])

    @property
    def _axes(self) -> Array:
        return np.array([self.along, self.left if self.inlines_grow == "left" else -self.left])

    def to_local(self, points: Points) -> Array:
        return (points - self.origin) @ self._axes.T

    def to_bins(self, points: Points) -> Array:
        return self._along_line(self.path.project(points)) if self.line else self.to_local(points) / self.bin_size

    def nearest_bins(self, points: Points) -> Array:
        """Return the whole bin coordinates of the bins that hold these map points."""
        return np.floor(self.to_bins(points) + 0.5).astype(np.int64)

    def from_bins(self, bins: Array) -> Array:
        if self.line:
            return self.path.at(self.chainages(np.asarray(bins)[..., 0]))
        return (bins * np.asarray(self.bin_size)) @ self._axes + self.origin

    def bounds(self, corners: Array, margin: float = 0.0) -> tuple[Array, Array]:
        """Return the lowest and highest bin coordinates within `margin` of each map polygon, (..., corner, 2)."""
        bins = self.to_bins(corners)
        rounding = 1e-6 / np.array(self.bin_size)
        low = bins.min(axis=-2) - rounding
        high = bins.max(axis=-2) + rounding
        if not self.line or not margin:
            return low - margin / np.array(self.bin_size), high + margin / np.array(self.bin_size)
        # A point within the margin of the line is no further than that again from its own nearest place.
        first, last = self.path.around(self.chainages(low[..., 0]), self.chainages(high[..., 0]), 2 * margin)
        return self._along_line(first), self._along_line(last)

    def ahead(self, positions: Positions) -> Mask:
        """Return which traces have their receiver on the side of the higher crosslines, or abreast of the source."""
        if not self.line:
            return positions.offset @ self.along >= 0
        along = self.path.chord(self.path.project(positions.midpoint), positions.distance)
        return (positions.offset * along).sum(axis=1) >= 0

    def numbers(self, points: Points) -> tuple[Array, Array]:
        """Return the inline and crossline numbers of the bins that hold these map points."""
        column, row = self.nearest_bins(points).T
        return self.first_inline + row * self.inline_step, self.first_crossline + column * self.crossline_step

    def cdp_numbers(self, points: Points) -> Array:
        """Return the bins counted from 1 along inlines, or on a crooked line their crosslines; 0 off the grid."""
        column, row = self.nearest_bins(points).T
        on_grid = (column >= 0) & (column < self.crosslines) & (row >= 0) & (row < self.inlines)
        if self.line:
            return np.where(on_grid, self.first_crossline + column * self.crossline_step, 0)
        return np.where(on_grid, row * self.crosslines + column + 1, 0)

    @property
    def corner_bins(self) -> Array:
        return np.array([[x, y] for x in (0, self.crosslines - 1) for y in (0, self.inlines - 1)])

    @property
    def bin_measure(self) -> float:
        """Return the area of a bin, or on a crooked line its length. The fold is in proportion to it."""
        return self.bin_size[0] * (1 if self.line else self.bin_size[1])

    @property
    def outline(self) -> Points:
        """Return map points whose convex hull holds the centre of every bin."""
        return self.from_bins(np.outer(np.arange(self.crosslines), [1, 0]) if self.line else self.corner_bins)

    def locate(self, inline: Array, crossline: Array) -> Array:
        """Return the map positions of inline and crossline numbers."""
        column = (crossline - self.first_crossline) / self.crossline_step
        return self.from_bins(np.stack([column, (inline - self.first_inline) / self.inline_step], axis=-1))

    @property
    def inline_numbers(self) -> Array:
        return self.first_inline + self.inline_step * np.arange(self.inlines)

    @property
    def crossline_numbers(self) -> Array:
        return self.first_crossline + self.crossline_step * np.arange(self.crosslines)

    def __str__(self) -> str:
        if self.line:
            return (
                f"a crooked line of {self.crosslines} bins, {self.bin_size[0]:g} apart, "
                f"from ({self.origin[0]:.2f}, {self.origin[1]:.2f})"
            )
        return (
            f"{self.inlines} inlines x {self.crosslines} crosslines, bins {self.bin_size[0]:g} x {self.bin_size[1]:g}, "
            f"bearing {self.inline_azimuth:.2f}, origin ({self.origin[0]:.2f}, {self.origin[1]:.2f})"
        )
