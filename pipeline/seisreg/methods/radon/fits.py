"""Each method's way from the traces of a line, or of a whole gather, to a model of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from seisreg.arrays import Array, Samples
from seisreg.methods.radon.settings import FrequencyDomain, OneAxis, RadonLocal, RadonStolt
from seisreg.methods.radon.spread import Spread, slope_range, typical_step
from seisreg.methods.radon.transforms import patches
from seisreg.methods.radon.transforms.fx import FxRadon
from seisreg.methods.radon.transforms.hyperbolas import find_pairs
from seisreg.methods.radon.transforms.local import LocalRadon, Modes, deconvolve
from seisreg.methods.radon.transforms.stolt import ApexGrid, Stolt

MOST_SLOPES = 1200
MOST_MODES = 81
STOLT_GENTLENESS = 2.0  # one term spans a whole event, whose amplitude a quick gain would break up
_ABRUPT = 0.05  # of a trace's RMS: a start this loud is the edge of a mute, and not the silence before an event
_STACKED = 12  # traces: enough that what is not flat cancels
HEADROOM = 4.0  # what is within this factor of the line's median amplitude is left as it is
MOST_GAIN = 1000.0
GAIN_PERIODS = 8  # over which the gain is smoothed in time
GAIN_TRACES = 2.0  # the standard deviation of its smoothing along the line


def smooth_gain(spread: Spread, gentleness: float = 1.0) -> Callable[[Array], Array]:
    """Return the function from coordinates to a gain (trace, time). A gentler one starts higher and is smoother.

    It is divided out before a sparse solve, which would else keep only what is near the source. On two axes it goes by
    the offset's length.
    """

    def along(at: Array) -> Array:
        return at.ravel() if at.size == len(at) else np.hypot(*at.T)

    spread = spread[np.argsort(along(spread.x), kind="stable")]
    power = np.square(spread.traces, dtype=float)
    length = int(gentleness**2 * GAIN_PERIODS * spread.period) | 1
    power = gaussian_filter1d(uniform_filter1d(uniform_filter1d(power, length), length), GAIN_TRACES, axis=0)
    envelope = np.sqrt(np.maximum(power, 0))
    ceiling = max(gentleness * HEADROOM * np.median(envelope[spread.traces != 0]), envelope.max() / MOST_GAIN)
    logarithm = (0.5 * np.log1p((envelope / ceiling) ** 2)).astype(np.float32)

    def gain(at: Array) -> Array:
        place = np.interp(along(at), along(spread.x), np.arange(len(logarithm)))
        below = np.minimum(place.astype(int), len(logarithm) - 2)
        share = (place - below).astype(np.float32)[:, None]
        return np.exp((1 - share) * logarithm[below] + share * logarithm[below + 1])

    return gain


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
        return min([low, *(ends - margin)]), max([high, *(ends + margin)])
    return low, high


def _one_axis(method: OneAxis, predict: Callable[[Array, Array], Array], p: Array, longest: float) -> Fit:
    name = method.model_axes[0]
    unit = 1000 * longest**2 if method.curved and not method.reference_offset else method.unit
    chosen = {f"least_{name}": p[0] * unit, f"greatest_{name}": p[-1] * unit}
    return Fit(predict, method.kept(**{name: p * method.unit}), chosen)


def fit_nearest(spread: Spread) -> Fit:
    """Return a fit that repeats the nearest trace and rejects nothing, for too few traces to tell moveouts apart."""
    x = spread.x
    return Fit(lambda at, terms: spread.traces[np.abs(at[:, None] - x).argmin(axis=1)] * terms, np.array(True), {})


def fit_fx(method: FrequencyDomain, spread: Spread) -> Fit:
    power = 2 if method.curved else 1
    longest = spread.x[-1]
    u = spread.x**power
    spread = replace(spread, x=u)
    # Residual moveout is a parabola only roughly, and its far end, which the short stacks see least, strays most.
    low, high = _scan(method, lambda: slope_range(spread, 0.7 if method.curved else 0.2))

    def interpolate(traces: Array, at: Array) -> Array:
        part = replace(spread, traces=traces)
        width = patches.best_width(part, (low, high)) if method.quality == "high" else patches.WIDTH
        return patches.interpolate(part, at**power, (low, high), width)

    # Patches follow events that bend, but only the whole line is long enough to tell their moveouts apart.
    if method.solver == "sparse" and not method.separates:
        return _one_axis(method, lambda at, _: interpolate(spread.traces, at), np.array([low, high]), longest)
    # One cycle of the highest frequency across the line from one p to the next: any coarser, and the model aliases.
    p = np.linspace(low, high, min(int(1.1 * (high - low) * np.ptp(u) * spread.band.highest) + 8, MOST_SLOPES))
    coarse = spread.coarse
    samples = coarse.axis.samples
    interval = coarse.axis.interval
    size = 2 * fft.next_fast_len((samples + int(min((high - low) * np.ptp(u) / interval, 2 * samples))) // 2 + 4)
    frequencies = fft.rfftfreq(size, interval)
    traces = continued_flat(spread.traces, spread.period) if method.curved else spread.traces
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

    fit = _one_axis(method, predict, p, longest)
    return replace(fit, interpolate=interpolate) if method.solver == "sparse" else fit


def fit_local(method: RadonLocal, spread: Spread) -> Fit:
    x = spread.x
    gain = smooth_gain(spread)
    spread = replace(spread, traces=np.divide(spread.traces, gain(x)))
    step = max(typical_step(x), np.ptp(x) / (4 * len(x)))  # a few far traces must not ask for countless nodes
    # From end to end of the taper: a parabola's lies outside its traces, and a bell is zero at the next ones.
    aperture = step * (((method.aperture or 21) - 1) * 4 / 3 if method.curved else (method.aperture or 7) + 1)

    def found() -> tuple[float, float]:
        low, high = slope_range(spread)
        steepest = max(-low, high) / (0.5 * aperture)
        return (-steepest, steepest) if method.curved else (low, high)

    low, high = _scan(method, found)
    lever = aperture**2 / 4 if method.curved else aperture / 2
    p = np.linspace(low, high, int(np.clip(1.1 * (high - low) * lever * spread.band.highest + 1, 7, MOST_MODES)))
    spacing = step if method.curved else aperture / 4
    modes = Modes.design(p, method.curved, aperture, spacing, x, spread.coarse.axis, spread.band)
    passes = 0 if method.solver == "least-squares" else 8 if method.quality == "high" else 4
    model = deconvolve(LocalRadon(modes, x), spread, passes, method.curved)

    def predict(at: Array, terms: Array) -> Array:
        # The convolution is periodic: what lies beyond the reach of the operators must not see the other end.
        reached = (at > x[0] - aperture / 2) & (at < x[-1] + aperture / 2)
        levelled = spread.coarse.up(LocalRadon(modes, at).forward(model * terms.reshape(-1, 1, 1)))
        return levelled * gain(at) * reached[:, None]

    return _one_axis(method, predict, p, aperture / 2)


def fit_stolt(method: RadonStolt, spread: Spread, wanted: Array, steepest: float) -> Fit:
    """Return the fit with dips up to `steepest`, whose apexes also cover the `wanted` coordinates, (trace, axis)."""
    high = method.quality == "high"
    coarse = spread.coarse
    gain = smooth_gain(spread, STOLT_GENTLENESS)
    spread = replace(spread, traces=np.divide(spread.traces, gain(spread.x)))
    shifts = method.shifts_ms and [shift / 1000 for shift in method.shifts_ms]
    pairs = find_pairs(spread, steepest, method.velocities, shifts, 10 if high else 6)
    slowness = min(1 / pairs[:, 0].min(), 1.2 * steepest)
    # Only the steepest dips at the very top of the band, which hold next to nothing, lie beyond this grid.
    spacing = 0.6 / (spread.band.highest * slowness)
    grid = ApexGrid.around(np.vstack([spread.x, wanted]), spacing, spread.axis.times[-1] / slowness)
    operator = Stolt(grid, pairs, spread.x, coarse.axis, spread.band)
    model = operator.invert(coarse.down(spread.traces), 250 if high else 70, spread.weights)

    def predict(at: Array, terms: Array) -> Array:
        selected = model * terms.reshape(-1, *[1] * (model.ndim - 1))
        return gain(at) * coarse.up(Stolt(grid, pairs, at, coarse.axis, spread.band).forward(selected))

    chosen = {"pairs": len(pairs), "main_velocity": pairs[0, 0], "main_shift_ms": 1000 * pairs[0, 1]}
    return Fit(predict, method.kept(velocity=pairs[:, 0], shift_ms=1000 * pairs[:, 1]), chosen)
