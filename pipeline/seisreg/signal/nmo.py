"""Normal moveout, t² = t0² + (offset / v(t0))², and its inverse."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Floats, Samples, batches
from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.numerics.compiled import kernel
from seisreg.signal.axis import TimeAxis
from seisreg.signal.mute import apply_mute, live_ranges
from seisreg.signal.resample import resample

LEAST_SLOPE = 0.25  # dt/dt0 below this, a stretch beyond four times, is muted


def zero_offset_axis(axis: TimeAxis, longest_offset: float, velocity: VelocityField) -> TimeAxis:
    """Return the axis, extended to the earliest t0 that a delayed recording can hold."""
    earliest = np.sqrt(max(max(axis.delay, 0.0) ** 2 - (longest_offset / float(velocity.values.min())) ** 2, 0.0))
    extra = max(int((axis.delay - earliest) / axis.interval + 1e-6), 0)
    return TimeAxis(axis.samples + extra, axis.interval, axis.delay - extra * axis.interval)


def arrivals(positions: Positions, velocity: VelocityField, flat: TimeAxis) -> Array:
    """Return t in samples, (trace, t0), for every t0 of an axis. A t0 before zero counts as zero."""
    zero = (flat.times.clip(0) / flat.interval).astype(np.float32)
    speeds = np.array(velocity.at(positions.midpoint, flat.times), order="C")
    return _hyperbolas(zero, (positions.distance / flat.interval).astype(np.float32), speeds)


@kernel
def _hyperbolas(zero: Array, offsets: Array, velocities: Floats) -> Array:
    times = np.empty(velocities.shape, np.float32)
    for row in range(len(offsets)):
        for sample in range(len(zero)):
            times[row, sample] = np.sqrt(zero[sample] ** 2 + (offsets[row] / velocities[row, sample]) ** 2)
    return times


def below_stretch(times: Array, least_slope: float = LEAST_SLOPE) -> Array:
    """Return the first sample of each row of `arrivals` that a stretch mute spares.

    Only the top is muted: a kink in the velocities further down must not take all above it.
    """
    is_spared = np.ones(times.shape, bool)
    np.greater_equal(np.diff(times), least_slope, out=is_spared[:, :-1])
    return is_spared.argmax(axis=1)


@kernel
def inverted(times: Floats, first: Array, start: float, count: int) -> Array:
    """Return the fractional sample of t0 for each of `count` recorded samples; -1 where there is none."""
    at = np.full((len(times), count), -1.0, np.float32)
    for row in range(len(times)):
        below = first[row]
        for sample in range(count):
            time = start + sample
            while below < times.shape[1] - 2 and times[row, below + 1] < time:
                below += 1
            if below < times.shape[1] - 1 and times[row, below] - 1e-3 <= time <= times[row, below + 1] + 1e-3:
                at[row, sample] = below + (time - times[row, below]) / (times[row, below + 1] - times[row, below])
    return at


def apply_nmo(traces: Samples, positions: Positions, velocity: VelocityField, axis: TimeAxis, flat: TimeAxis) -> Array:
    """Return the traces of the recorded `axis` in zero-offset time on `flat`."""
    out = np.empty((len(traces), flat.samples), np.float32)
    for batch in batches(len(traces)):
        at = arrivals(positions[batch], velocity, flat)
        first = below_stretch(at)
        at -= np.float32(axis.delay / axis.interval)
        out[batch] = resample(np.ascontiguousarray(traces[batch], np.float32), at)
        apply_mute(out[batch], np.column_stack([first, np.full_like(first, flat.samples)]))
    return out


def remove_nmo(traces: Samples, positions: Positions, velocity: VelocityField, axis: TimeAxis, flat: TimeAxis) -> Array:
    """Return traces of `flat` back on `axis`: the inverse of `apply_nmo`."""
    out = np.empty((len(traces), axis.samples), np.float32)
    for batch in batches(len(traces)):
        times = arrivals(positions[batch], velocity, flat)
        at = inverted(times, below_stretch(times), axis.delay / axis.interval, axis.samples)
        first, stop = live_ranges(traces[batch]).T[:, :, None]  # a mute stays sharp, or it would pass for silence
        out[batch] = resample(np.ascontiguousarray(traces[batch], np.float32), at)
        out[batch] *= (at >= first - 0.5) & (at < stop - 0.5)
    return out
