"""Events whose CRS attributes are known in closed form."""

from dataclasses import dataclass

import numpy as np

from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.protocol import Window
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.earth import model_traces

AXIS = TimeAxis(200, 0.004)
SPEED = 2200.0
BINS = (12.5, 12.5)


@dataclass(frozen=True)
class Dome:
    """The top of a sphere: exact at zero offset, with the guide's hyperbola beyond."""

    apex: tuple[float, float] = (-150.0, 200.0)
    t0: float = 0.5
    radius: float = 500.0

    def _ray(self, points):
        away = points - self.apex
        return away, np.hypot(np.hypot(*away.T), SPEED * self.t0 / 2 + self.radius)

    def zero_offset(self, points):
        """t0, A as (x, y) and B as (xx, xy, yy)."""
        away, length = self._ray(points)
        time, (x, y) = 2 * (length - self.radius) / SPEED, away.T / length
        return (
            time,
            2 / SPEED * np.array([x, y]),
            2 * time / (SPEED * length) * np.array([1 - x * x, -x * y, 1 - y * y]),
        )

    def arrival(self, positions):
        return np.hypot(self.zero_offset(positions.midpoint)[0], positions.distance / SPEED), np.ones(len(positions))


def guide(speed=SPEED):
    return VelocityField.from_picks(np.array([0.0]), np.array([speed]))


def centres(columns, rows, bins=BINS):
    """Of bins around the origin, along x first."""
    y, x = np.mgrid[-(rows // 2) : rows - rows // 2, -(columns // 2) : columns - columns // 2]
    return np.column_stack([x.ravel(), y.ravel()]) * bins


def planes(midpoints, offsets):
    offsets = np.asarray(offsets, float)
    return Positions.around(np.repeat(midpoints, len(offsets), axis=0), np.tile(offsets, (len(midpoints), 1)))


def window_of(events, recorded, wanted, speed=SPEED, bins=BINS, axis=AXIS, noise=0.0):
    traces = model_traces(events, recorded, axis)
    traces += noise * traces.std() * np.random.default_rng(0).standard_normal(traces.shape, np.float32)
    return Window(traces, recorded, wanted, axis, bins, guide(speed))


def relative_errors(found, truth):
    """By point, for (part, point)."""
    return np.linalg.norm(found - truth, axis=0) / np.linalg.norm(truth, axis=0)
