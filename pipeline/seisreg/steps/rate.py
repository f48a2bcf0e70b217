"""Traces that are sampled far more finely than their band needs are solved at a coarser rate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.fft

from seisreg.arrays import subset
from seisreg.methods.protocol import Estimate, Window
from seisreg.signal.axis import TimeAxis
from seisreg.signal.mute import ramp
from seisreg.signal.resample import BAND, resample
from seisreg.signal.spectrum import SAMPLED_TRACES

NEGLIGIBLE = 1e-5  # of the energy: so little may lie beyond the band that the coarser samples hold
END_TAPER = 0.05  # of a trace, or the ends of the record would pass for high frequencies


def coarsening(window: Window) -> int:
    """Return how many of the window's samples one can stand for."""
    sample = np.arange(window.axis.samples)
    taper = ramp(np.minimum(sample, sample[::-1]), END_TAPER * len(sample)).astype(float)
    traces = window.traces[subset(len(window.traces), SAMPLED_TRACES)] * taper
    beyond = np.cumsum(np.square(np.abs(scipy.fft.rfft(traces))).sum(axis=0)[::-1])[::-1]
    band = np.count_nonzero(beyond > NEGLIGIBLE * beyond[0]) / len(beyond)  # of the Nyquist frequency
    return max(int(BAND / band), 1) if band else 1


def solved_coarsely(window: Window, factor: int, solve: Callable[[Window], Estimate]) -> Estimate:
    """Return what `solve` makes of one sample in so many, at the window's own rate."""
    if factor == 1:
        return solve(window)
    first = (window.axis.samples - 1) % factor  # the last sample is kept, since a record may end in an event
    traces = np.ascontiguousarray(window.traces[:, first::factor])
    axis = TimeAxis(traces.shape[1], factor * window.axis.interval, float(window.axis.times[first]))
    live = None if window.live is None else -((first - window.live) // factor)
    coarse = solve(replace(window, traces=traces, axis=axis, live=live, taper=window.taper / factor))
    places = (np.arange(window.axis.samples, dtype=np.float32) - first).clip(min=0) / np.float32(factor)
    return replace(
        coarse, traces=resample(np.ascontiguousarray(coarse.traces), np.tile(places, (len(window.wanted), 1)))
    )
