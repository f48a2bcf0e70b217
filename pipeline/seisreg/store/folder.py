"""The life of a store: claimed, filled shard by shard, finished.

Until it is finished a store has no root `zarr.json`, so nothing opens it as a dataset. Its `_work` folder holds the
key of the job that is filling it, what that job has completed, and pieces on their way.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.storage import StorePath

from seisreg.arrays import Array, Indices
from seisreg.errors import Outage, UserError
from seisreg.formats import storage
from seisreg.store import written
from seisreg.store.adapter import Files
from seisreg.store.origin import Origin
from seisreg.store.raw import RawArray
from seisreg.store.written import Written
from seisreg.version import __version__

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
BEING_REPLACED = "being replaced"  # the key of a store while it is emptied
CHUNK_BYTES = 1 << 20
ROOT_START_BYTES = 200  # in which a store's zarr.json names its attribute
LOST_ROOT = "its zarr.json is missing, cut short or not readable"
_REMEDIES = {
    "survey": "Restore it from a copy, or run `seisreg ingest --overwrite` on the job that names its SEG-Y input.",
    "result": "Restore it from a copy, or compute it again with `seisreg run --overwrite`.",
}


def _checksum(stored: dict[str, Any]) -> int:
    """Return the checksum of a store's description, however its JSON is laid out."""
    described = {name: value for name, value in stored.items() if name != "checksum"}
    return written.sum_of([json.dumps(described, sort_keys=True).encode()])[1]


def shard_bytes(total: float) -> float:
    """Return a size that gives enough shards to share among workers, and few enough for a parallel file system."""
    return float(max(np.clip(total / 8, 1 << 16, 1 << 25), min(total / 18_000, 5.6e8)))


def row_layout(rows: int, row_bytes: int) -> tuple[int, int]:
    """Return the rows in a chunk and in a shard."""
    in_shard = max(int(shard_bytes(rows * row_bytes) // row_bytes), 1)
    in_chunk = min(max(CHUNK_BYTES // row_bytes, 1), in_shard)
    return in_chunk, in_shard // in_chunk * in_chunk


@dataclass(frozen=True)
class Folder:
    url: str
    owner: str = ""  # gives a job a work folder of its own, where a late task of the job before cannot reach
    complete: bool = field(default=True, kw_only=True)  # every shard has a file; release 0.1 left out those of zeros

    @classmethod
    def open(cls, url: str, kind: str) -> tuple[Folder, dict[str, Any]]:
        """Return a finished store of that kind, and what it says of itself."""
        stored = cls(url).describe(kind)
        return cls(url, complete="written" in stored), stored

    def work(self, *parts: object) -> str:
        return "/".join([self.url, "_work", *filter(None, [self.owner]), *map(str, parts)])

    def _reader(self, name: str = "") -> Files:
        return Files(f"{self.url}/{name}".rstrip("/"), read_only=True, complete=self.complete)

    def _json(self, url: str) -> dict[str, Any]:
        try:
            content = json.loads(storage.read(url))
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return {}
        return content if isinstance(content, dict) else {}

    def finished(self) -> dict[str, Any] | None:
        """Return what a finished store says of itself."""
        attributes = self._json(f"{self.url}/zarr.json").get("attributes")
        stored = attributes.get("seisreg") if isinstance(attributes, dict) else None
        return stored if isinstance(stored, dict) and {"kind", "key", "format_version"} <= stored.keys() else None

    def has_lost_root(self) -> bool:
        """Return whether this was a finished store, and its zarr.json no longer says so."""
        if self.finished() or self.claimed():
            return False
        if storage.exists(f"{self.url}/{written.RECORD}"):
            return True
        root = f"{self.url}/zarr.json"
        return storage.exists(root) and b'"seisreg": {' in storage.read(root, 0, ROOT_START_BYTES)

    def changed_root(self, stored: dict[str, Any]) -> str | None:
        """Return what shows that the store's description is not as it was written."""
        if "checksum" in stored or "axis" not in stored:
            return None if stored.get("checksum") == _checksum(stored) else "its zarr.json is not as it was written"
        # Earlier releases left no checksum, but have the time axis twice.
        with contextlib.suppress(OSError, ValueError):  # a lost or damaged file is named by the record of files
            axis = stored["axis"]
            times = self.get("time")
            steps = (times - axis["delay"]) / np.float64(axis["interval"])
            if len(times) != axis["samples"] or not np.allclose(steps, np.arange(len(times)), rtol=0, atol=0.01):
                return "the time axis in its zarr.json is not that of its samples"
        return None

    def damaged(self, kind: str, fault: str) -> UserError:
        return UserError(f"{self.url}: this {kind} store is damaged: {fault}. {_REMEDIES[kind]}")

    def claimed(self) -> dict[str, Any]:
        """Return the kind and key of an unfinished store."""
        return self._json(Folder(self.url).work("job.json"))

    def unrecorded_damage(self) -> str | None:
        """Return what a store without a record of its files has lost.

        Only a survey's amplitudes are known to have had them all.
        """
        if (self.finished() or {}).get("kind") != "survey":
            return None
        metadata = self._json(f"{self.url}/amplitude/zarr.json")
        whole = metadata and not written.missing_shards(self.url, "amplitude", metadata)
        return None if whole else "a file of its amplitudes is missing"

    def describe(self, kind: str) -> dict[str, Any]:
        """Return what a finished store of that kind says of itself, or raise why this is none."""
        stored = self.finished()
        if stored is None and self.claimed():
            raise UserError(f"{self.url}: this store is unfinished. Run its job again to finish it.")
        if stored is None and self.has_lost_root():
            raise self.damaged(kind, LOST_ROOT)
        if stored is None or stored["kind"] != kind:
            raise UserError(f"{self.url}: not a seisreg {kind} store. Check the path.")
        if stored["format_version"] > FORMAT_VERSION:
            raise UserError(f"{self.url}: written by seisreg {stored['version']} in a later format. Upgrade seisreg.")
        if fault := self.changed_root(stored):
            raise self.damaged(kind, fault)
        return stored

    def check(self, kind: str, key: str, overwrite: bool, origin: Origin | None = None) -> bool:
        """Return whether the job's own store is there. Refuse a place that it may not write to.

        With the job's `origin`, a refusal says what differs.
        """
        found = self.finished() or self.claimed() or self.finished()  # another run may finish it in between
        if not found and self.has_lost_root():
            if not overwrite:  # whose it is can no longer be told
                raise UserError(f"{self.url}: is damaged: {LOST_ROOT}. Restore it, or replace it with --overwrite.")
            return False
        if not found:
            names = storage.names_in(self.url)
            claim_cut_short = names == ["_work"] and all(name[0] == "." for name in storage.names_in(self.work()))
            if names and not claim_cut_short:
                raise UserError(f"{self.url}: exists and is not a seisreg store. Name another output, or move it away.")
            return False
        if found["kind"] != kind:
            raise UserError(f"{self.url}: is a {found['kind']} store, not a {kind} store. Name another output.")
        if found["key"] not in (key, BEING_REPLACED) and not overwrite:
            raise UserError(f"{self.held_instead(kind, origin)}. Name another output, or replace it with --overwrite.")
        return bool(found["key"] == key)

    def held_instead(self, kind: str, origin: Origin | None) -> str:
        """Return the words that this store is another job's, with what differs from the job of this origin."""
        earlier = Origin.of(self.url)
        differences = origin and earlier and origin.differences(earlier)
        cause = f": {differences}" if differences else ", of other input, or by an earlier release"
        return f"{self.url}: holds the {kind} of a different job{cause}"

    def claim(self, kind: str, key: str, overwrite: bool) -> None:
        """Keep what this job has already written here, and remove what another has."""
        if not self.check(kind, key, overwrite):
            self.clear(kind, key)

    def clear(self, kind: str, key: str) -> None:
        """Leave an empty store for this job."""
        whole = Folder(self.url)
        # At every step a kill leaves a store that is known as ours, and that no job takes for its own.
        storage.write(whole.work("job.json"), json.dumps({"kind": kind, "key": BEING_REPLACED}).encode())
        storage.remove(f"{self.url}/zarr.json")
        for name in set(storage.names_in(whole.work())) - {"job.json"}:
            storage.shut_write_fence(whole.work(name))  # first, or a late writer could follow the removal of its array
        for name in set(storage.names_in(self.url)) - {"_work"}:
            storage.remove(f"{self.url}/{name}")
        storage.write(whole.work("job.json"), json.dumps({"kind": kind, "key": key}).encode())

    def mark(self, stage: str, number: int, note: Any = None) -> None:
        """Record, after the data, that a task is complete."""
        storage.write(self.work("done", stage, number), json.dumps(note).encode())

    def marked(self, stage: str) -> set[int]:
        return {int(name) for name in storage.names_in(self.work("done", stage)) if name.isdigit()}

    def note(self, stage: str, number: int) -> Any:
        return json.loads(storage.read(self.work("done", stage, number)))

    def finish(self, kind: str, key: str, stored: dict[str, Any], by_tasks: Written) -> None:
        """Make the store whole. `by_tasks` are the files whose writers have summed them; the others are read here."""
        names = [name for name in storage.names_in(self.url) if name[0] not in "._"]
        members = {name: self._json(f"{self.url}/{name}/zarr.json") for name in names}
        stored = {"kind": kind, "key": key, "format_version": FORMAT_VERSION, "version": __version__, **stored}
        stored["written"] = written.save(self.url, members, by_tasks)
        stored["checksum"] = _checksum(json.loads(json.dumps(stored)))
        root = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {"seisreg": stored},
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": members},
        }
        # One atomic write makes the store whole; zarr's own consolidation would take two.
        storage.write(f"{self.url}/zarr.json", json.dumps(root, indent=1).encode())

    def tidy(self) -> None:
        """Remove the work folder of a finished store."""
        with contextlib.suppress(OSError, Outage):  # a worker that was given up for lost may still be writing to it
            storage.remove(Folder(self.url).work())

    def create(
        self,
        name: str,
        dimensions: dict[str, int],
        dtype: Any,
        chunks: tuple[int, ...] = (),
        shards: tuple[int, ...] = (),
        **attributes: str,
    ) -> zarr.Array[Any]:
        """Return an empty array; `chunks` and `shards` cover the leading dimensions, and the others are whole."""
        shape = tuple(dimensions.values())
        with warnings.catch_warnings(action="ignore"):
            return zarr.create_array(
                Files(f"{self.url}/{name}"),
                shape=shape,
                dtype=dtype,
                chunks=(*chunks, *shape[len(chunks) :]),
                shards=(*shards, *shape[len(shards) :]) if shards else None,
                # Noisy floats barely compress, and trying costs more than writing them.
                compressors=None if np.dtype(dtype).kind == "f" else "auto",
                chunk_key_encoding={"name": "default", "separator": "."},
                dimension_names=list(dimensions),
                attributes=dict(attributes),
                overwrite=True,
                config={"write_empty_chunks": True},
            )

    def put(self, name: str, dimensions: tuple[str, ...], values: Array, **attributes: Any) -> None:
        """Write a small array, in one piece."""
        self.create(name, dict(zip(dimensions, values.shape, strict=True)), values.dtype, **attributes)[...] = values

    def has(self, name: str) -> bool:
        return storage.exists(f"{self.url}/{name}/zarr.json")

    def array(self, name: str) -> zarr.Array[Any]:
        """Return an array for the client to write to. Tasks use a `Writer`."""
        metadata = json.loads(storage.read(f"{self.url}/{name}/zarr.json"))
        place = StorePath(Files(f"{self.url}/{name}"))
        return zarr.Array(zarr.AsyncArray(metadata, place, config={"write_empty_chunks": True}))

    def dataset(self) -> xarray.Dataset:
        import xarray  # slow to load, and the command line never needs it

        return xarray.open_zarr(self._reader(), zarr_format=3)

    def _opened(self, name: str) -> zarr.Array[Any]:
        return zarr.open_array(self._reader(name), mode="r", zarr_format=3)

    def get(self, name: str, selection: Any = ...) -> Array:
        region = selection if isinstance(selection, tuple) else (selection,)
        if all(isinstance(part, slice) for part in region) and (
            raw := RawArray.open(f"{self.url}/{name}", len(region), self.complete)
        ):
            spans = [np.arange(*part.indices(size)) for part, size in zip(region, raw.shape, strict=False)]
            sites = np.array(np.meshgrid(*spans, indexing="ij"))
            return raw.read(sites.reshape(len(spans), -1)).reshape(*sites.shape[1:], *raw.shape[len(spans) :])
        return np.asarray(self._opened(name)[selection])

    def rows(self, name: str, rows: Indices) -> Array:
        """Return rows of an array by rising number. Those that lie close together are read as one range."""
        if raw := RawArray.open(f"{self.url}/{name}", complete=self.complete):
            return raw.read(rows[None])
        array = self._opened(name)
        result = np.empty((len(rows), *array.shape[1:]), array.dtype)
        # A range never crosses a shard, so no more than one is in memory beside the result.
        apart = (np.diff(rows // array.chunks[0]) > 1) | (np.diff(rows // (array.shards or array.chunks)[0]) > 0)
        cuts = [0, *(np.flatnonzero(apart) + 1), len(rows)] if len(rows) else []
        for start, stop in itertools.pairwise(cuts):
            first = int(rows[start])
            last = int(rows[stop - 1])
            result[start:stop] = np.asarray(array[first : last + 1])[rows[start:stop] - first]
        return result
