"""From a method's settings to its solver and its candidates. Importing this loads numba; the settings do not."""

from __future__ import annotations

import importlib
from functools import singledispatch
from typing import Protocol

from seisreg.arrays import Indices
from seisreg.methods.families import FAMILIES
from seisreg.methods.protocol import Estimate, Method, Window
from seisreg.methods.subwindows import within_halo


class Candidates(Protocol):
    """What a family offers the study, in its module `candidates`. Whatever the user set stays as it is."""

    def entrants(self, job: Method, window: Window) -> list[Method]:
        """Its methods that are worth a trial in `auto`, with the job's quality and reciprocity."""

    def settled(self, method: Method, window: Window) -> Method:
        """With no setting left open."""

    def variants(self, given: Method, current: Method, window: Window) -> list[Method]:
        """Settled methods that differ from the current one in what the `given` one left open."""

    def reached(self, method: Method, window: Window) -> Indices:
        """The recorded traces that a trial needs for the window's wanted ones, with repeats. It reads no sample."""

    def cost(self, method: Method, window: Window, wanted: int) -> float:
        """Roughly the core-seconds for so many traces like the window's wanted ones. It reads no sample."""


class _NoCandidates:
    """For a method from outside the package."""

    def entrants(self, job: Method, window: Window) -> list[Method]:
        return []

    def settled(self, method: Method, window: Window) -> Method:
        return method

    def variants(self, given: Method, current: Method, window: Window) -> list[Method]:
        return []

    def reached(self, method: Method, window: Window) -> Indices:
        return within_halo(method, window)

    def cost(self, method: Method, window: Window, wanted: int) -> float:
        return 0.0


@singledispatch
def solve(method: Method, window: Window) -> Estimate:
    """The window's wanted traces. Every solver is deterministic and serial."""
    raise TypeError(f"no solver is registered for {method.name}")


CANDIDATES: dict[type[Method], Candidates] = {}
for _family in FAMILIES:
    for _method in _family.METHODS:
        solve.register(_method, importlib.import_module(f"{_family.__name__}.solver").solve)
        CANDIDATES[_method] = importlib.import_module(f"{_family.__name__}.candidates")


def candidates_of(method: Method) -> Candidates:
    return CANDIDATES.get(type(method), _NoCandidates())
