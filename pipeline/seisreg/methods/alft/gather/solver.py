"""One gather, from traces to traces: a quick fit finds its mean dip, and a full one is made with that taken out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from seisreg.arrays import Array, Floats, Mask, Samples
from seisreg.methods.alft.denoise import gains
from seisreg.methods.alft.framing import choose_frames, frame_weights
from seisreg.methods.alft.gather.atoms import Scale, spacing
from seisreg.methods.alft.gather.flattening import Ring, Trend
from seisreg.methods.alft.gather.process import Process
from seisreg.methods.alft.settings import Alft
from seisreg.methods.alft.waves.axes import GatherAxis
from seisreg.methods.protocol import Estimate, Window
from seisreg.signal.frames import Frames


@dataclass(frozen=True)
class _Effort:
    traces: tuple[int, ...]  # in the windows of each scale
    passes: int
    tolerance_db: float


FIRST_FIT = _Effort((12,), 3, 25)
FIRST_FIT_PERIODS = 8.0
FULL = {"standard": _Effort((6, 12, 24), 6, 36), "high": _Effort((6, 10, 16, 28), 8, 46)}
FRAME_PERIODS = {"standard": (6.5,), "high": (7.0, 5.0)}  # the results of several lengths are averaged
BENDS_FROM = 10  # traces: in a shorter window events are straight, and too short to be told apart by their dip
STEEPEST = 1.6  # dominant periods from one trace to the next
MARGIN = 0.5  # likewise, beyond the dips that the quick fit found
HIGHEST = 0.999, 3.0  # dips are resolved up to this share of the energy, or this many times the dominant frequency
COEFFICIENT_BLUR = 2.0  # dips, over which a coefficient's strength is judged


@dataclass(frozen=True)
class _Gather:
    """The recorded traces, sorted along the line."""

    traces: Samples
    live: Mask
    weights: Floats
    places: Floats
    offsets: Floats
    interval: float
    period: float  # the dominant one, in seconds
    # A trial's lower frequencies make up for its wider gaps in dip, but not in curvature. So its windows are shorter.
    widening: float

    @property
    def unit_dip(self) -> float:
        return self.period / spacing(self.places)


def solve_gather(settings: Alft, window: Window, line: GatherAxis) -> Estimate:
    order = np.argsort(line.recorded, kind="stable")
    asked = np.argsort(line.wanted, kind="stable")
    traces = window.traces[order]
    interval = window.axis.interval
    frames = choose_frames(settings.model_copy(update={"window_ms": None}), traces, interval, FIRST_FIT_PERIODS, 0.5)
    period = frames.length * interval / FIRST_FIT_PERIODS
    live = window.live_mask()[order]
    weights = window.trace_weights()[order]
    gather = _Gather(traces, live, weights, line.recorded[order], line.offset[order], interval, period, window.widening)
    trend = _mean_dip(settings, gather, frames)
    lengths = FRAME_PERIODS[settings.quality][: 1 if settings.window_ms else None]
    estimates = [_estimate(settings, gather, trend, periods, line.wanted[asked]) for periods in lengths]
    result = np.mean([estimate.traces for estimate in estimates], axis=0)
    return replace(estimates[0], traces=result[np.argsort(asked)])


def _mean_dip(settings: Alft, gather: _Gather, frames: Frames) -> Trend:
    steepest = settings.max_dip / 1000 if settings.max_dip else STEEPEST * gather.unit_dip
    process, _ = _fit(settings, gather, frames, FIRST_FIT, (-steepest, steepest), bends=False)
    loudness = np.square(process.sizes, dtype=float).sum(axis=0)
    return Trend.of(process.scales[0], process.powers[0][:, 0] @ loudness)


def _estimate(settings: Alft, gather: _Gather, trend: Trend, periods: float, wanted: Floats) -> Estimate:
    frames = choose_frames(settings, gather.traces, gather.interval, periods / gather.widening**0.5, 0.5)
    ring = Ring(frames.samples, frames.overlap)
    shifts = trend.delay(gather.places) / gather.interval
    flat = replace(gather, traces=ring.advanced(gather.traces, shifts), live=ring.advanced_mask(gather.live, shifts))
    frames = replace(frames, samples=flat.traces.shape[1])
    process, lowest = _fit(settings, flat, frames, _effort(settings), _dips(settings, gather, trend), bends=True)

    def kept(scale: Scale, model: Array) -> Floats:
        return _gains(settings, gather, trend, scale, model)

    spectra = process.predict(wanted, kept if settings.separates else None).transpose(2, 0, 1)
    traces = frames.synthesize(np.pad(spectra, [(0, 0), (lowest, 0), (0, 0)]))
    chosen = {
        "window_ms": 1000 * frames.length * gather.interval,
        "band_hz from": process.hertz[0],
        "band_hz to": process.hertz[-1],
        "noise": process.noise_share**0.5,
    }
    return Estimate(ring.restored(traces, trend.delay(wanted) / gather.interval), chosen)


def _effort(settings: Alft) -> _Effort:
    effort = FULL[settings.quality]
    traces = tuple(count for count in effort.traces if count >= BENDS_FROM or not settings.separates)
    return _Effort(traces, settings.passes or effort.passes, settings.tolerance_db or effort.tolerance_db)


def _dips(settings: Alft, gather: _Gather, trend: Trend) -> tuple[float, float]:
    """Return the range that is sought about the trend."""
    low = trend.spread[0] - MARGIN * gather.unit_dip
    high = trend.spread[1] + MARGIN * gather.unit_dip
    steepest = settings.max_dip / 1000 if settings.max_dip else np.inf
    return max(low, -steepest - trend.dips.max()), min(high, steepest - trend.dips.min())


def _fit(
    settings: Alft, gather: _Gather, frames: Frames, effort: _Effort, dips: tuple[float, float], bends: bool
) -> tuple[Process, int]:
    """Return the learnt process, and the index of the lowest frequency that was fitted."""
    spectra = frames.analyse(gather.traces)
    hertz = frames.frequencies(gather.interval)
    energy = (np.square(np.abs(spectra), dtype=float).sum(axis=(0, 2)) + 1e-300) * settings.in_band(hertz)
    strong = np.flatnonzero(energy >= energy.max() * 10 ** (-effort.tolerance_db / 10))
    band = slice(strong[0], strong[-1] + 1)
    highest = min(hertz[np.searchsorted(np.cumsum(energy), HIGHEST[0] * energy.sum())], HIGHEST[1] / gather.period)
    scales = []
    for count in effort.traces:
        period = gather.period if bends and count * gather.widening >= BENDS_FROM else None
        scales.append(Scale.of(gather.places, round(count / gather.widening**0.5), dips, highest, period))
    slices = np.ascontiguousarray(spectra[:, band].transpose(1, 2, 0))
    weights = np.ascontiguousarray(frame_weights(frames, gather.live, gather.weights).T)
    process = Process(scales, gather.places, hertz[band], slices, weights, settings.noise or 0)
    process.learn(effort.passes)
    return process, band.start


def _gains(settings: Alft, gather: _Gather, trend: Trend, scale: Scale, model: Array) -> Floats:
    """Return the gains of a scale's coefficients, (window, atom, frame)."""
    power = gaussian_filter1d((np.abs(model) ** 2).reshape(*scale.shape, -1), COEFFICIENT_BLUR, axis=2)
    power = power.reshape(model.shape).swapaxes(1, 2)
    dips = np.tile(scale.dips + trend.dip(scale.centres)[:, None], len(scale.bends))[:, None]
    moveout = dips * _places_per_square_offset(gather, scale)[:, None, None]
    return gains(settings, power, 1e3 * np.abs(dips), 1e9 * moveout).swapaxes(1, 2)


def _places_per_square_offset(gather: _Gather, scale: Scale) -> Floats:
    """Return for each window what turns a dip into a parabola's moveout."""
    inside = np.abs(gather.places - scale.centres[:, None]) <= scale.reaches[:, None]
    squares = gather.offsets**2
    squares = inside * (squares - (inside @ squares / inside.sum(axis=1))[:, None])
    return squares @ gather.places / (np.square(squares).sum(axis=1) + 1e-300)
