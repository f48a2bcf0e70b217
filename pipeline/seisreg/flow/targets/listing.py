"""A listed target, from its parts to tables on storage that are sorted by tile."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from distributed import Client

from seisreg.arrays import Points
from seisreg.cluster.tasks import Each, each
from seisreg.cluster.workers import readers_of
from seisreg.errors import UserError
from seisreg.flow.shares import RowShare
from seisreg.flow.table_sort import ByPlace, ByTile, SortedTables, Tables, row_type, sort_tables
from seisreg.flow.targets.infilling import station_parts
from seisreg.flow.targets.streamers import is_towed, streamer_parts
from seisreg.flow.targets.wanted import Listed, cut_grid, extremes, inside_area
from seisreg.formats.wanted.parts import Wanted, WantedPart, word_type
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Domain, Positions
from seisreg.geometry.tiles import Tiles
from seisreg.job.controls import Area
from seisreg.job.prepared import Prepared
from seisreg.job.target import Infill, NearOffsets
from seisreg.store.folder import Folder
from seisreg.store.survey import Survey

ORDER_KEYS = 1 << 14  # by which an area's traces are put in the input's order: each is at most a batch at 10 TB


@dataclass(frozen=True)
class _Numbered:
    number: int
    part: WantedPart

    def __str__(self) -> str:
        return str(self.part)


@dataclass(frozen=True)
class _Block:
    """A batch of wanted traces that has been cut to the area, and saved unless none was left."""

    name: str
    traces: int
    extent: Points
    largest_coordinate: float


@dataclass(frozen=True)
class _Frame:
    """What is needed to cut and place the traces of a list."""

    area: Area
    whole_grid: Grid
    grid: Grid  # cut to the area
    domain: Domain

    def save(self, run: Each, tables: Tables, parts: Sequence[WantedPart]) -> list[_Block]:
        """Return the blocks that these parts have left in the tables: none if they have no trace in any area."""
        numbered = [_Numbered(number, part) for number, part in enumerate(parts)]
        offered = [block for blocks in run("list", _save_part, (self, tables), numbered) for block in blocks]
        saved = [block for block in offered if block.traces]
        if offered and not saved:
            raise self.empty_area()
        return saved

    def empty_area(self) -> UserError:
        return UserError(f"area: no wanted trace has its midpoint there. The grid is {self.whole_grid}.")


def list_target(client: Client, prepared: Prepared, survey: Survey, folder: str, whole_grid: Grid) -> Listed:
    """Return the job's wanted traces as tables in this folder, cut to its area."""
    job = prepared.job
    frame = _Frame(job.area, whole_grid, cut_grid(job.area, whole_grid), job.method.domain)
    run: Each = partial(each, client)
    parts: Sequence[WantedPart]
    columns = {"survey_row": "i8"}  # the recorded trace that it is, whose shot it belongs to, or is modelled on
    if_empty = frame.empty_area()
    if isinstance(job.target, Infill | NearOffsets):
        if job.target.kind == "near_offsets" or job.target.near_offsets or is_towed(survey):
            parts, words = streamer_parts(client, survey, job.target)
        else:
            parts, words = station_parts(client, survey, job.target, f"{folder}/stations")
        if_empty = _nothing_to_add(job.target)
    elif job.target.kind == "input":
        parts = _recorded_in_order(client, frame, survey, f"{folder}/recorded")
        words = ()
    else:
        assert prepared.wanted and prepared.wanted_files
        run = readers_of(client, prepared.wanted_files.urls)
        parts = prepared.wanted.parts
        words = prepared.wanted.words
        columns = {}
    tables = _tables(folder, {f"word_{name}": word_type(name) for name in words} | columns)
    if not (blocks := frame.save(run, tables, parts)):
        raise if_empty
    extent = extremes(frame.grid, np.vstack([block.extent for block in blocks]))
    tiles = Tiles.covering(frame.grid, frame.domain, extent)
    by_tile = sort_tables(client, tables, {block.name: block.traces for block in blocks}, ByTile(tiles))
    return Listed(by_tile.index(tiles), extent, max(block.largest_coordinate for block in blocks), by_tile)


def _nothing_to_add(target: Infill | NearOffsets) -> UserError:
    if target.kind == "near_offsets":
        return UserError("target: the cables already reach their sources, so `near_offsets` has nothing to add.")
    return UserError(
        f"target: found no gap between {target.lines} lines to fill. List the positions with `kind: traces`."
    )


def _tables(folder: str, columns: dict[str, str]) -> Tables:
    """Return empty tables, with the columns under their names in the result store."""
    return Tables(folder, row_type(("position", "f8", 4), *columns.items()))


def _save_part(shared: tuple[_Frame, Tables], work: _Numbered) -> list[_Block]:
    frame, tables = shared
    blocks = []
    for number, batch in enumerate(batch for batch in work.part.batches() if len(batch.positions)):
        name = f"{work.number}-{number}"
        inside = inside_area(frame.area, frame.whole_grid, batch.positions)
        positions = batch.positions[inside]
        columns = {"position": positions.table}
        for column in set(tables.row.names or ()) - {"key", "position", "order"}:
            columns[column] = batch.words[column.removeprefix("word_")][inside]
        if len(positions):
            tables.save_block(name, columns)
        extent = extremes(frame.grid, positions.key(frame.domain))
        blocks.append(_Block(name, len(positions), extent, float(np.abs(positions.table).max(initial=0))))
    return blocks


@dataclass(frozen=True)
class _Recorded:
    """Recorded traces as a part of a list: rows of the survey store, or of those that have been sorted by place."""

    source: Folder | SortedTables
    rows: slice

    def __str__(self) -> str:
        return f"rows {self.rows.start} to {self.rows.stop - 1} of the recorded traces"

    def batches(self) -> Iterator[Wanted]:
        if isinstance(self.source, Folder):
            words = {"survey_row": np.r_[self.rows], "place": self.source.get("order", self.rows)}
            yield Wanted(Positions.from_table(self.source.get("position", self.rows)), words)
        else:
            table = self.source.rows(self.rows.start, self.rows.stop, lambda table: [table["place"]])
            yield Wanted(Positions.from_table(table["position"]), {"survey_row": table["survey_row"]})


def _recorded_in_order(client: Client, frame: _Frame, survey: Survey, folder: str) -> list[WantedPart]:
    """Return the area's recorded traces in the order of the input. The store has them by tile."""
    grid = frame.grid
    margin = 0.0 if survey.index.tiles.domain == "midpoint" else survey.longest_offset / 2
    ranges = survey.index.ranges(grid.from_bins(grid.corner_bins), margin + float(np.hypot(*grid.bin_size)))
    stored = [_Recorded(survey.folder, rows) for start, stop in ranges for rows in RowShare(start, stop).batches()]
    tables = _tables(folder, {"survey_row": "i8", "place": "i8"})
    blocks = {block.name: block.traces for block in frame.save(partial(each, client), tables, stored)}
    if not blocks:
        return []
    in_order = sort_tables(client, tables, blocks, ByPlace(survey.traces, -(-survey.traces // ORDER_KEYS)))
    return [_Recorded(in_order, rows) for rows in RowShare(0, sum(blocks.values())).batches()]
