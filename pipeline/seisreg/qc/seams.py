"""Seams: jumps of the output from one line of bins to the next, which neither the lines beside nor the input have."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from seisreg.arrays import Array, Floats
from seisreg.qc.image.preview import Preview

ORDER = 3  # of the differences, which leave out dips and curved events
STEP_GAIN = 2.0  # by which they multiply a step, at the step
BESIDE = 2, 3  # lines away, such a difference no longer feels the step; a ripple from line to line shows in one of them
LEAST_CONTRAST = 1.3  # of a line's energy over that beside it; geology and noise alone give up to about 1.2
LEAST_SHARE = 0.75  # of a line's bins that jump more than those beside them; gaps in the recording do so only in places
TIE = 1.01  # a bin's jump that is no more than this times those beside it counts as equal
LEAST_BINS = 16  # along a seam: a shorter jump may be a fault or the edge of a body


@dataclass(frozen=True)
class Seam:
    size: float  # the step, as a share of the stack's RMS amplitude; 0 where there is none
    kind: str = ""  # "inlines" or "crosslines"
    between: tuple[int, ...] = ()  # the numbers of those on its two sides

    def scores(self) -> dict[str, Any]:
        """Return its part of the JSON."""
        return {"percent": round(100 * self.size, 1), "between": {self.kind: list(self.between)} if self.size else None}


def worst_seam(images: Preview) -> Seam | None:
    """Return the largest in the stack of a binned output. None, where the area is too small or there is no such."""
    result = images.scene.plan.result
    if images.stack.after is None or not result.binned:
        return None
    region = images.area.within(images.scene.whole)
    fold = result.folder.get("live", region).reshape(*images.area.shape, -1).sum(axis=2)
    found = []
    for axis, kind in enumerate(("inlines", "crosslines")):
        numbers = (result.grid.inline_numbers, result.grid.crossline_numbers)[axis][region[axis]]
        sizes = step_sizes(*(np.swapaxes(values, 0, axis) for values in (*images.stack.views, fold)))
        if np.isfinite(sizes).any():
            line = int(np.nanargmax(sizes))
            found.append(Seam(float(sizes[line]), kind, tuple(numbers[line : line + 2].tolist())))
    worst = max(found, key=lambda seam: seam.size, default=None)
    return Seam(0.0) if worst and not worst.size else worst


def step_sizes(recorded: Array, output: Array, fold: Array) -> Floats:
    """Return the size of the seam after each line, or NaN if it cannot be told. Stacks are (line, bin, time)."""
    sizes = np.full(len(output), np.nan)
    if len(output) <= ORDER + 2 * max(BESIDE):
        return sizes
    jumps = np.diff(output, ORDER, axis=0)
    # Where a class of offset ends, the stack changes with its fold.
    is_even = np.ptp(sliding_window_view(fold, ORDER + 1, axis=0), axis=2) == 0
    energies = np.where(is_even, np.square(jumps, dtype=float).sum(axis=2), np.nan)
    confirmed = (np.diff(recorded, ORDER, axis=0) * jumps).sum(axis=2, dtype=float)
    level = np.nansum(np.square(output, dtype=float)) / max(np.count_nonzero(fold), 1) + 1e-300
    for line in range(max(BESIDE), len(jumps) - max(BESIDE)):
        compared = energies[line + np.r_[0, BESIDE, np.negative(BESIDE)]]
        known = np.isfinite(compared).all(axis=0)
        if np.count_nonzero(known) < LEAST_BINS:
            continue
        own, *beside = np.median(compared[:, known], axis=1)
        both = known & np.isfinite(confirmed[line])
        in_input = confirmed[line, both].sum() / (energies[line, both].sum() + 1e-300)
        excess = min(own - max(beside), own * (1 - in_input))
        share = np.mean(compared[0, known] > TIE * compared[1:, known].max(axis=0))
        stands_out = own > LEAST_CONTRAST * max(beside) and share >= LEAST_SHARE
        sizes[line + ORDER // 2] = np.sqrt(max(excess, 0) / level) / STEP_GAIN * stands_out
    return sizes
