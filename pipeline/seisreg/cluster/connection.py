"""The Dask cluster that a job runs on."""

from __future__ import annotations

import contextlib
import logging
import os
import ssl
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Scheduler, Security, SpecCluster, Worker, span
from distributed.comm import inproc
from distributed.comm.core import FatalCommClosedError
from distributed.utils import silence_logging_cmgr
from threadpoolctl import threadpool_limits

from seisreg.cluster import MAY_START_PROCESSES, dashboard, descriptors, imports, interrupts
from seisreg.cluster.fleet import Fleet
from seisreg.cluster.waiting import Stall, ask, watched
from seisreg.cluster.workers import await_worker, check_versions, on_workers
from seisreg.errors import RunError, UserError
from seisreg.formats import storage
from seisreg.job.cluster import Certificates, Cluster

log = logging.getLogger(__name__)

WORKER_CONFIG: dict[str, Any] = {
    # Workers hold no results, so there is nothing to spill, and one that paused would never go on.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": sys.version_info >= (3, 12),  # see `tasks._stop_profiler`
    "distributed.worker.profile.interval": "100ms",
    "distributed.admin.tick.interval": "250ms",  # at Dask's 20 ms, an idle process uses 2% of a core
    "distributed.worker.http.routes": [],  # they would answer any account
}
WORKER_ENVIRONMENT = {
    # Under Dask's own setting, the system clears fresh pages for every array of more than 128 kB.
    "MALLOC_TRIM_THRESHOLD_": str(1 << 27),
    "MALLOC_MMAP_THRESHOLD_": str(1 << 25),
    **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"),
}
RECENT_TASKS = "distributed.scheduler.dashboard.tasks.task-stream-length"


@contextlib.contextmanager
def connect(settings: Cluster, client: Client | None = None, small: bool = False) -> Iterator[Client]:
    """Yield the caller's client, or one for the job's cluster for as long as the block lasts; either with a worker.

    A local cluster is threads of this process, unless processes are allowed and the work is not `small`.
    """
    if settings.performance_report:
        dashboard.check_report_place(settings.performance_report)
    with interrupts.ExitStack() as stack:
        kind = settings.kind if client is None else "external"
        stack.enter_context(watched(Stall(settings.max_wait_seconds)))
        if client is None:  # a lost scheduler or worker is reported once, by us
            stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        if client is None and kind == "external":
            client = _join(settings, stack)
        elif client is None:
            with interrupts.deferred():
                client = _start(settings, small or not MAY_START_PROCESSES.get(), stack)
        if kind != "local":
            await_worker(client, announce=kind == "external")
            check_versions(client)
        if kind == "external":
            ask("the scheduler", lambda: client.run_on_scheduler(descriptors.raise_limit))
            dashboard.publish(client, None)  # the bars of an earlier run
        if settings.performance_report:
            stack.enter_context(dashboard.performance_report(client, settings.performance_report))
        with span("seisreg"):
            yield client


def _security(settings: Cluster) -> Security | None:
    """Return the certificates. Without any, whoever can reach a scheduler's port runs code as its owner."""
    if not isinstance(files := settings.tls, Certificates):
        return None if settings.kind == "external" or files is False else Security.temporary()
    for path in files.ca, files.cert, files.key:
        if not (storage.is_local(path) and storage.exists(path)) or storage.is_folder(path):
            raise UserError(f"{path}: no such file. Check the paths under `cluster.tls`.")
    roles = {
        f"tls_{role}_{part}": getattr(files, part)
        for role in ("client", "scheduler", "worker")
        for part in ("cert", "key")
    }
    security = Security(require_encryption=True, tls_ca_file=files.ca, **roles)
    try:
        security.get_connection_args("client")
    except ssl.SSLError as error:
        raise UserError(f"{files.cert}: not a certificate with its key ({error}). Check `cluster.tls`.") from None
    return security


def _join(settings: Cluster, stack: contextlib.ExitStack) -> Client:
    address = (settings.scheduler or "").rstrip("/")
    security = _security(settings)
    if "://" not in address:
        address = f"{'tls' if settings.tls else 'tcp'}://{address}"
    try:
        client = stack.enter_context(Client(address, security=security, set_as_default=False))
    except (OSError, TypeError, RuntimeError, ValueError) as error:
        raise _join_error(address, error) from None
    log.info("Dashboard: %s", client.dashboard_link)
    return client


def _join_error(address: str, error: Exception) -> Exception:
    """Return the error to raise. A silent scheduler may be back soon; one that refuses a certificate will not."""
    causes: list[BaseException] = [error]
    while cause := causes[-1].__cause__:
        causes.append(cause)
    message = f"{address}: no connection to a Dask scheduler ({error.__cause__ or error})."
    refused = any(isinstance(cause, ssl.SSLCertVerificationError | FatalCommClosedError) for cause in causes)
    if isinstance(error, OSError) and not refused:
        return RunError(f"{message} Check that it is running at that address, and run the job again.")
    return UserError(f"{message} Check the address, and for tls:// the files under `cluster.tls`.")


def _start(settings: Cluster, threads: bool, stack: contextlib.ExitStack) -> Client:
    local = settings.kind == "local"
    security = None if local and threads else _security(settings)
    if local:
        descriptors.make_room(1 if threads else settings.workers or CPU_COUNT, local=True)
    else:
        descriptors.make_room(settings.job_range[1] * settings.workers_a_job, local=False)
    config = {RECENT_TASKS: 100_000 if settings.performance_report else 2000, **WORKER_CONFIG}
    config["distributed.scheduler.http.routes"] = dashboard.ROUTES
    config["distributed.nanny.pre-spawn-environ"] = WORKER_ENVIRONMENT
    stack.enter_context(dask.config.set(config))
    stack.enter_context(threadpool_limits(1))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")  # another is taken, and printed
            if local:
                cluster = thread_cluster(settings) if threads else _processes(settings, security)
            else:
                cluster = _scheduler_only(settings, security)
    except (OSError, RuntimeError, ValueError, TypeError) as error:
        raise UserError(
            f"cluster: it did not start ({error.__cause__ or error}). Check that section of the job."
        ) from None
    stack.enter_context(cluster)
    dashboard.serve(cluster.scheduler, remote=not local or "SSH_CONNECTION" in os.environ)
    client = stack.enter_context(Client(cluster, set_as_default=False))
    client.get_task_stream(start=0, stop=0)  # starts the recording, for a visitor who comes later
    if local and not threads:
        # All at once. Each would else hold up the stage in which it gets its first task.
        on_workers(client, imports.load_all, [name for name in list(sys.modules) if name.startswith("seisreg.flow.")])
    elif not local:
        variables = {f"DASK_{key.upper().replace('.', '__')}": str(value) for key, value in WORKER_CONFIG.items()}
        fleet = stack.enter_context(Fleet(settings, cluster.scheduler, security, variables | WORKER_ENVIRONMENT))
        stack.enter_context(watched(fleet.tend))
    return client


@interrupts.hidden_from_children()
def _processes(settings: Cluster, security: Security | None) -> SpecCluster:
    return LocalCluster(
        n_workers=settings.workers or CPU_COUNT,
        threads_per_worker=1,
        memory_limit=int(settings.memory) if settings.memory else "auto",
        processes=True,
        host="127.0.0.1",
        protocol="tls" if security else "tcp",
        security=security,
        scheduler_kwargs=_pages(settings),
        silence_logs=logging.CRITICAL,
    )


@interrupts.hidden_from_children()
def thread_cluster(settings: Cluster) -> SpecCluster:
    """Return a scheduler and a worker that talk through queues in memory, which no other process can reach."""
    # To label those queues Dask would look for a route to the internet, which can stall a machine that has none.
    inproc.global_manager._ip = inproc.global_manager._ip or "127.0.0.1"
    cores = settings.workers or CPU_COUNT
    worker = {
        "protocol": "inproc",
        "nthreads": cores,
        "memory_limit": int(settings.memory) * cores if settings.memory else "auto",
        "dashboard_address": "127.0.0.1:0",  # it serves nothing, but would listen on every interface
    }
    return SpecCluster(
        scheduler={"cls": Scheduler, "options": {"protocol": "inproc", **_pages(settings)}},
        workers={0: {"cls": Worker, "options": worker}},
    )


def _scheduler_only(settings: Cluster, security: Security | None) -> SpecCluster:
    options = {"port": 0, "protocol": "tls" if security else "tcp", "security": security, **_pages(settings)}
    if "host" not in settings.scheduler_options:
        options["interface"] = settings.interface
    scheduler = {"cls": Scheduler, "options": options | settings.scheduler_options}
    return SpecCluster(scheduler=scheduler, security=security)


def _pages(settings: Cluster) -> dict[str, Any]:
    return {"dashboard": False, "dashboard_address": settings.dashboard}  # the plots are added at the first visit
