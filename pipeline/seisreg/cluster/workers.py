"""What is asked of a cluster's workers before work starts: the same seisreg, and the same files."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import pkgutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from distributed import Client
from distributed.comm import get_address_host

from seisreg.cluster.tasks import Each, count_threads, each, each_here
from seisreg.cluster.waiting import TICK_SECONDS, Load, ask, tick, watched
from seisreg.errors import Outage, UserError
from seisreg.formats import storage
from seisreg.store.lock import Lease
from seisreg.version import __version__

log = logging.getLogger(__name__)
VERSION = "seisreg.version:__version__"
CHECKED_FILES = 16
MOST_THREADS = 4  # of one task: each takes memory, and more would only wait for the interpreter


def threads_for_each(client: Client, tasks: int) -> int:
    """Return the threads of each of so many tasks. On one machine it may use the cores of the workers that get none."""
    cores = ask("the scheduler", client.nthreads)
    if len({get_address_host(address) for address in cores}) != 1:
        return 1
    return min(max(sum(cores.values()) // max(tasks, 1), 1), MOST_THREADS)


def await_worker(client: Client, announce: bool) -> None:
    """Return once there is a worker. A task is what makes an adaptive cluster start one."""
    if count_threads(client):
        return
    if announce:
        log.info("Waiting for a worker to join the scheduler")
    first = client.submit(int, key=f"start-{uuid.uuid4().hex}")
    while not first.done():
        tick(Load(1, False, "a worker"))
        with contextlib.suppress(TimeoutError):
            first.exception(timeout=TICK_SECONDS)
    count_threads(client)  # the wait also ends when the scheduler is lost


def on_workers(client: Client, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Return what a function returns or raises on each worker, but for those that left while they were asked."""
    answers = ask("the workers", lambda: client.run(function, *arguments, on_error="return"))
    return {name: answer for name, answer in answers.items() if not isinstance(answer, OSError)}


def check_versions(client: Client) -> None:
    # A function of the standard library can be sent to a process that has no seisreg.
    wrong = {f"The worker {name}": got for name, got in on_workers(client, pkgutil.resolve_name, VERSION).items()}
    try:
        wrong["The scheduler"] = ask("the scheduler", lambda: client.run_on_scheduler(pkgutil.resolve_name, VERSION))
    except ImportError as error:
        wrong["The scheduler"] = error
    wrong = {name: got for name, got in wrong.items() if got != __version__}
    for name, got in wrong.items():
        has = f"has seisreg {got}" if isinstance(got, str) else f"cannot import seisreg ({got})"
        raise UserError(
            f"{name} {has}, and this is seisreg {__version__}{_others(len(wrong))}. "
            "Install the same version on the scheduler and every worker."
        )


def _others(count: int) -> str:
    return f" ({count - 1} more alike)" if count > 1 else ""


async def _unshared(files: dict[str, int], leases: dict[str, str]) -> tuple[str, str] | None:
    """Return `_first_unshared` from a thread, so that slow storage does not stop a worker's heartbeat."""
    return await asyncio.to_thread(_first_unshared, files, leases)


def _first_unshared(files: dict[str, int], leases: dict[str, str]) -> tuple[str, str] | None:
    """Return, on a worker, the first place that it does not share with the client, and why."""
    place = ""
    try:
        for place, size in files.items():
            if storage.size(place) != size:
                return place, "it has a different file there"
        for place in leases:
            storage.read(leases[place])
            storage.write(probe := f"{leases[place].rsplit('/', 1)[0]}/.{uuid.uuid4().hex}", b"", lasting=False)
            storage.remove(probe)
    except FileNotFoundError:
        return place, "it does not see what this machine sees there"
    except (OSError, UserError) as error:
        return place, str(error)
    return None


def _workers_without_access(client: Client, inputs: Sequence[str], leases: Sequence[Lease] = ()) -> dict[str, Any]:
    files = {url: storage.size(url) for url in inputs[:: len(inputs) // CHECKED_FILES + 1]}
    written = {lease.output: lease.url for lease in leases if not lease.reading}
    return {name: answer for name, answer in on_workers(client, _unshared, files, written).items() if answer}


def readers_of(client: Client, inputs: Sequence[str]) -> Each:
    """Return what runs tasks that read these files: the workers, unless only this machine has the files."""
    return each_here if _workers_without_access(client, inputs) else partial(each, client)


def check_access(client: Client, inputs: Sequence[str], leases: Sequence[Lease] = ()) -> None:
    """Refuse workers that cannot read these files, or write beside the outputs of these leases."""
    faults = _workers_without_access(client, inputs, leases)
    for name, answer in faults.items():
        if isinstance(answer, Outage):
            raise Outage(f"On the worker {name}, {answer}")
        if isinstance(answer, Exception):
            raise UserError(f"The worker {name} cannot run seisreg ({answer}). Repair its installation.")
        raise UserError(
            f"{answer[0]}: the worker {name} cannot use it{_others(len(faults))}: {answer[1]}. "
            "Use a shared file system, or object storage with credentials on every worker."
        )


@contextlib.contextmanager
def holding(url: str, reading: bool = False) -> Iterator[Lease]:
    """Yield a lease that keeps other runs off a store or a file. Our tasks are stopped should it be lost."""
    with Lease(url, reading) as lease, watched(lambda load: lease.check()):
        yield lease
