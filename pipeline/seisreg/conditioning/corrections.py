"""Surface-consistent statics and gains: a row for each station, and how they are applied to traces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Points, Samples, batches
from seisreg.geometry.positions import Positions
from seisreg.signal.mute import apply_mute, live_ranges
from seisreg.signal.resample import resample

DECIMALS = 1  # of the length unit, to which the positions of one station agree
SURVEY_STEP = 1e-3  # a station that is occupied again in another survey has a static of its own


def station_keys(points: Points, surveys: Indices | int = 0) -> Array:
    """Return x + iy, rounded, since complex numbers sort as pairs. Further decimals of x tell surveys apart."""
    x, y = points.round(DECIMALS).T
    return x + SURVEY_STEP * np.asarray(surveys) + 1j * y


@dataclass(frozen=True)
class Stations:
    """Of sources or of receivers. Each array has a value a station."""

    keys: Array  # of map positions, rising
    delays: Floats  # seconds by which its traces are late
    levels_db: Floats  # by which they are too loud
    noise_db: Floats  # what cannot be predicted of them, over what can
    traces: Array  # that it was measured on

    @classmethod
    def none(cls) -> Stations:
        return cls(np.empty(0, complex), *np.empty((4, 0)))

    @property
    def places(self) -> Points:
        return np.column_stack([self.keys.real, self.keys.imag]).round(DECIMALS)

    @property
    def surveys(self) -> Indices:
        return np.rint((self.keys.real - self.places[:, 0]) / SURVEY_STEP).astype(int)

    def at(self, keys: Array) -> tuple[Floats, Floats]:
        """Return the delays and the levels of these stations; 0 for one that is not listed."""
        if not len(self.keys):
            return np.zeros(len(keys)), np.zeros(len(keys))
        rows = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        listed = self.keys[rows] == keys
        return self.delays[rows] * listed, self.levels_db[rows] * listed


@dataclass(frozen=True)
class Corrections:
    source: Stations
    receiver: Stations

    @property
    def sizes(self) -> tuple[float, float]:
        """The RMS delay and level of a station, each weighted by its traces."""
        terms = np.hstack([[end.delays, end.levels_db] for end in (self.source, self.receiver)])
        traces = np.concatenate([self.source.traces, self.receiver.traces])
        delay, level = np.sqrt(np.average(terms**2, axis=1, weights=traces)).tolist()
        return delay, level

    def at(self, positions: Positions, surveys: Indices) -> Floats:
        """Return (2, trace): the delay and the level of both ends together, at these map positions."""
        source = self.source.at(station_keys(positions.source, surveys))
        return np.add(source, self.receiver.at(station_keys(positions.receiver, surveys)))

    def mended(self, positions: Positions, surveys: Indices, hertz: float) -> Floats:
        """Return the error that each trace would have without them, as a share of its energy at this frequency."""
        delays, levels = self.at(positions, surveys)
        return (2 * np.pi * hertz * delays) ** 2 + (np.log(10) / 20 * levels) ** 2

    def apply(self, traces: Samples, positions: Positions, surveys: Indices, interval: float) -> Samples:
        """Return the traces at these map positions at zero residual statics and even coupling, changed in place."""
        delays, levels = self.at(positions, surveys)
        gains = (10 ** (-levels / 20)).astype(np.float32)[:, None]
        for batch in batches(len(traces)):
            moved = advanced(traces[batch], delays[batch] / interval) if delays.any() else traces[batch]
            np.multiply(moved, gains[batch], out=traces[batch])
        return traces


def advanced(traces: Samples, samples: Floats) -> Samples:
    """Return each trace moved earlier by its number of samples. What was zero at either end stays zero."""
    result = np.empty(traces.shape, np.float32)
    for batch in batches(len(traces)):
        at = np.arange(traces.shape[1], dtype=np.float32) + samples[batch, None].astype(np.float32)
        result[batch] = resample(traces[batch], at)
        apply_mute(result[batch], live_ranges(traces[batch]) - np.rint(samples[batch, None]))
    return result
