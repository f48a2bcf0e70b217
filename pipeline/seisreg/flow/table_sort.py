"""A sort of more rows than any process can hold, such as a row for each trace. The client sees only counts.

Tasks save blocks of rows. Neighbouring blocks are joined into a run, in the order of a key, with the row at which each
key starts beside it. A range of the sorted rows is then put together from its keys in every run.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from distributed import Client

from seisreg.arrays import Array, Indices
from seisreg.cluster.tasks import Task, execute
from seisreg.formats import storage
from seisreg.geometry.positions import Positions
from seisreg.geometry.tiles import TileIndex, Tiles

FOLDERS = ("scanned", "sorted", "starts")
MOST_RUN_BYTES = 68 << 20  # to sort at once: 1,600 runs for the traces of 10 TB
FEWEST_RUNS = 8  # so that the workers share a small survey too
_START = np.dtype("<i4")


@dataclass(frozen=True)
class ByPlace:
    """A key that `step` neighbours in a list share. A row's `place` is its number in that list."""

    traces: int
    step: int

    def __call__(self, table: Array) -> Indices:
        return table["place"] // self.step

    def __len__(self) -> int:
        return -(-self.traces // self.step)


@dataclass(frozen=True)
class ByTile:
    tiles: Tiles

    def __call__(self, table: Array) -> Indices:
        return self.tiles.number(Positions.from_table(table["position"]))

    def __len__(self) -> int:
        return self.tiles.shape[0] * self.tiles.shape[1]


Key = ByPlace | ByTile  # gives each row a number below its own length


def row_type(*fields: Any) -> np.dtype:
    """Return a row with these fields, and two that the sort fills in: its `key`, and its `order` among all blocks."""
    return np.dtype([("key", "i8"), *fields, ("order", "i8")])


@dataclass(frozen=True)
class Tables:
    folder: str
    row: np.dtype

    def url(self, kind: str, name: object) -> str:
        return f"{self.folder}/{kind}/{name}"

    def save_block(self, name: object, columns: Mapping[str, Any]) -> None:
        table = np.zeros(len(next(iter(columns.values()))), self.row)
        for field, values in columns.items():
            table[field] = values
        storage.write(self.url("scanned", name), table.view(np.uint8).data, lasting=False)


@dataclass(frozen=True)
class Run:
    number: int
    blocks: Sequence[object]  # by name
    rows: range  # among those of all blocks

    def __str__(self) -> str:
        return f"traces {self.rows.start + 1} to {self.rows.stop}"


@dataclass(frozen=True)
class SortedTables:
    tables: Tables
    counts: Array  # rows of each key
    extents: Array  # (run, 2): its first key, and the one after its last

    @cached_property
    def starts(self) -> Array:
        """Return the first row of each key, and then the number of rows."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    def index(self, tiles: Tiles) -> TileIndex:
        """Return the rows of each tile, if the keys are these tiles."""
        return TileIndex(tiles, self.counts.reshape(tiles.shape[::-1]))

    def rows(self, start: int, stop: int, ranks: Callable[[Array], Sequence[Array]] = lambda table: ()) -> Array:
        """Return a range of the sorted rows.

        Those of one key follow the columns that `ranks` makes of them, the first foremost, and then their `order`.
        """
        first, last = np.searchsorted(self.starts, [start, stop - 1], side="right") - 1
        table = self._with_keys(first, last + 1)  # run after run, so that a stable sort keeps the order
        skipped = self.starts[first]
        return table.take(np.lexsort((*reversed(ranks(table)), table["key"]))[start - skipped : stop - skipped])

    def take(self, rows: Indices) -> Array:
        """Return the sorted rows of these rising numbers. Neighbours are read together."""
        cuts = [*np.flatnonzero(np.diff(rows, prepend=-2) != 1), len(rows)]
        parts = [self.rows(rows[first], rows[stop - 1] + 1) for first, stop in itertools.pairwise(cuts)]
        return np.concatenate([np.empty(0, self.tables.row), *parts])

    def _with_keys(self, first: int, stop: int) -> Array:
        tables = self.tables
        extents = self.extents
        parts = []
        for run in np.flatnonzero((extents[:, 0] < stop) & (extents[:, 1] > first)).tolist():
            low, high = (np.clip([first, stop], *extents[run]) - extents[run, 0]).tolist()
            starts = storage.read(tables.url("starts", run), low * _START.itemsize, (high + 1) * _START.itemsize)
            start, end = (row * tables.row.itemsize for row in np.frombuffer(starts, _START)[[0, -1]].tolist())
            if end > start:
                parts.append(storage.read(tables.url("sorted", run), start, end))
        return np.frombuffer(b"".join(parts), tables.row)


def sort_tables(client: Client, tables: Tables, blocks: Mapping[Any, int], key: Key) -> SortedTables:
    """Return the rows of all blocks, sorted by key. `blocks` has the number of rows of each, by name and in order."""
    runs = _split_runs(blocks, MOST_RUN_BYTES // tables.row.itemsize)
    counts = np.zeros(len(key), np.int64)
    extents = np.zeros((len(runs), 2), np.int64)

    def add(task: Task, answer: tuple[Array, Array]) -> None:
        keys, rows = answer
        counts[keys] += rows
        extents[task.item.number] = keys[0], keys[-1] + 1

    execute(client, (tables, key), [Task("sort", _sort_run, run) for run in runs], {"sort": len(runs)}, add)
    return SortedTables(tables, counts, extents)


def _split_runs(blocks: Mapping[Any, int], most_rows: int) -> list[Run]:
    """Return runs of neighbouring blocks, none of them empty."""
    names = list(blocks)
    before = [0, *itertools.accumulate(blocks.values())]
    size = max(min(most_rows, before[-1] // FEWEST_RUNS), 1)
    firsts = np.unique(np.searchsorted(before, np.arange(0, before[-1], size), side="right") - 1).tolist()
    spans = enumerate(itertools.pairwise([*firsts, len(names)]))
    return [Run(number, names[first:stop], range(before[first], before[stop])) for number, (first, stop) in spans]


def _sort_run(shared: tuple[Tables, Key], run: Run) -> tuple[Array, Array]:
    """Return the run's keys, rising, and the rows of each."""
    tables, key = shared
    table = np.frombuffer(bytearray().join(storage.read(tables.url("scanned", n)) for n in run.blocks), tables.row)
    table["key"] = key(table)
    table["order"] = np.arange(run.rows.start, run.rows.stop)
    table = table.take(np.argsort(table["key"], kind="stable"))
    first = table["key"][0]
    counts = np.bincount(table["key"] - first)
    starts = np.concatenate([[0], np.cumsum(counts)]).astype(_START)
    storage.write(tables.url("sorted", run.number), table.view(np.uint8).data, lasting=False)
    storage.write(tables.url("starts", run.number), starts.tobytes(), lasting=False)
    filled = np.flatnonzero(counts)
    return (first + filled).astype(np.int32), counts[filled].astype(np.int32)
