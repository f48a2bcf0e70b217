"""Wanted positions from SPS or P1/90 files."""

from __future__ import annotations

import functools
import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from seisreg.arrays import Array
from seisreg.formats.navigation.p190 import Numbering, Shots, open_p190
from seisreg.formats.navigation.spreads import Fields, Spreads
from seisreg.formats.navigation.sps import read_sps
from seisreg.formats.segy.words import STATION_WORDS
from seisreg.formats.wanted.parts import BATCH_TRACES, Wanted, WantedList, whole
from seisreg.geometry.positions import Positions

log = logging.getLogger(__name__)
# Each share of the relations reads the files anew, so shares are long and few.
LEAST_SHARE_TRACES = 1 << 22
MOST_SHARES = 32
P190_PIECE_BYTES = 1 << 25  # about a million traces
STATION_NUMBERS = ("source_line", "source_point", "receiver_line", "receiver_point")


@dataclass(frozen=True)
class _RelationFindings:
    shares: list[slice]  # of the relations
    traces: int
    factors: dict[str, int]  # that make each kind of station number whole
    used: dict[str, bool]  # for each word of the stations, whether it is worth carrying
    doubts: tuple[str, ...]
    numbering: Numbering | None


@dataclass(frozen=True)
class Navigation:
    """A set of files, or a part of one. SPS files need each other, and P1/90 files are read in pieces."""

    urls: tuple[str, ...]
    unit: str
    marine: bool
    share: slice | None = None  # of the relations
    factors: dict[str, int] = field(default_factory=dict)
    numbering: Numbering | None = None
    shots: Shots | None = None  # the piece of a P1/90 file
    doubts: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.urls[0]

    def unchecked(self) -> list[Navigation]:
        return self._pieces if self.marine else [self]

    @functools.cached_property
    def _pieces(self) -> list[Navigation]:
        files = [open_p190(url, self.unit, P190_PIECE_BYTES) for url in self.urls]
        return [
            replace(self, urls=(shots.url,), shots=shots, doubts=() if shots.start else file.doubts)
            for file in files
            for shots in file.pieces
        ]

    def examine(self) -> _RelationFindings:
        spreads, numbering = self._read()
        traces = int(spreads.channels.sum())
        columns = _words(spreads, "source") | _words(spreads, "receiver")
        return _RelationFindings(
            shares=_cut(spreads, slice(0, len(spreads.channels)), max(LEAST_SHARE_TRACES, -(-traces // MOST_SHARES))),
            traces=traces,
            factors={name: _factor(columns[name]) for name in STATION_NUMBERS},
            used={name: name in STATION_NUMBERS or bool(values.any()) for name, values in columns.items()},
            doubts=self.doubts + spreads.doubts,
            numbering=numbering,
        )

    def settle(self, findings: Sequence[_RelationFindings]) -> WantedList:
        for doubt in (doubt for found in findings for doubt in found.doubts):
            log.warning("%s", doubt)
        factors = {name: max(found.factors[name] for found in findings) for name in STATION_NUMBERS}
        for name, factor in factors.items():
            if factor > 1:
                log.info("%s: the %s numbers have fractions, and go out times %d", self, name.replace("_", " "), factor)
        numberings = [found.numbering for found in findings if found.numbering]
        numbering = Numbering.joined(numberings) if numberings else None
        parts = [
            replace(part, share=share, factors=factors, numbering=numbering)
            for part, found in zip(self.unchecked(), findings, strict=True)
            for share in found.shares
        ]
        used = [name for name in findings[0].used if any(found.used[name] for found in findings)]
        return WantedList(parts, ("record", "channel", *used), sum(found.traces for found in findings))

    def batches(self) -> Iterator[Wanted]:
        assert self.share
        spreads = self._read()[0]
        record = _record_numbers(spreads)
        of_sources, of_receivers = (self._as_written(_words(spreads, end)) for end in ("source", "receiver"))
        sources, receivers = (np.column_stack([ends["x"], ends["y"]]) for ends in (spreads.sources, spreads.receivers))
        for relations in _cut(spreads, self.share, BATCH_TRACES):
            relation, channel, receiver = spreads.expand(relations)
            source = spreads.source[relation]
            words = {"record": record[relation], "channel": whole(channel)}
            words |= {name: values[source] for name, values in of_sources.items()}
            words |= {name: values[receiver] for name, values in of_receivers.items()}
            yield Wanted(Positions(sources[source], receivers[receiver]), words)

    def _read(self) -> tuple[Spreads, Numbering | None]:
        if self.shots:
            return self.shots.read(self.numbering)
        return read_sps(self.urls, self.unit), None

    def _as_written(self, columns: Fields) -> Fields:
        return {
            name: whole(values * self.factors[name]) if name in STATION_NUMBERS else values.astype(np.float32)
            for name, values in columns.items()
        }


def _words(spreads: Spreads, end: str) -> Fields:
    """Return the columns of the sources or of the receivers that trace headers have a word for."""
    stations = spreads.sources if end == "source" else spreads.receivers
    named = {f"{end}_{column}": values for column, values in stations.items()}
    return {name: values for name, values in named.items() if name in (*STATION_NUMBERS, *STATION_WORDS)}


def _record_numbers(spreads: Spreads) -> Array:
    """Return the record of each relation. The shots of a design have none, and are numbered as they come."""
    is_design = spreads.kind == "SPS" and (spreads.record < 0).any()
    return whole(np.cumsum(np.diff(spreads.source, prepend=-1) != 0) if is_design else spreads.record)


def _factor(numbers: Array) -> int:
    """Return what makes the station numbers whole. Rounding would give 101.5 the number of its neighbour."""
    return next((factor for factor in (1, 10) if np.allclose(numbers * factor, np.rint(numbers * factor), 0)), 100)


def _cut(spreads: Spreads, relations: slice, traces: int) -> list[slice]:
    """Return runs of whole relations, with about so many traces each."""
    channels = spreads.channels[relations]
    run = (np.cumsum(channels) - channels) // traces
    firsts = relations.start + np.flatnonzero(np.diff(run, prepend=-1))
    return [slice(*ends) for ends in itertools.pairwise([*firsts.tolist(), relations.stop])]
