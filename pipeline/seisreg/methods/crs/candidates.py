"""CRS in the study, and its cost."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Indices
from seisreg.methods.crs.settings import Crs
from seisreg.methods.protocol import Method, Window
from seisreg.methods.subwindows import within_halo

# Core-seconds for a million samples: of the bins that the traces span, of recorded traces, and of wanted ones.
COSTS = {"standard": (0.5, 0.01, 0.05), "high": (9.0, 0.09, 0.3)}


def entrants(job: Method, window: Window) -> list[Method]:
    """Return CRS at high quality, unless the window is a single gather. At standard quality it adds nothing to ALFT."""
    in_many_gathers = all(
        np.ptp(window.recorded.key(end), axis=0).max() > max(window.bin_size)
        for end in ("source", "receiver", "midpoint")
    )
    return [Crs(quality="high", reciprocity=job.reciprocity)] if window.velocity is not None and in_many_gathers else []


def settled(method: Crs, window: Window) -> Crs:
    return method


def variants(given: Crs, current: Crs, window: Window) -> list[Crs]:
    """Return none, since each window calibrates itself."""
    return []


def reached(method: Crs, window: Window) -> Indices:
    return within_halo(method, window)


def cost(method: Crs, window: Window, wanted: int) -> float:
    bins = np.prod(np.ptp(window.recorded.midpoint, axis=0) / window.bin_size + 2)
    return float(np.dot(COSTS[method.quality], (bins, len(window.recorded), wanted))) * window.axis.samples / 1e6
