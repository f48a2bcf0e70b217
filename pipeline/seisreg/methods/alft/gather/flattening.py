"""The mean dip along a gather, and the time shifts that take it out. What is left aliases far less."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from seisreg.arrays import Floats, Mask, Samples, running_integral
from seisreg.methods.alft.gather.atoms import Scale

SMOOTHING = 2.5  # windows: the shifts must bend less than the events do
STRAYS = 0.02  # of the energy, at each end of the range of dips that is left
STEPS = 2000  # along the gather, over which the dip is summed


@dataclass(frozen=True)
class Trend:
    places: Floats
    dips: Floats  # the mean at each place, in seconds a length unit
    spread: tuple[float, float]  # the range of the dips about it

    @classmethod
    def of(cls, scale: Scale, energy: Floats) -> Trend:
        """Return the trend, from the `energy` of straight atoms, (window, dip)."""
        shares = energy / energy.sum(axis=1, keepdims=True)
        shares = gaussian_filter1d(shares, SMOOTHING, axis=0, mode="nearest")
        mean = shares @ scale.dips
        about = scale.dips - mean[:, None]
        low, high = np.quantile(about, [STRAYS, 1 - STRAYS], weights=shares, method="inverted_cdf")
        order = np.argsort(scale.centres)
        return cls(scale.centres[order], mean[order], (float(low), float(high)))

    def dip(self, places: Floats) -> Floats:
        return np.interp(places, self.places, self.dips)

    def delay(self, places: Floats) -> Floats:
        """Return the delay along the mean dip in seconds, from the first of its own places."""
        steps = np.linspace(self.places[0], self.places[-1], STEPS)
        inside = places.clip(steps[0], steps[-1])
        summed = running_integral(self.dip(steps), steps)
        return np.interp(inside, steps, summed) + (places - inside) * self.dip(places)


@dataclass(frozen=True)
class Ring:
    """Traces joined end to start, so that no shift makes them longer. The ring is cut open with a margin each side."""

    samples: int  # of a trace
    margin: int

    @property
    def length(self) -> int:
        return int(scipy.fft.next_fast_len(self.samples + 2 * self.margin, real=True))

    def advanced(self, traces: Samples, shifts: Floats) -> Samples:
        return np.pad(self._turned(traces, shifts), [(0, 0), (self.margin, self.margin)], "wrap")

    def advanced_mask(self, mask: Mask, shifts: Floats) -> Mask:
        ring = np.pad(mask, [(0, 0), (0, self.length - self.samples)])
        taken = np.arange(-self.margin, self.length + self.margin) + np.rint(shifts).astype(int)[:, None]
        return np.take_along_axis(ring, taken % self.length, axis=1)

    def restored(self, traces: Samples, shifts: Floats) -> Samples:
        return self._turned(traces[:, self.margin : -self.margin], -shifts)[:, : self.samples]

    def _turned(self, traces: Samples, shifts: Floats) -> Samples:
        phases = np.exp(2j * np.pi * np.outer(shifts, scipy.fft.rfftfreq(self.length))).astype(np.complex64)
        return scipy.fft.irfft(scipy.fft.rfft(traces, self.length) * phases, self.length)
