"""Dask clusters, batch queues and tasks. Nothing here knows what a trace is."""

from contextvars import ContextVar

# The command allows them. A script would need a `__main__` guard for worker processes, so the functions use threads.
MAY_START_PROCESSES = ContextVar("MAY_START_PROCESSES", default=False)
