"""The time axis that all traces of a survey share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisreg.geometry.positions import Array


@dataclass(frozen=True)
class TimeAxis:
    samples: int
    interval: float  # seconds
    delay: float = 0.0  # the time of the first sample, in seconds

    @property
    def times(self) -> Array:
        return self.delay + self.interval * np.arange(self.samples)
