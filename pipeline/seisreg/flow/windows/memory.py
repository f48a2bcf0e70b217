"""How much memory a worker needs for a job's windows, and what is done when it has less."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np
from dask.utils import format_bytes
from distributed import Client, Worker

from seisreg.cluster.workers import on_workers
from seisreg.errors import UserError
from seisreg.flow.windows.counts import window_traces
from seisreg.flow.windows.plan import Plan, window_shape

log = logging.getLogger(__name__)
PROCESS_BYTES = 300e6  # a worker with its libraries and kernels loaded
WINDOW_COPIES = 8  # of its recorded and wanted traces: with and without NMO, and their overlapping spectra
COMMON_COPIES = 3  # more in a time-lapse job, for the common model and its residuals
SHARD_COPIES = 4  # the sum, a piece, and the shard as it is encoded
FEWEST_TRACES = 500  # in a task of the study; a job without room for so many is refused for its windows
SHRINK = 0.8


def window_bytes(plan: Plan) -> float:
    """Return what the largest window is expected to need."""
    counts = window_traces(plan)
    largest = np.argsort(counts.sum(axis=1) * counts.all(axis=1))[-3:].tolist()
    return max(_bytes_for(plan, len(plan.recorded(n)[0]) + int(counts[n, 1]) * max(plan.vintages, 1)) for n in largest)


def _bytes_for(plan: Plan, traces: int) -> float:
    return (WINDOW_COPIES + COMMON_COPIES * bool(plan.vintages)) * 4.0 * plan.survey.axis.samples * traces


def most_traces(plan: Plan) -> float:
    """Return how many traces one task of the study may read, within the memory that the job states."""
    if plan.core_memory is None:
        return np.inf
    return max((plan.core_memory - PROCESS_BYTES) / _bytes_for(plan, 1), FEWEST_TRACES)


def merge_bytes(plan: Plan) -> float:
    result = plan.result
    traces = result.per_site * len(result.sites_in(result.region(0))) * len(result.samples_names)
    return SHARD_COPIES * 4.0 * result.axis.samples * traces


def _fits(plan: Plan, room: float) -> bool:
    return _bytes_for(plan, plan.survey.traces + plan.result.traces) <= room or window_bytes(plan) <= room


def retiled(plan: Plan, size: Sequence[int] | None) -> Plan:
    """Return the plan with windows of this many bins; as it is, for None."""
    return plan if size is None else plan.following(plan.recipe, size)


def fitting_size(plan: Plan) -> list[int] | None:
    """Return a smaller size of window, if that fits the memory that the job states and the method's does not.

    Only a stated memory counts: that of the machine is divided among its workers, and would tie the result to their
    number.
    """
    core_memory = plan.core_memory
    if core_memory is None or _fits(plan, core_memory - PROCESS_BYTES):
        return None
    shape = window_shape(plan.method, plan.sampling, plan.in_area)
    size = np.minimum(shape.size, plan.sampling.bins)
    least = np.minimum(np.maximum(2 * np.array(shape.overlap), 1), size)
    while (size > least).any():
        size = np.maximum((size * SHRINK).astype(int), least)
        bounded = np.maximum(size, np.array(shape.overlap) + 1).tolist()
        if _fits(retiled(plan, bounded), core_memory - PROCESS_BYTES):
            log.warning(
                "Windows are cut to %d x %d bins to fit %s a core. That changes the result a little.",
                *size,
                format_bytes(int(core_memory)),
            )
            return bounded
    return None


def refuse_oversize(client: Client, plan: Plan, resumed: bool = False) -> None:
    """Refuse workers too small for the plan's windows or shards."""
    core_memory = plan.core_memory
    workers = on_workers(client, _limits).values()
    rooms = [(limit - PROCESS_BYTES) / threads for limit, threads in workers if limit]
    room = min([*rooms, core_memory - PROCESS_BYTES if core_memory else np.inf])
    if merge_bytes(plan) <= room and _fits(plan, room):
        return
    needed = format_bytes(int(PROCESS_BYTES + max(window_bytes(plan), merge_bytes(plan))))
    remedy = "Raise `cluster.memory`" if core_memory else "Use fewer or larger workers"
    if resumed:
        remedy += "; a job that has begun keeps its windows"
    elif not core_memory:
        remedy += ", or state `cluster.memory` to have the windows cut to fit"
    raise UserError(
        f"{plan.result.folder.url}: this job needs about {needed} a core, and a worker has "
        f"{format_bytes(int(room + PROCESS_BYTES))}. {remedy}."
    )


def _limits(dask_worker: Worker) -> tuple[int | None, int]:
    return dask_worker.memory_manager.memory_limit, dask_worker.state.nthreads


def report_windows(plan: Plan) -> None:
    wide, high = np.ptp(plan.tiling.box(0), axis=0)
    overlaps = [axis.overlap for axis in plan.tiling.axes]
    log.info("Windows: %d of about %.0f x %.0f bins, overlapping by %g x %g", len(plan.tiling), wide, high, *overlaps)
