"""Which source and which receiver each record and channel has, whatever kind of file said so."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Indices, Mask

CHANNELS = 100_000  # five columns hold fewer
SHOTS = 10_000_000  # on one sail line: six columns hold fewer, of either sign
Fields = dict[str, Array]


def joined(parts: Sequence[Fields]) -> Fields:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def unrolled(counts: Array) -> tuple[Indices, Indices]:
    """Return return, for each member of runs of these lengths, its run and its place in that."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


@dataclass(frozen=True)
class Spreads:
    """Stations are columns by name: x, y, line, point, and those of their header words that the files give.

    A relation is a run of channels of one record on evenly spaced rows of `receivers`. Every other array has a value
    for each relation.
    """

    kind: str  # "SPS" or "P1/90"
    sources: Fields
    receivers: Fields
    record: Array  # -1 where it is blank
    source: Indices  # a row of `sources`
    first_channel: Array
    channel_step: Array
    channels: Array
    first_receiver: Array  # a row of `receivers`
    receiver_step: Array
    doubts: tuple[str, ...] = ()
    sail_lines: tuple[str, ...] = ()  # by the column `sail_line` of the sources; only where they share shot numbers

    def expand(self, relations: slice) -> tuple[Array, Array, Array]:
        """Return the relation, the channel and the row of `receivers` of every trace of these relations."""
        relation, within = unrolled(self.channels[relations])
        relation += relations.start
        channel = self.first_channel[relation] + within * self.channel_step[relation]
        return relation, channel, self.first_receiver[relation] + within * self.receiver_step[relation]

    @functools.cached_property
    def _spans(self) -> tuple[Array, Array, Array]:
        """Ranges of record and channel that have one relation each, in order: first key, last key, relation."""
        record = self.record + SHOTS * self.sources["sail_line"][self.source] if self.sail_lines else self.record
        # A relation that skips channels may interleave with another, so each of its channels is a range.
        pieces = np.where(self.channel_step > 1, self.channels, 1)
        relation, within = unrolled(pieces)
        first = (record * CHANNELS + self.first_channel)[relation] + within * self.channel_step[relation]
        last = first + (self.channels - pieces)[relation]
        order = np.argsort(first, kind="stable")
        return first[order], last[order], relation[order]

    def ambiguity(self) -> str | None:
        """Return why record and channel numbers cannot find their stations, if they cannot."""
        if self.kind == "SPS" and (self.record < 0).any():
            return "relations have no field record numbers"
        first, last, relations = self._spans
        twice = np.flatnonzero(first[1:] <= last[:-1]) + 1
        if not len(twice):
            return None
        channel = first[twice[0]] % CHANNELS
        record = self.record[relations[twice[0]]]
        if self.kind == "SPS":
            return f"relations give channel {channel} of record {record} twice"
        return f"records give group {channel} of shot {record} twice"

    def columns_of(self, record: Array, channel: Array, sail_line: int = 0) -> tuple[Mask, Fields]:
        """Return which traces a relation names, and their stations' columns as source_x and so on; 0 for the others."""
        first, last, relations = self._spans
        key = (record + SHOTS * sail_line) * CHANNELS + channel
        span = (np.searchsorted(first, key, side="right") - 1).clip(0)
        found = (channel >= 0) & (channel < CHANNELS) & (key >= first[span]) & (key <= last[span])
        relation = relations[span[found]]
        within = (channel[found].astype(np.int64) - self.first_channel[relation]) // self.channel_step[relation]
        rows = self.source[relation], self.first_receiver[relation] + within * self.receiver_step[relation]
        columns = {}
        for end, stations, row in zip(("source", "receiver"), (self.sources, self.receivers), rows, strict=True):
            for name, values in stations.items():
                columns[f"{end}_{name}"] = np.zeros(len(found))
                columns[f"{end}_{name}"][found] = values[row]
        return found, columns
