"""One study for `plan`, `qc` and `run`: in the job's result store if it has one, and else in a file beside it."""

from __future__ import annotations

import contextlib
import json
import logging
import time
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial

import numpy as np
from distributed import Client

from seisreg.cluster.tasks import Each, each
from seisreg.conditioning.corrections import Corrections, Stations
from seisreg.errors import UserError
from seisreg.flow.study.stage import study
from seisreg.flow.trust.recipe import Recipe
from seisreg.flow.windows.plan import Plan
from seisreg.formats import storage
from seisreg.job.controls import Condition
from seisreg.job.prepared import Prepared
from seisreg.store import pieces
from seisreg.store.conditioned import ENDS, load_corrections
from seisreg.store.folder import Folder

log = logging.getLogger(__name__)


def with_recipe(client: Client, prepared: Prepared, plan: Plan) -> Plan:
    """Return the plan with its recipe, and leave a new study for the next command."""
    return studied(partial(each, client), plan, prepared.job.conditioning, keep=True)


def studied(each: Each, plan: Plan, condition: Condition, keep: bool = False) -> Plan:
    """The plan with its recipe. `keep`: a new study is left for the next command."""
    if found := _in_result(plan) or _in_file(plan):
        log.info("study: taken from an earlier command on this job")
        return found
    start = time.monotonic()
    with _quiet_progress():
        plan = study(each, plan, condition)
    log.info("study: done in %.1f s", time.monotonic() - start)
    if keep:
        _save(plan)
    return plan


def discard_study(plan: Plan) -> None:
    """Once the result store holds the recipe."""
    if _contents(plan):
        storage.remove(_url(plan))


@contextlib.contextmanager
def _quiet_progress() -> Iterator[None]:
    """Its dozens of short rounds would each draw a bar."""
    progress = logging.getLogger("seisreg.cluster.progress")
    before = progress.level
    progress.setLevel(logging.WARNING)
    try:
        yield
    finally:
        progress.setLevel(before)


def _url(plan: Plan) -> str:
    return f"{plan.result.folder.url.removesuffix('.zarr')}.study"


def _key(plan: Plan) -> str:
    return f"{plan.result.record.key} {plan.core_memory}"  # the memory that a job states limits its test areas


def _in_result(plan: Plan) -> Plan | None:
    key = plan.result.record.key
    folder = Folder(plan.result.folder.url, key)
    if (stored := folder.finished()) and stored["key"] == key:
        values = stored["recipe"]
    elif folder.claimed().get("key") == key and folder.marked("create"):
        values = folder.note("create", 0)["recipe"]
    else:
        return None
    return replace(plan.following(Recipe.stored(values, plan.method)), corrections=load_corrections(folder))


def _contents(plan: Plan) -> dict[str, np.ndarray] | None:
    """None, unless the file is there and is a whole study of ours."""
    with contextlib.suppress(OSError, ValueError, TypeError, EOFError, UserError):
        if "seisreg study" in (arrays := pieces.load(_url(plan))):
            return arrays
    return None


def _in_file(plan: Plan) -> Plan | None:
    if not (arrays := _contents(plan)) or str(arrays["seisreg study"]) != _key(plan):
        return None
    ends = [{name.split()[1]: values for name, values in arrays.items() if name.startswith(end)} for end in ENDS]
    corrections = Corrections(*(Stations(**columns) for columns in ends)) if all(ends) else None
    return replace(
        plan.following(Recipe.stored(json.loads(str(arrays["recipe"])), plan.method)), corrections=corrections
    )


def _save(plan: Plan) -> None:
    """Any other file of that name is left alone, and a place that cannot be written only costs another study."""
    if storage.exists(_url(plan)) and not _contents(plan):
        return
    arrays = {
        "seisreg study": np.array(_key(plan)),
        "recipe": np.array(json.dumps(plan.recipe.model_dump(mode="json"))),
    }
    for end in ENDS if plan.corrections else ():
        arrays |= {f"{end} {name}": values for name, values in asdict(getattr(plan.corrections, end)).items()}
    with contextlib.suppress(OSError, UserError):
        pieces.save(_url(plan), arrays)
