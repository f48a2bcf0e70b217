"""Interpolation beyond aliasing: a wavenumber is favoured by the energy found along its dip at lower frequencies."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array
from seisreg.methods.alft.waves.kernels.operator import Operator

MEMORY = 0.8  # of the pooled power, from one frequency to the next
FLOOR = 1e-3  # the prior of a dip that was never seen, so that a new event can still be picked
LEAST_STRENGTH, MOST_STRENGTH = 0.2, 1.0
MOVEOUT_PENALTY_EXPONENT = 0.35  # of the prior of a term, on its size
PRIOR_EXPONENT = 0.15  # likewise, on the power that lower frequencies had there


def _stretch(old: int, new: int, ratio: float) -> Array:
    """Moves power to where the same dip lies at `ratio` times the frequency, and blurs it by what that leaves open."""
    moved = (np.arange(old) - old // 2) * ratio
    width = 0.7 * ratio + 0.02 * np.abs(moved)
    matrix = np.exp(-0.5 * (((np.arange(new) - new // 2)[:, None] - moved) / width) ** 2) / width
    return (matrix * (matrix > 1e-6) / np.sqrt(2 * np.pi)).astype(np.float32)


class Memory:
    """The model power of each time frame, by cell and by term, carried up in frequency.

    Frequencies are counted in samples of the spectrum.
    """

    def __init__(self, frames: int, spans: Array) -> None:
        self.spans, self.frequency = spans, 0
        self.by_cell: Array = np.zeros((frames, 1, 1), np.float32)
        self.by_term, self.terms = np.zeros((frames, 1), np.float32), np.zeros((1, len(spans)))

    def advance(self, frequency: int, operator: Operator) -> None:
        ratio, self.frequency = frequency / self.frequency if self.frequency else 1.0, frequency
        along_y, along_x = (_stretch(self.by_cell.shape[a], 2 * operator.modes[2 - a] + 1, ratio) for a in (1, 2))
        self.by_cell = MEMORY * along_y @ self.by_cell @ along_x.T
        moved, self.terms = self.terms * ratio, np.vstack([operator.terms, -operator.terms])
        square = (moved**2).sum(axis=1)[:, None] + (self.terms**2).sum(axis=1) - 2 * moved @ self.terms.T
        blur = np.exp(-np.minimum(square.astype(np.float32) / 2, 30)) / (2 * np.pi) ** (len(self.spans) / 2)
        self.by_term = MEMORY * self.by_term @ blur

    def cell_prior(self, sidelobe: float) -> Array:
        """(frame, Ky, Kx). A strong prior costs fidelity on irregular sampling, and is needed only on regular."""
        strength = LEAST_STRENGTH + (MOST_STRENGTH - LEAST_STRENGTH) * sidelobe**2
        share = self.by_cell / (self.by_cell.max(axis=(1, 2), keepdims=True) + 1e-30)
        return (share + np.float32(FLOOR)) ** np.float32(strength)

    def term_prior(self) -> Array:
        """(frame, term). Where the sampling cannot tell two moveouts apart, the smaller and the familiar one wins."""
        size = ((self.terms / (self.spans * (0.3 * self.frequency + 1))) ** 2).sum(axis=1)
        seen = self.by_term + 0.3 * self.by_term.mean(axis=0) + 1e-20
        share = seen / seen.max(axis=1, keepdims=True) + 0.01
        return ((1 + size) ** -MOVEOUT_PENALTY_EXPONENT * share**PRIOR_EXPONENT).astype(np.float32)

    def remember(self, frame: int, cells: Array, by_cell: Array, by_term: Array) -> None:
        self.by_cell[frame].reshape(-1)[cells] += by_cell
        self.by_term[frame] += by_term
