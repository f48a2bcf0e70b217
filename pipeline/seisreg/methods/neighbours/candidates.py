"""Plain interpolation in the study, and its cost."""

from __future__ import annotations

from typing import get_args

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Indices
from seisreg.methods.neighbours.settings import Along, Neighbours
from seisreg.methods.neighbours.solver import NEIGHBOURS, nearest_traces
from seisreg.methods.protocol import Method, Window

SAME_STATION_BINS = 0.25  # within which a position counts as that of a recorded station
COST = 0.01  # core-seconds for a million samples, recorded or wanted


def entrants(job: Method, window: Window) -> list[Method]:
    return [Neighbours(gather=gather, reciprocity=job.reciprocity) for gather in get_args(Along)]


def variants(given: Neighbours, current: Neighbours, window: Window) -> list[Neighbours]:
    """Return it in the other kinds of gather, unless the job names one."""
    others = [gather for gather in get_args(Along) if gather != (current.gather or "midpoint")]
    return [] if given.gather else [current.changed(gather=one) for one in others if _holds_wanted(one, window)]


def _holds_wanted(gather: Along, window: Window) -> bool:
    """Return whether wanted traces lie in recorded gathers of this kind. Withheld ones do, so a trial cannot tell."""
    if gather not in ("shot", "receiver"):
        return True
    recorded, wanted = (ends.source if gather == "shot" else ends.receiver for ends in (window.recorded, window.wanted))
    return bool(np.median(cKDTree(recorded).query(wanted)[0]) < SAME_STATION_BINS * min(window.bin_size))


def reached(method: Neighbours, window: Window) -> Indices:
    return nearest_traces(method, window).rows.ravel()


def cost(method: Neighbours, window: Window, wanted: int) -> float:
    return COST * (min(len(window.recorded), NEIGHBOURS * wanted) + wanted) * window.axis.samples / 1e6
