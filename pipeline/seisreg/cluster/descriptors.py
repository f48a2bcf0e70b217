"""Room for the scheduler's connections. The usual limit of 1,024 open files is too few for 300 workers."""

from __future__ import annotations

import contextlib
import sys

from seisreg.errors import UserError

FOR_A_WORKER = 4  # three that it opens, and one by which the scheduler fetches results
FOR_A_LOCAL_WORKER = 16  # those, and its nanny with its pipes, which lives in the same process
SPARE = 256  # for the run's own files, the queue's commands and the dashboard
MOST = 1 << 16  # asked for where the system states no limit


def raise_limit() -> float:
    """Return how many open files this process may have, after asking for all that it is allowed."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return float("inf")
    wanted = MOST if hard == resource.RLIM_INFINITY else min(hard, MOST)
    while wanted > soft:
        with contextlib.suppress(ValueError, OSError):  # macOS allows fewer than it states
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return wanted
        wanted //= 2
    return soft


def make_room(workers: int, local: bool) -> None:
    """Allow a scheduler in this process its open files, or refuse a cluster that it could not hold."""
    each = FOR_A_LOCAL_WORKER if local else FOR_A_WORKER
    needed = SPARE + each * workers
    if (limit := raise_limit()) < min(needed, MOST):
        raise UserError(
            f"cluster: {workers} workers need {needed} open files in this process, and it is allowed {limit:.0f}. "
            f"Have `ulimit -Hn` raised, or use at most {max(int(limit - SPARE) // each, 0)} workers."
        )
