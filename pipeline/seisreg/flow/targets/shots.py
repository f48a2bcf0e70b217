"""The shots of a survey, whose store has their traces by area: found by the workers, and read again in runs.

A shot is the traces that share a source position and a record number. The client holds a row for each.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from distributed import Client

from seisreg.arrays import Array, Indices
from seisreg.cluster.tasks import each
from seisreg.errors import UserError
from seisreg.flow.stored_headers import stored_records
from seisreg.formats.wanted.parts import BATCH_TRACES, Wanted, whole
from seisreg.geometry.cables import Spread, WholeShot, infer_spread, whole_shot
from seisreg.geometry.positions import Positions
from seisreg.store.survey import Survey

MOST_SHARES = 128  # of the survey, since the client merges their shots
SHOT_WORDS = ("record", "source_point", "channel", "receiver_line", "receiver_point")
_NAME = np.dtype([("x", "f8"), ("y", "f8"), ("record", "i4")])
_SHOT = np.dtype(
    [
        ("name", _NAME),
        ("traces", "i8"),
        ("low", "f8", 3),  # the least bin coordinates of its traces in the store, and their first place in the input
        ("high", "f8", 3),
        ("source_point", "i4"),
        ("number", "i4"),  # the record number of the output
    ]
)


def shot_names(sources: Array, records: Array) -> Array:
    names = np.empty(len(sources), _NAME)
    names["x"], names["y"], names["record"] = *sources.T, records
    return names


@dataclass(frozen=True)
class Shots:
    """Neighbours in shot order. It is a part of a list: the traces that would continue their cables."""

    store: str  # the survey's URL, since its index is too large to send with every run
    spread: Spread
    table: Array

    def __str__(self) -> str:
        return f"records {self.table['number'][0]} to {self.table['number'][-1]}"

    def runs(self, most_traces: int) -> list[Shots]:
        """Of about so many recorded traces, and at least one shot."""
        run = (np.cumsum(self.table["traces"]) - self.table["traces"]) // most_traces
        return [replace(self, table=part) for part in np.split(self.table, np.flatnonzero(np.diff(run)) + 1)]

    def whole(self, survey: Survey) -> Iterator[tuple[Indices, Wanted]]:
        """For each shot, its rows of the survey, and the positions and words of those and then of its new traces."""
        rows, positions, names = self._candidates(survey)
        by_shot = np.lexsort((survey.folder.rows("order", rows), names["record"], names["y"], names["x"]))
        starts = np.searchsorted(names[by_shot], self.table["name"])
        for shot, start in zip(self.table, starts, strict=True):
            own = by_shot[start : start + shot["traces"]]
            yield rows[own], _described(shot, whole_shot(positions[own], self.spread))

    def batches(self) -> Iterator[Wanted]:
        new = [(shot, slice(len(rows), None)) for rows, shot in self.whole(Survey.open(self.store))]
        positions = Positions.from_table(np.vstack([shot.positions.table[part] for shot, part in new]))
        yield Wanted(
            positions, {name: np.hstack([shot.words[name][part] for shot, part in new]) for name in SHOT_WORDS}
        )

    def _candidates(self, survey: Survey) -> tuple[Indices, Positions, Array]:
        """The rising rows of the traces from these source positions, with the name of each one's shot."""
        sources = self.table["name"]["x"] + 1j * self.table["name"]["y"]
        found = []
        for start, stop in self._ranges(survey):
            for first in range(start, stop, BATCH_TRACES):
                table = survey.folder.get("position", slice(first, min(first + BATCH_TRACES, stop)))
                theirs = np.flatnonzero(np.isin(table[:, 0] + 1j * table[:, 1], sources))
                found.append((first + theirs, table[theirs]))
        rows, table = (np.concatenate(column) for column in zip(*found, strict=True))
        records = stored_records(survey, survey.folder.rows("header", rows)).word("record")
        return rows, Positions.from_table(table), shot_names(table[:, :2], whole(records))

    def _ranges(self, survey: Survey) -> list[tuple[int, int]]:
        """Rows of the survey that include all their traces, each once."""
        boxes = survey.grid.from_bins(np.stack([self.table["low"], self.table["high"]], axis=1)[..., :2])
        starts, stops = np.array(sorted({span for box in boxes for span in survey.index.ranges(box)})).T
        stops = np.maximum.accumulate(stops)
        apart = starts[1:] > stops[:-1]
        return list(zip(starts[np.r_[True, apart]].tolist(), stops[np.r_[apart, True]].tolist(), strict=True))


def find_shots(client: Client, survey: Survey) -> Shots:
    """In the order of the input if that is by shot, and else by record number."""
    if not (spread := infer_spread(survey.sample()[0])):
        raise UserError(
            "target: `near_offsets` needs shots whose receivers lie along cables, and found none. Check the "
            "coordinates with `seisreg scan`, or list the positions with `kind: traces`."
        )
    step = max(-(-survey.traces // MOST_SHARES), BATCH_TRACES)
    shares = [range(start, min(start + step, survey.traces)) for start in range(0, survey.traces, step)]
    table = _merged(np.concatenate(each(client, "shots", _shots_in, survey, shares)))
    table = table[np.argsort(table["low"][:, 2])]
    if (table["high"][:, 2] - table["low"][:, 2] >= table["traces"]).any():
        table = table[np.argsort(table["name"]["record"], kind="stable")]
    is_numbered = np.ptp(table["name"]["record"]) or (len(table) == 1 and table["name"]["record"].any())
    table["number"] = table["name"]["record"] if is_numbered else np.arange(len(table)) + 1
    return Shots(survey.folder.url, spread, table)


def _shots_in(survey: Survey, share: range) -> Array:
    found = []
    for start, stop in itertools.pairwise([*share[::BATCH_TRACES], share.stop]):
        positions, headers, order = (
            survey.folder.get(name, slice(start, stop)) for name in ("position", "header", "order")
        )
        traces, records = np.zeros(len(order), _SHOT), stored_records(survey, headers)
        traces["name"] = shot_names(positions[:, :2], whole(records.word("record")))
        traces["traces"], traces["source_point"] = 1, whole(records.word("source_point"))
        bins = survey.grid.to_bins(Positions.from_table(positions).key(survey.index.tiles.domain))
        traces["low"] = traces["high"] = np.column_stack([bins, order])
        found.append(_merged(traces))
    return _merged(np.concatenate(found))


def _merged(rows: Array) -> Array:
    """One row for each shot, sorted by name."""
    rows = rows[np.lexsort([rows["name"][field] for field in ("record", "y", "x")])]
    firsts = np.flatnonzero(np.r_[True, rows["name"][1:] != rows["name"][:-1]])
    shots = rows[firsts]
    for field, combine in (("traces", np.add), ("low", np.minimum), ("high", np.maximum)):
        shots[field] = combine.reduceat(rows[field], firsts)
    return shots


def _described(shot: Array, made: WholeShot) -> Wanted:
    count = len(made.receivers)
    source = np.tile([shot["name"]["x"], shot["name"]["y"]], (count, 1))
    words = {"record": np.full(count, shot["number"]), "source_point": np.full(count, shot["source_point"])}
    words |= {"channel": made.channel, "receiver_line": made.cable, "receiver_point": made.group}
    return Wanted(Positions(source, made.receivers), words)
