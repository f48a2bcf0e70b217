"""What the events of a patch leave of its traces."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seisreg.arrays import Floats, Indices, Points, Samples
from seisreg.methods.alft.events.aligned import Guide

LOUD = 3.0  # times the median energy of the residuals around it: what a trace has beyond that is its own noise
AROUND = 16  # the nearest traces, which give that median


@dataclass(frozen=True)
class Residual:
    places: Points  # (trace, 4): midpoint and offset
    guide: Guide
    weights: Floats  # (trace,), above 0
    rows: Indices  # of the window; with reciprocity two places may hold one trace

    @property
    def traces(self) -> Samples:
        return self.guide.residual[:, self.guide.margin : -self.guide.margin]

    @cached_property
    def energies(self) -> Floats:
        return np.einsum("nk,nk->n", self.traces, self.traces)

    def usual_energy(self, nearest: Indices) -> Floats:
        """Return (point, 1): the most that is usual among each point's neighbours."""
        return LOUD * np.median(self.energies[nearest[:, :AROUND]], axis=1, keepdims=True) + np.float32(1e-20)

    def loudness(self, rows: Indices, usual: Floats) -> Floats:
        """Return the energy of `rows` (point, any) over the `usual_energy`, and at least 1."""
        return np.clip(self.energies[rows] / usual, 1, 1e6)

    def own_noise(self, nearest: Indices, usual: Floats) -> Floats:
        """Return (point, neighbour): the variance of a burst, over that of the signal."""
        return LOUD * (self.loudness(nearest, usual) - 1)
