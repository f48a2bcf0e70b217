"""The files of a list, each known by its content."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from seisreg.errors import UserError
from seisreg.formats.limits import MOST_OUTPUT_TRACES
from seisreg.formats.navigation.files import is_marine, looks_like_navigation
from seisreg.formats.segy.options import ReadOptions
from seisreg.formats.text import peek
from seisreg.formats.wanted.headers import Headers
from seisreg.formats.wanted.navigation import Navigation
from seisreg.formats.wanted.parts import Unchecked, WantedList, WantedSource
from seisreg.formats.wanted.table import WantedTable


def _in_turn(parts: Sequence[Unchecked]) -> Iterable[Any]:
    return (part.examine() for part in parts)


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
                sources.append(WantedTable.open(url, unit))
            elif url == navigation[0]:
                sources.append(Navigation(navigation, unit, is_marine(navigation)))
        return cls(urls, sources)

    def check(self, examine: Callable[[Sequence[Unchecked]], Iterable[Any]] = _in_turn) -> WantedList:
        """Return the list, having gone through it. `examine` maps parts to their findings, anywhere it likes."""
        parts = [source.unchecked() for source in self.sources]
        findings = iter(examine(list(itertools.chain.from_iterable(parts))))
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
