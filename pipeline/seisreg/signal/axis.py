"""The time axis that all traces of a survey share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array


@dataclass(frozen=True)
class TimeAxis:
    samples: int
    interval: float  # seconds
    delay: float = 0.0  # the time of the first sample, in seconds

    @property
    def times(self) -> Array:
        return self.delay + self.interval * np.arange(self.samples)

    def between(self, start: float, stop: float) -> TimeAxis:
        """Return the samples from one time to another, both included."""
        first = max(int(np.ceil((start - self.delay) / self.interval - 1e-6)), 0)
        last = min(int(np.floor((stop - self.delay) / self.interval + 1e-6)), self.samples - 1)
        return TimeAxis(max(last - first + 1, 0), self.interval, self.delay + first * self.interval)

    def place_of(self, part: TimeAxis) -> slice:
        first = round((part.delay - self.delay) / self.interval)
        return slice(first, first + part.samples)
