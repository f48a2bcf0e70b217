"""Progress on standard error: bars on a terminal, a line now and then in a log file."""

from __future__ import annotations

import contextlib
import datetime
import logging
import math
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

log = logging.getLogger(__name__)
QUICK_SECONDS = 2.0  # a stage that ends sooner is not worth a line
LONGEST_PAUSE_SECONDS = 60.0  # between the lines of a long stage


@contextlib.contextmanager
def progress(totals: dict[str, int]) -> Iterator[Callable[[str], None]]:
    """Yield a function that counts one task of a stage as done."""
    console = Console(stderr=True)
    if not (console.is_terminal and log.isEnabledFor(logging.INFO)):
        # Later stages are fed by the first, so their own pace says nothing of the time to go.
        lines = {stage: _Lines(stage, total, paced=not n) for n, (stage, total) in enumerate(totals.items())}
        yield lambda stage: lines[stage].advance()
        return
    columns = TextColumn("{task.description:12}"), BarColumn(), MofNCompleteColumn()
    remaining = TimeRemainingColumn(elapsed_when_finished=True)
    start = time.monotonic()
    with Progress(*columns, remaining, console=console, speed_estimate_period=3600) as bars:
        ids = {stage: bars.add_task(stage, total=total) for stage, total in totals.items() if total}
        yield lambda stage: bars.advance(ids[stage])
        bars.live.transient = time.monotonic() - start < QUICK_SECONDS


class _Lines:
    """Lines that come soon at first, to show that work has begun, and then ever more rarely."""

    def __init__(self, stage: str, total: int, paced: bool) -> None:
        self.stage = stage
        self.total = total
        self.done = 0
        self.start = time.monotonic()
        self.next_line = QUICK_SECONDS if paced else math.inf

    def advance(self) -> None:
        self.done += 1
        seconds = time.monotonic() - self.start
        if self.done == self.total and seconds >= QUICK_SECONDS:
            tasks = "1 task" if self.total == 1 else f"{self.total:,} tasks"
            log.info("%s: %s done in %s", self.stage, tasks, _clock(seconds))
        elif self.done < self.total and seconds >= self.next_line:
            remaining = seconds * (self.total - self.done) / self.done
            log.info("%s: %d of %d, about %s to go", self.stage, self.done, self.total, _clock(remaining))
            self.next_line = seconds + min(seconds, LONGEST_PAUSE_SECONDS)


def _clock(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 100 else str(datetime.timedelta(seconds=round(seconds)))
