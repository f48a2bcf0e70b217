"""How far estimated traces are from recorded ones, kept as energies that add up from window to window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from seisreg.arrays import Array
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis
from seisreg.validation import scoring

SHOWN_TRACES = 120
CLASSES = 8  # of offset
SECTOR_DEGREES = 30
BANDS = 25  # of time, and of frequency
SILENT = 1e-5  # a class with less than this share of the energy has no score


@dataclass(frozen=True)
class Example:
    """Some of the traces themselves, by rising offset."""

    offsets: Array
    recorded: Array
    estimated: Array

    @classmethod
    def of(cls, offsets: Array, recorded: Array, estimated: Array) -> Example:
        rows = np.argsort(offsets, kind="stable")[:: -(-len(offsets) // SHOWN_TRACES)]
        return cls(offsets[rows], recorded[rows], estimated[rows])


@dataclass(frozen=True)
class Misfit:
    """Each array of energies has two rows: the recorded traces', and the error's."""

    positions: Positions
    by_trace: Array
    by_time: Array
    by_frequency: Array
    example: Example | None

    @classmethod
    def of(cls, positions: Positions, recorded: Array, estimated: Array, factors: Array, shown: bool = False) -> Misfit:
        """Return the misfit of these traces. `factors` are those of `scoring.sample_factors`."""
        pair = np.stack([recorded, recorded - estimated]) * factors.astype(float)
        energy = pair**2
        spectra = np.abs(np.fft.rfft(pair)) ** 2
        example = Example.of(positions.distance, recorded, estimated) if shown else None
        return cls(positions, energy.sum(axis=2), energy.sum(axis=1), spectra.sum(axis=1), example)

    @classmethod
    def total(cls, parts: Sequence[Misfit]) -> Misfit:
        shown = [astuple(part.example) for part in parts if part.example]
        return cls(
            Positions.from_table(np.vstack([part.positions.table for part in parts])),
            np.hstack([part.by_trace for part in parts]),
            np.sum([part.by_time for part in parts], axis=0),
            np.sum([part.by_frequency for part in parts], axis=0),
            Example.of(*map(np.concatenate, zip(*shown, strict=True))) if shown else None,
        )

    @property
    def q_db(self) -> float:
        return decibels(self.by_trace)

    def breakdown(self, axis: TimeAxis) -> dict[str, list[dict[str, Any]]]:
        """Return Q in classes of offset, azimuth, frequency and time."""
        offsets = self.positions.distance
        frequencies = np.fft.rfftfreq(axis.samples, axis.interval)
        heard = np.cumsum(self.by_frequency[0])
        highest = frequencies[np.searchsorted(heard, 0.9999 * heard[-1])]
        sectors = np.arange(0.0, 361, SECTOR_DEGREES)
        return {
            "by_offset": _classes(self.by_trace, offsets, np.linspace(offsets.min(), offsets.max(), CLASSES + 1)),
            "by_azimuth": _classes(self.by_trace, self.positions.azimuth.round(6) % 360, sectors),
            "by_frequency": _classes(self.by_frequency, frequencies, np.linspace(0, highest, BANDS + 1)),
            "by_time": _classes(self.by_time, axis.times, np.linspace(axis.times[0], axis.times[-1], BANDS + 1)),
        }


def decibels(energies: Array) -> float:
    """Return Q from the two rows of energies."""
    return round(scoring.decibels(*energies.sum(axis=1)), 2)


def _classes(energies: Array, values: Array, edges: Array) -> list[dict[str, Any]]:
    member = np.where(values <= edges[-1], np.searchsorted(edges[1:-1], values, side="right"), -1)
    return [
        {"from": round(float(edges[n]), 4), "to": round(float(edges[n + 1]), 4), "q_db": decibels(part)}
        for n in range(len(edges) - 1)
        if (part := energies[:, member == n])[0].sum() > SILENT * energies[0].sum()
    ]
