"""One study for `plan`, `qc`, `run` and `image`: in the job's result store if that has it, and else beside it."""

from __future__ import annotations

import contextlib
import json
import logging
import time
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from distributed import Client

from seisreg.cluster.tasks import in_rounds
from seisreg.conditioning.corrections import Corrections, Stations
from seisreg.flow.study.journal import Arrays, Journal, is_journal
from seisreg.flow.study.stage import study
from seisreg.flow.trust.recipe import Recipe
from seisreg.flow.windows.listing import planned
from seisreg.flow.windows.plan import Plan
from seisreg.formats import storage
from seisreg.job.controls import Area
from seisreg.job.prepared import Prepared
from seisreg.store.conditioned import ENDS, load_corrections
from seisreg.store.folder import Folder

log = logging.getLogger(__name__)
NO_SAY = "live", "area", "timelapse", "method.fade", "nmo.in_output"  # settings that the study does not depend on
Found = tuple[dict[str, Any], Corrections | None]  # a recipe as it is stored, and its corrections


def with_recipe(client: Client, prepared: Prepared, plan: Plan) -> Plan:
    """Return the plan with its recipe, and leave a new study for the next command."""
    key = prepared.key_without(*NO_SAY)
    if found := _in_result(plan, key):
        log.info("study: taken from an earlier command on this job")
        if (plan.result.folder.finished() or plan.result.folder.claimed()).get("key") != plan.result.record.key:
            Journal.opened(_url(plan), key).put("recipe", _packed(*found))  # that result is about to be replaced
        return _following(plan, *found)
    journal = Journal.opened(_url(plan), key)
    if arrays := journal.get("recipe"):
        log.info("study: taken from an earlier command on this job")
        return _following(plan, *_unpacked(arrays))
    studied = study_anew(client, prepared, plan, journal)
    values = studied.recipe.but(study_key=key).model_dump(mode="json")
    journal.put("recipe", _packed(values, studied.corrections))
    return _following(plan, values, studied.corrections)


def study_anew(client: Client, prepared: Prepared, plan: Plan, journal: Journal) -> Plan:
    """Return the plan with the recipe of the whole survey, so that a test on a part shows what the run will give."""
    job = prepared.job
    start = time.monotonic()
    elsewhere = job.output.model_copy(update={"zarr": f"{job.output.zarr}.whole"})  # for its own list of wanted traces
    whole = replace(prepared, job=job.model_copy(update={"area": Area(), "output": elsewhere}))
    with (
        contextlib.nullcontext(plan) if job.area == Area() else planned(client, whole, plan.survey) as on_survey,
        _quiet_progress(),
    ):
        studied = study(in_rounds(client), on_survey, job.conditioning, journal)
    log.info("study: done in %.1f s", time.monotonic() - start)
    return replace(plan.following(studied.recipe), corrections=studied.corrections)


def discard_study(plan: Plan) -> None:
    """Remove what lies beside the result, once its store holds the recipe."""
    if is_journal(_url(plan)):
        storage.remove(_url(plan))


@contextlib.contextmanager
def _quiet_progress() -> Iterator[None]:
    """Yield with the bars turned off, since each of the study's dozens of rounds would draw one."""
    progress = logging.getLogger("seisreg.cluster.progress")
    before = progress.level
    progress.setLevel(logging.WARNING)
    try:
        yield
    finally:
        progress.setLevel(before)


def _url(plan: Plan) -> str:
    return f"{plan.result.folder.url.removesuffix('.zarr')}.study"


def _following(plan: Plan, values: dict[str, Any], corrections: Corrections | None) -> Plan:
    return replace(plan.following(Recipe.stored(values, plan.method)), corrections=corrections)


def _in_result(plan: Plan, key: str) -> Found | None:
    """Return the study of the job whose result is there, finished or not, if it had this key."""
    folder = Folder(plan.result.folder.url)
    if stored := folder.finished():
        values = stored.get("recipe") or {}
    elif claim := folder.claimed().get("key"):
        folder = Folder(folder.url, claim)
        values = folder.note("create", 0)["recipe"] if folder.marked("create") else {}
    else:
        return None
    if values.get("study_key") != key:
        return None
    is_own = stored and stored["key"] == plan.result.record.key
    return values if is_own else values | {"outcome": None}, load_corrections(folder)


def _packed(values: dict[str, Any], corrections: Corrections | None) -> Arrays:
    arrays = {"recipe": np.array(json.dumps(values))}
    for end in ENDS if corrections else ():
        arrays |= {f"{end} {name}": column for name, column in asdict(getattr(corrections, end)).items()}
    return arrays


def _unpacked(arrays: Arrays) -> Found:
    ends = [{name.split()[1]: column for name, column in arrays.items() if name.startswith(end)} for end in ENDS]
    corrections = Corrections(*(Stations(**columns) for columns in ends)) if all(ends) else None
    return json.loads(str(arrays["recipe"])), corrections
