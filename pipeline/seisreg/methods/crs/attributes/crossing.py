"""A second dip where events cross.

The first surfaces' own stack is taken from every recorded trace. A scan of what remains finds the second surfaces,
and its stack along them is the second event. A sum along the first surfaces smears that event in a way that can be
computed, so what it misses is added back.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seisreg.arrays import Array, Floats, Indices, subset
from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.crs.attributes.semblance import CHANCE, TRACES, best_of, climb, super_gathers
from seisreg.methods.crs.gathers import Variogram, equal_weights, select
from seisreg.methods.crs.recording import Binned, Recording, pad
from seisreg.methods.crs.settings import Aperture
from seisreg.methods.crs.summation import sum_along
from seisreg.methods.crs.surfaces import Surfaces

STEEPEST = 0.8  # the sine of the steepest dip scanned
SLOPES = 4  # trials from flat to there
SCAN_TRACES = 80
SCAN_REACH = 3.0  # bins: a small aperture, which tolerates so coarse a scan
STACKED = 32
# What is left of the first event beside a hole can pass for a second one, but not this well over this many bins.
LEAST_SEMBLANCE = 0.35
REACH = 5.0
Sums = tuple[Positions, Indices, Floats]  # the wanted traces, and the members and weights of their sums


def _partial_stack(surfaces: Surfaces, recording: Recording, wanted: Positions) -> Array:
    """Return a plain mean, of every other trace so that it reaches far enough to tell dips apart."""
    binned = recording.binned
    drawn = np.sort(subset(len(binned.order), (len(binned.order) + 1) // 2))
    half = Binned.of(binned.positions[drawn], tuple(binned.lattice.spacing))
    scale = Variogram.guessed(binned, reciprocity=True)
    aperture = Aperture((2, 2), (0.0, np.inf), 8 * STACKED, 6 * STACKED, STACKED, True)
    members = select(half, scale.coordinates(half.positions), wanted, scale.coordinates(wanted), aperture)
    rows = np.where(members < 0, -1, drawn[half.order][members]).astype(np.int32)
    return sum_along(surfaces, recording, wanted, rows, equal_weights(rows))


def _planes(t0: Array, slowness: Array, axes: tuple[bool, bool]) -> Iterator[tuple[Array, float]]:
    """Yield θ of planes under the guide velocity, for which B = 0 and C = 4 / v² - AAᵀ. `slowness` is 2 / v."""
    along, across = (range(-SLOPES, SLOPES + 1) if extended else [0] for extended in axes)
    for column in along:
        for row in across:
            if column**2 + row**2 <= SLOPES**2 + 1:
                x, y = (slowness * (STEEPEST * step / SLOPES) for step in (column, row))
                c = slowness**2
                yield np.stack([2 * t0 * x, 2 * t0 * y, x * x, x * y, y * y, c - x * x, -x * y, c - y * y], axis=1), 1.0


def missed_second_dip(
    first: Surfaces, summed: Surfaces, recording: Recording, velocity: VelocityField, period: float, sums: Sums
) -> Array:
    """Return what a sum along the surfaces `summed` loses of events that cross the `first`, (wanted, time)."""
    remainder = replace(recording, padded=recording.padded.copy())
    remainder.traces[:] -= _partial_stack(first, recording, recording.binned.positions)
    slowness = 2 / (velocity.at(first.lattice.centres, first.axis.times) * np.float32(recording.axis.interval))
    axes = recording.binned.lattice.columns > 1, recording.binned.lattice.rows > 1
    theta = np.empty_like(first.parameters)
    strength = np.empty_like(first.strength)
    for batch, gathers in super_gathers(first, remainder, period, SCAN_TRACES, SCAN_REACH):
        theta[batch] = best_of(gathers, _planes(first.zero, slowness[batch], axes))
    for batch, gathers in super_gathers(first, remainder, period, TRACES, REACH):
        climbed, semblance, strength[batch] = climb(gathers, theta[batch], period)
        is_event = semblance > max(LEAST_SEMBLANCE, CHANCE / gathers.members.shape[1])
        theta[batch] = np.where(is_event[:, None], climbed, summed.parameters[batch])  # along which nothing is lost
    second = replace(first, parameters=theta, strength=strength + 1e-12)
    wanted, members, weights = sums
    event = _partial_stack(second, remainder, wanted)
    event -= sum_along(summed, replace(remainder, padded=pad(event)), wanted, members, weights, second)
    event[members[:, 0] < 0] = 0
    return event
