"""The Radon methods that the study tries, and their cost. Each gather finds its own ranges, so none has variants."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array
from seisreg.methods.protocol import Method, Window
from seisreg.methods.radon.gathers import gather_numbers
from seisreg.methods.radon.settings import Radon, RadonLinear, RadonLocal, RadonParabolic, RadonStolt

REACHED = 0.7  # of the wanted traces must lie in recorded gathers
GATHER_TRACES = 8
# Core-seconds for a million samples of the gathers that are solved.
COSTS = {"radon-linear": 2.0, "radon-parabolic": 2.0, "radon-local": 8.0, "radon-stolt": 70.0}


def _gather_sizes(method: Radon, window: Window) -> tuple[Array, Array]:
    """Return the recorded traces of each gather and then 0, and the gather of each wanted trace."""
    known, asked = gather_numbers(window.recorded, window.wanted, method.domain, window.bin_size)
    return np.append(np.bincount(known), 0), asked


def entrants(job: Method, window: Window) -> list[Method]:
    """Return all four for a single gather. Among many, only the cheapest can add to what their neighbours tell."""
    found: list[Method] = []
    for gather in ("shot", "receiver", "cmp"):
        settings = {"gather": gather, "quality": job.quality, "reciprocity": job.reciprocity}
        sizes, asked = _gather_sizes(RadonLinear.model_validate(settings), window)
        if np.mean(sizes[asked] >= GATHER_TRACES) < REACHED:
            continue
        if sizes.max() >= REACHED * len(window.recorded):
            found += [kind.model_validate(settings) for kind in (RadonLinear, RadonLocal, RadonParabolic, RadonStolt)]
        elif gather != "cmp":
            found.append(RadonLinear.model_validate(settings))
    return found


def cost(method: Radon, window: Window, wanted: int) -> float:
    sizes, asked = _gather_sizes(method, window)
    rate = COSTS[method.name] * (3 if method.quality == "high" else 1)
    return rate * float(sizes[np.unique(asked)].sum()) * window.axis.samples / 1e6
