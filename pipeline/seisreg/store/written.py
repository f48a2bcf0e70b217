"""A store's record of its files: the size and checksum of each, by which a lost or damaged one is known."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from typing import Any

import google_crc32c
import numpy as np

from seisreg.errors import RunError, UserError
from seisreg.formats import storage
from seisreg.formats.storage import Bytes

Sum = tuple[int, int]  # bytes, and their CRC-32C
Written = dict[str, Sum]  # by the file's path in its store

# A group of its own, which zarr passes over. In the root's attributes, every task that opens the store would read it.
RECORD = "_written/zarr.json"
READ_BYTES = 1 << 25  # of a file at a time


def lost(file: str) -> OSError:
    return OSError(f"{file} is missing from its store")


def sum_of(parts: Iterable[Bytes]) -> Sum:
    size = checksum = 0
    for part in parts:
        data = np.frombuffer(part, np.uint8)
        size += len(data)
        checksum = google_crc32c.extend(checksum, data)
    return size, checksum


def sum_of_range(url: str, start: int, stop: int) -> Sum:
    return sum_of(storage.read(url, first, min(first + READ_BYTES, stop)) for first in range(start, stop, READ_BYTES))


def faults(store: str, files: Written, trusted_until: float | None) -> dict[str, str]:
    """Return what is wrong with each file that is not as recorded.

    One of the right size is read, unless it is that old.
    """
    found = {}
    for name, (size, checksum) in files.items():
        entry = storage.find(f"{store}/{name}")
        if entry is None:
            found[name] = "is missing"
        elif entry.size != size:
            found[name] = f"has {entry.size:,} bytes of {size:,}"
        elif trusted_until and entry.modified and entry.modified <= trusted_until:
            continue
        elif sum_of_range(f"{store}/{name}", 0, size) != (size, checksum):
            found[name] = "is not as it was written"
    return found


def _shard_count(metadata: dict[str, Any]) -> int:
    sides = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    return math.prod(-(-length // max(side, 1)) for length, side in zip(metadata["shape"], sides, strict=True))


def missing_shards(store: str, name: str, metadata: dict[str, Any]) -> int:
    return _shard_count(metadata) - sum(file.startswith("c.") for file in storage.names_in(f"{store}/{name}"))


def save(store: str, arrays: dict[str, dict[str, Any]], by_tasks: Written) -> int:
    """Return the checksum of a new record of the files that tasks wrote, and of all others of these arrays."""
    files: Written = {}
    for name in arrays:
        for file in (f"{name}/{file}" for file in storage.names_in(f"{store}/{name}")):
            if file.endswith(".partial"):  # of a writer that was killed
                storage.remove(f"{store}/{file}")
            else:
                files[file] = by_tasks.get(file) or sum_of_range(f"{store}/{file}", 0, storage.size(f"{store}/{file}"))
    if gone := by_tasks.keys() - files.keys():
        raise RunError(f"{store}: {min(gone)} was written, and is missing. Run the job again to rebuild it.")
    for name, metadata in arrays.items():
        if not metadata or missing_shards(store, name, metadata):
            raise UserError(f"{store}: a file of its array {name} is missing. Remove the store, and run the job again.")
    content = json.dumps({"zarr_format": 3, "node_type": "group", "attributes": {"files": files}}).encode()
    storage.write(f"{store}/{RECORD}", content)
    return sum_of([content])[1]


def load(store: str, checksum: int) -> Written | None:
    """Return a store's record of its files, or None if the record is itself lost or damaged."""
    try:
        content = storage.read(f"{store}/{RECORD}")
    except FileNotFoundError:
        return None
    if sum_of([content])[1] != checksum:
        return None
    return {name: (size, crc) for name, (size, crc) in json.loads(content)["attributes"]["files"].items()}
