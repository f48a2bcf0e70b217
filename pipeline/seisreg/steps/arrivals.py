"""First arrivals, reconstructed under their own moveout and apart from the reflections.

NMO bends and stretches them, and they are so loud that their misfit would hide the reflections beneath.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Floats, Samples, some_rows
from seisreg.methods.protocol import Estimate, Window
from seisreg.signal.axis import TimeAxis
from seisreg.signal.mute import apply_mute
from seisreg.signal.resample import resample
from seisreg.signal.spectrum import dominant_period
from seisreg.validation.weights import hats

Solver = Callable[[Window], Estimate]

PICKED_TRACES = 600  # the picks only have to follow the offset
OFFSET_KNOTS = 6  # of the moveout: enough for a direct wave and two refractors, or for a sea floor
ONSET_POWER = 0.2  # of a trace's greatest: a loud arrival has begun where its power first reaches this
CUT_PERIODS = 2.2, 3.5  # after the onset: the reflections begin to count at the first, and stand alone from the second
TAIL_PERIODS = 1.5  # that the first arrivals are fitted beyond the cut, since a fit is poor at its end
LOUD_ARRIVALS = 4.0  # times the power of what follows them; quieter ones do not get in the way
LEAST_MOVEOUT = 1.0  # periods over all offsets: with less, they are noise at the top of traces that have had no gain
DIRECT_LOUDNESS = 30.0  # arrivals so loud need no trial, if they are also early
DIRECT_PERIODS = 2.0  # at zero offset: no reflection comes so soon
SILENT_LEAD = 1e-3  # of the peak: times at which no trace has more are not fitted


@dataclass(frozen=True)
class FirstArrivals:
    """Times are in samples."""

    offsets: Floats
    onsets: Floats  # at those offsets
    log_sizes: Floats  # of their amplitude, at the same offsets
    period: float
    loudness: float  # their power over that of the times just below
    delay: float  # of the first sample

    @classmethod
    def of(cls, window: Window) -> FirstArrivals:
        """Return those of a window's traces."""
        rows = window.counted[some_rows(window.traces[: len(window.counted)], PICKED_TRACES)]
        traces = window.traces[rows].astype(float)
        offsets = window.recorded.distance[rows]
        period = dominant_period(traces)
        power = uniform_filter1d(np.square(traces), max(round(period / 2), 1)).clip(min=0)
        peaks = power.max(axis=1, keepdims=True) + 1e-300
        picks = (power >= ONSET_POWER * peaks).argmax(axis=1)
        knots = offsets.min() + (np.ptp(offsets) + 1) * np.linspace(0, 1, OFFSET_KNOTS) ** 1.5  # closer near the source
        onsets = _robust_curve(knots, offsets, picks, 1.0)
        sums = np.pad((power / peaks).cumsum(axis=1), ((0, 0), (1, 0)))
        lags = period * np.add.outer([0, CUT_PERIODS[1]], [0, CUT_PERIODS[0]]).ravel()
        ends = np.ceil(np.interp(offsets, knots, onsets)[:, None] + lags).clip(0, window.axis.samples).astype(int)
        early, _, late = np.diff(np.take_along_axis(sums, ends, axis=1).sum(axis=0))
        log_sizes = _robust_curve(knots, offsets, np.log(peaks[:, 0] + 1e-12 * peaks.max()) / 2, 0.1)
        return cls(
            knots, onsets, log_sizes, period, float(early / (late + 1e-30)), window.axis.delay / window.axis.interval
        )

    @property
    def are_loud(self) -> bool:
        return self.loudness > LOUD_ARRIVALS and bool(np.ptp(self.onsets) > LEAST_MOVEOUT * self.period)

    @property
    def are_direct(self) -> bool:
        """Whether they are far louder than the rest and start at the source, as no reflection does."""
        return (
            self.are_loud
            and self.loudness > DIRECT_LOUDNESS
            and self.onset_at(np.zeros(1))[0] + self.delay < DIRECT_PERIODS * self.period
        )

    def onset_at(self, offsets: Floats) -> Floats:
        """Return those on the broken line, which runs on straight beyond its ends."""
        piece = (np.searchsorted(self.offsets, offsets) - 1).clip(0, len(self.offsets) - 2)
        return (
            self.onsets[piece] + (offsets - self.offsets[piece]) * (np.diff(self.onsets) / np.diff(self.offsets))[piece]
        )

    def size_at(self, offsets: Floats) -> Floats:
        return np.exp(np.interp(offsets, self.offsets, self.log_sizes)).astype(np.float32)


def _robust_curve(knots: Floats, offsets: Floats, picks: Floats, scatter: float) -> Floats:
    """Return the values at the knots of a broken line with the least absolute misfit, beyond this `scatter`."""
    design = hats(knots, offsets).T.astype(float)
    bends = np.diff(np.diff(np.eye(len(knots)), axis=0) / np.diff(knots)[:, None], axis=0) * np.diff(knots).mean()
    weights = np.ones(len(picks))
    for _ in range(10):
        normal = design.T * weights @ design + 0.1 * weights.mean() * bends.T @ bends + 1e-9 * np.eye(len(knots))
        values = np.linalg.solve(normal, design.T @ (weights * picks))
        weights = 1 / np.maximum(np.abs(picks - design @ values), scatter)
    return values


def without_first_arrivals(window: Window, arrivals: FirstArrivals) -> Window:
    """Return the window with the times of its first arrivals missing."""
    live = window.live_ranges().copy()
    cut = arrivals.onset_at(window.recorded.distance) + CUT_PERIODS[0] * arrivals.period
    live[:, 0] = np.clip(cut, live[:, 0], live[:, 1])
    below = window.traces.copy()
    apply_mute(below, live)
    return replace(window, traces=below, live=live, taper=0.0)


def solved_apart(window: Window, for_reflections: Solver, for_arrivals: Solver) -> Estimate:
    """Return what the two solvers make of their parts of the traces, faded into each other."""
    arrivals = FirstArrivals.of(window)
    reflections = for_reflections(without_first_arrivals(window, arrivals))
    early = _under_own_moveout(window, arrivals, for_arrivals)
    onsets = arrivals.onset_at(window.wanted.distance).astype(np.float32)[:, None]
    periods = (np.arange(window.axis.samples, dtype=np.float32) - onsets) / np.float32(arrivals.period)
    depth = (periods - CUT_PERIODS[0]) / (CUT_PERIODS[1] - CUT_PERIODS[0])
    share = np.sin(np.pi / 2 * depth.clip(0, 1)) ** 2
    return replace(reflections, traces=early + share * (reflections.traces - early))


def _under_own_moveout(window: Window, arrivals: FirstArrivals, solve: Solver) -> Samples:
    """Return the wanted traces down to the end of the first arrivals, which are solved flat and of one size."""
    known, asked = (arrivals.onset_at(ends.distance) for ends in (window.recorded, window.wanted))
    length = (CUT_PERIODS[1] + TAIL_PERIODS) * arrivals.period
    lags = np.arange(-int(known.max(initial=0)), int(length) + 1, dtype=np.float32)
    aligned = resample(window.traces, known.astype(np.float32)[:, None] + lags)
    aligned /= arrivals.size_at(window.recorded.distance)[:, None]
    peaks = np.abs(aligned).max(axis=0)
    lead = int(np.argmax(peaks >= SILENT_LEAD * peaks.max()))
    aligned = np.ascontiguousarray(aligned[:, lead:])
    live = np.ceil(window.live_ranges() - (known + lags[lead])[:, None]).clip(0, aligned.shape[1]).astype(int)
    axis = TimeAxis(aligned.shape[1], window.axis.interval)
    flat = replace(window, traces=aligned, axis=axis, live=live, velocity=None, taper=0.0, is_flat=True)
    found = solve(flat).traces * arrivals.size_at(window.wanted.distance)[:, None]
    places = np.arange(window.axis.samples, dtype=np.float32) - (asked + lags[lead]).astype(np.float32)[:, None]
    return resample(found.astype(np.float32, copy=False), places)
