"""What a job will cost, from a few of its windows timed on its own workers: the answer of `seisreg plan`."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from time import thread_time
from typing import Any

import numpy as np
import psutil
from distributed import Client
from numba.core import event

from seisreg.arrays import Array, Floats, Indices, Mask, subset
from seisreg.cluster.tasks import count_threads, each
from seisreg.flow.windows.blend import dead_trace_reasons
from seisreg.flow.windows.counts import window_traces
from seisreg.flow.windows.memory import (
    fitting_size,
    merge_bytes,
    refuse_oversize,
    report_windows,
    retiled,
)
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import WindowWork, estimate_window, support_of
from seisreg.formats import storage
from seisreg.formats.segy.words import FILE_HEADER_BYTES
from seisreg.formats.segy.write import trace_bytes
from seisreg.geometry.positions import Positions
from seisreg.job.schema import Job

FEWEST_TIMED = 6  # windows; a hundredth of all are timed, within these limits
MOST_TIMED = 48
COUNTED_TRACES = 200_000  # in all, which give the share of dead ones to a tenth of a per cent
COUNTED_WINDOWS = 400  # in which dead traces are counted: their share is then good to a few per cent
START_SECONDS = 3.0  # of a process, to load its libraries and kernels
TASK_SECONDS = 0.005  # of the client, the scheduler and a worker together
WRITING_RATE = 1e8  # bytes of result a core-second, through pieces, merge and export
_warmed: set[str] = set()  # the methods that this process has run


@dataclass(frozen=True)
class Forecast:
    windows: int
    windows_timed: int
    recorded_traces: int
    output_traces: int
    survey_bytes: int
    result_bytes: int
    segy_bytes: int
    files: int  # in both stores
    worker_memory_bytes: int
    core_hours: float  # of the run that is left after the ingest and the study
    cores: int
    hours: float  # on those cores
    recipe: dict[str, Any]  # what the study chose, as sections of a job file
    expected_q_db: float | None
    dead_share: float  # of the wanted traces, from a sample of them
    notes: list[str]


def forecast(client: Client, plan: Plan, job: Job) -> Forecast:
    """Return the cost of a plan that has its recipe. The run will not study again, so that is no part of it."""
    plan = retiled(plan, fitting_size(plan))
    report_windows(plan)
    refuse_oversize(client, plan)
    result = plan.result
    counts = window_traces(plan)
    sizes = counts.sum(axis=1) * counts.all(axis=1)
    timed = _stratified(sizes)
    largest = [] if not timed or sizes[timed].max() == sizes.max() else [int(sizes.argmax())]  # for its memory
    works = [WindowWork(n, (), plan.tiling.name(n)) for n in timed + largest]
    seconds, peaks = np.array(each(client, "sample", _measure, plan, works)).reshape(-1, 2).T
    # Each window stands for an equal share of all traces, unless every one was timed.
    rates = seconds[: len(timed)] / sizes[timed]
    solving = seconds.sum() if len(timed) == np.count_nonzero(sizes) else rates.mean() * sizes.sum()
    on_queue = job.cluster.walltime is not None
    cores = job.cluster.job_range[1] * job.cluster.cores if on_queue else max(count_threads(client), 1)
    volumes = len(plan.method.volumes)
    result_bytes = (
        4 * result.axis.samples * (result.traces * len(result.samples_names) + volumes * result.sites)
        + 9 * result.traces
    )
    total = solving + TASK_SECONDS * (len(sizes) + result.shards) + result_bytes / WRITING_RATE
    total += START_SECONDS * (cores + 1)
    survey_files = storage.filesystem(plan.survey.folder.url).find(plan.survey.folder.url, detail=True)
    arrays = 4 + volumes + 3 * plan.in_place
    dead_share = _dead_share(client, plan, np.flatnonzero(counts[:, 1]))
    written = round(result.traces * (1 - dead_share)) if job.output.dead == "omit" else result.traces
    file_bytes = FILE_HEADER_BYTES + written * trace_bytes(result.axis)
    return Forecast(
        windows=len(sizes),
        windows_timed=len(works),
        recorded_traces=plan.survey.traces,
        output_traces=result.traces,
        survey_bytes=sum(file["size"] for file in survey_files.values()),
        result_bytes=result_bytes,
        segy_bytes=len(result.samples_names) * file_bytes if job.output.segy else 0,
        files=len(survey_files) + arrays * (result.shards + 1) + (15 if result.binned else 7),
        worker_memory_bytes=int(peaks.max(initial=0) + merge_bytes(plan)),
        core_hours=float(total / 3600),
        cores=cores,
        hours=float(max(total / cores, seconds.max(initial=0)) / 3600),
        recipe=plan.recipe.job_keys(),
        expected_q_db=plan.recipe.expected_q_db,
        dead_share=dead_share,
        notes=[*plan.recipe.notes, *plan.recipe.all_warnings],
    )


def _dead_share(client: Client, plan: Plan, busy: Indices) -> float:
    """Return the share of dead traces in some of the windows that want traces, those without recorded ones too."""
    works = [WindowWork(n, (), plan.tiling.name(n)) for n in busy[subset(len(busy), COUNTED_WINDOWS)].tolist()]
    most_sites = max(COUNTED_TRACES // (plan.result.per_site * max(len(works), 1)), 1)
    dead, traces = np.sum(each(client, "support", _count_dead, (plan, most_sites), works) or [(0, 1)], axis=0)
    return float(dead / max(traces, 1e-30))


def _count_dead(shared: tuple[Plan, int], work: WindowWork) -> tuple[float, float]:
    """Return a window's dead traces and all its traces, each weighted by its taper, from at most so many sites."""
    plan, most_sites = shared
    sites, weights, wanted = plan.wanted(work.number)
    if not len(sites):
        return 0.0, 0.0
    some = np.sort(subset(len(sites), most_sites))
    live = predict_liveness(plan, sites[some], wanted[np.arange(len(wanted)).reshape(len(sites), -1)[some].ravel()])[0]
    traces = float(weights.sum() * plan.result.per_site)
    return traces * float(np.average((~live).mean(axis=1), weights=weights[some])), traces


def predict_liveness(plan: Plan, sites: Indices, wanted: Positions) -> tuple[Mask, Floats, Floats]:
    """Return whether each (site, trace of it) will be live, with its distance and its expected Q."""
    support, places, supported = support_of(plan, wanted)
    expected = plan.recipe.trust.expected(places) if plan.recipe.trust else np.full(len(wanted), np.nan)
    expected = plan.recipe.as_far_as_tested(expected, wanted)
    shape = len(sites), -1
    distance = support.distance.reshape(shape)
    expected = expected.reshape(shape)
    none = np.zeros(distance.shape, bool)
    causes = dead_trace_reasons(plan, sites, wanted, distance, supported.reshape(shape), expected, none)
    return causes == 0, distance, expected


def _stratified(sizes: Array) -> list[int]:
    """Return the middle window of each equal share of all traces, with the windows ranked by size."""
    ranked = np.argsort(sizes, kind="stable")[np.count_nonzero(sizes == 0) :]
    count = int(np.clip(len(ranked) // 100, FEWEST_TIMED, MOST_TIMED))
    if len(ranked) <= count:
        return ranked.tolist()
    return ranked[np.searchsorted(np.cumsum(sizes[ranked]), (np.arange(count) + 0.5) / count * sizes.sum())].tolist()


@contextlib.contextmanager
def _memory_readings() -> Iterator[list[int]]:
    """Yield a list that gets this process's memory every 10 ms."""
    process = psutil.Process()
    over = threading.Event()
    readings = [process.memory_info().rss]

    def watch() -> None:
        while not over.wait(0.01):
            readings.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield readings
    finally:
        over.set()


def _measure(plan: Plan, work: WindowWork) -> tuple[float, int]:
    """Return the core-seconds of a window, and the peak memory of its worker."""
    first = repr(plan.method) not in _warmed
    with _memory_readings() as readings:
        seconds = _core_seconds(plan, work.number)
        if first and seconds < START_SECONDS:  # much of it may have gone on imports
            seconds = _core_seconds(plan, work.number)
    _warmed.add(repr(plan.method))
    return seconds, max(readings)


def _core_seconds(plan: Plan, window: int) -> float:
    """Return the window's time, less that in which numba loads or compiles kernels: a run does that once."""
    thread = threading.get_ident()
    starts = []
    compiling = []

    class Compiler(event.Listener):
        def on_start(self, _: object) -> None:
            if threading.get_ident() == thread:
                starts.append(thread_time())

        def on_end(self, _: object) -> None:
            if threading.get_ident() == thread:
                spent = thread_time() - starts.pop()
                compiling.append(0.0 if starts else spent)  # the lock is taken again by those who hold it

    with event.install_listener("numba:compiler_lock", Compiler()):
        start = thread_time()
        estimate_window(plan, window)
        return thread_time() - start - sum(compiling)
