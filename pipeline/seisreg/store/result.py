"""The result store: traces by bin, or in a list.

Both forms are filled site by site. A site is a bin with all its traces, or one trace of a list.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from seisreg.arrays import Array, Indices
from seisreg.geometry.grid import Grid
from seisreg.geometry.targets import BinnedTarget
from seisreg.signal.axis import TimeAxis
from seisreg.store.folder import CHUNK_BYTES, Folder, row_layout, shard_bytes
from seisreg.store.records import ResultRecord
from seisreg.store.written import Written

if TYPE_CHECKING:
    import xarray

# Of what is known of a list before the run: the rows of a chunk, and the chunks of a shard, which one worker holds.
COLUMN_ROWS = 1 << 14
FEWEST_COLUMN_CHUNKS = 8
MOST_COLUMN_CHUNKS = 64
COLUMN_FILES = 1000  # shards grow only to stay within so many a column
REPEATABILITY = "nrms_before", "predictability_before", "nrms_after", "predictability_after"


@dataclass(frozen=True)
class Result:
    folder: Folder
    grid: Grid
    axis: TimeAxis
    unit: str
    binned: BinnedTarget | None  # None for a list
    sites: int
    record: ResultRecord
    vintage: int = 0  # whose samples are meant, in a time-lapse job

    @classmethod
    def open(cls, url: str) -> Result:
        folder, stored = Folder.open(url, "result")
        grid = Grid.from_dict(stored["grid"])
        binned = None
        if target := stored["binned"]:
            binned = BinnedTarget(target["kind"], grid, tuple(target["first"]), tuple(target["second"]))
        axis = TimeAxis(**stored["axis"])
        return cls(folder, grid, axis, stored["unit"], binned, stored["sites"], ResultRecord.from_stored(stored))

    @property
    def samples_names(self) -> list[str]:
        """The array of each vintage."""
        return ["amplitude", *(f"amplitude_{name}" for name in self.record.vintages[1:])]

    @property
    def samples_name(self) -> str:
        return self.samples_names[self.vintage]

    @cached_property
    def site_dimensions(self) -> dict[str, int]:
        return (
            {"inline": self.grid.inlines, "crossline": self.grid.crosslines} if self.binned else {"trace": self.sites}
        )

    @cached_property
    def class_dimensions(self) -> dict[str, int]:
        return dict(zip(self.binned.axes, self.binned.shape[2:], strict=True)) if self.binned else {}

    @cached_property
    def per_site(self) -> int:
        return int(np.prod(list(self.class_dimensions.values())))

    @property
    def traces(self) -> int:
        return self.sites * self.per_site

    @cached_property
    def _layout(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Sites in a chunk and in a shard, along each site dimension."""
        site_bytes = 4 * self.per_site * self.axis.samples
        if not self.binned:
            chunk, shard = row_layout(self.sites, site_bytes)
            return (chunk,), (shard,)
        sites = max(shard_bytes(self.sites * site_bytes) // site_bytes, 1)
        high = int(min(np.sqrt(sites), self.grid.inlines))
        wide = int(min(sites // high, self.grid.crosslines))
        chunks = -(-wide * site_bytes // CHUNK_BYTES)
        chunk = max(wide // chunks, 1)
        return (1, chunk), (high, wide // chunk * chunk)

    @property
    def _column_layout(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        chunks = np.clip(self.sites // (COLUMN_FILES * COLUMN_ROWS), FEWEST_COLUMN_CHUNKS, MOST_COLUMN_CHUNKS)
        return (COLUMN_ROWS,), (COLUMN_ROWS * int(chunks),)

    @cached_property
    def _shard_counts(self) -> tuple[int, ...]:
        return tuple(-(-n // side) for n, side in zip(self.site_dimensions.values(), self._layout[1], strict=True))

    @property
    def shards(self) -> int:
        return int(np.prod(self._shard_counts))

    @property
    def shard_sites(self) -> int:
        """In a whole shard."""
        return math.prod(self._layout[1])

    def shard_of(self, sites: Indices) -> Array:
        places = np.unravel_index(sites, tuple(self.site_dimensions.values()))
        cells = tuple(place // side for place, side in zip(places, self._layout[1], strict=True))
        return np.asarray(np.ravel_multi_index(cells, self._shard_counts))

    def region(self, shard: int) -> tuple[slice, ...]:
        axes = zip(
            np.unravel_index(shard, self._shard_counts), self._layout[1], self.site_dimensions.values(), strict=True
        )
        return tuple(slice(int(cell) * side, min(int(cell + 1) * side, size)) for cell, side, size in axes)

    def sites_in(self, region: tuple[slice, ...]) -> Array:
        return np.asarray(np.ravel_multi_index(tuple(np.mgrid[region]), tuple(self.site_dimensions.values()))).ravel()

    def create(self, volumes: dict[str, str]) -> None:
        folder = self.folder
        sites = self.site_dimensions
        time = {"time": self.axis.samples}
        chunks, shards = self._layout
        # Chunks are cut the way that export will read them: by bin, or by class.
        by_class = {"cmp": (), "offset": (1,), "tile": (1, 1)}[self.record.sort]
        inner = (*shards, *by_class) if by_class else chunks
        for name in self.samples_names:
            folder.create(name, {**sites, **self.class_dimensions, **time}, "f4", inner, shards)
        monitors = self.record.vintages[1:]
        for name in REPEATABILITY if monitors else ():
            dimensions = {**sites, "monitor": len(monitors)}
            folder.create(name, dimensions, "f4", shards, (), units="%", monitors=" ".join(monitors))
        self.create_by_trace("live", "bool")
        self.create_by_trace("distance", "f4", units=self.unit)
        self.create_by_trace("expected_q", "f4", units="dB")
        for name, units in volumes.items():
            folder.create(name, {**sites, **time}, "f4", chunks, shards, unit=units)
        folder.put("time", ("time",), self.axis.times, long_name="time in seconds")
        if self.binned:
            folder.put("inline", ("inline",), self.grid.inline_numbers)
            folder.put("crossline", ("crossline",), self.grid.crossline_numbers)
            for name, values in zip(self.binned.axes, (self.binned.first, self.binned.second), strict=True):
                folder.put(name, (name,), np.array(values, float))
            centres = self.binned.centres(np.arange(self.sites)).T.reshape(2, *sites.values())
            for name, coordinate in zip("xy", centres, strict=True):
                folder.put(name, tuple(sites), coordinate, units=self.unit)

    def create_by_trace(self, name: str, dtype: DTypeLike, **attributes: str) -> None:
        """An array with the dimensions and shards of `live`, for the merge to fill."""
        dimensions = {**self.site_dimensions, **self.class_dimensions}
        self.folder.create(name, dimensions, dtype, self._layout[1], (), **attributes)

    def create_column(self, name: str, like: Array, by_shard: bool = False) -> None:
        """A value for each trace of a list. `by_shard`: written with the amplitudes, not before the run."""
        second = {"position": "coordinate", "header": "byte"}
        dimensions = {"trace": self.sites, **({second[name]: like.shape[1]} if like.ndim > 1 else {})}
        chunks, shards = self._layout if by_shard else self._column_layout
        self.folder.create(name, dimensions, like.dtype, chunks, shards)

    def finish(self, by_tasks: Written) -> None:
        binned = self.binned and {name: value for name, value in asdict(self.binned).items() if name != "grid"}
        shape = {"grid": asdict(self.grid), "axis": asdict(self.axis), "binned": binned, "sites": self.sites}
        self.folder.finish("result", self.record.key, self.record.stored() | shape | {"unit": self.unit}, by_tasks)

    def dataset(self) -> xarray.Dataset:
        dataset = self.folder.dataset()
        return dataset.set_coords(["x", "y"]) if self.binned else dataset
