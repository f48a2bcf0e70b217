"""The result store before its first window: claimed for this job, with its windows fixed and its arrays made."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace

from distributed import Client

from seisreg.cluster.tasks import each
from seisreg.flow.trust.recipe import Recipe
from seisreg.flow.windows.listing import create_columns, fill_columns
from seisreg.flow.windows.memory import fitting_size, refuse_oversize, report_windows, retiled
from seisreg.flow.windows.merge import COPIED_COLUMNS
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import WindowWork, find_unreachable, never_recorded
from seisreg.formats import storage
from seisreg.job.prepared import Prepared
from seisreg.store.conditioned import load_corrections, save_corrections
from seisreg.store.folder import Folder
from seisreg.store.written import Written

log = logging.getLogger(__name__)


def open_result(
    client: Client,
    prepared: Prepared,
    plan: Plan,
    study: Callable[[Plan], Plan],
    add_tables: Callable[[Plan], None],
) -> tuple[Plan, Written]:
    """Return the plan that the windows follow, and the files that tasks have written for it.

    `add_tables` writes what later steps need beside the arrays.
    """
    store = plan.result.folder
    key = prepared.result_key
    folder = Folder(store.url, key)
    resumed = store.check("result", key, prepared.overwrite) and bool(folder.marked("create"))
    if resumed:  # pieces and shards are sums over the windows that the job began with, whatever cluster it is on now
        note = folder.note("create", 0)
        plan = plan.following(Recipe.stored(note["recipe"], plan.method))
        size = note["size"]
        plan = replace(plan, corrections=load_corrections(folder))
    else:
        plan = study(plan)
        size = fitting_size(plan)
    plan = retiled(plan, size).writing_to(folder)
    report_windows(plan)
    refuse_oversize(client, plan, resumed)
    if not resumed:
        store.claim("result", key, prepared.overwrite)
        prepared.result_origin.save()
        _create(plan)
        add_tables(plan)
    written = fill_columns(client, plan, plan.preview) if plan.preview else {}
    plan = replace(plan, preview=None)
    if not resumed:
        if plan.method.within_gathers and not plan.in_place:
            _refuse_unreachable(client, plan)
        folder.mark("create", 0, {"size": size, "recipe": plan.recipe.model_dump(mode="json")})
    return plan, written


def _create(plan: Plan) -> None:
    result = plan.result
    result.create(plan.method.volumes)
    if plan.corrections:
        save_corrections(result.folder, plan.corrections)
    if plan.preview:
        create_columns(plan, plan.preview)
    for name in COPIED_COLUMNS if plan.in_place else ():
        result.create_column(name, plan.survey.folder.get(name, slice(1)), by_shard=True)


def _refuse_unreachable(client: Client, plan: Plan) -> None:
    works = [WindowWork(n, (), plan.tiling.name(n)) for n in range(len(plan.tiling)) if len(plan.candidate_sites(n))]
    error = never_recorded(plan, each(client, "check", find_unreachable, plan, works))
    if error and (plan.result.binned or plan.result.record.target_kind == "near_offsets"):
        log.warning("Some bins hold no recorded trace. %s works within a gather, so they stay dead", plan.method.name)
    elif error:
        storage.remove(plan.result.folder.url)  # it is empty, and the corrected job should need no --overwrite
        raise error
