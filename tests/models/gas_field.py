"""A noisy land survey with slanted shot lines, over fast and gently dipping beds that hold three small features.

Each feature is modelled apart, so that the share of it in a result can be found by regression.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.earth import Reflector, model_traces
from seisreg.synthetic.files import write_survey
from tests.models.faulted import scattered

AXIS = TimeAxis(220, 0.004)
PEAK_HZ = 28.0
BIN = 20.0
LONGEST_OFFSET = 1100.0
CHANNEL_TIME, CHANNEL_WIDTH = 0.44, 70.0
LENS_TIME, LENS_RADIUS = 0.6, 140.0
DIFFRACTORS = (0.37, -110.0, 10.0), (0.52, 90.0, 10.0), (0.7, -30.0, 10.0)  # time, east and north
STEP = 12.0  # m between the points of a body


def velocity(time):
    return 2500.0 + 900.0 * time


PICKS = VelocityField.from_picks(np.array([0.0, 1]), velocity(np.array([0.0, 1])))


@dataclass(frozen=True)
class GasField:
    seed: int = 1
    side: float = 720.0  # of the square of midpoints
    noise: float = 1.0  # its RMS over that of the signal

    @cached_property
    def recorded(self):
        """Receiver lines run east, and shot lines cross them at 60°. One station in eight is missing."""
        random = np.random.default_rng(self.seed)
        along, across = np.meshgrid(np.arange(-1620.0, 1621, 40), np.arange(-8.0, 9))
        receivers = np.column_stack([along.ravel(), 160 * across.ravel() + 30])
        shots = np.column_stack([(240 * across + along / np.sqrt(3)).ravel(), along.ravel()])
        shots, receivers = (
            (pegs + random.normal(0, 6, pegs.shape))[random.random(len(pegs)) > 0.125] for pegs in (shots, receivers)
        )
        rows = []
        for shot in shots:
            live = np.hypot(*(receivers - shot).T) < LONGEST_OFFSET
            live &= np.abs(receivers + shot).max(axis=1) < self.side
            rows.append(np.column_stack([np.tile(shot, (live.sum(), 1)), receivers[live]]))
        return Positions.from_table(np.vstack(rows).round(2))

    @cached_property
    def beds(self):
        """The flat one is the top of the reservoir, and the others keep clear of it."""
        random = np.random.default_rng(self.seed + 1)
        times = np.r_[random.uniform(0.28, 0.53, 11), random.uniform(0.67, 0.84, 8)]
        others = [
            Reflector(
                t0=time,
                velocity=velocity(time) * random.uniform(0.99, 1.01),
                amplitude=random.uniform(0.3, 0.9) * random.choice([-1, 1]),
                dip=random.uniform(0, 6),
                dip_azimuth=random.normal(110, 40),
                gradient=random.uniform(-1.2, 0.5),
            )
            for time in times
        ]
        return [*others, Reflector(t0=LENS_TIME, velocity=velocity(LENS_TIME), amplitude=-0.6, gradient=0.5)]

    def features(self, positions):
        """Return the traces of each. The gas changes only the gradient of the reservoir's top, from -0.3 to -3.3."""
        x, y = np.meshgrid(*[np.arange(-self.side, self.side, STEP)] * 2)
        in_channel = np.abs(x - 0.4 * y - 70 * np.sin(y / 110)) < CHANNEL_WIDTH / 2
        in_lens = np.hypot(x, y) < LENS_RADIUS
        squares = np.square(positions.distance)[:, None]
        sines = squares / (squares + (LENS_TIME * velocity(LENS_TIME)) ** 2)
        points = [Reflector(t0=t0, velocity=velocity(t0), amplitude=0.25, point=place) for t0, *place in DIFFRACTORS]
        features = {
            "gas lens": -3 * sines * _body(x[in_lens], y[in_lens], LENS_TIME, positions),
            "channel": 1.2 * _body(x[in_channel], y[in_channel], CHANNEL_TIME, positions),
            "diffractors": model_traces(points, positions, AXIS, PEAK_HZ),
        }
        return {name: (traces * mute(positions)).astype(np.float32) for name, traces in features.items()}

    def traces(self, positions):
        """Return the true ones, without noise."""
        beds = model_traces(self.beds, positions, AXIS, PEAK_HZ) * mute(positions)
        return beds + sum(self.features(positions).values())

    def write(self, folder):
        """Write survey.sgy, with noise in the signal's band, and velocity.csv."""
        traces = self.traces(self.recorded)
        hertz = scipy.fft.rfftfreq(AXIS.samples, AXIS.interval) / PEAK_HZ
        white = np.random.default_rng(self.seed + 2).standard_normal(traces.shape, np.float32)
        noise = scipy.fft.irfft(scipy.fft.rfft(white) * hertz * np.exp(-(hertz**2) / 2), AXIS.samples)
        noise *= mute(self.recorded)
        traces += self.noise * traces.std() / noise.std() * noise
        write_survey(folder / "survey.sgy", self.recorded, traces, AXIS)
        (folder / "velocity.csv").write_text(f"time_ms,velocity\n0,{velocity(0)}\n1000,{velocity(1)}\n")

    def surviving(self, positions, traces):
        """Return the share of each feature's amplitude that these traces hold. Noise does not bias it."""
        features = self.features(positions)
        columns = np.column_stack([one.ravel() for one in features.values()]).astype(float)
        lost = np.linalg.lstsq(columns, (traces - self.traces(positions)).ravel())[0]
        return dict(zip(features, (1 + lost).tolist(), strict=True))


def mute(positions):
    return (AXIS.times > 0.15 + positions.distance[:, None] / 3000).astype(np.float32)


def _body(x, y, time, positions):
    """Return the traces of a thin flat body, which would reflect with an amplitude of one if it had no edges."""
    slowness = 1 / velocity(time)
    strength = 2 * (STEP * slowness) ** 2 / (np.pi * time)
    return scattered(np.array(np.broadcast_arrays(x, y, time / 2, slowness, strength)), positions, AXIS, PEAK_HZ)
