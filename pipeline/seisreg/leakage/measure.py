"""How much of the earth a residual holds, by place and time.

Two halves of the shots are migrated apart. They share the earth and not the noise, so the product of their images is
the earth's power on average, and their difference shows what chance alone would give.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from seisreg.arrays import Floats, Mask, Points, Samples, Spectra
from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.leakage.fit import (
    BROAD_CHANCE_NODES,
    BROAD_NODES,
    CHANCE_NODES,
    EDGES,
    FOCUS_NODES,
    LEAST_CHANCE,
    ResidualFit,
    standing_out,
)
from seisreg.leakage.returning import after_nmo, fits_by_time
from seisreg.leakage.settings import LeakageScales
from seisreg.numerics.filters import smoothed, widened
from seisreg.signal.axis import TimeAxis

LEAST_SHOTS = 40  # with fewer, two halves of them would light different places, and the traces are halved instead
CAUTION = 1.75  # times the odds at which leakage is returned; under a mute, where few traces count, noise reaches 1.5
BROAD_MARGIN_NODES = 7, 7, 1, 3  # the box that is taken around a node of a weak and wide body
BROAD_ODDS = 14.0  # times the power of chance: noise alone reaches about 9
USUAL_PERIODS = 5.0  # the reach in time over which the usual power of the reflections is averaged
QUIETEST = 0.25  # of the mean power of all times: a time without reflections counts as no quieter


@dataclass(frozen=True)
class LeakedPower:
    """Powers are (x, y, time) of a migration, in units of the usual power of the recorded reflections at that time."""

    origin: Points  # of the nodes, in the traces' frame
    step: float
    times: Floats
    recorded: Floats
    leaked: Floats  # zero where nothing stands out of chance
    covered: Mask  # (x, y): the nodes that have traces

    def between(self, first: float, last: float) -> LeakedPower:
        """Return the part within these times, which is never empty."""
        kept = slice(*np.abs(self.times - [[first], [last]]).argmin(axis=1) + np.array([0, 1]))
        return replace(self, times=self.times[kept], recorded=self.recorded[..., kept], leaked=self.leaked[..., kept])


def measured(
    scales: LeakageScales,
    traces: Samples,
    residuals: Samples,
    positions: Positions,
    axis: TimeAxis,
    velocity: VelocityField,
) -> LeakedPower | None:
    """Return the earth's power in recorded traces and in their residuals. None, if they are too few for an image."""
    flat = after_nmo(traces, positions, axis, velocity)
    in_first = _first_half(positions)
    times = np.arange(axis.times[0], axis.times[-1], 1 / scales.highest_hz)
    parts = []
    for fit, samples, taper in fits_by_time(scales, residuals, positions, positions[:0], axis, velocity):
        # Under the residuals' weights, so that the two images compare.
        spectra = fit.space.analysed(flat[:, samples]) * (fit.gains / fit.scale)[..., None]
        recorded = _focused(_product(*_images(fit, spectra, in_first)))
        leaked = _beyond_chance(*_images(fit, fit.left, in_first))
        covered = _covered(fit, positions)
        usual = _usual(recorded[covered].mean(axis=0), scales.dominant_hz / fit.space.hertz[-1])
        shares = np.interp(times, axis.times[samples], taper, left=0, right=0)
        nearest = np.abs(fit.space.times - times[:, None]).argmin(axis=1)
        parts.append((np.stack([recorded, leaked]) / usual)[..., nearest] * shares)
    if not parts:
        return None
    recorded, leaked = np.sum(parts, axis=0) * covered[..., None]
    return LeakedPower(fit.space.origin, fit.space.step, times, recorded, leaked, covered)


def _first_half(positions: Positions) -> Mask:
    """Return a random half of the traces. Shots stay whole, since the traces of one may share their noise."""
    shots, members = np.unique(positions.source, axis=0, return_inverse=True)
    members = members.ravel() if len(shots) >= LEAST_SHOTS else np.arange(len(positions))
    return np.random.default_rng(1).permutation(members.max() + 1)[members] % 2 == 0


def _images(fit: ResidualFit, spectra: Spectra, in_first: Mask) -> list[Spectra]:
    """Return the image of each half of the traces."""
    return [fit.space.migrated(fit.sampling.adjoint(spectra, fit.gains * half)) for half in (in_first, ~in_first)]


def _product(first: Spectra, second: Spectra) -> Floats:
    return (first * second.conj()).real


def _focused(power: Floats) -> Floats:
    """Return (x, y, time): the power of all terms of offset, averaged over the size of a focused point."""
    return smoothed(power, FOCUS_NODES, EDGES).sum(axis=2)


def _beyond_chance(first: Spectra, second: Spectra) -> Floats:
    """Return the power that two images share, around the places where their sum stands out of their difference."""
    is_focused = standing_out(_odds(first, second, CHANCE_NODES) / CAUTION) > 0
    focused = _focused(_product(first, second) * is_focused)
    first, second = (smoothed(half, BROAD_NODES, EDGES) for half in (first, second))
    odds = smoothed(_odds(first, second, BROAD_CHANCE_NODES), FOCUS_NODES, EDGES)
    is_broad = widened(odds > BROAD_ODDS, BROAD_MARGIN_NODES)
    return np.maximum(focused, _focused(_product(first, second) * is_broad)).clip(min=0)


def _odds(first: Spectra, second: Spectra, widths: tuple[float, ...]) -> Floats:
    """Return the power of two images' sum, over that of their difference averaged over these widths."""
    power = np.square(np.abs(first - second))
    # Chance follows the fold, which ends at the rim. The average is of how it departs from that pattern.
    pattern = power.mean(axis=(2, 3), keepdims=True) + 1e-30
    smooth, smooth_pattern = (smoothed(values, widths, EDGES) for values in (power, pattern))
    chance = pattern * (smooth / smooth_pattern)
    chance += LEAST_CHANCE * chance.max(axis=(0, 1), keepdims=True) + 1e-30
    return np.square(np.abs(first + second)) / chance


def _covered(fit: ResidualFit, positions: Positions) -> Mask:
    """Return the nodes that lie among the traces."""
    space = fit.space
    covered = np.zeros(space.shape, bool)
    covered[tuple((np.rint((positions.midpoint - space.origin) / space.step).astype(int) % space.shape).T)] = True
    return ndimage.minimum_filter(ndimage.maximum_filter(covered, 5), 5)


def _usual(by_time: Floats, periods_a_node: float) -> Floats:
    """Return the power against which leakage is held at each time."""
    by_time = np.maximum(by_time, 0)
    smooth = ndimage.gaussian_filter1d(by_time, USUAL_PERIODS / periods_a_node)
    return np.maximum(smooth, QUIETEST * by_time.mean()) + 1e-30
