"""The moveout that is taken off before a solver and put back after it. Unlike NMO, it loses no sample.

It is NMO down from where that stretches by a given factor. Above, it turns smoothly into a linear moveout, which runs
on to times before zero. Refractions and the shallow reflections of long offsets so keep a place on the flattened axis.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from seisreg.arrays import Array, Indices, Samples, batches, subset
from seisreg.geometry.positions import Positions
from seisreg.geometry.velocity import VelocityField
from seisreg.numerics.compiled import inner_kernel, kernel
from seisreg.numerics.threads import on_threads
from seisreg.signal.axis import TimeAxis
from seisreg.signal.nmo import arrivals, inverted
from seisreg.signal.resample import resample
from seisreg.signal.spectrum import SAMPLED_TRACES

F = np.float32
TAIL = 12  # samples that are predicted beyond the end of a record
PREDICTOR = 8  # samples before each, from which it is
KEPT_TAIL = 4  # of them are flattened too; the rest only serve the interpolator
LEAD = 8  # samples before the earliest live one, for the interpolator and for new traces that begin earlier


@inner_kernel
def _lesser(first: np.float32, second: np.float32) -> np.float32:
    """Return it in one step of the processor, where `min` takes three to look for a NaN."""
    return first if first < second else second


@kernel
def _straighten(times: Array, zero: Array, stretch: float, lowered: Array) -> None:
    """Change the NMO `times` of each t0, both in samples, to a slope of 1 / `stretch` at least, and 1 before t0 = 0."""
    slope = F(1 / stretch)
    last = len(zero) - 1
    for row in range(len(times)):
        # Upwards from the last sample: the hyperbolas where they do not cross, and a tangent where they are too flat.
        hyperbola = times[row, last]
        tangent = hyperbola - slope * zero[last]
        for upwards in range(len(zero)):
            sample = np.uint64(last - upwards)
            hyperbola = _lesser(hyperbola, times[row, sample])
            tangent = _lesser(tangent, hyperbola - slope * zero[sample])
            times[row, sample] = tangent + slope * zero[sample]
            lowered[sample] = hyperbola - times[row, sample]
        # The further that tangent has left the top hyperbolas, the more of its stretch is taken back.
        least = lowered[0]
        for below in range(len(zero)):
            least = _lesser(least, lowered[below])
            times[row, below] -= F(stretch - 1) * least


@kernel
def _move_ranges(at: Array, live: Indices) -> None:
    """Change `live`, (trace, 2), to how many samples come from before that range, and how many from before its end."""
    for row in range(len(at)):
        earliest = np.float32(live[row, 0])
        latest = np.float32(live[row, 1] - 1)
        before = 0
        until = 0
        for sample in range(at.shape[1]):
            before += at[row, sample] < earliest
            until += at[row, sample] <= latest
        live[row, 0] = before
        live[row, 1] = until


def _continued(traces: Samples) -> Samples:
    """Return the traces with a predicted TAIL. An event that the record cuts off would ring when interpolated."""
    some = traces[subset(len(traces), SAMPLED_TRACES), -8 * PREDICTOR :].astype(float)
    result = np.hstack([traces, np.zeros((len(traces), TAIL), F)], dtype=F)
    if some.shape[1] <= PREDICTOR:
        return result
    runs = sliding_window_view(some, PREDICTOR + 1, axis=1).reshape(-1, PREDICTOR + 1)
    products = runs.T @ runs
    damping = (1e-5 * products[-1, -1] + 1e-300) * np.eye(PREDICTOR)
    predictor = np.linalg.solve(products[:-1, :-1] + damping, products[:-1, -1]).astype(F)
    steps = np.eye(PREDICTOR + TAIL, PREDICTOR, dtype=F)  # each sample of the tail, from the last recorded ones
    for sample in range(PREDICTOR, len(steps)):
        steps[sample] = predictor @ steps[sample - PREDICTOR : sample]
    result[:, -TAIL:] = traces[:, -PREDICTOR:] @ steps[PREDICTOR:].T
    return result


@dataclass(frozen=True)
class Flattening:
    velocity: VelocityField
    axis: TimeAxis  # as recorded
    flat: TimeAxis  # which spans that
    stretch: float

    @classmethod
    def of(
        cls, velocity: VelocityField, axis: TimeAxis, positions: Positions, first: Indices, stretch: float
    ) -> Flattening:
        """Return one with room for these traces, from the `first` live sample of each on."""
        times = axis.times[first.clip(max=axis.samples - 1)]
        delays = positions.distance / float(velocity.values.min())
        hyperbolic = np.sqrt(np.maximum(times**2 - delays**2, 0))
        earliest = np.where(stretch * hyperbolic > np.abs(times), np.sign(times) * hyperbolic, times - delays).min()
        extra = max(int(np.ceil((axis.delay - earliest) / axis.interval)), 0)
        extra += LEAD * bool(extra)
        flat = TimeAxis(extra + axis.samples + KEPT_TAIL, axis.interval, axis.delay - extra * axis.interval)
        return cls(velocity, axis, flat, stretch)

    def _times(self, positions: Positions) -> Array:
        """Return the recorded sample, fractional, that each flattened one comes from."""
        times = arrivals(positions, self.velocity, self.flat)
        _straighten(
            times, (self.flat.times / self.flat.interval).astype(F), self.stretch, np.empty(self.flat.samples, F)
        )
        times -= np.float32(self.axis.delay / self.axis.interval)
        return times

    def applied(self, traces: Samples, positions: Positions, live: Indices) -> tuple[Samples, Indices]:
        """Return a batch of traces flattened, and where their ranges of `live` samples, (trace, 2), then lie."""
        times = self._times(positions)
        live = np.add(live, (live == self.axis.samples) * [0, KEPT_TAIL], order="C")
        _move_ranges(times, live)
        return resample(_continued(traces), times), live

    def removed(self, traces: Samples, positions: Positions, threads: int = 1) -> Samples:
        """Return flattened traces back on the recorded axis."""
        out = np.empty((len(traces), self.axis.samples), np.float32)

        def fill(batch: slice) -> None:
            times = self._times(positions[batch])
            at = inverted(times, np.zeros(len(times), np.int64), 0.0, self.axis.samples)
            out[batch] = resample(traces[batch], at)

        on_threads(fill, batches(len(traces)), threads)
        return out
