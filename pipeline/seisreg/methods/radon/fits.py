"""Each method's way from the traces of a line, or of a whole gather, to a model of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from seisreg.arrays import Array, Floats, Samples
from seisreg.methods.radon.band import Band, Coarse
from seisreg.methods.radon.dips import slope_range, typical_step
from seisreg.methods.radon.settings import FrequencyDomain, OneAxis, RadonLocal, RadonStolt
from seisreg.methods.radon.transforms import patches
from seisreg.methods.radon.transforms.fx import FxRadon
from seisreg.methods.radon.transforms.hyperbolas import find_pairs
from seisreg.methods.radon.transforms.iterative import Weighted
from seisreg.methods.radon.transforms.local import LocalRadon, Modes, deconvolve
from seisreg.methods.radon.transforms.stolt import ApexGrid, Stolt
from seisreg.signal.axis import TimeAxis

MOST_SLOPES = 1200
MOST_MODES = 81
STOLT_GENTLENESS = 2.0  # one term spans a whole event, whose amplitude a quick gain would break up
_ABRUPT = 0.05  # of a trace's RMS: a start this loud is the edge of a mute, and not the silence before an event
_STACKED = 12  # traces: enough that what is not flat cancels
HEADROOM = 4.0  # what is within this factor of the line's median amplitude is left as it is
MOST_GAIN = 1000.0
GAIN_PERIODS = 8  # over which the gain is smoothed in time
GAIN_TRACES = 2.0  # the standard deviation of its smoothing along the line


@dataclass(frozen=True)
class Level:
    """A smooth gain that is divided out before a sparse solve, which would else keep only what is near the source."""

    x: Array
    logarithm: Array  # (trace, time)

    @classmethod
    def of(cls, traces: Samples, x: Array, period: float, gentleness: float = 1.0) -> Level:
        """Return the gain along rising `x`, for a `period` in samples. A gentler one starts higher and is smoother."""
        power = np.square(traces, dtype=float)
        length = int(gentleness**2 * GAIN_PERIODS * period) | 1
        power = gaussian_filter1d(uniform_filter1d(uniform_filter1d(power, length), length), GAIN_TRACES, axis=0)
        envelope = np.sqrt(np.maximum(power, 0))
        ceiling = max(gentleness * HEADROOM * np.median(envelope[traces != 0]), envelope.max() / MOST_GAIN)
        return cls(x, (0.5 * np.log1p((envelope / ceiling) ** 2)).astype(np.float32))

    def at(self, x: Array) -> Array:
        """Return the gain at these coordinates, (trace, time)."""
        place = np.interp(x, self.x, np.arange(len(self.x)))
        below = np.minimum(place.astype(int), len(self.x) - 2)
        share = (place - below).astype(np.float32)[:, None]
        return np.exp((1 - share) * self.logarithm[below] + share * self.logarithm[below + 1])


def continued_flat(traces: Samples, period: float) -> Array:
    """Return traces in order of offset, each top mute filled by the mean of those before. `period` is in samples.

    A flat event that stops at a mute would otherwise need every curvature to explain its end.
    """
    firsts = (traces != 0).argmax(axis=1)
    filled = traces.copy()
    starts = np.minimum(firsts[:, None] + np.arange(max(int(period / 4), 2)), traces.shape[1] - 1)
    abrupt = np.abs(np.take_along_axis(traces, starts, axis=1)).max(axis=1) > _ABRUPT * traces.std(axis=1)
    if abrupt[firsts > 0].sum() > 0.1 * len(traces):
        for row in range(1, len(traces)):
            filled[row, : firsts[row]] = filled[max(row - _STACKED, 0) : row, : firsts[row]].mean(axis=0)
    return filled


@dataclass(frozen=True)
class Fit:
    predict: Callable[[Array, Array], Array]  # traces at coordinates, from the terms of the model that a mask selects
    kept: Array  # the mask of the job's region
    chosen: dict[str, float]
    interpolate: Callable[[Array, Array], Array] | None = None  # (part, coordinates), if better than `predict`


def _scan(method: OneAxis, found: Callable[[], tuple[float, float]]) -> tuple[float, float]:
    """Return the range of p or q: the job's, or that of the data, widened to pass each end of the job's region."""
    if method.scan:
        return method.scan[0] / method.unit, method.scan[1] / method.unit
    low, high = found()
    if method.region:
        ends = np.array([end for end in method.region.spans[method.model_axes[0]] if end is not None]) / method.unit
        # An end far beyond the data, as in [100, 9999], is as good as open.
        ends = ends[(ends > 2 * low - high) & (ends < 2 * high - low)]
        margin = 0.1 * (high - low)
        low, high = min([low, *(ends - margin)]), max([high, *(ends + margin)])
    return low, high


def _one_axis(method: OneAxis, predict: Callable[[Array, Array], Array], p: Array, longest: float) -> Fit:
    name = method.model_axes[0]
    unit = 1000 * longest**2 if method.curved and not method.reference_offset else method.unit
    chosen = {f"least_{name}": p[0] * unit, f"greatest_{name}": p[-1] * unit}
    return Fit(predict, method.kept(**{name: p * method.unit}), chosen)


def fit_fx(method: FrequencyDomain, traces: Samples, weights: Floats, x: Array, axis: TimeAxis, band: Band) -> Fit:
    power = 2 if method.curved else 1
    u = x**power
    # Residual moveout is a parabola only roughly, and its far end, which the short stacks see least, strays most.
    low, high = _scan(method, lambda: slope_range(traces, u, axis.interval, band, 0.7 if method.curved else 0.2))

    def interpolate(part: Array, at: Array) -> Array:
        common = axis.interval, band, (low, high)
        width = patches.best_width(part, u, *common) if method.quality == "high" else patches.WIDTH
        return patches.interpolate(part, u, at**power, *common, width, weights)

    # Patches follow events that bend, but only the whole line is long enough to tell their moveouts apart.
    if method.solver == "sparse" and not method.separates:
        return _one_axis(method, lambda at, _: interpolate(traces, at), np.array([low, high]), x[-1])
    # One cycle of the highest frequency across the line from one p to the next: any coarser, and the model aliases.
    p = np.linspace(low, high, min(int(1.1 * (high - low) * np.ptp(u) * band.highest) + 8, MOST_SLOPES))
    coarse = Coarse.up_to(band.highest, axis)
    samples = coarse.axis.samples
    interval = coarse.axis.interval
    size = 2 * fft.next_fast_len((samples + int(min((high - low) * np.ptp(u) / interval, 2 * samples))) // 2 + 4)
    frequencies = fft.rfftfreq(size, interval)
    if method.curved:
        traces = continued_flat(traces, 1 / (band.dominant * axis.interval))
    operator = FxRadon(frequencies, p, u)
    spectra = fft.rfft(coarse.down(traces), size).T
    if method.solver == "sparse":
        model = operator.sparse(spectra, 300 if method.quality == "high" else 120)
    elif method.solver == "least-squares":
        model = operator.least_squares(spectra, method.white_noise or 0.01)
    else:
        model = operator.stack(spectra) * operator.rho()

    def predict(at: Array, terms: Array) -> Array:
        return coarse.up(fft.irfft(FxRadon(frequencies, p, at**power).forward(model * terms).T, size)[:, :samples])

    fit = _one_axis(method, predict, p, x[-1])
    return replace(fit, interpolate=interpolate) if method.solver == "sparse" else fit


def fit_local(method: RadonLocal, traces: Array, weights: Floats, x: Array, axis: TimeAxis, band: Band) -> Fit:
    level = Level.of(traces, x, 1 / (band.dominant * axis.interval))
    traces = np.divide(traces, level.at(x))
    step = max(typical_step(x), np.ptp(x) / (4 * len(x)))  # a few far traces must not ask for countless nodes
    # From end to end of the taper: a parabola's lies outside its traces, and a bell is zero at the next ones.
    aperture = step * (((method.aperture or 21) - 1) * 4 / 3 if method.curved else (method.aperture or 7) + 1)

    def found() -> tuple[float, float]:
        low, high = slope_range(traces, x, axis.interval, band)
        steepest = max(-low, high) / (0.5 * aperture)
        return (-steepest, steepest) if method.curved else (low, high)

    low, high = _scan(method, found)
    lever = aperture**2 / 4 if method.curved else aperture / 2
    p = np.linspace(low, high, int(np.clip(1.1 * (high - low) * lever * band.highest + 1, 7, MOST_MODES)))
    coarse = Coarse.up_to(band.highest, axis)
    spacing = step if method.curved else aperture / 4
    modes = Modes.design(p, method.curved, aperture, spacing, x, coarse.axis, band)
    passes = 0 if method.solver == "least-squares" else 8 if method.quality == "high" else 4
    period = round(1 / (band.dominant * coarse.axis.interval))
    operator = Weighted(LocalRadon(modes, x), np.sqrt(weights)[:, None])
    model = deconvolve(operator, operator.roots * coarse.down(traces), passes, period, band.noise, method.curved)

    def predict(at: Array, terms: Array) -> Array:
        # The convolution is periodic: what lies beyond the reach of the operators must not see the other end.
        reached = (at > x[0] - aperture / 2) & (at < x[-1] + aperture / 2)
        levelled = coarse.up(LocalRadon(modes, at).forward(model * terms.reshape(-1, 1, 1)))
        return levelled * level.at(at) * reached[:, None]

    return _one_axis(method, predict, p, aperture / 2)


def _stolt_gain(traces: Samples, x: Array, period: float) -> Callable[[Array], Array]:
    """Return the gain at coordinates (trace, axis): by the place on a line, or on two axes by the offset's length."""

    def along(at: Array) -> Array:
        return at[:, 0] if at.shape[1] == 1 else np.hypot(*at.T)

    order = np.argsort(along(x), kind="stable")
    level = Level.of(traces[order], along(x)[order], period, STOLT_GENTLENESS)
    return lambda at: level.at(along(at))


def fit_stolt(
    method: RadonStolt,
    traces: Samples,
    weights: Floats,
    x: Array,
    axis: TimeAxis,
    band: Band,
    steepest: float,
    reach: Array,
) -> Fit:
    """Return the fit at `x` (trace, axis), with apexes over the coordinates `reach`, and dips up to `steepest`."""
    high = method.quality == "high"
    gain = _stolt_gain(traces, x, 1 / (band.dominant * axis.interval))
    traces = np.divide(traces, gain(x))
    shifts = method.shifts_ms and [shift / 1000 for shift in method.shifts_ms]
    pairs = find_pairs(traces, x, axis, band, steepest, method.velocities, shifts, 10 if high else 6)
    coarse = Coarse.up_to(band.highest, axis)
    slowness = min(1 / pairs[:, 0].min(), 1.2 * steepest)
    # Only the steepest dips at the very top of the band, which hold next to nothing, lie beyond this grid.
    grid = ApexGrid.around(reach, 0.6 / (band.highest * slowness), axis.times[-1] / slowness)
    operator = Stolt(grid, pairs, x, coarse.axis, band)

    model = operator.invert(coarse.down(traces), 250 if high else 70, weights)

    def predict(at: Array, terms: Array) -> Array:
        selected = model * terms.reshape(-1, *[1] * (model.ndim - 1))
        return gain(at) * coarse.up(Stolt(grid, pairs, at, coarse.axis, band).forward(selected))

    chosen = {"pairs": len(pairs), "main_velocity": pairs[0, 0], "main_shift_ms": 1000 * pairs[0, 1]}
    return Fit(predict, method.kept(velocity=pairs[:, 0], shift_ms=1000 * pairs[:, 1]), chosen)
