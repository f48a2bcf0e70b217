"""A smooth gain in time and offset that levels the traces for the method, and is undone after it."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from seisreg.arrays import Floats, Samples, some_rows
from seisreg.methods.protocol import Window
from seisreg.settings import Settings
from seisreg.signal.axis import TimeAxis
from seisreg.signal.mute import live_ranges
from seisreg.steps.arrivals import CUT_PERIODS, FirstArrivals
from seisreg.validation.weights import hats

MEASURED_TRACES = 400
TIME_KNOTS = 5  # few, so that the gain follows the decay and no event
OFFSET_KNOTS = 3  # fewer still, so that it follows no AVO
GATE_PERIODS = 3.0  # over which the level is measured
BEND_COST = 0.05  # of a knot's share of the gates: a power of time costs nothing, and what is not measured follows it
QUIET_DB = 15.0  # a gate so far under the curve lies between events, and says nothing of the decay
# Of the range between the first and the last decile of the gates' levels: what the gain must take off it, and the most
# that it may leave. Lone events and cones of surface waves leave more, and have no decay that a smooth gain could undo.
WORTH_DB = 2.5
LEVEL_DB = 13.0
MOST_RANGE_DB = 80.0  # of the gain: beyond it lies only the rounding of the samples


class Balance(Settings):
    """The gain in dB is a broken line over the logarithm of time, plus one over offset."""

    times_ms: tuple[float, ...]
    time_db: tuple[float, ...]
    offsets: tuple[float, ...]
    offset_db: tuple[float, ...]

    def gains(self, offsets: Floats, axis: TimeAxis) -> Samples:
        """Return (trace, time)."""
        times = np.log(np.maximum(1000 * axis.times, self.times_ms[0]))
        by_time = 10 ** (np.interp(times, np.log(self.times_ms), self.time_db) / 20)
        by_offset = 10 ** (np.interp(offsets, self.offsets, self.offset_db) / 20)
        return np.outer(by_offset.astype(np.float32), by_time.astype(np.float32))


def fit_balance(window: Window, always: bool = False) -> Balance | None:
    """Return the gain that levels a window's reflections, or None if they are level or no gain would do."""
    arrivals = FirstArrivals.of(window)
    gate = max(round(GATE_PERIODS * arrivals.period), 2)
    times, offsets, levels = _gate_levels(window, arrivals, gate)
    if len(np.unique(times)) < TIME_KNOTS:
        return None
    earliest = min(times.min(), max(window.axis.delay, arrivals.period * window.axis.interval))
    time_knots = np.linspace(np.log(earliest), np.log(window.axis.times[-1]), TIME_KNOTS)
    offset_knots = np.linspace(offsets.min(), offsets.max() + 1, OFFSET_KNOTS)
    design = np.vstack([hats(time_knots, np.log(times)), hats(offset_knots, offsets)]).T.astype(float)
    bends = block_diag(*(np.diff(np.eye(count), 2, axis=0) for count in (TIME_KNOTS, OFFSET_KNOTS)))
    penalty = BEND_COST * len(levels) / TIME_KNOTS * bends.T @ bends + 1e-6 * np.eye(design.shape[1])
    counted = np.ones(len(levels), bool)
    for _ in range(8):
        curve = np.linalg.solve(design[counted].T @ design[counted] + penalty, design[counted].T @ levels[counted])
        misfits = levels - design @ curve
        counted = misfits > np.quantile(misfits[counted], 0.75) - QUIET_DB
    before, after = (np.ptp(np.quantile(values, [0.1, 0.9])) for values in (levels, misfits))
    if not always and (after > LEVEL_DB or before - after < WORTH_DB):
        return None
    by_time, by_offset = (part.mean() - part for part in np.split(curve, [TIME_KNOTS]))
    # Before the first arrival nothing is loud, and undoing a gain that went on falling would blow up the noise there.
    onset = window.axis.delay + window.axis.interval * arrivals.onsets.min()
    held_knots = np.unique(time_knots.clip(min=np.log(np.clip(onset, earliest, times.min()))))
    by_time = np.interp(held_knots, time_knots, by_time)
    return Balance(
        times_ms=(1000 * np.exp(held_knots)).round(2).tolist(),
        time_db=by_time.clip(-MOST_RANGE_DB / 2, MOST_RANGE_DB / 2).round(2).tolist(),
        offsets=offset_knots.round(2).tolist(),
        offset_db=by_offset.round(2).tolist(),
    )


def _gate_levels(window: Window, arrivals: FirstArrivals, gate: int) -> tuple[Floats, Floats, Floats]:
    """Return the time, offset and level in dB of gates that are live, and lie below any loud first arrivals."""
    rows = some_rows(window.traces, MEASURED_TRACES)
    traces = window.traces[rows]
    offsets = window.recorded.distance[rows]
    first, stop = live_ranges(traces).T
    first = first + window.taper
    if arrivals.are_loud:
        first = np.maximum(first, arrivals.onset_at(offsets) + CUT_PERIODS[1] * arrivals.period)
    sums = np.pad(np.square(traces, dtype=float)[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    starts = np.arange(0, window.axis.samples - gate + 1, gate // 2)
    power = (sums[:, starts] - sums[:, starts + gate]) / gate
    times = window.axis.times[starts + gate // 2]
    heard = power > 10 ** (-MOST_RANGE_DB / 10) * power.max(axis=1, keepdims=True, initial=0)
    trace, place = np.nonzero(heard & (times > 0) & (starts >= first[:, None]) & (starts + gate <= stop[:, None]))
    return times[place], offsets[trace], 10 * np.log10(power[trace, place])
