"""Direct access to the uncompressed, sharded arrays that hold the bulk of a store.

A shard of zarr v3 is its chunks, and then a table of where each lies. With no compression a site has a known place in
its chunk, so exactly the wanted bytes go from the file into the result. zarr would read whole chunks, and copy them.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Indices
from seisreg.formats import storage
from seisreg.formats.storage import Bytes
from seisreg.store.written import lost, sum_of

ABSENT = np.iinfo(np.uint64).max  # the place of a chunk of zeros
_LITTLE = {"name": "bytes", "configuration": {"endian": "little"}}
_CODEC = {"codecs": [_LITTLE], "index_codecs": [_LITTLE, {"name": "crc32c"}], "index_location": "end"}


def shard_name(cell: Sequence[int]) -> str:
    return ".".join(["c", *map(str, cell)])


def _checked(table: bytes) -> bytes:
    return table + sum_of([table])[1].to_bytes(4, "little")


def _chunks_in(shard: Sequence[int], chunk: Sequence[int]) -> int:
    return int(np.prod(np.floor_divide(shard, chunk)))


def empty_shard(shard: Sequence[int], chunk: Sequence[int]) -> bytes:
    return _checked(np.full((_chunks_in(shard, chunk), 2), ABSENT, "<u8").tobytes())


@dataclass(frozen=True)
class RawArray:
    url: str
    dtype: np.dtype
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    shard: tuple[int, ...]
    complete: bool  # a shard that is not there is an error, and not one of zeros

    @classmethod
    def open(cls, url: str, leading: int = 1, complete: bool = True) -> RawArray | None:
        """Return the array, or None unless it is uncompressed and cut along no more than its `leading` dimensions."""
        about = json.loads(storage.read(f"{url}/zarr.json"))
        codec = dict(about["codecs"][0].get("configuration", {}))
        shape = tuple(about["shape"])
        chunk = tuple(codec.pop("chunk_shape", ()))
        shard = tuple(about["chunk_grid"]["configuration"]["chunk_shape"])
        plain = len(about["codecs"]) == 1 and codec == _CODEC and about["fill_value"] == 0
        dotted = about["chunk_key_encoding"] == {"name": "default", "configuration": {"separator": "."}}
        if not (plain and dotted and shape[leading:] == chunk[leading:] == shard[leading:]):
            return None
        dtype = np.dtype(about["data_type"]).newbyteorder("<")
        return cls(url, dtype, shape, chunk[:leading], shard[:leading], complete)

    def _name(self, cell: list[int]) -> str:
        return shard_name(cell + [0] * (len(self.shape) - len(cell)))

    def _starts(self, file: str) -> Array:
        """Return the byte at which each chunk of a shard begins."""
        chunks = _chunks_in(self.shard, self.chunk)
        try:
            table = storage.read(file, -(16 * chunks + 4))
        except FileNotFoundError:
            if self.complete:
                raise lost(file) from None
            return np.full(chunks, ABSENT)
        if table != _checked(table[: 16 * chunks]):
            raise OSError(f"{file} is damaged")
        return np.frombuffer(table[:-4], "<u8")[::2]

    def read(self, sites: Indices) -> Array:
        """Return the values at these indices, (leading dimension, site). Neighbours in a shard are one read."""
        values = np.zeros((sites.shape[1], *self.shape[len(sites) :]), self.dtype)
        if not values.size:
            return values
        chunk = np.array(self.chunk)[:, None]
        shard = np.array(self.shard)[:, None]
        size = values[:1].nbytes
        cells, within = np.divmod(sites, shard)
        chunks = np.ravel_multi_index(tuple(within // chunk), (shard // chunk)[:, 0])
        offsets = size * np.ravel_multi_index(tuple(within % chunk), self.chunk)
        tables: dict[str, Array] = {}
        for low, high in itertools.pairwise([0, *(np.flatnonzero(np.diff(cells).any(axis=0)) + 1), len(values)]):
            if (file := f"{self.url}/{self._name(cells[:, low].tolist())}") not in tables:
                tables[file] = self._starts(file)
            starts = tables[file][chunks[low:high]]
            if not (there := starts != ABSENT).any():
                continue
            places = starts[there].astype(np.int64) + offsets[low:high][there]
            runs = np.flatnonzero(np.diff(places, prepend=places[0]) != size)
            found = values[low:high] if there.all() else values[low:high][there]
            lengths = size * np.diff(runs, append=len(places))
            storage.read_into(found.reshape(-1).view(np.uint8).data, file, places[runs].tolist(), lengths.tolist())
            if not there.all():
                values[low:high][there] = found
        return values

    def encode(self, number: int, rows: Array) -> tuple[str, list[Bytes]]:
        """Return the name and content of one whole shard of an array that is cut along its first dimension."""
        (chunk,) = self.chunk
        (shard,) = self.shard
        data = np.ascontiguousarray(rows, self.dtype).reshape(-1).view(np.uint8)
        used = -(-len(rows) // chunk)
        size = chunk * len(data) // len(rows)
        table = np.full((shard // chunk, 2), ABSENT, "<u8")
        table[:used, 0] = size * np.arange(used)
        table[:used, 1] = size
        padding = bytes(used * size - len(data))
        return self._name([number]), [data.data, padding, _checked(table.tobytes())]
