"""Smooth gains by time, frequency, offset and place: a method's share of a blend, or the fade of a poor result."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
import scipy.fft
from pydantic import Field, model_validator

from seisreg.arrays import Floats, Samples
from seisreg.settings import Settings
from seisreg.signal.axis import TimeAxis
from seisreg.validation.places import Places

Knots = Annotated[tuple[float, ...], Field(min_length=1, max_length=16)]


def hats(knots: Floats, at: Floats) -> Floats:
    """Return (knot, point) float32: linear between the knots and level beyond them. They sum to one."""
    return np.array([np.interp(at, knots, row) for row in np.eye(len(knots))], np.float32)


def bands(traces: Samples, interval: float, hertz: Floats) -> Iterator[Samples]:
    """Yield the part of the traces about each of the frequencies, through zero-phase filters that sum to one."""
    length = scipy.fft.next_fast_len(traces.shape[1] * 5 // 4, real=True)
    spectra = scipy.fft.rfft(traces, length)
    for response in hats(hertz, scipy.fft.rfftfreq(length, interval)):
        yield scipy.fft.irfft(spectra * response, length)[:, : traces.shape[1]]


def place_hats(offsets: Floats, gaps: Floats, places: Places) -> Floats:
    """Return (pair of knots, trace), the gaps running fastest. They sum to one."""
    return (hats(offsets, places.offsets)[:, None] * hats(gaps, places.gaps)).reshape(-1, len(places.offsets))


class Weights(Settings):
    offsets: Knots = (0.0,)
    gaps: Knots = (0.0,)
    times_ms: Knots = (0.0,)
    hertz: Knots = (0.0,)
    values: tuple[Knots, ...] = ((1.0,),)  # a row for each offset, gap and time, the times running fastest

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if any((np.diff(knots) <= 0).any() for knots in (self.offsets, self.gaps, self.times_ms, self.hertz)):
            raise ValueError("`offsets`, `gaps`, `times_ms` and `hertz` must rise")
        rows = len(self.offsets) * len(self.gaps) * len(self.times_ms)
        if [len(row) for row in self.values] != [len(self.hertz)] * rows:
            raise ValueError(
                "give a row of `values` for each of `times_ms`, with a value for each of `hertz`, "
                "and those rows for each of `gaps` at each of `offsets`"
            )
        return self

    @property
    def table(self) -> Floats:
        """(offset, gap, time, frequency)."""
        return np.reshape(self.values, (len(self.offsets), len(self.gaps), len(self.times_ms), -1))

    @property
    def mean(self) -> float:
        return float(np.mean(self.values))

    def with_values(self, values: Floats) -> Weights:
        return self.model_copy(update={"values": tuple(map(tuple, values.round(4).tolist()))})

    def raised(self, factor: float) -> Weights:
        """Return them for frequencies so many times higher."""
        return self.model_copy(update={"hertz": tuple(factor * hertz for hertz in self.hertz)})

    def applied(self, traces: Samples, axis: TimeAxis, places: Places) -> Samples:
        if not np.ptp(self.values):
            return traces * np.float32(self.mean)
        by_place = place_hats(np.array(self.offsets), np.array(self.gaps), places)
        by_time = hats(np.array(self.times_ms), 1000 * axis.times)
        table = self.table.reshape(len(by_place), len(by_time), -1).astype(np.float32)
        result = np.zeros_like(traces)
        for number, band in enumerate(bands(traces, axis.interval, np.array(self.hertz))):
            result += band * (by_place.T @ table[..., number] @ by_time)
        return result
