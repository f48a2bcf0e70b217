"""For each place in a list, its row of the store: the inverse of `order`, sorted by the workers.

A store is sorted by area and its list goes out as it was given, so the rows of a run of output may lie anywhere.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from distributed import Client

from seisreg.arrays import Array, Indices
from seisreg.cluster.tasks import each
from seisreg.flow.table_sort import SortedTables, Tables, row_type, sort_tables
from seisreg.formats import storage
from seisreg.store.folder import Folder

LEAST_BUCKET = 1 << 20  # rows that one task holds with ease; a shorter list needs no files
PLACES_A_KEY = 1 << 12  # about a part of a file, which then reads little more than its own rows


@dataclass(frozen=True)
class ListOrder:
    """The list of a store, and the key of its sort."""

    store: Folder
    traces: int
    scratch: str

    def __call__(self, table: Array) -> Indices:
        return table["place"] // PLACES_A_KEY

    def __len__(self) -> int:
        return -(-self.traces // PLACES_A_KEY)

    @property
    def tables(self) -> Tables:
        return Tables(self.scratch, row_type(("place", "i8")))

    def rows(self, start: int, stop: int) -> Indices:
        """Return the rows of the places from `start` to before `stop`."""
        if self.traces <= LEAST_BUCKET:
            order = self.store.get("order")
            rows = np.flatnonzero((order >= start) & (order < stop))
            return rows[np.argsort(order[rows])]
        counts = np.minimum(self.traces - PLACES_A_KEY * np.arange(len(self)), PLACES_A_KEY)
        extents = np.frombuffer(storage.read(f"{self.scratch}/extents"), np.int64).reshape(-1, 2)
        return SortedTables(self.tables, counts, extents).rows(start, stop, lambda table: [table["place"]])["order"]


def index_order(client: Client, store: Folder, traces: int, scratch: str) -> None:
    """Write what `ListOrder` with these arguments reads."""
    if traces <= LEAST_BUCKET:
        return
    places = ListOrder(store, traces, scratch)
    blocks = {first: min(LEAST_BUCKET, traces - first) for first in range(0, traces, LEAST_BUCKET)}
    each(client, "order", _save_places, places, list(blocks.items()))
    extents = sort_tables(client, places.tables, blocks, places).extents
    storage.write(f"{scratch}/extents", extents.tobytes(), lasting=False)


def _save_places(places: ListOrder, block: tuple[int, int]) -> None:
    first, rows = block
    places.tables.save_block(first, {"place": places.store.get("order", slice(first, first + rows))})
