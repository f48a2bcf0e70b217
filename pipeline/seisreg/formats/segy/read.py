"""Traces of a file whose layout is known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import segyio

from seisreg.formats import storage
from seisreg.formats.segy.layout import SAMPLE_TYPES, Layout
from seisreg.formats.segy.words import TRACE_HEADER_BYTES, TRACE_WORDS, scaled, view
from seisreg.geometry.positions import Array, Positions
from seisreg.signal.axis import TimeAxis


@dataclass(frozen=True)
class Records:
    """Whole traces as they lie in the file, (trace, byte)."""

    layout: Layout
    raw: Array

    @property
    def words(self) -> Array:
        return view(self.raw, order=self.layout.order)

    def headers(self) -> Array:
        """(trace, 240) bytes, big-endian."""
        headers = self.raw[:, :TRACE_HEADER_BYTES].copy()
        if self.layout.order == "<":
            for name in TRACE_WORDS:
                view(headers)[name] = self.words[name]
        return headers

    def positions(self) -> Positions:
        words = self.words
        columns = [scaled(words[name], words["scalar"]) for name in ("sx", "sy", "gx", "gy")]
        return Positions.from_table(np.column_stack(columns))

    def delays(self) -> Array:
        """Seconds."""
        return scaled(self.words["delay"], self.words["time_scalar"]) / 1000

    def samples(self) -> Array:
        """(trace, time) float32, each trace from its own delay."""
        values = self.raw[:, TRACE_HEADER_BYTES:].view(self.layout.order + SAMPLE_TYPES[self.layout.format])
        if self.layout.format == 1:
            return segyio.tools.native(values.astype(">u4").view(np.float32), copy=False)
        return values.astype(np.float32)

    def aligned(self, axis: TimeAxis) -> Array:
        """(trace, time) float32 on the survey's axis."""
        samples, shift = self.samples(), (axis.delay - self.delays()) / axis.interval
        if samples.shape[1] == axis.samples and np.abs(shift).max() < 1e-6:
            return samples
        from seisreg.signal.resample import resample  # numba takes a moment to load

        return resample(samples, (np.arange(axis.samples) + shift[:, None]).astype(np.float32))


def read_records(layout: Layout, numbers: Array) -> Records:
    """The traces with these rising numbers, counted from 0; each run of neighbours is one read."""
    firsts = np.flatnonzero(np.diff(numbers, prepend=-2) != 1)
    lengths = np.diff(firsts, append=len(numbers)) * layout.stride
    raw = np.empty((len(numbers), layout.stride), np.uint8)
    starts = layout.start + numbers[firsts].astype(np.int64) * layout.stride
    storage.read_into(raw.reshape(-1).data, layout.url, starts.tolist(), lengths.tolist())
    return Records(layout, raw)
