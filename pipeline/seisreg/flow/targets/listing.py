"""A listed target, from its parts to tables on storage that are sorted by tile."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from distributed import Client

from seisreg.arrays import Points
from seisreg.cluster.tasks import Each, each
from seisreg.cluster.workers import readers_of
from seisreg.errors import UserError
from seisreg.flow.table_sort import ByTile, Tables, row_type, sort_tables
from seisreg.flow.targets.infilling import station_parts
from seisreg.flow.targets.recorded import ByOrder, reordered, stored_near
from seisreg.flow.targets.streamers import is_towed, streamer_target
from seisreg.flow.targets.wanted import Listed, cut_grid, extremes, inside_area
from seisreg.formats.wanted.parts import Wanted, WantedPart, word_type
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Domain
from seisreg.geometry.tiles import Tiles
from seisreg.job.controls import Area
from seisreg.job.prepared import Prepared
from seisreg.job.target import Infill, NearOffsets
from seisreg.store.survey import Survey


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
    part: WantedPart

    def __str__(self) -> str:
        return str(self.part)


def list_target(client: Client, prepared: Prepared, survey: Survey, folder: str, whole_grid: Grid) -> Listed:
    """Return the job's wanted traces as tables in this folder, cut to its area."""
    job = prepared.job
    frame = _Frame(job.area, whole_grid, cut_grid(job.area, whole_grid), job.method.domain)
    on_workers = partial(each, client)
    if isinstance(job.target, Infill | NearOffsets):
        parts, words = _new_parts(client, survey, job.target, f"{folder}/stations")
        saved = _save(on_workers, frame, _tables(folder, _word_types(words) | {"survey_row": "i8"}), parts)
        if not saved.offered:
            raise _nothing_to_add(job.target)
    elif job.target.kind == "input":
        parts = _recorded_in_order(client, frame, survey, f"{folder}/recorded")
        saved = _save(on_workers, frame, _tables(folder, {"survey_row": "i8"}), parts)
    else:
        assert prepared.wanted and prepared.wanted_files
        readers = readers_of(client, prepared.wanted_files.urls)
        saved = _save(readers, frame, _tables(folder, _word_types(prepared.wanted.words)), prepared.wanted.parts)
    _refuse_empty(saved, whole_grid)
    tiles = Tiles.covering(frame.grid, frame.domain, saved.extent)
    tables = sort_tables(client, saved.tables, saved.blocks, ByTile(tiles))
    return Listed(tables.index(tiles), saved.extent, saved.largest_coordinate, tables)


def _new_parts(
    client: Client, survey: Survey, target: Infill | NearOffsets, folder: str
) -> tuple[list[WantedPart], tuple[str, ...]]:
    """Return the traces that extend the survey's own layout, and the header words that they bring.

    Each also names a `survey_row`: the recorded trace whose shot it belongs to, or is modelled on.
    """
    if target.kind == "near_offsets" or target.near_offsets or is_towed(survey):
        streamers = streamer_target(client, survey, target)
        return streamers.parts(), streamers.recorded.words
    return station_parts(client, survey, target, folder)


def _nothing_to_add(target: Infill | NearOffsets) -> UserError:
    if target.kind == "near_offsets":
        return UserError("target: the cables already reach their sources, so `near_offsets` has nothing to add.")
    return UserError(
        f"target: found no gap between {target.lines} lines to fill. List the positions with `kind: traces`."
    )


def _word_types(words: Sequence[str]) -> dict[str, str]:
    return {f"word_{name}": word_type(name) for name in words}


def _tables(folder: str, columns: dict[str, str]) -> Tables:
    """Return empty tables, with the columns under their names in the result store."""
    return Tables(folder, row_type(("position", "f8", 4), *columns.items()))


def _refuse_empty(saved: _Saved, whole_grid: Grid) -> None:
    if not saved.blocks:
        raise UserError(f"area: no wanted trace has its midpoint there. The grid is {whole_grid}.")


def _save(run: Each, frame: _Frame, tables: Tables, parts: Sequence[WantedPart]) -> _Saved:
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


def _recorded_in_order(client: Client, frame: _Frame, survey: Survey, folder: str) -> list[WantedPart]:
    """Return the area's recorded traces in the order of the input. The store has them by tile."""
    tables = _tables(folder, {"survey_row": "i8", "survey_order": "i8"})
    saved = _save(partial(each, client), frame, tables, stored_near(survey, frame.grid))
    _refuse_empty(saved, frame.whole_grid)
    return reordered(sort_tables(client, tables, saved.blocks, ByOrder.of(survey)))
