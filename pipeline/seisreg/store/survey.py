"""The survey store: recorded traces at their exact positions, sorted by tile, bin, offset class and azimuth sector."""

from __future__ import annotations

from dataclasses import asdict, dataclass

import numpy as np

from seisreg.arrays import Array, Indices, Points
from seisreg.conditioning.corrections import advanced
from seisreg.formats.segy.words import TRACE_HEADER_BYTES
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Positions
from seisreg.geometry.stations import round_figure
from seisreg.geometry.tiles import TileIndex, Tiles
from seisreg.signal.axis import TimeAxis
from seisreg.signal.operator import Operator
from seisreg.store.folder import CHUNK_BYTES, Folder, row_layout
from seisreg.store.records import SurveyRecord
from seisreg.store.written import Written
from seisreg.version import READING

OFFSET_CLASSES = 16
SECTOR_DEGREES = 30
COLUMNS = {  # name: (type, dimensions after `trace`)
    "position": ("f8", {"coordinate": 4}),  # sx, sy, gx, gy
    "elevation": ("f4", {"end": 2}),  # of the source and the receiver
    "inline": ("i4", {}),
    "crossline": ("i4", {}),
    "offset_class": ("i2", {}),
    "azimuth_sector": ("i2", {}),
    "file": ("i4", {}),
    "number": ("i8", {}),  # in that file, from 0
    "order": ("i8", {}),  # among the live traces of all files, from 0
}
OPTIONAL_COLUMNS: dict[str, tuple[str, dict[str, int]]] = {
    "static": ("f4", {}),  # the ms that are left to apply, with the sign of the headers
    "source_water_depth": ("f4", {}),  # as navigation gives it
    "survey": ("i2", {}),  # among those that the job names, from 0
    "recorded_span": ("i4", {"bound": 2}),  # the first sample that was recorded, and one past the last
}
COLUMN_SHARDS = 16  # the columns are narrow, so one of their shards spans this many of the amplitudes'


def offset_step(longest_offset: float) -> float:
    """Return the width of the offset classes by which the traces of a bin are sorted."""
    return round_figure(max(longest_offset / OFFSET_CLASSES, 1e-3))


@dataclass(frozen=True)
class Survey:
    folder: Folder
    index: TileIndex
    axis: TimeAxis
    unit: str
    offset_step: float  # the width of an offset class
    longest_offset: float
    record: SurveyRecord
    applies_statics: bool = False  # the job's choice; the store holds the samples as recorded
    statics_sign: int = 1  # likewise: -1 if a positive static advances a trace
    filters: tuple[Operator, ...] = ()  # likewise: what matches each of several surveys to the first

    @classmethod
    def open(cls, url: str) -> Survey:
        folder, stored = Folder.open(url, "survey")
        counts = folder.get("tile_traces")
        lattice = stored["tiles"]
        tiles = Tiles(
            grid=Grid.from_dict(lattice["grid"]),
            domain=lattice["domain"],
            side=lattice["side"],
            first=tuple(lattice["first"]),
            shape=(counts.shape[1], counts.shape[0]),
        )
        return cls(
            folder=folder,
            index=TileIndex(tiles, counts),
            axis=TimeAxis(**stored["axis"]),
            unit=stored["unit"],
            offset_step=stored["offset_step"],
            longest_offset=stored["longest_offset"],
            record=SurveyRecord.from_stored(stored),
        )

    @property
    def traces(self) -> int:
        return int(self.index.starts[-1])

    @property
    def grid(self) -> Grid:
        return self.index.tiles.grid

    @property
    def columns(self) -> dict[str, tuple[str, dict[str, int]]]:
        """The columns that every survey has, and those of the others that this one needs."""
        needed = {
            "static": self.record.pending_statics,
            "source_water_depth": self.record.heritage.reading.get("sps"),
            "survey": self.record.names,
            "recorded_span": self.record.has_partial_traces,
        }
        return COLUMNS | {name: form for name, form in OPTIONAL_COLUMNS.items() if needed[name]}

    @property
    def shard_rows(self) -> int:
        return row_layout(self.traces, 4 * self.axis.samples)[1]

    def positions(self, rows: Indices) -> Positions:
        return Positions.from_table(self.folder.rows("position", rows))

    def recorded(self, rows: Indices) -> Array:
        return self.folder.rows("amplitude", rows)

    def statics(self, rows: Indices) -> Array:
        """Return the seconds by which the headers say that each trace has yet to be delayed."""
        if not self.record.pending_statics:
            return np.zeros(len(rows))
        return self.statics_sign * self.folder.rows("static", rows) / 1000

    def recorded_spans(self, rows: Indices) -> Array:
        """Return (trace, 2): the first sample of `amplitudes` that was recorded, and one past the last."""
        whole = np.array([0, self.axis.samples])
        if not self.record.has_partial_traces or not len(rows):
            return np.tile(whole, (len(rows), 1))
        spans = self.folder.rows("recorded_span", rows).astype(np.int64)
        if not self.applies_statics:
            return spans
        shifts = np.rint(self.statics(rows) / self.axis.interval).astype(np.int64)
        return np.where(spans == whole, spans, spans + shifts[:, None]).clip(*whole)

    def amplitudes(self, rows: Indices) -> Array:
        """Return traces as the job takes them: with field statics if it applies those, and matched to the reference."""
        traces = self.recorded(rows)
        if self.applies_statics and self.record.pending_statics:
            traces = advanced(traces, -self.statics(rows) / self.axis.interval)
        members = self.members(rows)
        for number in np.unique(members) if self.filters else ():
            traces[members == number] = self.filters[number].applied(traces[members == number])
        return traces

    def members(self, rows: Indices) -> Indices:
        """Return which of several surveys each trace is from, counted from 0."""
        return self.folder.rows("survey", rows) if self.record.names and len(rows) else np.zeros(len(rows), np.int16)

    def sample(self) -> tuple[Positions, Array]:
        """Return some traces' positions and the outline of all midpoints, from which a grid and a target follow."""
        return Positions.from_table(self.folder.get("sample_position")), self.folder.get("midpoint_outline")

    def sample_lines(self) -> Array:
        """Return the inline, crossline, CDP x and CDP y words of the traces of `sample`."""
        return self.folder.get("sample_lines")

    def numbering(self) -> Array:
        """Return the CDP, inline and crossline words and the midpoint x and y of traces from all over the survey."""
        return self.folder.get("numbering")

    def create(self, sample: Positions, lines: Array, numbering: Array, midpoint_outline: Points) -> None:
        folder = self.folder
        trace = {"trace": self.traces}
        chunk, shard = row_layout(self.traces, 4 * self.axis.samples)
        folder.create("amplitude", {**trace, "time": self.axis.samples}, "f4", (chunk,), (shard,))
        header_chunk = shard if shard * TRACE_HEADER_BYTES < 4 * CHUNK_BYTES else chunk
        folder.create("header", {**trace, "byte": TRACE_HEADER_BYTES}, "u1", (header_chunk,), (shard,))
        for name, (kind, more) in self.columns.items():
            folder.create(name, {**trace, **more}, kind, (COLUMN_SHARDS * chunk,), (COLUMN_SHARDS * shard,))
        folder.put("time", ("time",), self.axis.times, long_name="time in seconds")
        folder.put("tile_traces", ("tile_y", "tile_x"), self.index.counts)
        folder.put("sample_position", ("sampled_trace", "coordinate"), sample.table)
        folder.put("sample_lines", ("sampled_trace", "line_word"), lines)
        folder.put("numbering", ("scattered_trace", "number_or_xy"), numbering)
        folder.put("midpoint_outline", ("corner", "xy"), midpoint_outline)

    def classes(self, positions: Positions) -> dict[str, Array]:
        """Return the four indices of each trace, in the order in which they sort it within its tile."""
        inline, crossline = self.grid.numbers(positions.key(self.index.tiles.domain))
        return {
            "inline": inline,
            "crossline": crossline,
            "offset_class": np.minimum(positions.distance // self.offset_step, 32767),
            "azimuth_sector": positions.azimuth // SECTOR_DEGREES,
        }

    def finish(self, by_tasks: Written) -> None:
        shape = {"tiles": asdict(self.index.tiles), "axis": asdict(self.axis), "unit": self.unit}
        sizes = {"offset_step": self.offset_step, "longest_offset": self.longest_offset}
        self.folder.finish(
            "survey", self.record.key, self.record.stored() | shape | sizes | {"reading": READING}, by_tasks
        )
