"""The semblance of all eight parameters, raised from the tensor estimate by a scan of C and Gauss-Newton steps."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from seisreg.arrays import Array, Floats
from seisreg.methods.crs.attributes.semblance import SuperGathers, super_gathers
from seisreg.methods.crs.recording import Recording
from seisreg.methods.crs.surfaces import TERMS, Surfaces

STEP = 2  # bins between refined surfaces
TRACES = 128  # of a super-gather
REACH = 3.5  # bins, within which they are drawn
RATIO = 1.04  # of neighbouring trials of C
TRIALS = 6  # on each side of the guide
ITERATIONS = 5
DAMPING = 0.01
CHANCE = 8  # noise alone reaches a semblance of up to this many times 1 / traces


def gauss_newton_step(phi: Array, times: Floats, delays: Array) -> Array:
    """Return the change of θ that explains the delays, δt = φ·δθ / 2t + a constant, by damped least squares."""
    points, count, _ = phi.shape
    # Terms of one order share a scale, so that a direction that was not recorded is damped away.
    size = np.sqrt(np.square(phi).mean(axis=1))
    size = np.maximum.reduceat(size, [0, 2, 5], axis=1)[:, None, [0, 0, 1, 1, 1, 2, 2, 2]] + 1e-3
    phi = phi / size
    rates = 0.5 / times.swapaxes(1, 2)
    pairs = (phi[..., None] * phi[..., None, :]).reshape(points, count, -1)
    mean = rates @ phi / count
    normal = (rates**2 @ pairs).reshape(points, -1, TERMS, TERMS) - count * mean[..., None] * mean[..., None, :]
    normal += DAMPING * np.square(rates).sum(axis=2)[..., None, None] * np.eye(TERMS, dtype=np.float32)
    right = (rates * (delays - delays.mean(axis=1, keepdims=True)).swapaxes(1, 2)) @ phi
    return (np.linalg.solve(normal, right[..., None])[..., 0] / size).swapaxes(1, 2)


def best_of(gathers: SuperGathers, trials: Iterable[tuple[Array, float]]) -> Array:
    """Return at each node the θ whose semblance, times its handicap, is highest; the earliest wins a tie."""
    theta = np.zeros(1, np.float32)
    best = np.full(1, -1, np.float32)
    for trial, handicap in trials:
        score = gathers.semblance(trial)[0] * handicap
        theta = np.where((score > best)[:, None], trial, theta)
        best = np.maximum(score, best)
    return theta


def climb(gathers: SuperGathers, theta: Array, period: float) -> tuple[Array, Array, Array]:
    """Return θ, its semblance and the energy of its stack. A step that lowers the semblance is halved."""
    delays = np.empty((*gathers.members.shape, len(gathers.zero)), np.float32)
    trial = theta
    best = np.full_like(theta[:, 0], -1)
    energy = np.zeros_like(theta[:, 0])
    for _ in range(ITERATIONS + 1):
        score, stacked = gathers.semblance(trial, delays)
        better = score > best
        theta = np.where(better[:, None], trial, theta)
        best = np.maximum(score, best)
        energy = np.where(better, stacked, energy)
        step = gauss_newton_step(gathers.phi, gathers.times(trial), delays.clip(-period / 4, period / 4))
        trial = np.where(better[:, None], trial + step, (theta + trial) / 2)
    return theta, best, energy


def refine(surfaces: Surfaces, recording: Recording, period: float) -> Surfaces:
    """Return them refined on a thinner lattice, with semblance as coherence. The dominant `period` is in samples."""
    lattice = surfaces.lattice.thinned(STEP)
    theta, semblance = surfaces.at(lattice.centres)
    refined = Surfaces(lattice, surfaces.axis, theta, np.empty_like(semblance), semblance)
    powers = sorted(range(-TRIALS, TRIALS + 1), key=abs)
    of_c = (np.arange(TERMS) >= 5).astype(np.float32)[:, None]
    for batch, gathers in super_gathers(refined, recording, period, TRACES, REACH):
        first = theta[batch]
        scanned = best_of(gathers, ((first * RATIO ** (power * of_c), 1 - 0.01 * abs(power)) for power in powers))
        climbed, semblance[batch], energy = climb(gathers, scanned, period)
        trust = (semblance[batch] * gathers.members.shape[1] / CHANCE - 1).clip(0, 1)
        theta[batch] = first + trust[:, None] * (climbed - first)
        refined.strength[batch] = energy + 1e-12
    return refined


def blurred(surfaces: Surfaces) -> Surfaces:
    """Return the surfaces, smoothed: where events interfere, a sum does best along a surface between them."""
    shape = surfaces.lattice.rows, surfaces.lattice.columns, -1, surfaces.axis.samples
    weights = np.sqrt(surfaces.strength).reshape(shape)
    above, below = (
        gaussian_filter(values, (1, 1, 0, 0.5), mode="nearest")
        for values in (surfaces.parameters.reshape(shape) * weights, weights)
    )
    return replace(surfaces, parameters=(above / below).reshape(surfaces.parameters.shape))
