"""Where two vintages show that the earth has changed between them.

Each is predicted at traces of the other. What is left at the monitor's traces is the change plus an error, and so is
what is left at the base's, with the sign turned. The two errors come from different traces, so where the two sets
correlate, the change is real.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from seisreg.arrays import Samples
from seisreg.geometry.positions import Positions
from seisreg.methods.dispatch import solve
from seisreg.methods.neighbours.settings import Neighbours
from seisreg.methods.protocol import Window
from seisreg.methods.wrap import flattened
from seisreg.signal.spectrum import dominant_period
from seisreg.validation.sentinels import Smoother

PROBES = 1000  # traces of each vintage, in a window
NEAREST = 96  # probes, over which the correlation at a place is taken
PERIODS = 3.0  # likewise in time
# Correlations between which a change comes to be believed. Neighbours share their errors, so chance often gives 0.2.
SHOWN = 0.3, 0.5
FAINTEST = 1e-4  # of the traces' mean power: a difference of less is no change


def shown_change(base: Window, monitor: Window, level: float) -> Samples:
    """(wanted, time), from 0 to 1. The traces of both windows are differences, monitor less base, at their probes.

    `level` is the mean power of the recorded samples.
    """
    probes = Positions.from_table(np.vstack([base.recorded.table, monitor.recorded.table]))
    both = replace(base, traces=np.vstack([base.traces, monitor.traces]) / np.float32(np.sqrt(level)), recorded=probes)
    both, flattening = replace(both, weights=None, live=None, surveys=None), None
    if both.velocity:
        both, flattening = flattened(both, Neighbours().stretch)
    is_base = np.arange(len(probes)) < len(base.recorded)
    others = np.empty_like(both.traces)
    for rows in (is_base, ~is_base):
        others[rows] = solve(Neighbours(), replace(both.with_recorded(~rows), wanted=probes[rows])).traces

    width = int(PERIODS * dominant_period(both.traces)) | 1
    smoother = Smoother.of(probes, base.wanted, NEAREST)
    product, own, other = (
        smoother(uniform_filter1d(first * second, width))
        for first, second in ((both.traces, others), (both.traces, both.traces), (others, others))
    )
    correlation = product / (np.sqrt(np.maximum(own * other, 0)) + FAINTEST)
    shown = np.interp(correlation, SHOWN, (0, 1)).astype(np.float32)
    shown = uniform_filter1d(maximum_filter1d(shown, width), width // 2 | 1)  # a wavelet's tails belong to it
    return (flattening.removed(shown, base.wanted) if flattening else shown).clip(0, 1)
