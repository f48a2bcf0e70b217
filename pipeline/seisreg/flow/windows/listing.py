"""The plan of a job whose target may be a list, and the columns of the result store that such a list fills."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from distributed import Client

from seisreg.cluster.stores import finished_shards, scratch
from seisreg.cluster.tasks import each
from seisreg.flow.table_sort import SortedTables
from seisreg.flow.targets.listing import list_target
from seisreg.flow.targets.wanted import check_azimuths, is_listed
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.planning import make_plan, refuse_growth
from seisreg.formats import storage
from seisreg.job.prepared import Prepared
from seisreg.store.folder import Folder
from seisreg.store.survey import Survey
from seisreg.store.writer import Done, Writer, files_of, write_once
from seisreg.store.written import Written

COLUMNS_STAGE = "columns"


@contextlib.contextmanager
def planned(client: Client, prepared: Prepared, survey: Survey) -> Iterator[Plan]:
    """Yield the job's plan. A list is kept beside the result's place, as its `preview`, while the block lasts."""
    check_azimuths(prepared.job, survey)
    if not is_listed(prepared.job):
        yield make_plan(prepared, survey)
        return
    if prepared.wanted and not prepared.job.area.cuts_bins:  # before the storage is filled with them
        refuse_growth(prepared.job.output.zarr, prepared.wanted.traces, survey)
    with scratch(client, f"{prepared.job.output.zarr}.seisreg-wanted") as folder:
        yield make_plan(prepared, survey, partial(list_target, client, prepared, survey, folder))


@dataclass(frozen=True)
class _Shard:
    number: int
    rows: slice

    def __str__(self) -> str:
        return f"rows {self.rows.start} to {self.rows.stop - 1} of the result"


def _names(tables: SortedTables) -> list[str]:
    return [name for name in tables.tables.row.names or () if name != "key"]


def create_columns(plan: Plan, tables: SortedTables) -> None:
    """Create the arrays for what is known of each trace of a list before the run."""
    storage.remove(plan.result.folder.work("done", COLUMNS_STAGE))  # of an earlier attempt, whose arrays are replaced
    like = np.empty(0, tables.tables.row)
    for name in _names(tables):
        plan.result.create_column(name, like[name])
    if "survey_row" in _names(tables):
        plan.result.create_column("header", plan.survey.folder.get("header", slice(1)))


def fill_columns(client: Client, plan: Plan, tables: SortedTables) -> Written:
    """Return the files of those arrays, whose missing shards it writes."""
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
