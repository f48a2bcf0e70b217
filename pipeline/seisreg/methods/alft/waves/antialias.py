"""Interpolation beyond aliasing: a wavenumber is favoured by the energy found along its dip at lower frequencies."""

from __future__ import annotations

import numpy as np
import scipy.fft

from seisreg.arrays import Array
from seisreg.methods.alft.waves.kernels.operator import BandTransform

MEMORY = 0.8  # of the pooled power, from one frequency to the next
FLOOR = 1e-3  # the prior of a dip that was never seen, so that a new event can still be picked
LEAST_STRENGTH = 0.2
MOST_STRENGTH = 1.0
MOVEOUT_PENALTY_EXPONENT = 0.35  # of the prior of a term, on its size
PRIOR_EXPONENT = 0.15  # likewise, on the power that lower frequencies had there


class Sidelobes:
    """How strongly the sampling of the gridded axes copies a wavenumber to others."""

    _CELLS = 256

    def __init__(self, gridded: Array) -> None:
        cells = ((gridded + 0.5) * (self._CELLS - 1) + 0.5).astype(int)
        fold = np.bincount(cells[:, 1] * 2 * self._CELLS + cells[:, 0], minlength=2 * self._CELLS**2)
        spectrum = scipy.fft.rfft(fold.reshape(self._CELLS, -1).astype(np.float32))[:, :128]
        power = np.abs(scipy.fft.fft(spectrum, 2 * self._CELLS, axis=0)) ** 2 / len(gridded) ** 2
        self.power = np.maximum(power[:128], power[:-129:-1])  # by (|Ky|, |Kx|) in steps
        self.power[:4, :4] = 0  # the main lobe

    def within(self, modes: tuple[int, int]) -> float:
        """Return the highest that joins two cells of a model of this size: 1 for regular sampling that aliases."""
        return float(self.power[: 2 * modes[1] + 1, : 2 * modes[0] + 1].max())


def is_coarse_and_regular(midpoints: Array) -> bool:
    """Return whether the midpoints keep to a lattice of no more than 16 steps across, on either axis."""
    low = midpoints.min(axis=0)
    extent = np.ptp(midpoints, axis=0)
    present = extent > 0.02 * extent.max()
    return Sidelobes((midpoints - low) / (extent + 1e-9) - 0.5).within((16 * present[0], 16 * present[1])) > 0.8


def _stretch(old: int, new: int, ratio: float) -> Array:
    """Return the matrix that moves power to the same dip at `ratio` times the frequency, with some blur."""
    moved = (np.arange(old) - old // 2) * ratio
    width = 0.7 * ratio + 0.02 * np.abs(moved)
    matrix = np.exp(-0.5 * (((np.arange(new) - new // 2)[:, None] - moved) / width) ** 2) / width
    return (matrix * (matrix > 1e-6) / np.sqrt(2 * np.pi)).astype(np.float32)


class Memory:
    """The model power of each time frame, by cell and by term, carried up in frequency.

    Frequencies are counted in samples of the spectrum.
    """

    def __init__(self, frames: int, spans: Array) -> None:
        self.spans = spans
        self.frequency = 0
        self.by_cell: Array = np.zeros((frames, 1, 1), np.float32)
        self.by_term = np.zeros((frames, 1), np.float32)
        self.terms = np.zeros((1, len(spans)))

    def advance(self, frequency: int, operator: BandTransform) -> None:
        ratio = frequency / self.frequency if self.frequency else 1.0
        self.frequency = frequency
        along_y, along_x = (_stretch(self.by_cell.shape[a], 2 * operator.modes[2 - a] + 1, ratio) for a in (1, 2))
        self.by_cell = MEMORY * along_y @ self.by_cell @ along_x.T
        moved = self.terms * ratio
        self.terms = np.vstack([operator.terms, -operator.terms])
        square = (moved**2).sum(axis=1)[:, None] + (self.terms**2).sum(axis=1) - 2 * moved @ self.terms.T
        blur = np.exp(-np.minimum(square.astype(np.float32) / 2, 30)) / (2 * np.pi) ** (len(self.spans) / 2)
        self.by_term = MEMORY * self.by_term @ blur

    def cell_prior(self, sidelobe: float) -> Array:
        """Return each cell's prior, (frame, Ky, Kx). Only regular sampling needs a strong one, and irregular loses."""
        strength = LEAST_STRENGTH + (MOST_STRENGTH - LEAST_STRENGTH) * sidelobe**2
        share = self.by_cell / (self.by_cell.max(axis=(1, 2), keepdims=True) + 1e-30)
        return (share + np.float32(FLOOR)) ** np.float32(strength)

    def term_prior(self) -> Array:
        """Return each term's prior, (frame, term), which favours small moveouts and those of lower frequencies."""
        size = ((self.terms / (self.spans * (0.3 * self.frequency + 1))) ** 2).sum(axis=1)
        seen = self.by_term + 0.3 * self.by_term.mean(axis=0) + 1e-20
        share = seen / seen.max(axis=1, keepdims=True) + 0.01
        return ((1 + size) ** -MOVEOUT_PENALTY_EXPONENT * share**PRIOR_EXPONENT).astype(np.float32)

    def remember(self, frame: int, cells: Array, by_cell: Array, by_term: Array) -> None:
        self.by_cell[frame].reshape(-1)[cells] += by_cell
        self.by_term[frame] += by_term
