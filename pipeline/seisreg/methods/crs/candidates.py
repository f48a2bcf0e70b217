"""CRS in the study, and its cost. It has no variants, since each window calibrates itself."""

from __future__ import annotations

import numpy as np

from seisreg.methods.crs.settings import Crs
from seisreg.methods.protocol import Method, Window

# Core-seconds for a million samples: of the bins that the traces span, of recorded traces, and of wanted ones.
COSTS = {"standard": (0.5, 0.01, 0.05), "high": (9.0, 0.09, 0.3)}


def entrants(job: Method, window: Window) -> list[Method]:
    """Return CRS at high quality, unless the window is a single gather. At standard quality it adds nothing to ALFT."""
    in_many_gathers = all(
        np.ptp(window.recorded.key(end), axis=0).max() > max(window.bin_size)
        for end in ("source", "receiver", "midpoint")
    )
    return [Crs(quality="high", reciprocity=job.reciprocity)] if window.velocity is not None and in_many_gathers else []


def cost(method: Crs, window: Window, wanted: int) -> float:
    bins = np.prod(np.ptp(window.recorded.midpoint, axis=0) / window.bin_size + 2)
    return float(np.dot(COSTS[method.quality], (bins, len(window.recorded), wanted))) * window.axis.samples / 1e6
