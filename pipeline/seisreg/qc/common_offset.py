"""A section of one offset class or tile along a line, before and after."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array
from seisreg.geometry.positions import Positions
from seisreg.geometry.targets import BinnedTarget
from seisreg.qc.image.preview import Pair
from seisreg.qc.image.scene import Box, Scene
from seisreg.qc.reading import Recorded, flattened, output_in, recorded_in


@dataclass(frozen=True)
class OffsetSection:
    traces: Pair  # (bin, time)
    name: str


@dataclass(frozen=True)
class _Targets:
    """The classes of a binned target."""

    target: BinnedTarget
    reciprocity: bool

    def nearest(self, positions: Positions) -> tuple[Array, Array]:
        return nearest_class(self.target, positions, self.reciprocity)

    def name(self, number: int, unit: str) -> str:
        row, column = divmod(number, len(self.target.second))
        first = self.target.first[row]
        second = self.target.second[column]
        if self.target.kind == "ovt":
            return f"Tile ({first:g}, {second:g}) {unit}"
        return f"Offset {first:g} {unit} at azimuth {second:g}°"


@dataclass(frozen=True)
class _Bands:
    """Even bands of offset, for a list."""

    width: float

    def nearest(self, positions: Positions) -> tuple[Array, Array]:
        bands = positions.distance / self.width
        return np.abs(bands - np.rint(bands)), np.rint(bands).astype(int)

    def name(self, number: int, unit: str) -> str:
        return f"Offsets near {self.width * number:.0f} {unit}"


def nearest_class(target: BinnedTarget, positions: Positions, reciprocity: bool) -> tuple[Array, Array]:
    """Return each offset vector's distance to the nearest class, which is infinite beyond a spacing, and that class."""
    vectors = target.vectors
    offsets = positions.offset
    grid = target.grid
    if grid.line and target.kind == "ovt":  # its classes turn with the line
        offsets = np.outer(np.where(grid.ahead(positions), 1, -1) * positions.distance, grid.along)
    classes = cKDTree(vectors)
    away, member = classes.query(offsets)
    if reciprocity:
        back, twin = classes.query(-offsets)
        away, member = np.minimum(away, back), np.where(back < away, twin, member)
    return np.where(away <= np.median(classes.query(vectors, [2])[0]), away, np.inf), member


def common_offset(scene: Scene, line: Box, finished: bool) -> OffsetSection | None:
    """Return the section of a typical class: the median one, by the number of the line's bins that have recorded it."""
    plan = scene.plan
    recorded = Recorded(plan).find(line.edges, "midpoint")[1]
    recorded = recorded[scene.offsets.holds(recorded.distance)]
    if len(line) < 2 or not len(recorded):
        return None
    places = _places(scene, line, recorded)
    classes = _classes(scene, recorded, places)
    away, member = classes.nearest(recorded)
    filled = np.unique(np.column_stack([member, places])[np.isfinite(away)], axis=0)
    numbers, bins = np.unique(filled[:, 0], return_counts=True)
    if not len(numbers):
        return None
    chosen = int(numbers[np.argsort(bins, kind="stable")[len(numbers) // 2]])
    panels = np.full((1 + finished, len(line), plan.result.axis.samples), np.nan, np.float32)
    for panel, read in zip(panels, (recorded_in, output_in), strict=False):
        nearest = np.full(len(line), np.inf)
        for positions, traces in read(plan, line.edges, "midpoint"):
            away, member = classes.nearest(positions)
            own = member == chosen
            flat = flattened(plan, positions[own], traces[own])
            for place, miss, trace in zip(_places(scene, line, positions[own]), away[own], flat, strict=True):
                if miss < nearest[place]:
                    nearest[place] = miss
                    panel[place] = trace
    return OffsetSection(Pair.of(list(panels)), classes.name(chosen, plan.result.unit))


def _places(scene: Scene, line: Box, positions: Positions) -> Array:
    return line.places(scene.bins(positions)).sum(axis=1)


def _classes(scene: Scene, recorded: Positions, places: Array) -> _Targets | _Bands:
    """Return the target's classes, or bands so wide that a typical bin has one recorded trace in it."""
    result = scene.plan.result
    if result.binned:
        return _Targets(result.binned, scene.plan.method.reciprocal)
    fold = np.median(np.bincount(places)[places])
    return _Bands(max(float(np.ptp(recorded.distance) / fold), *result.grid.bin_size))
