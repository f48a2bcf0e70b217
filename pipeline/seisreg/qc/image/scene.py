"""What the images of the input and of the output have in common: their offsets, aperture and bins."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from distributed import Client

from seisreg.arrays import Array, Points
from seisreg.cluster.tasks import each
from seisreg.errors import UserError
from seisreg.flow.windows.plan import Plan
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions
from seisreg.geometry.targets import BinnedTarget
from seisreg.imaging.kirchhoff import default_aperture
from seisreg.imaging.stack import OffsetMix
from seisreg.qc.reading import SIDES, Side

LONE_CLASS = 0.2  # of its offset: the width of a class that has no neighbour


@dataclass(frozen=True)
class Box:
    """A rectangle of bins, counted from 0."""

    columns: range
    rows: range

    def __len__(self) -> int:
        return len(self.columns) * len(self.rows)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def bins(self) -> Array:
        """(bin, 2) as x and y, inline by inline."""
        return np.stack(np.meshgrid(self.columns, self.rows), axis=-1).reshape(-1, 2)

    @property
    def edges(self) -> Array:
        """The lowest and the highest corner."""
        return np.array([[self.columns.start, self.rows.start], [self.columns.stop, self.rows.stop]]) - 0.5

    def around(self, middle: Array, size: Array) -> Box:
        """Return a part of at most this size (x, y), as near to centred on a place as the edges allow."""
        whole = np.array(self.shape[::-1])
        size = np.clip(size, 1, whole).astype(int)
        centred = np.rint(middle - self.first_bin - (size - 1) / 2)
        left, low = np.clip(centred, 0, whole - size).astype(int).tolist()
        return Box(self.columns[left : left + size[0]], self.rows[low : low + size[1]])

    @property
    def first_bin(self) -> Array:
        """Its first bin, as x and y."""
        return np.array([self.columns.start, self.rows.start])

    def line_through(self, place: Array) -> Box:
        """Return the inline that is nearest to a place; or the whole of a box that is one bin wide."""
        return self.around(place, np.array([len(self.columns), 1])) if len(self.columns) > 1 else self

    def numbers(self, grid: Grid) -> dict[str, list[int]]:
        """Return its first and last inline and crossline."""
        return {
            "inlines": grid.inline_numbers[[self.rows[0], self.rows[-1]]].tolist(),
            "crosslines": grid.crossline_numbers[[self.columns[0], self.columns[-1]]].tolist(),
        }

    def cut(self, wide: int, high: int) -> list[Box]:
        """Return it cut into boxes of at most this size, inline by inline."""
        rows = [self.rows[first : first + high] for first in range(0, len(self.rows), high)]
        columns = [self.columns[first : first + wide] for first in range(0, len(self.columns), wide)]
        return [Box(some_columns, some_rows) for some_rows in rows for some_columns in columns]

    def runs(self, bins: float) -> list[Box]:
        """Return it cut into boxes of at most so many bins that follow each other as the bins do."""
        most = max(int(bins), 1)
        return self.cut(most, max(most // len(self.columns), 1))

    def places(self, bins: Array) -> Array:
        """Return the places of the grid's bins in the box, or the nearest where rounding has put one outside."""
        return (bins - self.first_bin).clip(0, [len(self.columns) - 1, len(self.rows) - 1])

    def numbered(self, bins: Array) -> Array:
        """Return the numbers of the grid's bins among its own `bins`."""
        return self.places(bins) @ [1, len(self.columns)]

    def within(self, other: Box) -> tuple[slice, slice]:
        """Return its place in an array (y, x) of another box."""
        low = self.rows.start - other.rows.start
        left = self.columns.start - other.columns.start
        return slice(low, low + len(self.rows)), slice(left, left + len(self.columns))


@dataclass(frozen=True)
class Scene:
    plan: Plan
    offsets: OffsetMix  # the output's, which the input is weighted to match
    aperture: float  # 0 for stacks alone
    finished: bool  # whether there is an output

    @property
    def sides(self) -> tuple[Side, ...]:
        return SIDES[: 1 + self.finished]

    @property
    def grid(self) -> Grid:
        return self.plan.result.grid

    @property
    def whole(self) -> Box:
        return Box(range(self.grid.crosslines), range(self.grid.inlines))

    @property
    def spacing(self) -> Array:
        """The size of a bin, and 0 across a single line."""
        return np.where(np.array(self.whole.shape[::-1]) > 1, self.grid.bin_size, 0.0)

    @property
    def fold(self) -> float:
        """Traces in a typical bin, on whichever side has more."""
        survey = self.plan.survey
        bins = len(self.whole)
        spread = survey.traces / (survey.grid.crosslines * survey.grid.inlines)
        recorded = self.plan.sampling.fold if survey.index.tiles.domain == "midpoint" else spread
        return max(recorded, self.plan.result.traces / bins, 1.0)

    @property
    def described_offsets(self) -> str:
        if self.offsets.longest == np.inf:
            return "all offsets"
        return f"offsets of {max(self.offsets.shortest, 0):.0f} to {self.offsets.longest:.0f} {self.plan.result.unit}"

    def bins(self, positions: Positions) -> Array:
        """Return (trace, 2): the bin of each midpoint, as x and y."""
        return np.floor(self.grid.to_bins(positions.midpoint) + 0.5).astype(np.int64)

    def reaching(self, box: Box) -> Box:
        """Return the bins whose traces may be migrated into a box."""
        wide, high = np.ceil(self.aperture / np.array(self.grid.bin_size)).astype(int).tolist()
        columns = self.whole.columns[max(box.columns.start - wide, 0) : box.columns.stop + wide]
        return Box(columns, self.whole.rows[max(box.rows.start - high, 0) : box.rows.stop + high])

    def velocities(self, points: Points) -> Array:
        """Return (point, time) at map points."""
        assert self.plan.velocity
        return self.plan.velocity.at(self.grid.to_local(points), self.plan.result.axis.times)

    def along_grid(self, positions: Positions) -> Positions:
        """Return them in the images' frame. A single line is made straight, with each whole offset along it."""
        if self.spacing.all():
            return positions.mapped(self.grid.to_local)
        midpoint = self.grid.to_bins(positions.midpoint) * self.spacing
        return Positions.around(midpoint, np.outer(positions.distance, np.sign(self.spacing)))


def line_places(kind: str, asked: Sequence[int], numbers: Array) -> list[int]:
    """Return where the inlines or crosslines that a user names lie among these."""
    if missing := [number for number in asked if number not in numbers]:
        steps = f" in steps of {numbers[1] - numbers[0]}" if len(numbers) > 1 and numbers[1] - numbers[0] > 1 else ""
        raise UserError(f"There is no {kind} {missing[0]}. Choose from {numbers[0]} to {numbers[-1]}{steps}.")
    return np.flatnonzero(np.isin(numbers, asked)).tolist()


def scene_of(client: Client, plan: Plan, finished: bool, aperture: float | None = None) -> Scene:
    """Return the scene of a job. Without a velocity it has no aperture."""
    if aperture is None and plan.velocity:
        end = plan.result.axis.times[-1:]
        aperture = default_aperture(end[0], float(np.median(plan.velocity.at(plan.velocity.points, end))))
    return Scene(plan, _output_offsets(client, plan, finished), max(aperture or 0.0, 0.0), finished)


def _output_offsets(client: Client, plan: Plan, finished: bool) -> OffsetMix:
    result = plan.result
    if result.record.keep_recorded or not (result.binned or finished):
        return OffsetMix()
    if result.binned:
        return _offsets_of_classes(result.binned, plan.survey.longest_offset)
    ends = np.concatenate(each(client, "offsets", _listed_offsets, plan, range(result.shards)))
    widening = max(_lone_width(result.grid, ends) - np.ptp(ends), min(result.grid.bin_size)) / 2
    return OffsetMix(float(ends.min() - widening), float(ends.max() + widening))


def _offsets_of_classes(target: BinnedTarget, longest_recorded: float) -> OffsetMix:
    """Return the mix of the classes that were recorded. Each stands for the offsets halfway to the next."""
    lengths = np.hypot(*target.vectors.T)
    axes = (target.first, target.second) if target.kind == "ovt" else (target.first,)
    steps = np.concatenate([np.diff(np.sort(axis)) for axis in axes])
    width = float(np.median(steps)) if len(steps) else _lone_width(target.grid, lengths)
    return OffsetMix.of(lengths[lengths - width / 2 <= max(longest_recorded, lengths.min())], width)


def _lone_width(grid: Grid, offsets: Array) -> float:
    return max(LONE_CLASS * float(offsets.max()), 2 * min(grid.bin_size))


def _listed_offsets(plan: Plan, shard: int) -> Array:
    """Return the shortest and the longest of a shard's live traces, or nothing."""
    folder = plan.result.folder
    region = plan.result.region(shard)
    lengths = Positions.from_table(folder.get("position", region)).distance[folder.get("live", region)]
    return np.array([lengths.min(), lengths.max()]) if len(lengths) else lengths
