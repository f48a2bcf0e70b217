"""Which of the solvers takes a window."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from seisreg.methods.alft.events import solver as events
from seisreg.methods.alft.gather.solver import solve_gather
from seisreg.methods.alft.settings import Alft
from seisreg.methods.alft.waves import solver as waves
from seisreg.methods.alft.waves.axes import make_line
from seisreg.methods.protocol import Estimate, Window


def solve(settings: Alft, window: Window) -> Estimate:
    if settings.picks is None:
        raise ValueError("`picks` is open; `candidates.settled` fills it in")
    if settings.picks == "events":
        return events.solve(settings, window)
    peak = max(window.traces.max(), -window.traces.min())
    if not peak:
        return Estimate(np.zeros((len(window.wanted), window.axis.samples), np.float32))
    window = replace(window, traces=window.traces / peak)  # powers of any amplitude then fit float32
    line = make_line(window.recorded, window.wanted, settings.reciprocal)
    estimate = solve_gather(settings, window, line) if line else waves.solve(settings, window)
    np.multiply(estimate.traces, peak, out=estimate.traces)
    return estimate
