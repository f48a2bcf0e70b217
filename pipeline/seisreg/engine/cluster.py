"""The Dask cluster that a job runs on."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

from seisreg.job.cluster import Cluster

log = logging.getLogger(__name__)


@contextlib.contextmanager
def connect(settings: Cluster, client: Client | None = None, in_process: bool = False) -> Iterator[Client]:
    """The caller's client, or a cluster of our own for as long as the block lasts.

    `in_process` uses threads of this process: they start at once, and a script needs no `__main__` guard for them.
    """
    if client is not None:
        yield client
        return
    workers = settings.workers or CPU_COUNT
    cluster = LocalCluster(
        n_workers=1 if in_process else workers,
        threads_per_worker=workers if in_process else 1,
        processes=not in_process,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    )
    with threadpool_limits(1), cluster, Client(cluster, set_as_default=False) as own:
        log.info("Dashboard: %s", own.dashboard_link)
        yield own
