"""Normal moveout, t² = t0² + (offset / v(t0))², and its inverse."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Samples, batches
from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.numerics.compiled import kernel
from seisreg.signal.axis import TimeAxis
from seisreg.signal.mute import apply_mute, live_ranges
from seisreg.signal.resample import resample

LEAST_SLOPE = 0.25  # dt/dt0 below this, a stretch beyond four times, is muted
ROUNDING = np.float32(1e-3)  # of a time in samples, in single precision


def zero_offset_axis(axis: TimeAxis, longest_offset: float, velocity: VelocityField) -> TimeAxis:
    """Return the axis, extended to the earliest t0 that a delayed recording can hold."""
    earliest = np.sqrt(max(max(axis.delay, 0.0) ** 2 - (longest_offset / float(velocity.values.min())) ** 2, 0.0))
    extra = max(int((axis.delay - earliest) / axis.interval + 1e-6), 0)
    return TimeAxis(axis.samples + extra, axis.interval, axis.delay - extra * axis.interval)


def arrivals(positions: Positions, velocity: VelocityField, flat: TimeAxis) -> Array:
    """Return t in samples, (trace, t0), for every t0 of an axis. A t0 before zero counts as zero."""
    zero = (flat.times.clip(0) / flat.interval).astype(np.float32)
    speeds = velocity.at(positions.midpoint[: len(positions) if len(velocity.points) > 1 else 1], flat.times)
    times = np.empty((len(positions), flat.samples), np.float32)
    _fill_hyperbolas(zero, (positions.distance / flat.interval).astype(np.float32), np.array(speeds, order="C"), times)
    return times


@kernel
def _fill_hyperbolas(zero: Array, offsets: Array, velocities: Floats, times: Array) -> None:
    """One row of `velocities` may serve all traces."""
    for row in range(len(offsets)):
        own = row % len(velocities)
        for sample in range(len(zero)):
            delay = offsets[row] / velocities[own, sample]
            times[row, sample] = np.sqrt(zero[sample] * zero[sample] + delay * delay)


def below_stretch(times: Array, least_slope: float = LEAST_SLOPE) -> Array:
    """Return the first sample of each row of `arrivals` that a stretch mute spares.

    Only the top is muted: a kink in the velocities further down must not take all above it.
    """
    is_spared = np.ones(times.shape, bool)
    np.greater_equal(np.diff(times), least_slope, out=is_spared[:, :-1])
    return is_spared.argmax(axis=1)


@kernel
def _invert(times: Floats, first: Array, start: np.float32, places: Indices, values: Floats, at: Floats) -> None:
    """Each step of t0 gives the first recorded sample within it. Few steps hold more."""
    count = at.shape[1] - 1  # the last column takes what has no place
    for row in range(len(times)):
        holds_more = False
        for below in range(len(places)):
            early = times[row, below] - start
            late = times[row, below + 1] - start
            sample = np.ceil(early - ROUNDING)
            is_inside = (sample <= late + ROUNDING) & (sample >= 0) & (sample < count) & (late > early)
            places[below] = np.int32(sample) if is_inside else np.int32(count)
            values[below] = np.float32(below) + (sample - early) / (late - early)
            holds_more |= sample + np.float32(1) <= late + ROUNDING
        for below in range(len(places) - 1, first[row] - 1, -1):  # where the times fold back, the earliest counts
            at[row, np.uint32(places[np.uint64(below)])] = values[np.uint64(below)]
            if holds_more and times[row, below + 1] > times[row, below]:
                early = times[row, below] - start
                late = times[row, below + 1] - start
                stop = np.minimum(late + ROUNDING + 1, count)
                for later in range(np.int64(np.maximum(np.ceil(early), 0)), np.int64(stop)):
                    at[row, later] = below + (later - early) / (late - early)


def inverted(times: Floats, first: Array, start: float, count: int) -> Array:
    """Return the fractional sample of t0 for each of `count` recorded samples; -1 where there is none."""
    at = np.full((len(times), count + 1), -1, np.float32)
    steps = times.shape[1] - 1
    _invert(times, first, np.float32(start), np.empty(steps, np.int32), np.empty(steps, np.float32), at)
    return at[:, :count].copy()


def apply_nmo(traces: Samples, positions: Positions, velocity: VelocityField, axis: TimeAxis, flat: TimeAxis) -> Array:
    """Return the traces of the recorded `axis` in zero-offset time on `flat`."""
    out = np.empty((len(traces), flat.samples), np.float32)
    for batch in batches(len(traces)):
        at = arrivals(positions[batch], velocity, flat)
        first = below_stretch(at)
        at -= np.float32(axis.delay / axis.interval)
        out[batch] = resample(traces[batch], at)
        apply_mute(out[batch], np.column_stack([first, np.full_like(first, flat.samples)]))
    return out


def remove_nmo(traces: Samples, positions: Positions, velocity: VelocityField, axis: TimeAxis, flat: TimeAxis) -> Array:
    """Return traces of `flat` back on `axis`: the inverse of `apply_nmo`."""
    out = np.empty((len(traces), axis.samples), np.float32)
    for batch in batches(len(traces)):
        times = arrivals(positions[batch], velocity, flat)
        at = inverted(times, below_stretch(times), axis.delay / axis.interval, axis.samples)
        # A mute stays sharp, or it would pass for silence.
        first, stop = (live_ranges(traces[batch]) - 0.5).astype(np.float32).T[:, :, None]
        np.putmask(at, (at < first) | (at >= stop), -1)
        out[batch] = resample(traces[batch], at)
    return out
