"""The sweep over the survey: windows in order, and each shard merged as soon as its windows are in."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from distributed import Client
from distributed.comm import get_address_host

from seisreg.arrays import Array
from seisreg.cluster.stores import finished_shards, tidy
from seisreg.cluster.tasks import Task, execute
from seisreg.cluster.waiting import ask
from seisreg.flow.trust.outcome import Tally
from seisreg.flow.windows.blend import nothing_live
from seisreg.flow.windows.listing import COLUMNS_STAGE
from seisreg.flow.windows.merge import MergeWork, merge_shard
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import WindowWork, run_window
from seisreg.formats import storage
from seisreg.store import pieces
from seisreg.store.conditioned import save_edits
from seisreg.store.folder import Folder
from seisreg.store.writer import Done, files_of
from seisreg.store.written import Written

log = logging.getLogger(__name__)

MOST_THREADS = 4  # of one window: each holds a patch in memory, and more would only wait for the interpreter


def sweep(client: Client, plan: Plan, written: Written) -> None:
    """Fill the result store, or what is missing of it, and finish it. `written` are the files of earlier tasks."""
    result, stage = plan.result, plan.method.name
    done = finished_shards(client, result.folder, "merge")
    needs: dict[int, list[int]] = {shard: [] for shard in range(result.shards) if shard not in done}
    feeds: dict[int, tuple[int, ...]] = {}
    for window in range(len(plan.tiling)):
        if shards := tuple(shard for shard in plan.shards(window) if shard in needs):
            feeds[window] = shards
            for shard in shards:
                needs[shard].append(window)
    if done:
        log.info("Resuming: %d of %d shards are finished", len(done), result.shards)
    missing = {shard: len(windows) for shard, windows in needs.items()}

    def finished(task: Task, answer: Any) -> Iterator[Task]:
        if task.stage == "merge":
            done[task.item.shard] = answer
        for shard in task.item.shards if task.stage == stage else ():
            missing[shard] -= 1
            if not missing[shard]:
                yield Task("merge", merge_shard, MergeWork(shard, tuple(needs[shard])))

    threads = _threads_for_each(client, len(feeds))
    tasks = (Task(stage, run_window, WindowWork(n, fed, plan.tiling.name(n), threads)) for n, fed in feeds.items())
    execute(client, plan, tasks, {stage: len(feeds), "merge": len(needs)}, finished)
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


def _threads_for_each(client: Client, windows: int) -> int:
    """On one machine, a window may use the cores of the workers that get none."""
    cores = ask("the scheduler", client.nthreads)
    if len({get_address_host(address) for address in cores}) != 1:
        return 1
    return int(np.clip(sum(cores.values()) // max(windows, 1), 1, MOST_THREADS))


def _chosen(shards: Iterable[Done]) -> dict[str, Any]:
    """The least, median and greatest of each setting that the method took from the data, over the shards."""
    values = defaultdict(list)
    for shard in shards:
        for name, value in shard.note["chosen"].items():
            values[name].append(value)
    return {name: np.percentile(found, [0, 50, 100]).tolist() for name, found in sorted(values.items())}


def _edits(folder: Folder) -> Array:
    """Those of all windows, by file and number."""
    names = filter(str.isdigit, storage.names_in(folder.work("edits")))
    edits = np.vstack([np.empty((0, 3), int), *(pieces.load(folder.work("edits", name))["edits"] for name in names)])
    return edits[np.lexsort((edits[:, 1], edits[:, 0]))]
