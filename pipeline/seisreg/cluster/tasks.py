"""Tasks go to Dask a bounded number at a time, so the scheduler's memory does not grow with the survey.

Every task is idempotent and leaves its bulk in a store. What it returns is small.
"""

from __future__ import annotations

import asyncio
import contextlib
import errno
import functools
import itertools
import pickle
import queue
import sys
import time
import uuid
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker, get_worker, span
from distributed.protocol.pickle import dumps
from threadpoolctl import threadpool_limits

from seisreg.cluster.dashboard import publish
from seisreg.cluster.imports import uncollected
from seisreg.cluster.progress import progress
from seisreg.cluster.waiting import TICK_SECONDS, Load, ask, tick
from seisreg.errors import Outage, RunError, UserError
from seisreg.version import __version__

Each = Callable[[str, Callable[[Any, Any], Any], Any, Sequence[Any]], list[Any]]  # `each`, once it has its client

RETRIES = 2
BUNDLES_A_SECOND = 100  # well within what one scheduler can pass
LEAST_BUNDLE_SECONDS = 0.1  # so that Dask's few milliseconds for each are a small part
MOST_BUNDLED = 50  # since all tasks of a bundle that fails are run again
GROWTH = 2  # of an adaptive cluster, at each of its steps
LARGEST_BACKLOG = 2000  # bundles
LOST = "The connection to the scheduler was lost. Run the job again to resume."
CARRIED_BYTES = 1 << 15  # a smaller shared value travels with each task
SHARED_VALUES = 2  # that a worker keeps: a study goes to and fro between its test areas and a pass over the survey
TARGET_DURATION = "distributed.adaptive.target-duration"
LARGE_GRAPH = "distributed.admin.large-graph-warning-threshold"


@dataclass(frozen=True)
class Task:
    """`function(shared, item)`, where `shared` is unpacked once by each worker."""

    stage: str  # its name on the progress bars and the dashboard
    function: Callable[[Any, Any], Any]
    item: Any  # `str(item)` names it in an error


@functools.cache
def _one_thread() -> None:
    """Dask supplies the parallelism, and serial BLAS sums in the same order on any cluster."""
    import scipy.linalg  # noqa: F401  (its BLAS has to be loaded to be limited)

    threadpool_limits(1)


def _stop_profiler() -> None:
    """On Python 3.11 Dask's profiler can freeze a worker (CPython gh-106883). Only our own workers start without it."""
    worker = get_worker()
    if sys.version_info < (3, 12) and (sampler := worker.periodic_callbacks.get("profile")):
        worker.loop.add_callback(sampler.stop)


_unpacked = functools.lru_cache(maxsize=SHARED_VALUES)(pickle.loads)


def forget_shared() -> None:
    """On a worker: let go of what earlier stages shared, and of all that their tasks have cached in it."""
    _unpacked.cache_clear()


def _call(version: str, shared: bytes, bundle: bytes) -> tuple[list[Any], float]:
    """Return the results of some tasks, and the seconds that each took."""
    # Packed as bytes, the arguments are not searched for Dask's keys, and the scheduler never loads the numerics.
    if version != __version__:
        raise UserError(f"A worker that joined has seisreg {__version__}, not {version}. Install the same everywhere.")
    _stop_profiler()
    _one_thread()
    with uncollected():
        value = _unpacked(shared)
        calls = pickle.loads(bundle)
    start = time.perf_counter()
    return [function(value, item) for function, item in calls], (time.perf_counter() - start) / len(calls)


@dataclass(frozen=True)
class _Sent:
    """A shared value as tasks get it: packed, or if that is large, as a future of it."""

    value: Any

    @classmethod
    def of(cls, client: Client, packed: bytes) -> _Sent:
        if len(packed) <= CARRIED_BYTES:
            return cls(packed)
        # As a task rather than scattered data, it outlives the workers that hold it.
        with dask.config.set({LARGE_GRAPH: 2 * len(packed)}):  # it is sent once, and Dask need not warn
            return cls(client.submit(bytes, packed, key=f"settings-{uuid.uuid4().hex}"))


class _Dispatcher:
    """The tasks that are with Dask, and those still to go. Tasks too quick for the scheduler go in bundles."""

    def __init__(self, client: Client, shared: Any, tasks: Iterable[Task], stage: str, count: int) -> None:
        self.client = client
        self.waiting = iter(tasks)
        self.threads = 0
        self.first_places = deque[str]()  # workers, for the next tasks
        self.stage = stage
        self.unsent = count
        self.urgent = deque[Task]()  # which follow from finished ones
        self.singles = deque[Task]()  # of bundles that failed
        self.suspects = deque[Task]()  # which were on a worker that died
        self.alone: Task | None = None
        self.seconds = defaultdict[str, deque[float]](lambda: deque(maxlen=20))  # of each stage's latest tasks
        self.running: dict[Future[Any], list[Task]] = {}
        self.outcomes: queue.SimpleQueue[tuple[Future[Any], Any]] = queue.SimpleQueue()  # results, or errors
        self.shared = shared if isinstance(shared, _Sent) else _Sent.of(client, dumps(shared))

    def meet(self, threads: dict[str, int]) -> None:
        """Note the workers. Dask would give all of a stage's first tasks to the one that has what they share."""
        if not self.threads:
            by_thread = sorted((thread, address) for address, count in threads.items() for thread in range(count))
            self.first_places = deque([address for _, address in by_thread] * 2)
        self.threads = sum(threads.values())

    def top_up(self) -> None:
        if self.suspects and not self.running:
            self.alone = self.suspects.popleft()
            self._submit([self.alone], 0)
        room = 2 * self.threads + 16
        most = max(room, self._backlog())
        while len(self.running) < most and not self.suspects and not self.alone:
            if self.singles:
                self._submit([self.singles.popleft()], 1)
            elif self.urgent:
                self._submit(self._next_urgent(), 1)
            elif bundle := self._next_waiting(room):
                self.unsent -= len(bundle)
                self._submit(bundle, 0)
            else:
                return

    def _backlog(self) -> int:
        """Return how many bundles let an adaptive cluster grow, if there is work enough.

        Dask wants as many workers as would finish what it has been given within its target duration.
        """
        if not (latest := self.seconds[self.stage]):
            return 0
        seconds = max(sum(latest) / len(latest), 1e-6)
        occupied = self.threads * parse_timedelta(dask.config.get(TARGET_DURATION))
        if self.unsent * seconds < occupied:
            return 0
        bundle_seconds = seconds * self._bundle_size(self.stage, MOST_BUNDLED)
        return min(int(GROWTH * occupied / bundle_seconds), LARGEST_BACKLOG)

    def _next_urgent(self) -> list[Task]:
        stage = self.urgent[0].stage
        size = self._bundle_size(stage, most=len(self.urgent) // max(self.threads, 1))
        bundle = [self.urgent.popleft()]
        while len(bundle) < size and self.urgent[0].stage == stage:
            bundle.append(self.urgent.popleft())
        return bundle

    def _next_waiting(self, room: int) -> list[Task]:
        """Return the next bundle. They shrink towards the end, so that the workers finish together."""
        return list(itertools.islice(self.waiting, self._bundle_size(self.stage, most=self.unsent // (2 * room))))

    def _bundle_size(self, stage: str, most: int) -> int:
        """Return how many tasks a bundle needs for the scheduler to keep up."""
        if not (latest := self.seconds[stage]):
            return 1
        wanted_seconds = max(self.threads / BUNDLES_A_SECOND, LEAST_BUNDLE_SECONDS)
        wanted = wanted_seconds * len(latest) / max(sum(latest), 1e-6)
        return max(min(int(wanted), most, MOST_BUNDLED), 1)

    def _submit(self, bundle: list[Task], priority: int) -> None:
        key = f"{bundle[0].stage}-{uuid.uuid4().hex}"
        work = dumps([(task.function, task.item) for task in bundle])
        options: dict[str, Any] = {"key": key, "retries": RETRIES, "priority": priority}
        if self.first_places and isinstance(self.shared.value, Future):
            options |= {"workers": [self.first_places.popleft()], "allow_other_workers": True}
        future = self.client.submit(_call, __version__, self.shared.value, work, **options)
        self.running[future] = bundle
        asyncio.run_coroutine_threadsafe(self._fetch(future), self.client.loop.asyncio_loop)  # type: ignore[union-attr]

    async def _fetch(self, future: Future[Any]) -> None:
        """In the client's own thread: a result that left with its worker may be a long time in coming back."""
        try:
            outcome = await self.client.gather(future, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            outcome = error
        self.outcomes.put((future, outcome))

    def awaited(self) -> str:
        if not self.threads:
            return "a worker"
        oldest = next(iter(self.running.values()), None)
        return f"{oldest[0].stage} on {oldest[0].item}" if oldest else "the next task"

    def collect(self) -> list[tuple[Task, Any]]:
        """Return the results that have come in, after waiting a moment for the first."""
        try:
            outcomes = [self.outcomes.get(timeout=TICK_SECONDS / 4)]
        except queue.Empty:
            return []
        while not self.outcomes.empty():
            outcomes.append(self.outcomes.get())
        results: list[tuple[Task, Any]] = []
        for future, outcome in outcomes:
            bundle = self.running.pop(future)
            future.release()
            if isinstance(outcome, BaseException):
                self._failed(bundle, outcome)
            else:
                values, seconds = outcome
                results += zip(bundle, values, strict=True)
                self.seconds[bundle[0].stage].append(seconds)
            self.alone = None
        return results

    def _failed(self, bundle: list[Task], error: BaseException) -> None:
        if isinstance(error, CancelledError | asyncio.CancelledError):
            raise RunError(LOST) from error
        if len(bundle) > 1:
            self.singles += bundle  # to learn which it was
        elif isinstance(error, KilledWorker) and bundle[0] is not self.alone:
            # Dask blames every task that a dying worker held. The one at fault also kills it when run alone.
            self.suspects += bundle
        else:
            raise _explained(bundle[0], error) from error


def _explained(task: Task, error: BaseException) -> Exception:
    if isinstance(error, UserError | Outage):
        return type(error)(str(error))
    cause = f"{type(error).__name__}: {error}"
    remedy = "Run the job again to resume."
    if isinstance(error, KilledWorker | MemoryError):
        cause = "out of memory" if isinstance(error, MemoryError) else "every worker that tried it died"
        remedy = "Give each core more memory (see `seisreg plan`), and run the job again to resume."
    elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        cause = f"{error.strerror} for {error.filename}"
        remedy = "Make room, and run the job again to resume."
    return RunError(f"{task.stage} failed on {task.item}: {cause}. {remedy}")


def execute(
    client: Client,
    shared: Any,
    tasks: Iterable[Task],
    totals: dict[str, int],
    finished: Callable[[Task, Any], Iterable[Task] | None] = lambda task, result: None,
) -> None:
    """Run tasks in order. `finished` hears of each result, and may return tasks that then go ahead of the rest."""
    done = Counter[str]()
    done_before = 0
    next_tick = 0.0
    first = next(iter(totals))
    with span(first), progress(totals) as advance:
        dispatcher = _Dispatcher(client, shared, tasks, first, totals[first])

        def show() -> None:
            publish(client, {stage: (done[stage], total) for stage, total in totals.items() if total})

        try:
            while True:
                if due := time.monotonic() >= next_tick:
                    unfinished = sum(totals.values()) - done.total()
                    dispatcher.meet(_threads_by_worker(client, unfinished))
                    tick(Load(unfinished, done.total() > done_before, dispatcher.awaited()))
                    done_before = done.total()
                    next_tick = time.monotonic() + TICK_SECONDS
                dispatcher.top_up()
                if not dispatcher.running:
                    break
                if due:
                    show()
                for task, result in dispatcher.collect():
                    dispatcher.urgent.extend(finished(task, result) or ())
                    done[task.stage] += 1
                    advance(task.stage)
            tick(Load(0, done.total() > done_before))
            show()
        finally:
            for future in dispatcher.running:
                future.release()


def count_threads(client: Client) -> int:
    return sum(_threads_by_worker(client, 1).values())


def _threads_by_worker(client: Client, unfinished: int) -> dict[str, int]:
    with contextlib.suppress(OSError):
        if client.status == "running":
            return ask("the scheduler", client.nthreads, unfinished)
    raise RunError(LOST)


def each(
    client: Client, stage: str, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
) -> list[Any]:
    """Return the results of one function for all items, in their order."""
    results: dict[int, Any] = {}
    tasks = [Task(stage, function, item) for item in items]
    execute(client, shared, tasks, {stage: len(tasks)}, lambda task, result: results.update({id(task): result}))
    return [results[id(task)] for task in tasks]


def in_rounds(client: Client) -> Each:
    """Return `each` for many short rounds. What they share stays on the workers, for as long as the result is kept."""
    sent = functools.lru_cache(maxsize=SHARED_VALUES)(functools.partial(_Sent.of, client))
    return lambda stage, function, shared, items: each(client, stage, function, sent(dumps(shared)), items)


def each_here(stage: str, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> list[Any]:
    """Return what `each` does, computed in this process, which tends its cluster in between."""
    results = []
    with progress({stage: len(items)}) as advance:
        for item in items:
            results.append(function(shared, item))
            advance(stage)
            tick(Load(len(items) - len(results), True))
    return results
