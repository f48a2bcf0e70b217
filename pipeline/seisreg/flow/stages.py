"""A whole job, stage by stage."""

from __future__ import annotations

import contextlib
import json
import logging
import os
from collections.abc import Iterator
from functools import partial

from dask.utils import format_bytes
from distributed import Client

from seisreg.cluster.connection import connect
from seisreg.cluster.stores import require_sound
from seisreg.cluster.tasks import forget_shared
from seisreg.cluster.workers import check_access, holding, on_workers
from seisreg.flow.export.destinations import check_destinations, remove_leftovers
from seisreg.flow.export.stations import write_stations
from seisreg.flow.export.stores import as_last_run, as_now, survey_of
from seisreg.flow.export.writing import Exported, export
from seisreg.flow.forecast import Forecast, forecast
from seisreg.flow.ingest.components import component_jobs
from seisreg.flow.ingest.prepare import prepare, with_checked_list
from seisreg.flow.ingest.readiness import confirmed, held_survey
from seisreg.flow.study.stored import discard_study, with_recipe
from seisreg.flow.trust.recipe import Recipe
from seisreg.flow.windows.listing import planned
from seisreg.flow.windows.opening import open_result
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.sweep import sweep
from seisreg.formats import storage
from seisreg.job.cluster import Cluster
from seisreg.job.places import Guarded, refuse_overlap
from seisreg.job.prepared import Prepared
from seisreg.job.schema import Job
from seisreg.store.conditioned import write_tables
from seisreg.store.folder import Folder
from seisreg.store.result import Result
from seisreg.store.survey import Survey

log = logging.getLogger(__name__)
LONG_RUN = 100  # windows; a longer run gives its warnings at the start too, while stopping it still saves something
SMALL_SURVEY = 10_000_000  # samples; for fewer, worker processes take longer to start than they save


def _threads_suffice(prepared: Prepared) -> bool:
    samples = sum(layout.traces * layout.samples for layout in prepared.layouts)
    return bool(prepared.layouts) and samples < SMALL_SURVEY and prepared.job.cluster.workers is None


def run_job(job: Job, client: Client | None = None, overwrite: bool = False) -> Result:
    """Return the result of a job, after doing what is left of it.

    Of components taken in turn, the result is the last one's.
    """
    results = [_run(prepare(one, overwrite), client) for one in component_jobs(job, client)]
    return results[-1]


def _run(prepared: Prepared, client: Client | None) -> Result:
    job = prepared.job
    store = Folder(job.output.zarr)
    exports_recorded = job.output.keep_recorded or job.output.carry
    prepared = confirmed(prepared, client)
    with _started(prepared, client) as client, contextlib.ExitStack() as stack:
        finished = _is_finished(prepared) and require_sound(client, store, discard=prepared.overwrite)
        if finished:
            log.info("%s is this job's finished result", store.url)
            store.tidy()
            if exports_recorded:
                prepared, _ = stack.enter_context(held_survey(client, prepared))
        else:
            prepared, survey = stack.enter_context(held_survey(client, with_checked_list(client, prepared)))
            _reconstruct(client, prepared, survey)
            if not exports_recorded:
                stack.close()  # another job may be waiting for the survey store
        result = as_now(Result.open(store.url), prepared)
        files = (
            _export(client, result, job.output.segy, prepared.overwrite, prepared.guarded) if job.output.segy else []
        )
        prepared.result_origin.save()
        tables = write_tables(result)
    _report_result(job, result, files, tables, not finished or any(file.is_new for file in files))
    return result


def _reconstruct(client: Client, prepared: Prepared, survey: Survey) -> None:
    study = partial(with_recipe, client, prepared)
    with planned(client, prepared, survey) as plan:
        _report_plan(plan)
        _warn_of_room(plan, prepared.job.output.segy)
        plan, written = open_result(
            client, prepared, plan, study, lambda plan: write_stations(client, survey, plan.result)
        )
    discard_study(plan)
    on_workers(client, forget_shared)  # the test areas would else stay in memory for the whole run
    for warning in plan.recipe.all_warnings if len(plan.tiling) > LONG_RUN else ():
        log.warning("%s", warning)
    sweep(client, plan, written)


def _export(client: Client, result: Result, url: str, overwrite: bool, inputs: Guarded) -> list[Exported]:
    files = export(client, result, url, overwrite)
    remove_leftovers(url, [file.url for file in files], inputs)
    return files


def _is_finished(prepared: Prepared) -> bool:
    store = Folder(prepared.job.output.zarr)
    return store.check("result", prepared.result_key, prepared.overwrite) and bool(store.finished())


@contextlib.contextmanager
def _started(prepared: Prepared, client: Client | None) -> Iterator[Client]:
    """Yield the job's cluster, with its outputs locked.

    Whatever can be refused is refused before a queue is waited for.
    """
    job = prepared.job
    key = prepared.result_key
    overwrite = prepared.overwrite
    segy = job.output.segy
    Folder(job.output.zarr).check("result", key, overwrite, prepared.result_origin)
    exported = not segy or check_destinations(
        segy, job.output.sort, key, overwrite, prepared.guarded, prepared.vintages
    )
    with contextlib.ExitStack() as stack:
        leases = [stack.enter_context(holding(url)) for url in (job.output.zarr, segy) if url]
        finished = _is_finished(prepared)
        nothing_left = finished and exported and not overwrite  # which would rebuild a damaged result
        cluster = Cluster() if nothing_left else job.cluster
        client = stack.enter_context(connect(cluster, client, small=nothing_left or _threads_suffice(prepared)))
        check_access(client, [] if finished else prepared.first_read(), leases)
        yield client


@contextlib.contextmanager
def ingested(prepared: Prepared, client: Client | None = None) -> Iterator[tuple[Client, Prepared, Survey]]:
    """Yield the job's cluster, the job with its list checked, and its survey store, which no other run can replace."""
    prepared = confirmed(prepared, client)
    with (
        connect(prepared.job.cluster, client, small=_threads_suffice(prepared)) as client,
        held_survey(client, with_checked_list(client, prepared)) as (prepared, survey),
    ):
        yield client, prepared, survey


def ingest_job(job: Job, client: Client | None = None, overwrite: bool = False) -> Survey:
    """Return the job's survey store, filled. Of components taken in turn, it is the last one's."""
    for one in component_jobs(job, client):
        with ingested(prepare(one, overwrite), client) as (_, _, survey):
            log.info("%s holds %d traces", survey.folder.url, survey.traces)
    return survey


def forecast_job(job: Job, client: Client | None = None, overwrite: bool = False) -> Forecast:
    """Return what the job will cost. This ingests, as the run would have to, and leaves the result's place alone."""
    with (
        ingested(prepare(job, overwrite), client) as (client, prepared, survey),
        planned(client, prepared, survey) as plan,
    ):
        _report_plan(plan)
        return forecast(client, with_recipe(client, prepared, plan), job)


def export_store(
    store: str,
    url: str,
    client: Client | None = None,
    overwrite: bool = False,
    cluster: Cluster | None = None,
) -> None:
    """Write a finished result as its job's latest run would."""
    result, inputs = as_last_run(Result.open(store))
    refuse_overlap([store, *inputs], [url])
    check_destinations(url, result.record.sort, result.record.key, overwrite, inputs, result.record.vintages)
    small = cluster is None and result.traces * result.axis.samples < SMALL_SURVEY
    with (
        holding(store, reading=True),
        holding(url) as lease,
        connect(cluster or Cluster(), client, small) as client,
    ):
        check_access(client, [f"{store}/zarr.json"], [lease])
        require_sound(client, result.folder)
        if result.record.keep_recorded:
            require_sound(client, survey_of(result).folder)
        _export(client, result, url, overwrite, inputs)


def _warn_of_room(plan: Plan, segy: str | None) -> None:
    """Warn if the output will not fit.

    That is no refusal, since a file system may compress, or room be made in time.
    """
    result = plan.result
    if storage.exists(result.folder.work()):
        return
    places = list(filter(None, [result.folder.url, segy]))
    together = len({os.path.dirname(url) for url in places}) == 1
    needed = 4 * result.traces * result.axis.samples * len(result.samples_names) * (len(places) if together else 1)
    for url in places[:1] if together else places:
        if (free := storage.free_bytes(url)) < needed:
            log.warning(
                "%s: the output needs %s there, and %s is free", url, format_bytes(needed), format_bytes(int(free))
            )


def _report_plan(plan: Plan) -> None:
    result = plan.result
    log.info("Grid: %s", result.grid)
    if (target := result.binned) and target.vectors.any():  # a stack has neither offsets nor azimuths
        for name, values in zip(target.axes, (target.first, target.second), strict=True):
            log.info("Target %s: %d from %g to %g", name, len(values), values[0], values[-1])


def _report_result(job: Job, result: Result, files: list[Exported], tables: list[str], wrote: bool) -> None:
    recipe = Recipe.stored(result.record.recipe, job.method) if result.record.recipe else Recipe(method=job.method)
    _report_recipe(recipe)
    for name, (least, median, greatest) in result.record.chosen.items():
        spread = f" ({least:.3g} to {greatest:.3g})" if least < greatest else ""
        log.debug("Chosen %s: %.3g%s", name, median, spread)
    urls = [file.url for file in files]
    in_a_vintage = sum(file.traces for file in files) // max(len(result.record.vintages), 1)
    names = [f"{len(urls)} files, {urls[0]} to {urls[-1]}"] if len(urls) > 1 else urls
    said = "Wrote %d traces to %s" if wrote else "Kept the %d traces that were in %s"
    log.info(said, in_a_vintage if files else result.traces, " and ".join([result.folder.url, *names]))
    if tables:
        log.info("Corrections are listed in %s", " and ".join(tables))
    for line in recipe.outcome.summary(result.unit) if recipe.outcome else ():
        log.info("%s", line)
    for warning in recipe.all_warnings:
        log.warning("%s", warning)


def _report_recipe(recipe: Recipe) -> None:
    for line in recipe.summary():
        log.info("%s", line)
    for score in recipe.contest:
        log.debug("Blind Q of %s: %.1f dB", score.method, score.q_db)
    log.debug("As a job's keys: %s", json.dumps(recipe.job_keys()))
