"""Plain interpolation in the study, and its cost."""

from __future__ import annotations

from typing import get_args

from seisreg.arrays import Indices
from seisreg.methods.neighbours.settings import Along, Neighbours
from seisreg.methods.neighbours.solver import NEIGHBOURS, nearest_traces
from seisreg.methods.protocol import Method, Window

COST = 0.01  # core-seconds for a million samples, recorded or wanted


def entrants(job: Method, window: Window) -> list[Method]:
    return [Neighbours(gather=gather, reciprocity=job.reciprocity) for gather in get_args(Along)]


def settled(method: Neighbours, window: Window) -> Neighbours:
    return method


def variants(given: Neighbours, current: Neighbours, window: Window) -> list[Neighbours]:
    """Return it in the other kinds of gather, unless the job names one."""
    others = [gather for gather in get_args(Along) if gather != (current.gather or "midpoint")]
    return [] if given.gather else [current.changed(gather=gather) for gather in others]


def reached(method: Neighbours, window: Window) -> Indices:
    return nearest_traces(method, window).rows.ravel()


def cost(method: Neighbours, window: Window, wanted: int) -> float:
    return COST * (min(len(window.recorded), NEIGHBOURS * wanted) + wanted) * window.axis.samples / 1e6
