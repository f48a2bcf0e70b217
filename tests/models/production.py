"""A land survey of production size: long offsets, high fold, dense reflectivity and a tapered mute."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seisreg.arrays import Floats, Samples
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import Reflector, guide_velocity, model_traces

LAYER_SECONDS = 0.02  # between reflectors, on average: half a period, so that they all interfere
DIFFRACTORS = 0.1  # for each reflector
MUTE_DELAY, MUTE_VELOCITY, MUTE_TAPER = 0.2, 1500.0, 0.08  # the mute starts at delay + offset / velocity


@dataclass(frozen=True)
class Production:
    """As it stands, the survey of the benchmarks, with a fold of about 80. `SMALL` has the same traits."""

    seed: int = 1
    side: float = 700.0  # of the square of midpoints
    station: float = 50.0
    line: float = 250.0
    longest_offset: float = 3000.0
    seconds: float = 3.0

    @property
    def axis(self) -> TimeAxis:
        return TimeAxis(round(self.seconds / 0.004), 0.004)

    @cached_property
    def recorded(self) -> Positions:
        return land_geometry(self.seed, self.side, self.station, self.line, self.longest_offset)

    @cached_property
    def earth(self) -> list[Reflector]:
        """Layers whose dip wanders with depth and turns at two unconformities. They go on below the record's end."""
        random = np.random.default_rng(self.seed)
        times = np.sort(random.uniform(0.3, self.seconds + 0.1, round(self.seconds / LAYER_SECONDS)))
        sequence = np.searchsorted(random.uniform(0.3, 0.7, 2).cumsum() * self.seconds * 0.7, times)
        dips = random.uniform(2, 16, 3)[sequence] + random.normal(0, 0.3, len(times)).cumsum()
        bearings = random.uniform(0, 360, 3)[sequence] + random.normal(0, 2, len(times)).cumsum()
        speeds = guide_velocity(times) * (1 + 0.02 * np.sin(5 * times + random.uniform(0, 2 * np.pi)))
        fast = random.uniform(0, 180)
        is_point = random.random(len(times)) < DIFFRACTORS
        return [
            Reflector(
                t0=times[n],
                velocity=speeds[n],
                amplitude=random.laplace(0, 0.3),
                dip=dips[n],
                dip_azimuth=bearings[n],
                point=(random.uniform(-600, 600), random.uniform(-600, 600)) if is_point[n] else None,
                gradient=random.uniform(-1.5, 1),
                hti=0.03,
                fast_azimuth=fast,
            )
            for n in range(len(times))
        ]

    def mute(self, positions: Positions) -> Floats:
        """(trace, time): the gain, from 0 to 1."""
        below = self.axis.times - MUTE_DELAY - positions.distance[:, None] / MUTE_VELOCITY
        return (np.sin(np.pi / 2 * np.clip(below / MUTE_TAPER, 0, 1)) ** 2).astype(np.float32)

    def traces(self, positions: Positions) -> Samples:
        return model_traces(self.earth, positions, self.axis) * self.mute(positions)


SMALL = Production(side=250.0, line=200.0, longest_offset=1200.0, seconds=1.4)
