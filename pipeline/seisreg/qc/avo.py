"""The AVO of the input and of the output over a time gate.

At each time, amplitude = intercept + gradient sin² θ, with θ the angle of a straight ray. Noise would add to the RMS
of the input's terms, so its traces are fitted in two halves, whose product holds none on average.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy import ndimage

from seisreg.arrays import Floats
from seisreg.qc.image.preview import Pair, Preview
from seisreg.qc.image.scene import Box, Scene
from seisreg.qc.image.summing import gathers_in
from seisreg.qc.reading import Side, flattened

Gate = tuple[float, float]  # its first and last zero-offset time, in seconds
MAPS = "intercept", "gradient", "product"  # the RMS of the first two over the gate, and the mean of their product
GATE_SECONDS = 0.048  # of a gate that is not given: about a wavelet
POOLED_BINS = 1.2  # the standard deviation of the pooling, since one bin of the input has too few traces for a gradient
LEAST_SPREAD = 0.02  # the standard deviation of sin² θ, without which there is no gradient
LEAST_WEIGHT = 0.2  # of that of a usual bin: a bin with less is left blank


@dataclass(frozen=True)
class Avo:
    gate: Gate
    means: dict[str, Pair]  # by `MAPS`: (y, x) of the squares and of the product; NaN where the angles are too few

    @property
    def maps(self) -> dict[str, Pair]:
        return {name: pair.mapped(partial(_as_shown, name)) for name, pair in self.means.items()}

    def scores(self) -> dict[str, Any]:
        """Return its part of the JSON: each side over all bins that both have, and the RMS of the maps' difference."""
        scores: dict[str, Any] = {"gate_ms": [round(1000 * time, 1) for time in self.gate]}
        for (name, means), maps in zip(self.means.items(), self.maps.values(), strict=True):
            known = np.isfinite(means.views).all(axis=0)
            found = [_as_shown(name, side[known].mean()) for side in means.views]
            if maps.after is not None:
                found.append(np.sqrt(np.square(maps.after - maps.before)[known].mean()))
            rounded = (float(f"{value:.4g}") for value in found)
            scores[name] = dict(zip_longest(("input", "output", "rms_difference"), rounded))
        return scores


def _as_shown(name: str, means: Floats) -> Floats:
    return means if name == "product" else np.sqrt(np.maximum(means, 0))


def avo_of(images: Preview, gate: Gate | None, time: float | None) -> Avo | None:
    """Return it over the images' area. None without a velocity, or where the angles hardly differ.

    Without a gate it is taken around `time`, or else around the strongest time of the stack.
    """
    scene = images.scene
    if not scene.plan.velocity:
        return None
    axis = scene.plan.result.axis
    if gate is None:
        strongest = axis.times[np.nansum(np.abs(images.stack.views[-1]), axis=(0, 1)).argmax()]
        middle = float(strongest) if time is None else time
        gate = middle - GATE_SECONDS / 2, middle + GATE_SECONDS / 2
    first, last = np.rint((np.array(gate) - axis.delay) / axis.interval).astype(int).clip(0, axis.samples - 1)
    samples = slice(first, last + 1)
    sides = np.array([_means(scene, side, images.area, samples) for side in scene.sides])
    if not np.isfinite(sides).all(axis=(0, 1)).any():
        return None
    means = {name: Pair.of(list(sides[:, number])) for number, name in enumerate(MAPS)}
    return Avo((float(axis.times[first]), float(axis.times[last])), means)


def _means(scene: Scene, side: Side, area: Box, gate: slice) -> Floats:
    """Return (map, y, x) of one side."""
    fits = [_fitted(sums) for sums in _sums(scene, side, area, gate, 2 if side == "input" else 1)]
    intercept, gradient = fits[0]
    other_intercept, other_gradient = fits[-1]
    mixed = (intercept * other_gradient + gradient * other_intercept) / 2
    products = np.array([intercept * other_intercept, gradient * other_gradient, mixed])
    return np.ma.masked_invalid(products).mean(axis=3).filled(np.nan)


def _sums(scene: Scene, side: Side, area: Box, gate: slice, parts: int) -> Floats:
    """Return (part, 5, y, x, time): weighted sums of 1, s, s², a and a s, for amplitudes a at s = sin² θ."""
    times = scene.plan.result.axis.times[gate]
    sums = np.zeros((parts, 5, *area.shape, len(times)), np.float32)
    random = np.random.default_rng(0)
    for gathers in gathers_in(scene, side, area):
        x, y = area.places(gathers.bins)[gathers.member].T
        part = random.integers(parts, size=len(x))
        amplitudes = flattened(scene.plan, gathers.positions, gathers.traces)[:, gate]
        paths = scene.velocities(gathers.positions.midpoint)[:, gate] * times
        squares = np.square(gathers.positions.distance)[:, None]
        sines = squares / (squares + np.square(paths) + 1e-30)
        weights = gathers.mute[:, gate] * (amplitudes != 0)
        for number, values in enumerate((1, sines, sines**2, amplitudes, amplitudes * sines)):
            np.add.at(sums[:, number], (part, y, x), (weights * values).astype(np.float32))
    return sums


def _fitted(sums: Floats) -> tuple[Floats, Floats]:
    """Return the intercept and the gradient of least squares, as (y, x, time)."""
    weight, *others = ndimage.gaussian_filter(sums, (0, POOLED_BINS, POOLED_BINS, 0), output=float, mode="constant")
    sine, square, amplitude, product = (values / (weight + 1e-30) for values in others)
    variance = square - sine**2
    usual = np.square(weight).sum() / (weight.sum() + 1e-30)
    is_known = (weight > LEAST_WEIGHT * usual) & (variance > LEAST_SPREAD**2)
    gradient = (product - amplitude * sine) / np.where(is_known, variance, np.nan)
    return amplitude - gradient * sine, gradient
