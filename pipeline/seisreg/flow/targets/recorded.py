"""Recorded traces as the parts of a list, for `target: input` in an area."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Indices
from seisreg.flow.shares import RowShare
from seisreg.flow.table_sort import SortedTables
from seisreg.formats.wanted.parts import Wanted, WantedPart
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions
from seisreg.store.folder import Folder
from seisreg.store.survey import Survey

ORDER_KEYS = 1 << 14  # each then stands for no more than a batch of traces at 10 TB


@dataclass(frozen=True)
class _Stored:
    survey: Folder
    rows: slice

    def __str__(self) -> str:
        return f"rows {self.rows.start} to {self.rows.stop - 1} of the survey store"

    def batches(self) -> Iterator[Wanted]:
        positions = Positions.from_table(self.survey.get("position", self.rows))
        rows = np.arange(self.rows.start, self.rows.stop)
        yield Wanted(positions, {"survey_row": rows, "survey_order": self.survey.get("order", self.rows)})


def stored_near(survey: Survey, grid: Grid) -> list[WantedPart]:
    """Return rows of the store that include every trace with its midpoint on the grid."""
    margin = 0.0 if survey.index.tiles.domain == "midpoint" else survey.longest_offset / 2
    ranges = survey.index.ranges(grid.from_bins(grid.corner_bins), margin + float(np.hypot(*grid.bin_size)))
    return [_Stored(survey.folder, rows) for start, stop in ranges for rows in RowShare(start, stop).batches()]


@dataclass(frozen=True)
class ByOrder:
    """A key that runs of neighbours in the input share."""

    step: int

    @classmethod
    def of(cls, survey: Survey) -> ByOrder:
        return cls(-(-survey.traces // ORDER_KEYS))

    def __call__(self, table: Array) -> Indices:
        return table["survey_order"] // self.step

    def __len__(self) -> int:
        return ORDER_KEYS


@dataclass(frozen=True)
class _Reordered:
    tables: SortedTables
    rows: slice

    def __str__(self) -> str:
        return f"traces {self.rows.start + 1} to {self.rows.stop} of the area"

    def batches(self) -> Iterator[Wanted]:
        table = self.tables.rows(self.rows.start, self.rows.stop, lambda table: [table["survey_order"]])
        yield Wanted(Positions.from_table(table["position"]), {"survey_row": table["survey_row"]})


def reordered(tables: SortedTables) -> list[WantedPart]:
    """Return the traces in the order of the input, from tables that are sorted `ByOrder`."""
    return [_Reordered(tables, rows) for rows in RowShare(0, int(tables.counts.sum())).batches()]
