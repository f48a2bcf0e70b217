"""Wanted positions from a table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from seisreg.errors import UserError
from seisreg.formats.limits import LARGEST_COORDINATE
from seisreg.formats.segy.words import COORDINATES
from seisreg.formats.tables import Table, TableFile, in_survey_unit
from seisreg.formats.wanted.parts import Wanted, WantedList, whole
from seisreg.geometry.positions import Positions

NAMES = {
    "sx": ("sourcex", "srcx", "soux", "shotx"),
    "sy": ("sourcey", "srcy", "souy", "shoty"),
    "gx": ("receiverx", "recx", "rx", "groupx"),
    "gy": ("receivery", "recy", "ry", "groupy"),
    "record": ("ffid", "fldr"),
    "channel": ("chan", "tracf"),
}
NUMBERS = ("record", "channel")


@dataclass(frozen=True)
class WantedTable:
    """One part, since what a cell means may depend on any other."""

    file: TableFile
    unit: str

    @classmethod
    def open(cls, url: str, unit: str) -> WantedTable:
        return cls(TableFile.open(url, NAMES, COORDINATES), unit)

    def __str__(self) -> str:
        return self.file.url

    def unchecked(self) -> list[WantedTable]:
        return [self]

    def examine(self) -> WantedList:
        file = self.file.settled()
        traces = sum(len(self._wanted(part).positions) for part in file.parts())
        words = tuple(name for name in NUMBERS if name in file.heading.places)
        return WantedList([replace(self, file=file)], words, traces)

    def settle(self, findings: Sequence[WantedList]) -> WantedList:
        return findings[0]

    def batches(self) -> Iterator[Wanted]:
        return map(self._wanted, self.file.parts())

    def _wanted(self, table: Table) -> Wanted:
        url = self.file.url
        unit = self.unit
        positions = np.column_stack([in_survey_unit(url, table, name, unit) for name in COORDINATES])
        if (largest := np.abs(positions).max()) > LARGEST_COORDINATE:
            raise UserError(f"{url}: a coordinate of {largest:g} is on no map. Give them in {unit}, without a scalar.")
        words = {name: whole(table.columns[name]) for name in NUMBERS if name in table.columns}
        return Wanted(Positions.from_table(positions), words)
