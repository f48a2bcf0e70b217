"""The part of a residual that stands out of chance, as a wavefield.

Channels and diffractors focus in the image, and planes in wavenumber; noise does neither. Chance is the same stack
with a random sign on each trace. What exceeds it is selected, and then fitted by least squares and not shrunk, since
it is shrinkage that lost it in the first place.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from seisreg.arrays import Floats, Mask, Points, Samples, Spectra
from seisreg.geometry.positions import Positions
from seisreg.leakage.sampling import OffsetBasis, TraceSampling
from seisreg.leakage.space import ImageSpace
from seisreg.numerics.filters import smoothed, widened

IMAGE_ODDS = 4.0  # times the power of chance, over a few nodes: noise alone gives that to one node in a million
PLANE_ODDS = 4.0  # the same over three by three wavenumbers, which noise gives to about one in ten thousand
FOCUS_NODES = 1.2, 1.2, 0, 0.7  # over which an image's power is averaged: the size of a focused point
CHANCE_NODES = 5, 5, 0, 4  # and that of chance, which only follows the fold and the noise
MARGIN_NODES = 3, 3, 1, 3  # the box that is taken around a selected node, for the tails of the wavelet
BROAD_NODES = 2, 2, 0, 0  # over which the image itself is averaged, so that a weak and wide body stands out
BODY_ODDS = 12.0  # for such an average, which has far fewer independent values
BROAD_CHANCE_NODES = (9, 9, 0, 4)  # as CHANCE_NODES, at that scale
BODY_MARGIN_NODES = (11, 11, 1, 3)  # as MARGIN_NODES, at that scale
LEAST_CHANCE = 0.01  # of its greatest: beyond the traces there is next to none, and anything would stand out of it
LEAST_TERM_SPREAD = 0.1  # of a term of offset or azimuth over the traces; with less it cannot be told from the others
LEAST_COVERAGE = 0.3  # of a frame, that a trace must have live to count in it
BURST = 3.0  # times what is usual for a trace and a frame: more is taken for its own noise
QUIETEST = 0.25  # of the usual noise: a quieter trace counts for no more
FOLD_NODES = 3.0  # over which the fold is evened out, so that thin places are fitted as fast as full ones
THINNEST = 0.3  # of the usual fold: a thinner place is raised no further
EDGES = "wrap", "wrap", "nearest", "nearest"  # of an image


class ResidualFit:
    """Residual traces after NMO, zero where they are not live, as weighted spectra."""

    def __init__(self, space: ImageSpace, positions: Positions, traces: Samples) -> None:
        self.space = space
        self.terms = OffsetBasis.over(positions.offset, 1, LEAST_TERM_SPREAD)
        self.sampling = TraceSampling(space, positions, self.terms)
        self.scale = max(traces.max(), -traces.min()) + np.float32(1e-30)  # so that powers fit single precision
        self.left = space.analysed(traces)
        self.left /= self.scale
        self.gains = _gains(space, positions.midpoint, self.left, traces != 0)
        self.left *= self.gains[..., None]
        self._positions = positions

    def chance(self) -> tuple[Floats, Floats, Floats]:
        """Return the power that noise alone would give the image, the broadened image, and a wavefield's first term."""
        signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), self.gains.shape[1])
        amplitude = replace(self.terms, mixing=self.terms.mixing[:, :1])
        plain = TraceSampling(self.space, self._positions, amplitude, dip_moveout=False)
        wavefield = plain.adjoint(self.left, self.gains * signs)
        image = self.space.migrated(wavefield)
        in_image = _chance_level(image, CHANCE_NODES)
        in_bodies = _chance_level(_broadened(image), BROAD_CHANCE_NODES)
        in_planes = _power(wavefield[:, :, 0])
        in_planes = in_planes.sum(axis=1, keepdims=True) / np.count_nonzero(in_planes, axis=1)[:, None].clip(1)
        in_planes += LEAST_CHANCE * in_planes.max(axis=2, keepdims=True) + 1e-30
        return in_image, in_bodies, in_planes

    def fitted(self, steps: int, everywhere: bool = False) -> Spectra | None:
        """Return the wavefield after so many steps. None, if nothing stands out.

        It uses up `left`. `everywhere` fits the amplitude and its gradient whether they stand out or not, which is
        linear in the residual.
        """
        image_chance, body_chance, plane_chance = self.chance()
        model = previous = None
        in_image = in_bodies = in_planes = np.zeros((), np.float32)
        for step in range(steps):
            stack = self.sampling.adjoint(self.left, self.gains)
            image = self.space.migrated(stack)
            in_image = np.maximum(in_image, standing_out(_power(image) / image_chance))
            if everywhere:
                in_image[:, :, :2] = 1
            broad = _broadened(image)
            in_bodies = np.maximum(in_bodies, _bodies(_power(broad) / body_chance))
            direction = self.space.demigrated(image * in_image + _broadened(broad * in_bodies) * (1 - in_image))
            if model is not None or not in_image.any():  # the flanks of what focuses are left to the image
                in_planes = np.maximum(in_planes, self._planes(_power(stack[:, :, 0]) / plane_chance))
                direction[:, :, 0] += np.float32(_dot(image, image) / _dot(stack, stack)) * stack[:, :, 0] * in_planes
            if not (in_image.any() or in_bodies.any() or in_planes.any()):
                return None
            change = self.sampling.forward(direction, self.gains)
            if previous:  # conjugate directions
                overlap = np.float32(_dot(previous[1], change) / _dot(previous[1], previous[1]))
                direction -= overlap * previous[0]
                _subtract(change, overlap, previous[1])
            previous = direction, change
            length = np.float32(_dot(change, self.left) / _dot(change, change))
            if step < steps - 1:
                _subtract(self.left, length, change)
            model = length * direction if model is None else model + length * direction
        return model

    def _planes(self, odds: Floats) -> Mask:
        width = (1, 3, 3, 1) if self.space.shape[1] > 1 else (1, 3, 1, 3)
        by_wavenumber = odds.reshape(len(odds), *self.space.shape, -1)
        return ndimage.uniform_filter(by_wavenumber, width, mode="wrap").reshape(odds.shape) > PLANE_ODDS

    def traces_at(self, wavefield: Spectra, positions: Positions) -> Samples:
        """Return the traces of a fitted wavefield, after NMO."""
        gains = np.full((len(wavefield), len(positions)), self.scale, np.float32)
        sampling = TraceSampling(self.space, positions, self.terms, finely=True)
        return self.space.synthesized(sampling.forward(wavefield, gains))


def standing_out(odds: Floats) -> Floats:
    """Return the share of an image's power that is no chance, around the features that these odds mark, and else 0.

    It only sets the order in which least squares takes things up: the strong parts are fitted whole.
    """
    odds = smoothed(odds, FOCUS_NODES, EDGES)
    return _around(odds > IMAGE_ODDS, MARGIN_NODES) * np.maximum(1 - 1 / (odds + 1e-30), 0)


def _around(found: Mask, margin: tuple[int, ...]) -> Mask:
    """Return these nodes with their margin. An amplitude comes with its gradient, or AVO would be biased."""
    found[:, :, :2] = found[:, :, :2].any(axis=2, keepdims=True)
    return widened(found, margin)


def _broadened(image: Spectra) -> Spectra:
    return smoothed(image, BROAD_NODES, EDGES)


def _bodies(odds: Floats) -> Mask:
    """Return where the power of a broadened image, given over that of chance, marks a weak and wide anomaly."""
    return _around(smoothed(odds, FOCUS_NODES, EDGES) > BODY_ODDS, BODY_MARGIN_NODES)


def _chance_level(image: Spectra, nodes: tuple[float, ...]) -> Floats:
    level = smoothed(_power(image), nodes, EDGES)
    return level + LEAST_CHANCE * level.max(axis=(0, 1), keepdims=True) + 1e-30


def _power(values: Spectra) -> Floats:
    return np.square(np.abs(values))


def _subtract(values: Spectra, factor: np.float32, others: Spectra) -> None:
    for frame, other in zip(values, others, strict=True):  # which spares a copy of all
        frame -= factor * other


def _dot(left: Spectra, right: Spectra) -> float:
    return float(left.reshape(-1).view(np.float32) @ right.reshape(-1).view(np.float32)) + 1e-30


def _gains(space: ImageSpace, midpoints: Points, spectra: Spectra, live: Mask) -> Floats:
    """Return (frame, trace): the root of each trace's weight, by its noise, its mute and the fold around it."""
    coverage = space.frames.coverage(live)
    coverage /= coverage.max(axis=1, keepdims=True) + np.float32(1e-30)
    counted = coverage > LEAST_COVERAGE
    noise = np.array([np.vecdot(frame, frame) for frame in spectra.view(np.float32)]) / np.maximum(
        coverage, LEAST_COVERAGE
    )
    usual = [np.median(row[heard]) if heard.any() else 0 for row, heard in zip(noise, counted, strict=True)]
    noise /= np.array(usual, np.float32)[:, None] + 1e-6 * noise.mean() + np.float32(1e-30)
    of_trace = (noise * counted).sum(axis=0) / counted.sum(axis=0).clip(1)
    weights = counted * coverage**2 / (np.maximum(of_trace, noise / BURST) + QUIETEST)

    nodes = np.rint((midpoints - space.origin) / space.step).astype(int) % space.shape
    fold = np.zeros(space.shape)
    np.add.at(fold, tuple(nodes.T), weights.max(axis=0))
    fold = ndimage.gaussian_filter(fold, FOLD_NODES, mode="nearest")[tuple(nodes.T)]
    weights /= np.maximum(fold, THINNEST * np.median(fold)) + 1e-30
    totals = weights.sum(axis=1, keepdims=True)
    weights /= np.maximum(totals / (totals.max() + 1e-30), THINNEST)
    return np.sqrt(weights).astype(np.float32)
