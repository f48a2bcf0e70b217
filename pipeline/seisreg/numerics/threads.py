"""The parts of one window side by side, where a job has too few windows to keep its cores busy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Part = TypeVar("Part")
Value = TypeVar("Value")


def in_order(function: Callable[[Part], Value], parts: Iterable[Part], threads: int) -> Iterator[Value]:
    """Yield the results in the order of the parts, so that their sum does not depend on the threads."""
    if threads == 1:
        yield from map(function, parts)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(function, parts)


def on_threads(function: Callable[[Part], object], parts: Iterable[Part], threads: int) -> None:
    """Call it for each part, which it writes to a place of its own."""
    for _ in in_order(function, parts, threads):
        pass
