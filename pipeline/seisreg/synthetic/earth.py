"""Events with closed-form traveltimes. Each lies under its own constant velocity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis


@dataclass(frozen=True, kw_only=True)
class Reflector:
    """A plane (Levin's equation), or with `point`, a diffractor under that map position."""

    t0: float  # zero-offset time at the map origin, or at the diffractor's apex
    velocity: float
    amplitude: float = 1.0
    dip: float = 0.0  # degrees
    dip_azimuth: float = 0.0  # the compass bearing down dip
    point: tuple[float, float] | None = None
    gradient: float = 0.0  # amplitude changes by this times sin² of the angle of incidence
    hti: float = 0.0  # the squared NMO slowness swings by this fraction with azimuth
    fast_azimuth: float = 0.0

    def arrival(self, positions: Positions) -> tuple[Array, Array]:
        """Return its time in seconds and its amplitude at each position."""
        lateral = (positions.distance / self.velocity) ** 2
        if self.point is None:
            bearing = np.radians(self.dip_azimuth)
            slope = np.sin(np.radians(self.dip)) / self.velocity * np.array([np.sin(bearing), np.cos(bearing)])
            square = (self.t0 + 2 * positions.midpoint @ slope) ** 2 + lateral - (positions.offset @ slope) ** 2
            strength = np.full(len(positions), self.amplitude)
        else:
            legs = (np.hypot(*(end - self.point).T) / self.velocity for end in (positions.source, positions.receiver))
            square = np.sum([np.hypot(self.t0 / 2, leg) for leg in legs], axis=0) ** 2
            strength = self.amplitude * self.t0**2 / square
        swing = self.hti * np.cos(2 * np.radians(positions.azimuth - self.fast_azimuth))
        return np.sqrt(square - swing * lateral), strength * (1 + self.gradient * lateral / square)


def ricker(lag: Array, peak_frequency: float) -> Array:
    square = (np.pi * peak_frequency * lag) ** 2
    return (1 - 2 * square) * np.exp(-np.minimum(square, 60))


def model_traces(
    events: Sequence[Reflector], positions: Positions, axis: TimeAxis, peak_frequency: float = 25
) -> Array:
    """Return the events as Ricker wavelets, (trace, time) float32."""
    traces = np.zeros((len(positions), axis.samples), np.float32)
    width = min(int(3 / (peak_frequency * axis.interval)) + 2, axis.samples)
    rows = np.arange(len(positions))[:, None]
    for event in events:
        time, amplitude = event.arrival(positions)
        first = np.clip((time - axis.delay) // axis.interval - width // 2 + 1, 0, axis.samples - width).astype(int)
        near = first[:, None] + np.arange(width)
        traces[rows, near] += amplitude[:, None] * ricker(axis.times[near] - time[:, None], peak_frequency)
    return traces


def guide_velocity(time: Array) -> Array:
    """Return the picks that go with `layered_earth`."""
    return 1850.0 + 700.0 * time


def layered_earth(
    seed: int, end: float = 1.5, events: int = 24, dip: float = 14.0, hti: float = 0.04
) -> list[Reflector]:
    """Return crossing planes and some diffractors, with AVO and HTI, up to 2.5% off the guide velocity."""
    random = np.random.default_rng(seed)
    times = random.uniform(0.45, end - 0.2, events)
    fast = random.uniform(0, 180)
    speeds = guide_velocity(times) * random.uniform(0.975, 1.025, events)
    return [
        Reflector(
            t0=times[n],
            velocity=speeds[n],
            amplitude=random.uniform(0.3, 1) * random.choice([-1, 1]) * (1 if n % 5 < 4 else 0.4),
            dip=random.uniform(0, dip),
            dip_azimuth=random.uniform(0, 360),
            point=None if n % 5 < 4 else (random.uniform(-300, 300), random.uniform(-300, 300)),
            gradient=random.uniform(-1.5, 1),
            hti=hti * random.uniform(0.5, 1.5),
            fast_azimuth=fast + random.normal(0, 10),
        )
        for n in range(events)
    ]
