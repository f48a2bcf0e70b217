"""The folders that workers share: a store's files are checked against their record, and scratch is cleared away."""

from __future__ import annotations

import contextlib
import logging
import os
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from distributed import Client

from seisreg.cluster.tasks import each
from seisreg.cluster.workers import check_access, holding
from seisreg.errors import Outage, UserError
from seisreg.formats import storage
from seisreg.store import written
from seisreg.store.folder import Folder
from seisreg.store.writer import Done
from seisreg.store.written import Written

log = logging.getLogger(__name__)
# So much is read in seconds. In a larger store, a file of the right size is read only if it is newer than its record.
ALWAYS_READ_BYTES = 4 << 30
ALWAYS_READ_SHARDS = 128  # the same for an unfinished store, whose sizes are not at hand
BATCH_BYTES = 1 << 27
BATCH_FILES = 500


@dataclass(frozen=True)
class _Batch:
    files: Written

    def __str__(self) -> str:
        return f"{len(self.files)} files from {min(self.files)}"


def _batches(files: Written) -> Iterator[_Batch]:
    batch: Written = {}
    size = 0
    for name, (file_bytes, checksum) in files.items():
        batch[name] = file_bytes, checksum
        size += file_bytes
        if size >= BATCH_BYTES or len(batch) >= BATCH_FILES:
            yield _Batch(batch)
            batch = {}
            size = 0
    if batch:
        yield _Batch(batch)


def _faults(shared: tuple[str, float | None], batch: _Batch) -> dict[str, str]:
    store, trusted_until = shared
    return written.faults(store, batch.files, trusted_until)


def damage(client: Client, folder: Folder) -> str | None:
    """Return what is wrong with the files of a finished store, in words."""
    stored = folder.finished() or {}
    if fault := folder.changed_root(stored):
        return fault
    if "written" not in stored:
        return folder.unrecorded_damage()
    if (files := written.load(folder.url, stored["written"])) is None:
        return f"its record of files, {written.RECORD}, is missing or damaged"
    large = sum(size for size, _ in files.values()) > ALWAYS_READ_BYTES
    trusted_until = storage.entry(f"{folder.url}/{written.RECORD}").modified if large else None
    answers = each(client, "verify", _faults, (folder.url, trusted_until), list(_batches(files)))
    found = [f"{name} {fault}" for answer in answers for name, fault in answer.items()]
    if len(found) > 1:
        return f"{found[0]}, and {len(found) - 1} more of its files are missing or damaged"
    return found[0] if found else None


def require_sound(client: Client, folder: Folder, discard: bool = False) -> bool:
    """Return whether a finished store is as it was written. One that is not is refused, or with `discard` emptied."""
    if not (fault := damage(client, folder)):
        return True
    stored = folder.finished() or {}
    if not discard:
        raise folder.damaged(stored["kind"], fault)
    log.warning("%s: %s. The store is being rebuilt.", folder.url, fault)
    folder.clear(stored["kind"], stored["key"])
    return False


def _still_done(shared: tuple[Folder, str, bool], number: int) -> tuple[Done | None, dict[str, str]]:
    folder, stage, large = shared
    mark = folder.work("done", stage, number)
    done = Done.read(folder, stage, number)
    faults = written.faults(folder.url, done.files, storage.entry(mark).modified if large else None) if done else {}
    if faults:
        storage.remove(mark)
    return (None if faults else done), faults


def finished_shards(client: Client, folder: Folder, stage: str) -> dict[int, Done]:
    """Return the shards of an unfinished store that are still as they were written. The others lose their marks."""
    if not (numbers := sorted(folder.marked(stage))):
        return {}
    answers = each(client, "verify", _still_done, (folder, stage, len(numbers) > ALWAYS_READ_SHARDS), numbers)
    if found := [f"{name} {fault}" for _, faults in answers for name, fault in faults.items()]:
        log.warning("%s: %s. Files to be written again: %d.", folder.url, found[0], len(found))
    return {number: done for number, (done, _) in zip(numbers, answers, strict=True) if done}


def _remove(parent: str, names: Sequence[str]) -> None:
    with contextlib.suppress(OSError, Outage):  # what is left does no harm
        for name in names:
            storage.remove(f"{parent}/{name}")


def tidy(client: Client, folder: Folder, stages: Sequence[str], others: Sequence[str] = ()) -> None:
    """Remove the work folder of a finished store. The workers empty the crowded folders of these stages and names."""
    marks = [folder.work(kind, stage) for kind in ("done", "fences") for stage in stages]
    for parent in *marks, *map(folder.work, others):
        if len(names := storage.names_in(parent)) > BATCH_FILES:
            batches = [names[first : first + BATCH_FILES] for first in range(0, len(names), BATCH_FILES)]
            each(client, "tidy", _remove, parent, batches)
    folder.tidy()


@contextlib.contextmanager
def scratch(client: Client, parent: str) -> Iterator[str]:
    """Yield a new folder in `parent`, beside those of other commands. What a killed one has left there is removed."""
    folder = f"{parent}/{uuid.uuid4().hex}"
    try:
        with holding(folder) as lease:
            try:
                storage.open_write_fence(folder)
                _remove_abandoned(parent, folder)
                check_access(client, [], [lease])
                yield folder
            finally:
                with contextlib.suppress(OSError, Outage):  # it is then left to the next command
                    storage.remove(folder)
    finally:
        if storage.is_local(parent):
            with contextlib.suppress(OSError):  # another command's is in it
                os.rmdir(parent)


def _remove_abandoned(parent: str, own: str) -> None:
    """Remove the folders without an owner. A folder is made only under its lease, so that is then free."""
    for folder in {f"{parent}/{name}" for name in storage.names_in(parent) if name.isalnum()} - {own}:
        with contextlib.suppress(UserError), holding(folder):
            storage.remove(folder)
