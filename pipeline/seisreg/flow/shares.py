"""One pass over the rows of a store, shared out among tasks that each go through theirs in batches."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from distributed import Client

from seisreg.arrays import Array
from seisreg.cluster.tasks import each
from seisreg.formats import storage
from seisreg.store import pieces

BATCH_ROWS = 1 << 17  # 30 MB of trace headers
MOST_SHARES = 128  # since one process merges what their tasks return
Summary = TypeVar("Summary")
Arrays = dict[str, Array]


@dataclass(frozen=True)
class RowShare:
    start: int
    stop: int

    def __str__(self) -> str:
        return f"rows {self.start} to {self.stop - 1} of the store"

    def batches(self) -> list[slice]:
        """Return its rows in runs that are small enough to hold."""
        return [slice(first, min(first + BATCH_ROWS, self.stop)) for first in range(self.start, self.stop, BATCH_ROWS)]


def map_rows(
    client: Client,
    stage: str,
    rows: int,
    read: Callable[[slice], Summary],
    merge: Callable[[Iterable[Summary]], Summary],
) -> Summary:
    """Return the merge of what is read from each batch of so many rows. It is merged in order, but in several steps."""
    return merge(each(client, stage, _summarize, (read, merge, None), _shares(rows)))


def map_rows_on_workers(
    client: Client,
    stage: str,
    rows: int,
    read: Callable[[slice], Arrays],
    merge: Callable[[Iterable[Arrays]], Arrays],
    scratch: str,
    finish: Callable[[Arrays], Any] = dict,
) -> Any:
    """Return what `finish` makes of such a merge, whose parts are too large for the client and go through `scratch`."""
    urls = each(client, stage, _summarize, (read, merge, scratch), _shares(rows))
    (answer,) = each(client, stage, _merge_saved, (merge, finish, urls), [scratch])
    storage.remove(scratch)
    return answer


def _shares(rows: int) -> list[RowShare]:
    step = max(-(-rows // MOST_SHARES), BATCH_ROWS)
    return [RowShare(start, min(start + step, rows)) for start in range(0, rows, step)]


def _summarize(shared: tuple[Any, Any, str | None], share: RowShare) -> Any:
    read, merge, scratch = shared
    summary = merge(map(read, share.batches()))
    if not scratch:
        return summary
    pieces.save(url := f"{scratch}/from-{share.start}", summary)
    return url


def _merge_saved(shared: tuple[Any, Any, list[str]], _: str) -> Any:
    merge, finish, urls = shared
    return finish(merge(map(pieces.load, urls)))
