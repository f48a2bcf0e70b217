"""Tasks go to Dask a bounded number at a time, so the scheduler's memory does not grow with the survey.

Every task is idempotent and leaves its bulk in a store. What it returns is small.
"""

from __future__ import annotations

import functools
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future, as_completed
from threadpoolctl import threadpool_limits

from seisreg.engine.progress import progress
from seisreg.errors import RunError, UserError

RETRIES = 2


@dataclass(frozen=True)
class Task:
    """`function(shared, item)`, where `shared` goes to each worker once."""

    stage: str  # its name on the progress bars and the dashboard
    function: Callable[[Any, Any], Any]
    item: Any  # `str(item)` names it in an error


@functools.cache
def _one_thread() -> None:
    """Dask supplies the parallelism, and serial BLAS sums in the same order on any cluster."""
    import scipy.linalg  # noqa: F401  (its BLAS has to be loaded to be limited)

    threadpool_limits(1)


@dataclass(frozen=True)
class _Sealed:
    """Keeps Dask from searching an argument for keys of its own."""

    content: Any


def _call(shared: _Sealed, task: _Sealed) -> Any:
    _one_thread()
    return task.content.function(shared.content, task.content.item)


def _same(shared: _Sealed) -> _Sealed:
    return shared


def execute(
    client: Client,
    shared: Any,
    tasks: Iterable[Task],
    totals: dict[str, int],
    finished: Callable[[Task, Any], Iterable[Task] | None] = lambda task, result: None,
) -> None:
    """Run tasks in order. `finished` hears of each result, and may return tasks that then go ahead of the rest."""
    # As a task rather than scattered data, the shared value outlives the workers that hold it.
    common = client.submit(_same, _Sealed(shared), key=f"settings-{uuid.uuid4().hex}")
    waiting, urgent = iter(tasks), deque[Task]()
    running: dict[Future[Any], Task] = {}
    completed = as_completed(loop=client.loop)
    room = 4 * sum(client.nthreads().values()) + 16

    def submit() -> None:
        while len(running) < room:
            priority = int(bool(urgent))
            if (task := urgent.popleft() if urgent else next(waiting, None)) is None:
                return
            key = f"{task.stage}-{uuid.uuid4().hex}"
            future = client.submit(_call, common, _Sealed(task), key=key, retries=RETRIES, priority=priority)
            running[future] = task
            completed.add(future)

    try:
        with progress(totals) as advance:
            submit()
            for future in completed:
                task = running.pop(future)
                urgent.extend(finished(task, _result(future, task)) or ())
                advance(task.stage)
                submit()
    finally:
        client.cancel(list(running))


def _result(future: Future[Any], task: Task) -> Any:
    try:
        return future.result()
    except UserError as error:
        raise UserError(str(error)) from None
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise RunError(f"{task.stage} failed on {task.item}: {cause}. Run the job again to resume.") from error


def each(
    client: Client, stage: str, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
) -> list[Any]:
    """The results of one function for all items, in their order."""
    results: dict[int, Any] = {}
    tasks = [Task(stage, function, item) for item in items]
    execute(client, shared, tasks, {stage: len(tasks)}, lambda task, result: results.update({id(task): result}))
    return [results[id(task)] for task in tasks]
