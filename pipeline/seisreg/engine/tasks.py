"""Tasks go to Dask a bounded number at a time, so the scheduler's memory does not grow with the survey.

Every task is idempotent and leaves its bulk in a store. What it returns is small.
"""

from __future__ import annotations

import contextlib
import errno
import functools
import pickle
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future, KilledWorker, as_completed, span
from distributed.protocol.pickle import dumps
from threadpoolctl import threadpool_limits

from seisreg.engine.dashboard import publish
from seisreg.engine.progress import progress
from seisreg.errors import RunError, UserError
from seisreg.version import __version__

RETRIES = 2
TICK_SECONDS = 1.0
CARRIED_BYTES = 1 << 15  # a smaller shared value travels with each task


@dataclass(frozen=True)
class Task:
    """`function(shared, item)`, where `shared` is unpacked once by each worker."""

    stage: str  # its name on the progress bars and the dashboard
    function: Callable[[Any, Any], Any]
    item: Any  # `str(item)` names it in an error


@dataclass(frozen=True)
class Load:
    unfinished: int  # tasks
    advanced: bool  # whether any has finished since the last tick


Watcher = Callable[[Load], None]
_watchers: ContextVar[tuple[Watcher, ...]] = ContextVar("watchers", default=())


@contextlib.contextmanager
def watched(watcher: Watcher) -> Iterator[None]:
    """Have a function called every tick while this block runs tasks. It stops them by raising."""
    token = _watchers.set((*_watchers.get(), watcher))
    try:
        yield
    finally:
        _watchers.reset(token)


def tick(load: Load) -> None:
    for watcher in _watchers.get():
        watcher(load)


@functools.cache
def _one_thread() -> None:
    """Dask supplies the parallelism, and serial BLAS sums in the same order on any cluster."""
    import scipy.linalg  # noqa: F401  (its BLAS has to be loaded to be limited)

    threadpool_limits(1)


_unpacked = functools.lru_cache(maxsize=2)(pickle.loads)


def _call(version: str, shared: bytes, work: bytes) -> Any:
    # Packed as bytes, the arguments are not searched for Dask's keys, and the scheduler never loads the numerics.
    if version != __version__:
        raise UserError(f"A worker that joined has seisreg {__version__}, not {version}. Install the same everywhere.")
    _one_thread()
    function, item = pickle.loads(work)
    return function(_unpacked(shared), item)


class _Sweep:
    """The tasks that are with Dask, and those still to go."""

    def __init__(self, client: Client, shared: Any, tasks: Iterable[Task]) -> None:
        self.client, self.waiting, self.room = client, iter(tasks), 0
        self.urgent, self.suspects = deque[Task](), deque[Task]()
        self.alone: Task | None = None
        self.running: dict[Future[Any], Task] = {}
        self.completed = as_completed(loop=client.loop)
        self.shared: Any = dumps(shared)
        if len(self.shared) > CARRIED_BYTES:
            # As a task rather than scattered data, it outlives the workers that hold it.
            self.shared = client.submit(bytes, self.shared, key=f"settings-{uuid.uuid4().hex}")

    def top_up(self) -> None:
        if self.suspects and not self.running:
            self.alone = self.suspects.popleft()
            self._submit(self.alone, 0)
        while len(self.running) < self.room and not self.suspects and not self.alone:
            priority = int(bool(self.urgent))
            if (task := self.urgent.popleft() if self.urgent else next(self.waiting, None)) is None:
                return
            self._submit(task, priority)

    def _submit(self, task: Task, priority: int) -> None:
        key, work = f"{task.stage}-{uuid.uuid4().hex}", dumps((task.function, task.item))
        future = self.client.submit(_call, __version__, self.shared, work, key=key, retries=RETRIES, priority=priority)
        self.running[future] = task
        self.completed.add(future)

    def collect(self) -> list[tuple[Task, Any]]:
        """The results that have come in, after waiting a moment for the first."""
        try:
            futures = [self.completed.queue.get(timeout=TICK_SECONDS / 4)]
        except queue.Empty:
            return []
        while not self.completed.queue.empty():
            futures.append(self.completed.queue.get())
        results = []
        for future in futures:
            task = self.running.pop(future)
            try:
                results.append((task, future.result()))
            except KilledWorker as error:
                # Dask blames every task that a dying worker held. The one at fault also kills it when run alone.
                if task is self.alone:
                    raise _explained(task, error) from None
                self.suspects.append(task)
            except Exception as error:
                raise _explained(task, error) from error
            finally:
                future.release()
            self.alone = None
        return results


def _explained(task: Task, error: Exception) -> Exception:
    if isinstance(error, UserError):
        return UserError(str(error))
    cause, remedy = f"{type(error).__name__}: {error}", "Run the job again to resume."
    if isinstance(error, KilledWorker | MemoryError):
        cause = "out of memory" if isinstance(error, MemoryError) else "every worker that tried it died"
        remedy = "Give each core more memory (see `seisreg plan`), and run the job again to resume."
    elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        cause, remedy = f"{error.strerror} for {error.filename}", "Make room, and run the job again to resume."
    return RunError(f"{task.stage} failed on {task.item}: {cause}. {remedy}")


def execute(
    client: Client,
    shared: Any,
    tasks: Iterable[Task],
    totals: dict[str, int],
    finished: Callable[[Task, Any], Iterable[Task] | None] = lambda task, result: None,
) -> None:
    """Run tasks in order. `finished` hears of each result, and may return tasks that then go ahead of the rest."""
    done, done_before, next_tick = Counter[str](), 0, 0.0
    with span(next(iter(totals))), progress(totals) as advance:
        sweep = _Sweep(client, shared, tasks)

        def show() -> None:
            sent = Counter(task.stage for task in sweep.running.values())
            publish(
                client, {stage: (done[stage], total - done[stage] - sent[stage]) for stage, total in totals.items()}
            )

        try:
            while True:
                if due := time.monotonic() >= next_tick:
                    tick(Load(sum(totals.values()) - done.total(), done.total() > done_before))
                    sweep.room = 4 * _threads(client) + 16
                    done_before, next_tick = done.total(), time.monotonic() + TICK_SECONDS
                sweep.top_up()
                if not sweep.running:
                    break
                if due:
                    show()
                for task, result in sweep.collect():
                    sweep.urgent.extend(finished(task, result) or ())
                    done[task.stage] += 1
                    advance(task.stage)
            tick(Load(0, done.total() > done_before))
            show()
        finally:
            for future in sweep.running:
                future.release()


def _threads(client: Client) -> int:
    if client.status != "running":
        raise RunError("The connection to the scheduler was lost. Run the job again to resume.")
    return sum(client.nthreads().values())


def each(
    client: Client, stage: str, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
) -> list[Any]:
    """The results of one function for all items, in their order."""
    results: dict[int, Any] = {}
    tasks = [Task(stage, function, item) for item in items]
    execute(client, shared, tasks, {stage: len(tasks)}, lambda task, result: results.update({id(task): result}))
    return [results[id(task)] for task in tasks]
