"""Wanted positions from trace headers. Dead and empty traces count: a file of them is the usual way to ask."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Array, Points
from seisreg.errors import UserError
from seisreg.formats.doubt import resolved
from seisreg.formats.segy.doubts import header_sample, position_doubts, unplaced
from seisreg.formats.segy.layout import Layout
from seisreg.formats.segy.optional import open_file
from seisreg.formats.segy.options import ReadOptions
from seisreg.formats.segy.read import Records, read_in_batches
from seisreg.formats.segy.words import STATION_WORDS, is_auxiliary
from seisreg.formats.wanted.parts import BATCH_TRACES, Wanted, WantedList, whole

NUMBERS = ("record", "channel", "source_point")
SAMPLED_TRACES = 10_000  # traces of a file by which its coordinates are judged


@contextlib.contextmanager
def _naming_settings() -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise UserError(f"{error} For this file, settings go under `target.headers`.") from None


@dataclass(frozen=True)
class _Tally:
    traces: int
    words: set[str]  # that are not 0 in all of them

    @classmethod
    def of(cls, words: dict[str, Array], which: Array) -> _Tally:
        return cls(int(which.sum()), {name for name, values in words.items() if values[which].any()})


@dataclass(frozen=True)
class _HeaderFindings:
    header_sample: Array
    corners: Points  # the lowest and the highest of the placed traces' ends
    placed: _Tally
    blank: _Tally  # the traces at (0, 0)


@dataclass(frozen=True)
class Headers:
    """A SEG-Y or SU file, or neighbouring traces of one."""

    layout: Layout
    numbers: range
    origin_is_padding: bool = False

    @classmethod
    def open(cls, url: str, unit: str, options: ReadOptions) -> Headers:
        with _naming_settings():
            # Only headers are read, so no interval is needed.
            layout = open_file(url, options.model_copy(update={"interval_ms": 1.0}))
            if layout.unit == "ft" != unit:
                raise UserError(
                    f"{url}: its lengths are in feet, and the input's in metres. Convert it, or set `unit`."
                )
        return cls(layout, range(layout.traces))

    def __str__(self) -> str:
        return f"traces {self.numbers.start + 1} to {self.numbers.stop} of {self.layout.url}"

    def unchecked(self) -> list[Headers]:
        starts = range(0, len(self.numbers), BATCH_TRACES)
        return [replace(self, numbers=self.numbers[start : start + BATCH_TRACES]) for start in starts]

    def examine(self) -> _HeaderFindings:
        records = self._asked()
        positions = records.positions()
        words = _words(records)
        blank = unplaced(positions)
        ends = np.vstack([positions.source[~blank], positions.receiver[~blank]])
        return _HeaderFindings(
            header_sample=header_sample(records[:: self.layout.traces // SAMPLED_TRACES + 1]),
            corners=np.array([ends.min(axis=0), ends.max(axis=0)]) if len(ends) else ends,
            placed=_Tally.of(words, ~blank),
            blank=_Tally.of(words, blank),
        )

    def settle(self, findings: Sequence[_HeaderFindings]) -> WantedList:
        with _naming_settings():
            _refuse_doubtful(self.layout, np.concatenate([found.header_sample for found in findings]))
        # Where the origin lies among the other positions, it is one of them and not padding.
        corners = np.vstack([found.corners for found in findings])
        padding = not ((corners.min(axis=0) <= 0) & (corners.max(axis=0) >= 0)).all()
        tallies = [found.placed for found in findings] + [found.blank for found in findings if not padding]
        words = tuple(name for name in (*NUMBERS, *STATION_WORDS) if any(name in tally.words for tally in tallies))
        parts = replace(self, origin_is_padding=padding).unchecked()
        return WantedList(parts, words, sum(tally.traces for tally in tallies))

    def batches(self) -> Iterator[Wanted]:
        records = self._asked()
        if self.origin_is_padding:
            records = records[~unplaced(records.positions())]
        yield Wanted(records.positions(), _words(records))

    def _asked(self) -> Records:
        records = read_in_batches(self.layout, np.arange(self.numbers.start, self.numbers.stop))
        asked = ~is_auxiliary(records.word("kind"))
        if (picked := self.layout.options.picked) is not None:
            asked &= records.components() == picked
        return records[asked]


def _words(records: Records) -> dict[str, Array]:
    numbers = {name: whole(records.word(name)) for name in NUMBERS}
    return numbers | {name: values.astype(np.float32) for name, values in records.stations().items()}


def _refuse_doubtful(layout: Layout, sampled: Array) -> None:
    if not len(sampled):
        raise UserError(
            f"{layout.url}: holds only auxiliary traces, or those of other components. Check its trace ids."
        )
    resolved(position_doubts(layout, sampled))
    if layout.options.from_offsets and not layout.options.gather_spacing and np.ptp(sampled["gather"]):
        raise UserError(
            f"{layout.url}: holds several gathers, and offsets do not say how far apart. Set `gather_spacing`."
        )
