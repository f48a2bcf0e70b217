"""What every kind of list has in common."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from seisreg.arrays import Array
from seisreg.formats.segy.words import STATION_WORDS
from seisreg.geometry.positions import Positions

BATCH_TRACES = 1 << 17  # 30 MB of trace headers


@dataclass(frozen=True)
class Wanted:
    positions: Positions
    words: dict[str, Array] = field(default_factory=dict)  # trace header words that come with them, by name


class WantedPart(Protocol):
    """A stretch of a list, small enough to send to a worker."""

    def batches(self) -> Iterator[Wanted]: ...


@dataclass(frozen=True)
class WantedList:
    parts: Sequence[WantedPart]
    words: tuple[str, ...]  # those that every batch has, perhaps among others
    traces: int


class Unchecked(Protocol):
    def examine(self) -> Any:
        """Return a small summary of the part, or refuse what is wrong in it."""


class WantedSource(Protocol):
    """A file, or a set of files that belong together."""

    def unchecked(self) -> Sequence[Unchecked]: ...

    def settle(self, findings: Sequence[Any]) -> WantedList:
        """Return the list, from what each of its unchecked parts has returned."""


def word_type(name: str) -> str:
    return "f4" if name in STATION_WORDS else "i4"


def whole(numbers: Array) -> Array:
    return np.rint(numbers).clip(-(2**31), 2**31 - 1).astype(np.int32)
