"""Midpoints on a coarse lattice, with wanted ones between them.

An event and its alias agree at every point of the lattice, so a trace that is withheld there tells nothing of those
between. Withholding every other point, as on a chessboard, poses the job's problem on a wider lattice.
"""

from __future__ import annotations

import numpy as np
import scipy.fft

from seisreg.arrays import Floats, Mask
from seisreg.methods.alft.events.solver import wavelength
from seisreg.methods.protocol import Window
from seisreg.signal.spectrum import dominant_period

CELLS, PADDING = 4096, 8  # of the histogram along an axis, whose spectrum shows the lattice
LEAST_STEPS = 6  # across a site
REGULAR = 0.7  # the length of the midpoints' mean phasor: 1 on a perfect lattice, and 0 where they fill it evenly
FINEST = 1.0  # length units: a finer step is the rounding of coordinates
COARSE = 0.4  # dominant wavelengths: a finer step aliases only the steepest dips


def chessboard(window: Window) -> tuple[Mask, float] | None:
    """The recorded traces to withhold, and how much wider that makes the lattice."""
    least_step = COARSE * wavelength(window, dominant_period(window.traces))
    found = map(_steps, window.recorded.midpoint.T, window.wanted.midpoint.T, [least_step] * 2)
    steps = [numbers for numbers in found if numbers is not None]
    return (np.sum(steps, axis=0) % 2 == 1, 2 ** (1 / len(steps))) if steps else None


def _steps(recorded: Floats, wanted: Floats, least_step: float) -> Floats | None:
    """Along one axis: the number of each recorded midpoint's step, if the wanted ones do not keep to those."""
    fold, edges = np.histogram(recorded, CELLS)
    lengths = np.abs(scipy.fft.rfft(fold, PADDING * CELLS))[: CELLS * PADDING // 8] / len(recorded)
    lengths[: LEAST_STEPS * PADDING] = 0
    first = int(np.argmax(lengths > REGULAR))
    if not first:
        return None
    step = np.ptp(edges) * PADDING / (first + lengths[first : first + PADDING].argmax())
    known, asked = (np.exp(2j * np.pi * places / step).mean() for places in (recorded, wanted))
    if step < max(least_step, FINEST) or abs(asked) > REGULAR:
        return None
    return np.rint(recorded / step - np.angle(known) / (2 * np.pi))
