"""A listed target, from its parts to tables on storage that are sorted by tile, and from those to the result store."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from distributed import Client

from seisreg.arrays import Points
from seisreg.cluster.scratch import scratch
from seisreg.cluster.stores import finished_shards
from seisreg.cluster.tasks import Each, each
from seisreg.cluster.workers import readers_of
from seisreg.errors import UserError
from seisreg.flow.table_sort import ByTile, SortedTables, Tables, row_type, sort_tables
from seisreg.flow.targets.infilling import infill_parts, no_gap
from seisreg.flow.targets.recorded import ByOrder, reordered, stored_near
from seisreg.flow.targets.shots import SHOT_WORDS, find_shots
from seisreg.flow.targets.wanted import Listed, cut_grid, extremes, inside_area, is_listed
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.planning import make_plan, refuse_growth
from seisreg.formats import storage
from seisreg.formats.wanted.parts import BATCH_TRACES, Part, Wanted, word_type
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Domain
from seisreg.geometry.tiles import Tiles
from seisreg.job.controls import Area
from seisreg.job.prepared import Prepared
from seisreg.store.folder import Folder
from seisreg.store.survey import Survey
from seisreg.store.writer import Done, Writer, files_of, write_once
from seisreg.store.written import Written

COLUMNS_STAGE = "columns"


@contextlib.contextmanager
def planned(client: Client, prepared: Prepared, survey: Survey) -> Iterator[Plan]:
    """The job's plan. A list is kept beside the result's place, as its `preview`, while the block lasts."""
    if not is_listed(prepared.job):
        yield make_plan(prepared, survey)
        return
    with scratch(client, f"{prepared.job.output.zarr}.seisreg-wanted") as folder:
        yield make_plan(prepared, survey, partial(_list_target, client, prepared, survey, folder))


@dataclass(frozen=True)
class _Frame:
    """What is needed to cut and place the traces of a list."""

    area: Area
    whole_grid: Grid
    grid: Grid  # cut to the area
    domain: Domain


@dataclass(frozen=True)
class _Saved:
    """What has been made of one part, or of all."""

    tables: Tables
    blocks: dict[str, int]  # the traces of each, by name
    offered: int  # traces, before the area cut them
    extent: Points
    largest_coordinate: float


@dataclass(frozen=True)
class _Numbered:
    number: int
    part: Part

    def __str__(self) -> str:
        return str(self.part)


def _list_target(client: Client, prepared: Prepared, survey: Survey, folder: str, whole_grid: Grid) -> Listed:
    job, on_workers = prepared.job, partial(each, client)
    frame = _Frame(job.area, whole_grid, cut_grid(job.area, whole_grid), job.method.domain)
    if job.target.kind == "infill":
        parts, words = infill_parts(client, survey, job.target, f"{folder}/stations")
        saved = _save(on_workers, frame, _tables(folder, _word_types(words)), parts)
        if not saved.offered:
            raise no_gap(job.target)
    elif job.target.kind == "near_offsets":
        shots = find_shots(client, survey).runs(2 * BATCH_TRACES)
        saved = _save(on_workers, frame, _tables(folder, _word_types(SHOT_WORDS)), shots)
        if not saved.offered:
            raise UserError("target: the cables already reach their sources, so `near_offsets` has nothing to add.")
    elif job.target.kind == "input":
        parts = _recorded_in_order(client, frame, survey, f"{folder}/recorded")
        saved = _save(on_workers, frame, _tables(folder, {"survey_row": "i8"}), parts)
    else:
        assert prepared.wanted and prepared.wanted_files
        if not job.area.cuts_bins:  # before the storage is filled with them
            refuse_growth(job.output.zarr, prepared.wanted.traces, survey)
        readers = readers_of(client, prepared.wanted_files.urls)
        saved = _save(readers, frame, _tables(folder, _word_types(prepared.wanted.words)), prepared.wanted.parts)
    _refuse_empty(saved, whole_grid)
    tiles = Tiles.covering(frame.grid, frame.domain, saved.extent)
    tables = sort_tables(client, saved.tables, saved.blocks, ByTile(tiles))
    return Listed(tables.index(tiles), saved.extent, saved.largest_coordinate, tables)


def _word_types(words: Sequence[str]) -> dict[str, str]:
    return {f"word_{name}": word_type(name) for name in words}


def _tables(folder: str, columns: dict[str, str]) -> Tables:
    """With the columns under their names in the result store."""
    return Tables(folder, row_type(("position", "f8", 4), *columns.items()))


def _refuse_empty(saved: _Saved, whole_grid: Grid) -> None:
    if not saved.blocks:
        raise UserError(f"area: no wanted trace has its midpoint there. The grid is {whole_grid}.")


def _save(run: Each, frame: _Frame, tables: Tables, parts: Sequence[Part]) -> _Saved:
    numbered = [_Numbered(number, part) for number, part in enumerate(parts)]
    return _together(frame, tables, run("list", _save_part, (frame, tables), numbered))


def _save_part(shared: tuple[_Frame, Tables], work: _Numbered) -> _Saved:
    frame, tables = shared
    batches = enumerate(work.part.batches())
    return _together(frame, tables, [_save_batch(frame, tables, f"{work.number}-{n}", batch) for n, batch in batches])


def _save_batch(frame: _Frame, tables: Tables, name: str, batch: Wanted) -> _Saved:
    inside = inside_area(frame.area, frame.whole_grid, batch.positions)
    positions = batch.positions[inside]
    columns = {"position": positions.table}
    for column in set(tables.row.names or ()) - {"key", "position", "order"}:
        columns[column] = batch.words[column.removeprefix("word_")][inside]
    if len(positions):
        tables.save_block(name, columns)
    return _Saved(
        tables=tables,
        blocks={name: len(positions)} if len(positions) else {},
        offered=len(inside),
        extent=extremes(frame.grid, positions.key(frame.domain)),
        largest_coordinate=float(np.abs(columns["position"]).max(initial=0)),
    )


def _together(frame: _Frame, tables: Tables, parts: Sequence[_Saved]) -> _Saved:
    return _Saved(
        tables=tables,
        blocks={name: traces for part in parts for name, traces in part.blocks.items()},
        offered=sum(part.offered for part in parts),
        extent=extremes(frame.grid, np.vstack([np.empty((0, 2)), *(part.extent for part in parts)])),
        largest_coordinate=max((part.largest_coordinate for part in parts), default=0.0),
    )


def _recorded_in_order(client: Client, frame: _Frame, survey: Survey, folder: str) -> list[Part]:
    """The recorded traces of the area. The store has them by tile, and they go out in the order of the input."""
    tables = _tables(folder, {"survey_row": "i8", "survey_order": "i8"})
    saved = _save(partial(each, client), frame, tables, stored_near(survey, frame.grid))
    _refuse_empty(saved, frame.whole_grid)
    return reordered(sort_tables(client, tables, saved.blocks, ByOrder.of(survey)))


@dataclass(frozen=True)
class _Shard:
    number: int
    rows: slice

    def __str__(self) -> str:
        return f"rows {self.rows.start} to {self.rows.stop - 1} of the result"


def _names(tables: SortedTables) -> list[str]:
    return [name for name in tables.tables.row.names or () if name != "key"]


def create_columns(plan: Plan, tables: SortedTables) -> None:
    """For what is known of each trace of a list before the run."""
    storage.remove(plan.result.folder.work("done", COLUMNS_STAGE))  # of an earlier attempt, whose arrays are replaced
    like = np.empty(0, tables.tables.row)
    for name in _names(tables):
        plan.result.create_column(name, like[name])
    if "survey_row" in _names(tables):
        plan.result.create_column("header", plan.survey.folder.get("header", slice(1)))


def fill_columns(client: Client, plan: Plan, tables: SortedTables) -> Written:
    """Those shards that are missing. Returns the files of all."""
    result = plan.result
    done = finished_shards(client, result.folder, COLUMNS_STAGE)
    step, _ = result.folder.array("position").shards or ()
    starts = enumerate(range(0, result.sites, step))
    missing = [_Shard(n, slice(start, min(start + step, result.sites))) for n, start in starts if n not in done]
    shared = tables, plan.survey.folder, result.folder, result.record.key
    return files_of([*done.values(), *each(client, COLUMNS_STAGE, _fill, shared, missing)])


def _fill(shared: tuple[SortedTables, Folder, Folder, str], shard: _Shard) -> Done:
    tables, survey, result, key = shared

    def fill(writer: Writer) -> None:
        table = tables.rows(shard.rows.start, shard.rows.stop)
        for name in _names(tables):
            writer.write(name, (shard.rows,), table[name])
        if "survey_row" in _names(tables):
            rising, back = np.unique(table["survey_row"], return_inverse=True)
            writer.write("header", (shard.rows,), survey.rows("header", rising)[back])

    return write_once(result, key, COLUMNS_STAGE, shard.number, fill)
