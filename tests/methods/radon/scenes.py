"""Gathers shared by the tests and the benchmarks of the Radon methods."""

import numpy as np
import segyio

from seisreg.geometry.positions import Positions
from seisreg.methods.protocol import Window
from seisreg.methods.registry import method_from
from seisreg.methods.wrap import apply_method
from seisreg.signal.axis import TimeAxis
from seisreg.synthetic.earth import Reflector, model_traces, ricker

AXIS = TimeAxis(400, 0.004)
HYPERBOLAS = (
    Reflector(t0=0.35, velocity=1600, dip=12, dip_azimuth=70),
    Reflector(t0=0.7, velocity=2100, dip=20, dip_azimuth=250, amplitude=-0.8),
    Reflector(t0=0.55, velocity=1600, point=(300.0, 60.0), amplitude=1.5),
)


def shot(offsets):
    """One source at the origin; `offsets` are x alone, or (x, y)."""
    receivers = np.column_stack([offsets, 0 * offsets]) if offsets.ndim == 1 else offsets
    return Positions(0.0 * receivers, 1.0 * receivers)


def cmp(offsets):
    return Positions.around(np.zeros((len(offsets), 2)), shot(offsets).offset)


def run(method, traces, recorded, wanted=None, axis=AXIS):
    """One window through the method; without `wanted`, in place."""
    window = Window(traces.astype("f4"), recorded, wanted or recorded, axis, (12.5, 12.5))
    return apply_method(method_from(method), window).traces


def event(times, amplitude=1.0, frequency=25, axis=AXIS):
    return (np.reshape(amplitude, (-1, 1)) * ricker(axis.times - times[:, None], frequency)).astype("f4")


def hyperbolas(positions, axis=AXIS, frequency=18):
    return model_traces(HYPERBOLAS, positions, axis, frequency)


def primaries_and_multiples(seed, offsets, axis=AXIS):
    """After NMO: flat primaries with AVO, crossed by multiples with 100 to 300 ms of moveout at the last offset."""
    random, share, end = np.random.default_rng(seed), (offsets / offsets.max()) ** 2, axis.times[-1]

    def events(earliest, moveouts):
        times = np.linspace(earliest, end - 0.4, len(moveouts)) + random.uniform(-0.04, 0.04, len(moveouts))
        sizes = random.uniform(0.5, 1, len(times)) * random.choice([-1, 1], len(times))
        return sum(
            event(time + moveout * share, size * (1 - random.uniform(0, 0.5) * share), axis=axis)
            for time, moveout, size in zip(times, moveouts, sizes, strict=True)
        )

    return events(0.2, random.uniform(-0.01, 0.01, 7)), events(0.4, random.uniform(0.1, 0.3, 6))


def reflections_and_ground_roll(offsets):
    """At 20 m between traces, the ground roll of 350 to 520 m/s aliases from 9 to 13 Hz, below its peak."""
    layers = ((0.3, 2200, 1), (0.55, 2500, -0.8), (0.8, 2800, 0.7), (1.1, 3100, 0.8))
    reflections = sum(event(np.hypot(t0, offsets / v), size) for t0, v, size in layers)
    decay = 3 / np.sqrt(1 + np.abs(offsets) / 300)
    return reflections, sum(event(0.04 + np.abs(offsets) / v, decay, 14) for v in (350, 430, 520))


def receiver_patch(seed, lines=9, stations=25, spacing=(40.0, 100.0), scatter=3.0):
    """Offsets to surveyed receiver lines, at an angle to the axes."""
    x, y = np.meshgrid(np.arange(stations) - stations / 2 + 0.3, np.arange(lines) - lines / 2 + 0.2)
    points = np.column_stack([x.ravel(), y.ravel()]) * spacing
    points += np.random.default_rng(seed).normal(0, scatter, points.shape)
    return points @ [[0.96, 0.28], [-0.28, 0.96]]


def gulf_gather(folder):
    """The offsets in metres, and the traces from 3.6 to 6.4 s, of the public Gulf of Mexico CMP."""
    with segyio.su.open(folder / "gom_cdp_nmo.su", ignore_geometry=True) as file:
        return 0.3048 * np.abs(file.attributes(segyio.su.offset)[:]), file.trace.raw[:][:, 900:1600]
