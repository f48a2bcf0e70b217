"""The one writer of a shard.

A worker that was given up for dead may wake and go on with its task, even after the store has gone to another job. So
each attempt writes through a fence of its own in the work folder. A later attempt shuts it, as does a job that claims
the store, and a write through a shut fence fails.
"""

from __future__ import annotations

import json
import uuid
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import zarr
from zarr.storage import MemoryStore, StorePath

from seisreg.arrays import Array
from seisreg.errors import RunError
from seisreg.formats import storage
from seisreg.formats.storage import Bytes
from seisreg.store import raw
from seisreg.store.folder import Folder
from seisreg.store.written import Written, sum_of


@dataclass(frozen=True)
class Done:
    """What the mark of a finished shard holds."""

    files: Written
    note: Any = None

    @classmethod
    def read(cls, folder: Folder, stage: str, number: int) -> Done | None:
        try:
            return cls(**folder.note(stage, number))
        except (FileNotFoundError, TypeError, ValueError):  # none yet, an earlier release's, or a damaged one
            return None


def files_of(shards: Iterable[Done]) -> Written:
    return {name: summed for shard in shards for name, summed in shard.files.items()}


@dataclass(frozen=True)
class Writer:
    folder: Folder
    fence: str
    files: Written = field(default_factory=dict)

    def put(self, name: str, *data: Bytes) -> None:
        storage.write(f"{self.folder.url}/{name}", *data, through=self.fence)
        self.files[name] = sum_of(data)

    def write(self, name: str, region: tuple[slice, ...], values: Array) -> None:
        """One whole shard of an array; `region` covers its leading dimensions. A shard of zeros gets a file too."""
        metadata = json.loads(storage.read(f"{self.folder.url}/{name}/zarr.json"))
        encoded: dict[str, Any] = {}
        # The search for chunks of zeros costs more than compressing them, so only uncompressed shards leave them out.
        sparse = len(metadata["codecs"][0].get("configuration", {}).get("codecs", ())) == 1
        place = StorePath(MemoryStore(encoded))
        array = zarr.Array(zarr.AsyncArray(metadata, place, config={"write_empty_chunks": not sparse}))
        array[region] = values.reshape(*(part.stop - part.start for part in region), *array.shape[len(region) :])
        for key, content in encoded.items():
            self.put(f"{name}/{key}", content.as_numpy_array().data)
        if not encoded and array.shards:
            corner = [part.start for part in region] + [0] * (array.ndim - len(region))
            cell = [start // side for start, side in zip(corner, array.shards, strict=True)]
            self.put(f"{name}/{raw.shard_name(cell)}", raw.empty_shard(array.shards, array.chunks))


def write_once(folder: Folder, key: str, stage: str, number: int, fill: Callable[[Writer], Any]) -> Done:
    """Return the mark of a shard of the job with this key. Without one, `fill` writes it and gives its note."""
    fences = folder.work("fences", stage, number)
    own = uuid.uuid4().hex
    fence = f"{fences}/{own}"
    _refuse_other_job(folder, key)  # so that nothing is left in a finished store
    storage.open_write_fence(fence)
    try:
        _refuse_other_job(folder, key)  # a job that claims the store from now on finds the fence
        for earlier in set(storage.names_in(fences)) - {own}:
            storage.shut_write_fence(f"{fences}/{earlier}")
        if not (done := Done.read(folder, stage, number)):
            writer = Writer(folder, fence)
            done = Done(writer.files, fill(writer))
            storage.write(folder.work("done", stage, number), json.dumps(asdict(done)).encode(), through=fence)
        return done
    finally:
        storage.remove(fence)


def _refuse_other_job(folder: Folder, key: str) -> None:
    if folder.claimed().get("key") != key:
        raise RunError(f"{folder.url} is no longer being filled by this job")
