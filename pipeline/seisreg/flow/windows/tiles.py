"""The tiles in which leakage is sought. They are larger than windows, so that diffractions can focus."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisreg.flow.windows.tiling import Tiling
from seisreg.leakage.settings import LeakageScales
from seisreg.methods.protocol import Sampling, WindowShape

SIDES = {False: (8.0, 22.0), True: (16.0, 80.0)}  # wavelengths, at least and at most, by whether on a line
OVERLAP = 2.0  # wavelengths
HALO = 1.5  # likewise
MOST_SAMPLES = 50e6  # of a tile's recorded traces, or of its wanted ones
COPIES = 6  # of those, that a tile holds
ENOUGH_TRACES = {False: 40.0, True: 400.0}  # in a square wavelength, to see leakage by; by whether there is noise


@dataclass(frozen=True)
class LeakageTiles:
    tiling: Tiling
    share: float  # of the recorded traces, whose residuals are looked at

    @classmethod
    def over(
        cls, windows: Tiling, scales: LeakageScales, sampling: Sampling, core_memory: float | None, all_traces: bool
    ) -> LeakageTiles:
        """Return tiles over the same bins as these windows."""
        wavelength = scales.wavelength / np.array(sampling.bin_size)
        cell = wavelength[np.argmax(sampling.bins)] if sampling.is_line else wavelength.prod()  # in bins
        enough = np.inf if all_traces else ENOUGH_TRACES[scales.is_noisy]
        share = float(min(enough / (sampling.fold * cell), 1))
        samples = min(MOST_SAMPLES, (core_memory or np.inf) / 2 / COPIES / 4)
        cells = samples / sampling.axis.samples / max(share * sampling.fold, sampling.wanted_fold) / cell
        side = np.clip(cells if sampling.is_line else np.sqrt(cells), *SIDES[sampling.is_line])
        overlap = np.ceil(OVERLAP * wavelength).astype(int)
        size = np.maximum(np.ceil((side - 2 * HALO) * wavelength).astype(int), 2 * overlap)
        shape = WindowShape(tuple(size.tolist()), tuple(overlap.tolist()), tuple((HALO * wavelength).tolist()))
        return cls(windows.reshaped(shape), share)

    def fed_by(self, windows: Tiling, window: int) -> list[int]:
        """Return the tiles that read any of a window's bins."""
        cells = []
        for axis, halo, (low, high) in zip(self.tiling.axes, self.tiling.halo, windows.box(window).T, strict=True):
            reach = axis.overlap / 2 + halo
            cells.append(np.flatnonzero((axis.edges[:-1] - reach < high) & (axis.edges[1:] + reach > low)))
        return np.add.outer(cells[1] * len(self.tiling.axes[0]), cells[0]).ravel().tolist()
