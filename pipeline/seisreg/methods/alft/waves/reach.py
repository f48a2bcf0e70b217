"""How far the model grid reaches along each axis, in steps: as far as the band below showed a need for."""

from __future__ import annotations

import numpy as np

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
