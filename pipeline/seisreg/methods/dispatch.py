"""From a method's settings to its solver and its candidates. Importing this loads numba; the settings do not."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import singledispatch

from seisreg.arrays import Indices
from seisreg.methods.families import FAMILIES
from seisreg.methods.protocol import Estimate, Method, Window
from seisreg.methods.subwindows import within_halo


@dataclass(frozen=True)
class Candidates:
    """What a family offers the study: those of these functions that its module `candidates` has.

    Whatever the user set stays as it is. The last two read no sample.
    """

    # (job, window): its methods that are worth a trial in `auto`, with the job's quality and reciprocity
    entrants: Callable[[Method, Window], list[Method]] = lambda job, window: []
    # (method, window): the same with no setting left open
    settled: Callable[[Method, Window], Method] = lambda method, window: method
    # (given, current, window): settled methods that differ from the current one in what the given one left open
    variants: Callable[[Method, Method, Window], list[Method]] = lambda given, current, window: []
    # (method, window): the recorded traces that a trial needs for the window's wanted ones, with repeats
    reached: Callable[[Method, Window], Indices] = within_halo
    # (method, window, wanted): roughly the core-seconds for so many traces like the window's wanted ones
    cost: Callable[[Method, Window, int], float] = lambda method, window, wanted: 0.0


@singledispatch
def solve(method: Method, window: Window) -> Estimate:
    """Return the window's wanted traces. Every solver is deterministic and serial."""
    raise TypeError(f"no solver is registered for {method.name}")


CANDIDATES: dict[type[Method], Candidates] = {}
for _family in FAMILIES:
    _module = vars(importlib.import_module(f"{_family.__name__}.candidates"))
    _offered = Candidates(**{field.name: _module[field.name] for field in fields(Candidates) if field.name in _module})
    for _method in _family.METHODS:
        solve.register(_method, importlib.import_module(f"{_family.__name__}.solver").solve)
        CANDIDATES[_method] = _offered


def candidates_of(method: Method) -> Candidates:
    return CANDIDATES.get(type(method), Candidates())
