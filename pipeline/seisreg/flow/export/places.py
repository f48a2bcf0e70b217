"""For each place in a list, its row of the store: the inverse of `order`, sorted by the workers.

A store is sorted by area and its list goes out as it was given, so the rows of a run of output may lie anywhere.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from distributed import Client

from seisreg.arrays import Indices
from seisreg.cluster.tasks import each
from seisreg.flow.table_sort import ByPlace, SortedTables, Tables, row_type, sort_tables
from seisreg.formats import storage
from seisreg.store.folder import Folder

LEAST_BUCKET = 1 << 20  # rows that one task holds with ease; a shorter list needs no files
PLACES_A_KEY = 1 << 12  # about a part of a file, which then reads little more than its own rows


@dataclass(frozen=True)
class ListOrder:
    store: Folder
    traces: int
    scratch: str

    @property
    def tables(self) -> Tables:
        return Tables(self.scratch, row_type(("place", "i8")))

    def rows(self, start: int, stop: int) -> Indices:
        """Return the rows of the places from `start` to before `stop`."""
        if self.traces <= LEAST_BUCKET:
            order = self.store.get("order")
            rows = np.flatnonzero((order >= start) & (order < stop))
            return rows[np.argsort(order[rows])]
        counts = np.minimum(self.traces - np.arange(0, self.traces, PLACES_A_KEY), PLACES_A_KEY)
        extents = np.frombuffer(storage.read(f"{self.scratch}/extents"), np.int64).reshape(-1, 2)
        return SortedTables(self.tables, counts, extents).rows(start, stop, lambda table: [table["place"]])["order"]

    def write_index(self, client: Client) -> None:
        """Write what `rows` reads."""
        if self.traces <= LEAST_BUCKET:
            return
        blocks = {first: min(LEAST_BUCKET, self.traces - first) for first in range(0, self.traces, LEAST_BUCKET)}
        each(client, "order", ListOrder._save_block, self, list(blocks.items()))
        extents = sort_tables(client, self.tables, blocks, ByPlace(self.traces, PLACES_A_KEY)).extents
        storage.write(f"{self.scratch}/extents", extents.tobytes(), lasting=False)

    def _save_block(self, block: tuple[int, int]) -> None:
        first, rows = block
        self.tables.save_block(first, {"place": self.store.get("order", slice(first, first + rows))})
