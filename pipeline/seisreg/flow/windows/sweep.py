"""The sweep over the survey: windows in order, and each shard merged as soon as its windows are in."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from distributed import Client

from seisreg.arrays import Array
from seisreg.cluster.stores import finished_shards, tidy
from seisreg.cluster.tasks import Task, execute
from seisreg.cluster.workers import threads_for_each
from seisreg.flow.trust.outcome import Tally
from seisreg.flow.windows.blend import nothing_live
from seisreg.flow.windows.listing import COLUMNS_STAGE
from seisreg.flow.windows.merge import MergeWork, merge_shard
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.returning import TileWork, in_tiles, run_tile
from seisreg.flow.windows.window import WindowWork, run_window
from seisreg.formats import storage
from seisreg.store import pieces
from seisreg.store.conditioned import save_edits
from seisreg.store.folder import Folder
from seisreg.store.writer import Done, files_of
from seisreg.store.written import Written

log = logging.getLogger(__name__)


def sweep(client: Client, plan: Plan, written: Written) -> None:
    """Fill the result store, or what is missing of it, and finish it. `written` are the files of earlier tasks."""
    result = plan.result
    stage = plan.method.name
    done = finished_shards(client, result.folder, "merge")
    if done:
        log.info("Resuming: %d of %d shards are finished", len(done), result.shards)
    windows, tiles, merges = _works(plan, [shard for shard in range(result.shards) if shard not in done])
    threads, tile_threads = (threads_for_each(client, len(works)) for works in (windows, tiles))
    missing = {("leakage", number): len(work.windows) for number, work in tiles.items()}
    missing |= {("merge", shard): len(work.windows) + len(work.tiles) for shard, work in merges.items()}

    def finished(task: Task, answer: Any) -> Iterator[Task]:
        if task.stage == "merge":
            done[task.item.shard] = answer
            return
        for tile in task.item.tiles if task.stage == stage else ():
            missing["leakage", tile] -= 1
            if not missing["leakage", tile]:
                yield Task("leakage", run_tile, replace(tiles[tile], threads=tile_threads))
        for shard in task.item.shards:
            missing["merge", shard] -= 1
            if not missing["merge", shard]:
                yield Task("merge", merge_shard, merges[shard])

    tasks = (Task(stage, run_window, replace(work, threads=threads)) for work in windows)
    totals = {stage: len(windows), **({"leakage": len(tiles)} if tiles else {}), "merge": len(merges)}
    execute(client, plan, tasks, totals, finished)
    outcome = Tally.total(done[shard].note["tally"] for shard in sorted(done)).outcome()
    if not outcome.live:
        storage.remove(result.folder.url)  # it is empty, and the corrected job should need no --overwrite
        raise nothing_live(plan)
    save_edits(result.folder, _edits(result.folder))
    record = replace(
        result.record, chosen=_chosen(done.values()), recipe=plan.recipe.but(outcome=outcome).model_dump(mode="json")
    )
    replace(result, record=record).finish(written | files_of(done.values()))
    tidy(client, result.folder, ["merge", COLUMNS_STAGE])


def _works(plan: Plan, shards: list[int]) -> tuple[list[WindowWork], dict[int, TileWork], dict[int, MergeWork]]:
    """Return the windows, the tiles of leakage and the merges that these shards wait for."""
    windows_of: dict[int, list[int]] = {shard: [] for shard in shards}
    tiles_of: dict[int, list[int]] = {shard: [] for shard in shards}
    tile_shards = {}
    if plan.tiles:
        tiled = in_tiles(plan)
        for tile in range(len(tiled.tiling)):
            if fed := tuple(shard for shard in tiled.shards(tile) if shard in tiles_of):
                tile_shards[tile] = fed
    windows = []
    feeders = defaultdict(list)
    for number in range(len(plan.tiling)):
        touched = plan.shards(number)
        fed = tuple(shard for shard in touched if shard in windows_of)
        near = plan.tiles.fed_by(plan.tiling, number) if plan.tiles and touched else ()
        waiting = tuple(tile for tile in near if tile in tile_shards)
        if fed or waiting:
            windows.append(WindowWork(number, fed, plan.tiling.name(number), tiles=waiting))
        for shard in fed:
            windows_of[shard].append(number)
        for tile in waiting:
            feeders[tile].append(number)
    tiles = {}
    for tile, numbers in sorted(feeders.items()):
        tiles[tile] = TileWork(tile, tuple(numbers), tile_shards[tile], in_tiles(plan).tiling.name(tile))
        for shard in tile_shards[tile]:
            tiles_of[shard].append(tile)
    return (
        windows,
        tiles,
        {shard: MergeWork(shard, tuple(windows_of[shard]), tuple(tiles_of[shard])) for shard in shards},
    )


def _chosen(shards: Iterable[Done]) -> dict[str, Any]:
    """Return the least, median and greatest over the shards of each setting that came from the data."""
    values = defaultdict(list)
    for shard in shards:
        for name, value in shard.note["chosen"].items():
            values[name].append(value)
    return {name: np.percentile(found, [0, 50, 100]).tolist() for name, found in sorted(values.items())}


def _edits(folder: Folder) -> Array:
    """Return the edited traces of all windows, by file and number."""
    names = filter(str.isdigit, storage.names_in(folder.work("edits")))
    edits = np.vstack([np.empty((0, 3), int), *(pieces.load(folder.work("edits", name))["edits"] for name in names)])
    return edits[np.lexsort((edits[:, 1], edits[:, 0]))]
