"""What is known of each trace of a list before the run, copied from its sorted tables into the result store."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from distributed import Client

from seisreg.cluster.stores import finished_shards
from seisreg.cluster.tasks import each
from seisreg.flow.table_sort import SortedTables
from seisreg.flow.windows.plan import Plan
from seisreg.formats import storage
from seisreg.store.folder import Folder
from seisreg.store.writer import Done, Writer, files_of, write_once
from seisreg.store.written import Written

STAGE = "columns"


@dataclass(frozen=True)
class _Shard:
    number: int
    rows: slice

    def __str__(self) -> str:
        return f"rows {self.rows.start} to {self.rows.stop - 1} of the result"


def _names(tables: SortedTables) -> list[str]:
    return [name for name in tables.tables.row.names or () if name != "key"]


def create_columns(plan: Plan, tables: SortedTables) -> None:
    storage.remove(plan.result.folder.work("done", STAGE))  # of an earlier attempt, whose arrays are replaced here
    like = np.empty(0, tables.tables.row)
    for name in _names(tables):
        plan.result.create_column(name, like[name])
    if "survey_row" in _names(tables):
        plan.result.create_column("header", plan.survey.folder.get("header", slice(1)))


def fill_columns(client: Client, plan: Plan, tables: SortedTables) -> Written:
    """Those shards that are missing. Returns the files of all."""
    result = plan.result
    done = finished_shards(client, result.folder, STAGE)
    step, _ = result.folder.array("position").shards or ()
    starts = enumerate(range(0, result.sites, step))
    missing = [_Shard(n, slice(start, min(start + step, result.sites))) for n, start in starts if n not in done]
    shared = tables, plan.survey.folder, result.folder, result.record.key
    return files_of([*done.values(), *each(client, STAGE, _fill, shared, missing)])


def _fill(shared: tuple[SortedTables, Folder, Folder, str], shard: _Shard) -> Done:
    tables, survey, result, key = shared

    def fill(writer: Writer) -> None:
        table = tables.rows(shard.rows.start, shard.rows.stop)
        for name in _names(tables):
            writer.write(name, (shard.rows,), table[name])
        if "survey_row" in _names(tables):
            rising, back = np.unique(table["survey_row"], return_inverse=True)
            writer.write("header", (shard.rows,), survey.rows("header", rising)[back])

    return write_once(result, key, STAGE, shard.number, fill)
