"""What the lower frequencies tell a band: how far its model grid must reach, and which wavenumbers to favour.

A wavenumber is favoured by the energy found along its dip below, which carries the interpolation beyond aliasing.
"""

from __future__ import annotations

import numpy as np
import scipy.fft

from seisreg.arrays import Array
from seisreg.methods.alft.settings import Alft
from seisreg.methods.alft.waves.axes import Axes
from seisreg.methods.alft.waves.kernels.operator import STEP, BandTransform

LINEAR_SHIFT = 1.0  # time frames, by which a straight event may move across a window
PARABOLIC_SHIFT = 0.5  # the same for moveout
STEEP_SHIFT = 2.0  # the same along midpoint, where steep events need it
STEEP_SHARE = 3e-3  # the least share of the power that they must have
MOST_MODES = 40
MOST_TERMS = 1200
NARROWING = 0.5  # from one band to the next, at most: a weak band shows only its strongest events
MARGIN = 2.0  # steps, for amplitudes that vary and events that curve; less on an axis that is nearly flat
MEMORY = 0.8  # of the pooled power, from one frequency to the next
FLOOR = 1e-3  # the prior of a dip that was never seen, so that a new event can still be picked
LEAST_STRENGTH = 0.2
MOST_STRENGTH = 1.0
MOVEOUT_PENALTY_EXPONENT = 0.35  # of the prior of a term, on its size
PRIOR_EXPONENT = 0.15  # likewise, on the power that lower frequencies had there


class Reach:
    """Frequencies are counted in samples of a frame's spectrum, so a shift of one frame is that many cycles."""

    def __init__(self, settings: Alft, axes: Axes, duration: float) -> None:
        self.axes = axes
        self.duration = duration
        self.ceiling = axes.spans * np.where(axes.is_offset & (axes.curved or axes.even), PARABOLIC_SHIFT, LINEAR_SHIFT)
        self.steep = np.where(axes.is_offset, self.ceiling, axes.spans * STEEP_SHIFT)
        self.given = np.full(len(axes.spans), np.nan)
        extent = axes.extents
        if settings.max_dip:
            self.given = np.where(axes.is_offset & axes.curved, np.nan, settings.max_dip / 1000 * extent / duration)
        if settings.moveout_range:
            moveout = np.linalg.norm(axes.to_physical[:, 2:] * settings.moveout_range, axis=1) * extent**2 / 1e9
            self.given = np.where(axes.is_offset, moveout / duration, self.given)
        self.shifts = np.where(np.isnan(self.given), self.steep, self.given)  # across the window, in frames

    def steps(self, frequency: int) -> Array:
        steps = self.shifts * frequency / STEP + MARGIN * np.minimum(3 * self.axes.spans, 1)
        steps[:2] = np.minimum(steps[:2], MOST_MODES)
        while np.prod(2 * steps[2:] + 1) * 0.55 > MOST_TERMS:
            steps[2:] *= 0.95
        return steps

    def learn(
        self, operator: BandTransform, cell_power: Array, term_power: Array, frequency: float, negligible: float
    ) -> None:
        """Narrow or widen the reach, so that the share of this band's power beyond it is `negligible`."""
        rows, columns = np.indices(cell_power.shape).reshape(2, -1)
        distances = [columns - operator.modes[0], rows - operator.modes[1], *np.tile(operator.terms, (2, 1)).T]
        for axis in np.flatnonzero(np.isnan(self.given)):
            profile = np.bincount(np.abs(distances[axis]), cell_power.ravel() if axis < 2 else term_power)
            beyond = np.append(np.cumsum(profile[::-1])[::-1][1:], 0) / profile.sum() + 1e-9
            shares = np.array([negligible, max(negligible, STEEP_SHARE)])
            needed = np.interp(-np.log(shares), -np.log(beyond), np.arange(len(profile)))
            # One step of that is the blur of the window, which does not grow with frequency.
            allowed = np.minimum((needed - 1) * STEP / frequency, [self.ceiling[axis], self.steep[axis]])
            self.shifts[axis] = max(*allowed, NARROWING * self.shifts[axis])

    def described(self) -> dict[str, float]:
        """Return the present reach, in the units of the settings."""
        limits = np.linalg.norm(self.shifts[:, None] * self.duration * self.axes.to_physical, axis=0)
        if not self.axes.curved:
            return {"max_dip": 1000 * limits[: 2 if limits[:2].any() else None].max()}
        moveouts = {f"max_moveout {name}": 1e9 * limit for name, limit in zip("QRS", limits[2:], strict=True)}
        return {"max_dip": 1000 * limits[:2].max(), **moveouts}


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
        self.terms = operator.both_terms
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
