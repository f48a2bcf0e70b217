"""Rough beds cut by a fault, with a channel and a diffractor. Every point of every bed scatters.

A trace is the sum of the points' diffractions, so reflections end at the fault and its edges diffract.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

from seisreg.arrays import Array, Floats, Samples
from seisreg.geometry.positions import Positions
from seisreg.numerics.compiled import kernel
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.acquisition import land_geometry
from seisreg.synthetic.earth import guide_velocity

Part = Literal["beds", "channel", "diffractor"]
PARTS: tuple[Part, ...] = "beds", "channel", "diffractor"
PEAK_HZ = 22.0
STEP = 14.0  # m between the points of a bed: under a quarter of the dominant wavelength
FINER = 12  # arrivals are rounded to so much finer an axis
ROUGHNESS_SECONDS, ROUGHNESS_LENGTH = 0.003, 60.0
THROW_SECONDS, FAULT_HADE = 0.03, 200.0  # the hade in m for each second of depth
CHANNEL_WIDTH = 70.0
MUTE_DELAY, MUTE_VELOCITY = 0.1, 1600.0


@kernel
def _add_arrivals(table: Array, points: Array, rate: float, spikes: Array) -> None:
    """`points` has the rows x, y, one-way vertical time, slowness and strength."""
    for row in range(len(table)):
        sx, sy, gx, gy = table[row]
        for point in range(points.shape[1]):
            x, y, down, slowness, strength = points[:, point]
            to_source = np.sqrt(down**2 + ((x - sx) ** 2 + (y - sy) ** 2) * slowness**2)
            to_receiver = np.sqrt(down**2 + ((x - gx) ** 2 + (y - gy) ** 2) * slowness**2)
            sample = int((to_source + to_receiver) * rate + 0.5)
            if sample < spikes.shape[1]:
                spikes[row, sample] += strength * (down**2 / (to_source * to_receiver)) ** 2


def scattered(points: Floats, positions: Positions, axis: TimeAxis, peak_hz: float) -> Samples:
    """Return the sum of the points' diffractions, with a Ricker wavelet. Their rows are those of `_add_arrivals`."""
    points = np.asfortranarray(points)
    length = scipy.fft.next_fast_len(axis.samples + 64, real=True)
    hertz = scipy.fft.rfftfreq(length, axis.interval)
    ricker = 2 / np.sqrt(np.pi) * hertz**2 / peak_hz**3 * np.exp(-np.square(hertz / peak_hz))
    response = 2j * np.pi * hertz * ricker / axis.interval  # a sum over a surface integrates in time
    traces = np.empty((len(positions), axis.samples), np.float32)
    for rows in np.array_split(np.arange(len(positions)), len(positions) // 1000 + 1):
        spikes = np.zeros((len(rows), FINER * length), np.float32)
        _add_arrivals(positions.table[rows], points, FINER / axis.interval, spikes[:, : -32 * FINER])
        spectra = scipy.fft.rfft(spikes)[:, : len(hertz)]
        traces[rows] = scipy.fft.irfft(spectra * response, length)[:, : axis.samples]
    return traces


@dataclass(frozen=True)
class Faulted:
    """As it stands, the survey of the benchmarks, with a fold of about 45. `SMALL_FAULTED` has the same traits."""

    seed: int = 1
    side: float = 700.0  # of the square of midpoints
    line: float = 200.0
    longest_offset: float = 1700.0
    seconds: float = 1.8
    beds: tuple[float, ...] = (0.55, 0.75, 1.0, 1.25, 1.5)  # two-way times; the second has the channel
    margin: float = 550.0  # by which the beds reach beyond the midpoints

    @property
    def axis(self) -> TimeAxis:
        return TimeAxis(round(self.seconds / 0.004), 0.004)

    @cached_property
    def recorded(self) -> Positions:
        return land_geometry(self.seed, self.side, 50.0, self.line, self.longest_offset)

    @cached_property
    def points(self) -> dict[Part, Floats]:
        """The fault runs north through the origin at the first bed. The diffractor lies between the first two."""
        random, reach = np.random.default_rng(self.seed), self.side / 2 + self.margin
        x, y = np.meshgrid(*[np.arange(-reach, reach, STEP)] * 2)
        edge = np.sin(np.pi / 2 * np.clip((reach - np.maximum(np.abs(x), np.abs(y))) / (self.margin / 2), 0, 1)) ** 2
        beds = []
        for time in self.beds:
            rough = gaussian_filter(random.standard_normal(x.shape), ROUGHNESS_LENGTH / STEP)
            dip_x, dip_y = random.uniform(-6e-5, 6e-5, 2)
            is_thrown = x + 0.2 * y > FAULT_HADE * (time - self.beds[0])
            times = time + dip_x * x + dip_y * y + ROUGHNESS_SECONDS * rough / rough.std() + THROW_SECONDS * is_thrown
            strength = random.choice([-1, 1]) * random.uniform(0.6, 1) * edge * self._unit(time)
            beds.append(np.reshape([x, y, times / 2, np.full(x.shape, self._slowness(time)), strength], (5, -1)))
        in_channel = np.abs(y - 0.15 * self.side * np.sin(8 * x / self.side + 1)) < CHANNEL_WIDTH / 2
        time = (self.beds[0] + self.beds[1]) / 2
        diffractor = [-0.15 * self.side, 0.1 * self.side, time / 2, self._slowness(time), 40 * self._unit(time)]
        return {
            "beds": np.hstack(beds),
            "channel": beds[1][:, in_channel.ravel()] * np.array([[1], [1], [1], [1], [-1.5]]),
            "diffractor": np.array(diffractor)[:, None],
        }

    @staticmethod
    def _slowness(time: float) -> float:
        return float(1 / guide_velocity(np.array(time)))

    def _unit(self, time: float) -> float:
        """The strength of a point, at which a flat bed reflects with an amplitude of about one."""
        return 2 * (STEP * self._slowness(time)) ** 2 / (np.pi * time)

    def mute(self, positions: Positions) -> Samples:
        """(trace, time): 0 or 1."""
        return (self.axis.times > MUTE_DELAY + positions.distance[:, None] / MUTE_VELOCITY).astype(np.float32)

    def traces(self, positions: Positions, parts: tuple[Part, ...] = PARTS) -> Samples:
        points = np.hstack([self.points[part] for part in parts])
        return scattered(points, positions, self.axis, PEAK_HZ) * self.mute(positions)

    def surviving(self, part: Part, positions: Positions, found: Samples, truth: Samples) -> float:
        """The share of a part's amplitude that reconstructed traces hold."""
        own = self.traces(positions, (part,)).astype(float)
        return float(1 + np.vdot(found - truth, own) / np.vdot(own, own))


SMALL_FAULTED = Faulted(side=350.0, longest_offset=900.0, seconds=1.1, beds=(0.5, 0.7, 0.9), margin=350.0)
