"""The shots of a survey, whose store has their traces by area: found by the workers, and read again in runs.

A shot is the traces that share a source position and a record number. The client holds a row for each.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from distributed import Client

from seisreg.arrays import Array, Indices
from seisreg.errors import UserError
from seisreg.flow.shares import RowShare, map_rows
from seisreg.flow.stored_headers import stored_records
from seisreg.formats.segy.write import LARGEST_LONG
from seisreg.formats.wanted.parts import whole
from seisreg.geometry.cables import CableSpread, ShotCables
from seisreg.geometry.positions import Positions
from seisreg.store.survey import Survey

_NAME = np.dtype([("x", "f8"), ("y", "f8"), ("record", "i4")])
_SHOT = np.dtype(
    [
        ("name", _NAME),
        ("traces", "i8"),
        ("low", "f8", 3),  # the least bin coordinates of its traces in the store, and their first place in the input
        ("high", "f8", 3),
        ("source_point", "i4"),
        ("source_line", "i4"),  # where sail lines have been found
        ("number", "i4"),  # the record number of the output
    ]
)


def _names(sources: Array, records: Array) -> Array:
    return np.asarray(np.rec.fromarrays([*sources.T, records], _NAME), _NAME)


def shot_rows(sources: Array, records: Array) -> Array:
    """Return a row of a table of shots for each trace, which `merged_shots` then counts."""
    rows = np.zeros(len(sources), _SHOT)
    rows["name"] = _names(sources, records)
    rows["traces"] = 1
    return rows


def first_free_number(word: str, taken: Array, count: int) -> int:
    """Return the first of so many numbers that follow all those of a header word in the input."""
    highest = max(int(taken.max()), 0)
    if highest + count > LARGEST_LONG:
        raise UserError(
            f"target: the input's {word} numbers reach {highest}, which leaves no room for {count:,} new ones. "
            f"Give the right byte of `{word}` in `input.words`, or name it in `input.ignore_words`."
        )
    return highest + 1


def run_starts(traces: Indices, most_traces: int) -> Indices:
    """Return where shots of so many traces are to be split, into runs of about `most_traces` and at least one shot."""
    run = (np.cumsum(traces) - traces) // most_traces
    return np.flatnonzero(np.diff(run)) + 1


@dataclass(frozen=True)
class ShotTable:
    store: str  # the survey's URL, since its index is too large to send with every run
    table: Array

    def __str__(self) -> str:
        return f"records {self.table['number'][0]} to {self.table['number'][-1]}"

    def runs(self, most_traces: int) -> list[ShotTable]:
        """Return neighbours in shot order, with about so many recorded traces."""
        return [replace(self, table=run) for run in np.split(self.table, run_starts(self.table["traces"], most_traces))]

    def traces(self, survey: Survey) -> Iterator[tuple[Indices, Positions]]:
        """Yield each shot's rows of the survey, in the order of the input, and their positions."""
        rows, positions, names = self._candidates(survey)
        by_shot = np.lexsort((survey.folder.rows("order", rows), names["record"], names["y"], names["x"]))
        starts = np.searchsorted(names[by_shot], self.table["name"])
        for shot, start in zip(self.table, starts, strict=True):
            own = by_shot[start : start + shot["traces"]]
            yield rows[own], positions[own]

    def cables(self, survey: Survey, spread: CableSpread) -> Iterator[tuple[Indices, ShotCables]]:
        """Yield each shot's rows of the survey, and the cables of those."""
        return ((rows, ShotCables.of(positions, spread)) for rows, positions in self.traces(survey))

    def _candidates(self, survey: Survey) -> tuple[Indices, Positions, Array]:
        """Return the rising rows of the traces from these source positions, with the name of each one's shot."""
        sources = self.table["name"]["x"] + 1j * self.table["name"]["y"]
        found = []
        for share in self._shares(survey):
            for batch in share.batches():
                table = survey.folder.get("position", batch)
                theirs = np.flatnonzero(np.isin(table[:, 0] + 1j * table[:, 1], sources))
                found.append((batch.start + theirs, table[theirs]))
        rows, table = map(np.concatenate, zip(*found, strict=True))
        records = stored_records(survey, survey.folder.rows("header", rows)).word("record")
        return rows, Positions.from_table(table), _names(table[:, :2], whole(records))

    def _shares(self, survey: Survey) -> list[RowShare]:
        """Return rows of the survey that include all their traces, each once."""
        boxes = survey.grid.from_bins(np.stack([self.table["low"], self.table["high"]], axis=1)[..., :2])
        starts, stops = np.array(sorted({span for box in boxes for span in survey.index.ranges(box)})).T
        stops = np.maximum.accumulate(stops)
        apart = starts[1:] > stops[:-1]
        return list(map(RowShare, starts[np.r_[True, apart]].tolist(), stops[np.r_[apart, True]].tolist()))


def find_shots(client: Client, survey: Survey) -> ShotTable:
    """Return all shots: in the order of the input if that is by shot, and else by record number."""
    table = map_rows(client, "shots", survey.traces, partial(_shots_in, survey), merged_shots)
    table = table[np.argsort(table["low"][:, 2])]
    if (table["high"][:, 2] - table["low"][:, 2] >= table["traces"]).any():
        table = table[np.argsort(table["name"]["record"], kind="stable")]
    is_numbered = np.ptp(table["name"]["record"]) or (len(table) == 1 and table["name"]["record"].any())
    table["number"] = table["name"]["record"] if is_numbered else np.arange(len(table)) + 1
    return ShotTable(survey.folder.url, table)


def _shots_in(survey: Survey, rows: slice) -> Array:
    positions = Positions.from_table(survey.folder.get("position", rows))
    records = stored_records(survey, survey.folder.get("header", rows))
    bins = survey.grid.to_bins(positions.key(survey.index.tiles.domain))
    traces = shot_rows(positions.source, whole(records.word("record")))
    traces["source_point"] = whole(records.word("source_point"))
    traces["low"] = traces["high"] = np.column_stack([bins, survey.folder.get("order", rows)])
    return merged_shots([traces])


def merged_shots(tables: Iterable[Array]) -> Array:
    """Return one row for each shot of these tables, sorted by name."""
    rows = np.concatenate(list(tables))
    rows = rows[np.lexsort([rows["name"][field] for field in ("record", "y", "x")])]
    firsts = np.flatnonzero(np.r_[True, rows["name"][1:] != rows["name"][:-1]])
    shots = rows[firsts]
    for field, combine in (("traces", np.add), ("low", np.minimum), ("high", np.maximum)):
        shots[field] = combine.reduceat(rows[field], firsts)
    return shots
