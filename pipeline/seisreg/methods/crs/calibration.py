"""The variogram, taken from the data: the one under which recorded traces are best predicted from their neighbours."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Samples, subset
from seisreg.geometry.positions import Positions
from seisreg.methods.crs.gathers import Variogram, select
from seisreg.methods.crs.recording import Binned, Recording
from seisreg.methods.crs.settings import Aperture
from seisreg.methods.crs.summation import stand_in, steady_weights, sum_along
from seisreg.methods.crs.surfaces import Surfaces
from seisreg.numerics.kriging import Covariance, kriging_weights
from seisreg.signal.quality import energies
from seisreg.signal.wiener import wiener_gain, with_gain

PROBES = 128
LEAST_STEP_GAIN = (
    0.0005  # of the misfit, for a step of the search: most of a noisy probe's is its own, whatever the weights
)
EARLY_TRIALS = 16  # slownesses of refractions
EARLY_NEIGHBOURS = 12  # of a probe, in their scan
EARLY_LIMITS = 1.0, 1.4  # times the direct wave's time: until when refractions may outweigh reflections
WORTHWHILE = 0.15  # the least share of the error that a filter, or a moveout of refractions, must remove
FAINTEST = 0.1  # of the loudest probe: a fainter one is not raised to its level, even if most are silent
NEGLIGIBLE = 3e-4  # the least that a filter must remove, as a share of the signal
# Natural logarithms of the factors on the three ranges and the nugget. The last follows the valley in which
# longer ranges make up for less noise.
_MOVES = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 3], [1, 1, 1, -2]], float)
# Probes along the cables say little of the azimuths between them. So a range in azimuth that is shorter than usual
# must lower the error by this share for each factor of e.
AZIMUTH_PRIOR = 0.03
_USUAL_AZIMUTH = np.log(2)
_LOWEST = np.log([1 / 30, 1 / 30, 1 / 30, 1e-6])
_HIGHEST = np.log([10, 30, 30, 100])


def _descend(cost: Callable[[Array], float], point: Array, steps: tuple[float, ...]) -> Array:
    """Return the point of least cost that a pattern search finds."""
    least = cost(point)
    for step in steps:
        for move in _MOVES:
            for sign in (1, -1):
                moved = False
                while (tried := cost(new := (point + sign * step * move).clip(_LOWEST, _HIGHEST))) < least * (
                    1 - LEAST_STEP_GAIN
                ):
                    point = new
                    least = tried
                    moved = True
                if moved:
                    break
    return point


def _gain(truth: Samples, predicted: Array, weights: Floats) -> Array | None:
    """Return the Wiener gain, if it is worth applying. A probe louder than the median counts for no more than that."""
    sizes = np.linalg.norm(truth, axis=1, keepdims=True)
    scale = np.maximum(sizes, max(np.median(sizes), FAINTEST * sizes.max(), 1e-15))
    truth = truth / scale
    predicted = predicted / scale
    gain = wiener_gain(predicted, truth)
    before, after = (energies(truth - traces).sum() for traces in (predicted, with_gain(predicted, gain)))
    # A probe's own noise is part of its misfit, and no filter removes that.
    passed = np.square(weights).sum(axis=1).mean()
    least = max(WORTHWHILE * before * passed / (1 + passed), NEGLIGIBLE * energies(truth).sum())
    return gain if before - after > least else None


def _shrinkage(point: Array) -> Array:
    """Return the factors that turn the first variogram's coordinates into those at a point of the search."""
    return np.exp(-point[[0, 0, 1, 2, 2]]).astype(np.float32)


def _draw(binned: Binned, known: Array, sample: Positions, asked: Array, aperture: Aperture) -> tuple[Array, Array]:
    """Return the recorded trace nearest to each wanted one, and the others around it that are no nearer than that.

    So a probe is about as hard to predict as a wanted trace.
    """
    nearest = select(binned, known, sample, asked, aperture._replace(most=1))[:, 0]
    rows = nearest[nearest >= 0]
    asked = asked[nearest >= 0]
    blind = np.linalg.norm(known[rows] - asked, axis=1) + 1e-5
    members = select(binned, known, binned.positions[rows], known[rows], aperture, blind)
    return rows[members[:, 0] >= 0], members[members[:, 0] >= 0]


class _Probes:
    """Recorded traces that are left out, with their neighbours aligned once for all trials of the weights."""

    def __init__(
        self, surfaces: Surfaces, recording: Recording, base: Array, rows: Indices, members: Indices, point: Array
    ) -> None:
        used, local = np.unique(members, return_inverse=True)
        self.members = np.where(members < 0, -1, local.reshape(members.shape)).astype(np.int32)
        self.known = base[used]
        self.asked = base[rows]
        self.noisiness = recording.noisiness[members]
        self.truth = recording.traces[rows]

        places = recording.binned.positions[np.repeat(rows, members.shape[1])]
        ones = np.ones((members.size, 1), "f4")
        aligned, present = (
            sum_along(surfaces, one, places, members.reshape(-1, 1), ones).reshape(*members.shape, -1)
            for one in (recording, recording.presence)
        )
        steady = steady_weights(self.weights(point))[:, None]
        aligned += (1 - present) * stand_in(steady @ aligned, steady @ present)
        self.misfits = (aligned - self.truth[:, None]) * recording.presence.traces[rows, None]
        self.gram = self.misfits @ self.misfits.swapaxes(1, 2)

    def weights(self, point: Array) -> Array:
        shrink = _shrinkage(point)
        nuggets = np.float32(np.exp(point[3])) * self.noisiness
        return kriging_weights(self.known * shrink, self.asked * shrink, self.members, nuggets, Covariance.HYPERBOLIC)

    def cost(self, point: Array) -> float:
        """Return the sum of the errors' norms, not of their squares, so that a few wild traces do not decide."""
        weights = self.weights(point)[:, None]
        errors = np.sqrt(np.abs(weights @ self.gram @ weights.swapaxes(1, 2)))
        return float(errors.sum() * (1 + AZIMUTH_PRIOR * max(_USUAL_AZIMUTH - point[2], 0)))

    def gain(self, point: Array) -> Array | None:
        weights = self.weights(point)
        return _gain(self.truth, self.truth + (weights[:, None] @ self.misfits)[:, 0], weights)


def calibrate(
    surfaces: Surfaces, recording: Recording, wanted: Positions, aperture: Aperture
) -> tuple[Variogram, Array | None]:
    """Return the variogram, and a gain by frequency where the sum is worth filtering."""
    binned = recording.binned
    first = Variogram.guessed(binned, aperture.reciprocity)
    sample = wanted[subset(len(wanted), PROBES)]
    base = first.coordinates(binned.positions)
    point = np.log([1, 1, 1, first.nugget])
    # The neighbours depend on the ranges, so they are chosen again once those are roughly known.
    for steps in ((0.7,), (0.5, 0.25)):
        shrink = _shrinkage(point)
        rows, members = _draw(binned, base * shrink, sample, first.coordinates(sample) * shrink, aperture)
        if not len(rows):
            return first, None
        probes = _Probes(surfaces, recording, base, rows, members, point)
        point = _descend(probes.cost, point, steps)
    ranges = np.exp(point) * (first.midpoint_range, first.offset_range, first.azimuth_range, 1)
    midpoint, offset, azimuth, nugget = ranges.tolist()
    return Variogram(midpoint, offset, azimuth, nugget, first.typical_offset, first.reciprocity), probes.gain(point)


def with_refractions(
    surfaces: Surfaces, recording: Recording, wanted: Positions, aperture: Aperture, speed: float
) -> Surfaces:
    """Return the surfaces with the refractions that best predict left-out traces. `speed` is the guide's least."""
    binned = recording.binned
    first = Variogram.guessed(binned, aperture.reciprocity)
    known = first.coordinates(binned.positions)
    sample = wanted[subset(len(wanted), PROBES)]
    rows, members = _draw(binned, known, sample, first.coordinates(sample), aperture._replace(most=EARLY_NEIGHBOURS))
    if not len(rows):
        return surfaces
    nuggets = first.nugget * recording.noisiness[members]
    weights = kriging_weights(known, known[rows], members, nuggets, Covariance.HYPERBOLIC)

    def misfit(trial: Surfaces) -> float:
        predicted = sum_along(trial, recording, binned.positions[rows], members, weights)
        return energies(predicted - recording.traces[rows]).sum()

    direct = 1 / (speed * recording.axis.interval)
    trials = itertools.product(np.linspace(0, direct, EARLY_TRIALS).tolist(), [direct * late for late in EARLY_LIMITS])
    best = min((replace(surfaces, refractions=trial) for trial in trials), key=misfit)
    return best if misfit(best) < (1 - WORTHWHILE) * misfit(surfaces) else surfaces
