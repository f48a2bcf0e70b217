"""A whole job, stage by stage."""

from __future__ import annotations

import logging

from distributed import Client

from seisreg.engine.cluster import connect
from seisreg.engine.export import check_destination, export
from seisreg.engine.ingest import ingest
from seisreg.engine.plan import Plan, make_plan
from seisreg.engine.prepare import Prepared, prepare, refuse_overlap
from seisreg.engine.reconstruct import reconstruct
from seisreg.job.cluster import Cluster
from seisreg.job.schema import Job
from seisreg.store.folder import Folder
from seisreg.store.result import Result
from seisreg.store.survey import Survey

log = logging.getLogger(__name__)
SMALL_SURVEY = 10_000_000  # samples; for fewer, worker processes take longer to start than they save


def _threads_suffice(prepared: Prepared) -> bool:
    samples = sum(layout.traces * layout.samples for layout in prepared.layouts)
    return bool(prepared.layouts) and samples < SMALL_SURVEY and prepared.job.cluster.workers is None


def run_job(job: Job, client: Client | None = None, overwrite: bool = False, in_process: bool = False) -> Result:
    prepared, folder = prepare(job, overwrite), Folder(job.output.zarr)
    finished = folder.check("result", prepared.result_key, overwrite) and folder.finished()
    if job.output.segy:
        check_destination(job.output.segy, prepared.result_key, overwrite)
    with connect(job.cluster, client, in_process or _threads_suffice(prepared)) as client:
        if finished:
            log.info("%s is this job's finished result", folder.url)
        else:
            plan, columns = make_plan(prepared, ingest(client, prepared))
            _report_plan(plan)
            reconstruct(client, plan, columns, prepared.result_key, overwrite)
        result = Result.open(folder.url)
        for name, (least, median, greatest) in result.about["chosen"].items():
            log.info("Chosen %s: %.3g%s", name, median, f" ({least:.3g} to {greatest:.3g})" * (least < greatest))
        if job.output.segy:
            export(client, result, job.output.segy, overwrite)
    log.info("Wrote %d traces to %s", result.traces, " and ".join(filter(None, [folder.url, job.output.segy])))
    return result


def ingest_job(job: Job, client: Client | None = None, overwrite: bool = False, in_process: bool = False) -> Survey:
    prepared = prepare(job, overwrite)
    with connect(job.cluster, client, in_process or _threads_suffice(prepared)) as client:
        return ingest(client, prepared)


def export_store(
    store: str, url: str, client: Client | None = None, overwrite: bool = False, in_process: bool = False
) -> None:
    result = Result.open(store)
    refuse_overlap([store, *result.about["inputs"]], [url])
    check_destination(url, result.about["key"], overwrite)
    with connect(Cluster(), client, in_process or result.traces * result.axis.samples < SMALL_SURVEY) as client:
        export(client, result, url, overwrite)


def _report_plan(plan: Plan) -> None:
    result = plan.result
    log.info("Grid: %s", result.grid)
    if target := result.binned:
        for name, values in zip(target.axes, (target.first, target.second), strict=True):
            log.info("Target %s: %d from %g to %g", name, len(values), values[0], values[-1])
    (wide, high), overlaps = plan.tiling.box(0)[1] - plan.tiling.box(0)[0], [axis.overlap for axis in plan.tiling.axes]
    log.info("Windows: %d of about %.0f x %.0f bins, overlapping by %g x %g", len(plan.tiling), wide, high, *overlaps)
