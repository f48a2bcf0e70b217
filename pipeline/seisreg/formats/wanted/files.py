"""The files of a list, each known by its content. The plainest is a table."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seisreg.errors import UserError
from seisreg.formats.limits import LARGEST_COORDINATE, MOST_OUTPUT_TRACES
from seisreg.formats.navigation.files import is_marine, looks_like_navigation
from seisreg.formats.segy.options import ReadOptions
from seisreg.formats.segy.words import COORDINATES
from seisreg.formats.tables import Table, TableFile
from seisreg.formats.text import peek
from seisreg.formats.wanted.headers import Headers
from seisreg.formats.wanted.navigation import Navigation
from seisreg.formats.wanted.parts import Unchecked, Wanted, WantedList, WantedSource, whole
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
        positions = table.lengths(COORDINATES, self.unit)
        if (largest := np.abs(positions).max()) > LARGEST_COORDINATE:
            cure = f"Give them in {self.unit}, without a scalar."
            raise UserError(f"{table.url}: a coordinate of {largest:g} is on no map. {cure}")
        words = {name: whole(table.columns[name]) for name in NUMBERS if name in table.columns}
        return Wanted(Positions.from_table(positions), words)


def _examine(_: None, part: Unchecked) -> Any:
    return part.examine()


@dataclass(frozen=True)
class WantedFiles:
    urls: tuple[str, ...]
    sources: Sequence[WantedSource]  # in the order of the output

    @classmethod
    def open(cls, urls: tuple[str, ...], unit: str = "m", options: ReadOptions | None = None) -> WantedFiles:
        """Return the files, of which only the start is read. `options` are for SEG-Y and SU."""
        heads = {url: peek(url) for url in urls}
        navigation = tuple(url for url, head in heads.items() if head and looks_like_navigation(head))
        sources: list[WantedSource] = []
        for url, head in heads.items():
            if head is None:
                sources.append(Headers.open(url, unit, options or ReadOptions()))
            elif url not in navigation:
                sources.append(WantedTable(TableFile.open(url, NAMES, COORDINATES), unit))
            elif url == navigation[0]:
                sources.append(Navigation(navigation, unit, is_marine(navigation)))
        return cls(urls, sources)

    def check(self, each: Callable[..., Iterable[Any]] | None = None) -> WantedList:
        """Return the list, having gone through it: in this process, or with `each` on the workers."""
        parts = [source.unchecked() for source in self.sources]
        all_parts = list(itertools.chain.from_iterable(parts))
        findings = iter(each("wanted", _examine, None, all_parts) if each else (part.examine() for part in all_parts))
        lists = [
            source.settle(list(itertools.islice(findings, len(own))))
            for source, own in zip(self.sources, parts, strict=True)
        ]
        traces = sum(one.traces for one in lists)
        if traces > MOST_OUTPUT_TRACES:
            raise UserError(
                f"{self.urls[0]}: {traces:,} wanted traces are over the limit of {MOST_OUTPUT_TRACES:,}. "
                "Check the files in `target.positions`."
            )
        shared = tuple(name for name in lists[0].words if all(name in one.words for one in lists))
        return WantedList([part for one in lists for part in one.parts], shared, traces)
