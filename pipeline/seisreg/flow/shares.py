"""The rows of a store, shared out among tasks that each go through theirs in batches."""

from __future__ import annotations

from dataclasses import dataclass

BATCH_ROWS = 1 << 17  # 30 MB of trace headers
MOST_SHARES = 128  # since one process merges what their tasks return


@dataclass(frozen=True)
class RowShare:
    start: int
    stop: int

    def __str__(self) -> str:
        return f"rows {self.start} to {self.stop - 1} of the store"

    def batches(self) -> list[slice]:
        """Return its rows in runs that are small enough to hold."""
        return [slice(first, min(first + BATCH_ROWS, self.stop)) for first in range(self.start, self.stop, BATCH_ROWS)]


def row_shares(rows: int) -> list[RowShare]:
    """Return shares that cover so many rows."""
    step = max(-(-rows // MOST_SHARES), BATCH_ROWS)
    return [RowShare(start, min(start + step, rows)) for start in range(0, rows, step)]
