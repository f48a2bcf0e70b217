"""Midpoints on a coarse lattice, with wanted ones between them.

An event and its alias agree at every point of the lattice, so a trace that is withheld there tells nothing of those
between. Withholding every other point, as on a chessboard, poses the job's problem on a wider lattice.
"""

from __future__ import annotations

import numpy as np
import scipy.fft

from seisreg.arrays import Floats, Mask, Points
from seisreg.validation import policy

CELLS = 4096  # of the histogram along an axis, whose spectrum shows the lattice
FFT_PADDING = 8  # places a peak to an eighth of a cycle across the histogram
LEAST_STEPS = 6  # fewer are the outline of the midpoints, and no lattice
REGULAR = 0.7  # the length of the midpoints' mean phasor: 1 on a perfect lattice, and 0 where they fill it evenly


def aliasing_step(wavelength: float, tolerance: float) -> float:
    """Return the step of the finest lattice that aliases. Positions within the `tolerance` are one."""
    return max(policy.ALIASING_STEP * wavelength, tolerance)


def chessboard(recorded: Points, wanted: Points, least_step: float) -> tuple[Mask, float] | None:
    """Return the recorded traces to withhold, by their midpoints, and how much wider that makes the lattice."""
    found = (_steps(known, asked, least_step) for known, asked in zip(recorded.T, wanted.T, strict=True))
    steps = [numbers for numbers in found if numbers is not None]
    return (np.sum(steps, axis=0) % 2 == 1, 2 ** (1 / len(steps))) if steps else None


def _steps(recorded: Floats, wanted: Floats, least_step: float) -> Floats | None:
    """Return the number of each recorded midpoint's step on one axis, if the wanted ones do not keep to those."""
    fold, edges = np.histogram(recorded, CELLS)
    lengths = np.abs(scipy.fft.rfft(fold, FFT_PADDING * CELLS))[:CELLS] / len(recorded)
    lengths[: LEAST_STEPS * FFT_PADDING] = 0
    first = int(np.argmax(lengths > REGULAR))
    if not first:
        return None
    step = np.ptp(edges) * FFT_PADDING / (first + lengths[first : first + FFT_PADDING].argmax())
    known, asked = (np.exp(2j * np.pi * places / step).mean() for places in (recorded, wanted))
    if step < least_step or abs(asked) > REGULAR:
        return None
    return np.rint(recorded / step - np.angle(known) / (2 * np.pi))
