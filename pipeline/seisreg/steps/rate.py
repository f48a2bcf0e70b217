"""Traces that are sampled far more finely than their band needs are solved at a coarser rate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.fft

from seisreg.arrays import Samples, some_rows
from seisreg.methods.protocol import Window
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
    traces = window.traces[some_rows(window.traces, SAMPLED_TRACES)] * taper
    beyond = np.cumsum(np.square(np.abs(scipy.fft.rfft(traces))).sum(axis=0)[::-1])[::-1]
    band = np.count_nonzero(beyond > NEGLIGIBLE * beyond[0]) / len(beyond)  # of the Nyquist frequency
    return max(int(BAND / band), 1) if band else 1


def decimated(traces: Samples, axis: TimeAxis, factor: int) -> tuple[Samples, TimeAxis]:
    """Return one sample in so many, and their axis. The last is kept, since a record may end in an event."""
    first = (axis.samples - 1) % factor
    kept = np.ascontiguousarray(traces[:, first::factor])
    return kept, TimeAxis(len(axis.times[first::factor]), factor * axis.interval, float(axis.times[first]))


def interpolated(traces: Samples, axis: TimeAxis, factor: int) -> Samples:
    """Return traces on the `axis` that they were `decimated` from."""
    if factor == 1:
        return traces
    places = (np.arange(axis.samples, dtype=np.float32) - (axis.samples - 1) % factor).clip(min=0) / np.float32(factor)
    return resample(traces, places[None])


def coarsened(window: Window, factor: int) -> Window:
    """Return the window with one sample in so many."""
    if factor == 1:
        return window
    traces, axis = decimated(window.traces, window.axis, factor)
    live = None if window.live is None else -(((window.axis.samples - 1) % factor - window.live) // factor)
    return replace(window, traces=traces, axis=axis, live=live, taper=window.taper / factor)
