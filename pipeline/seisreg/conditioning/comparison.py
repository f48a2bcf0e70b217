"""Recorded traces against their predictions: lag, level, what is wrong with a bad one, and how much each counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Array, Floats, Indices, Samples, Spectra, batches, subset
from seisreg.numerics.lanes import TAPS
from seisreg.signal.quality import energies
from seisreg.signal.resample import SINC, STEPS

REASONS = "", "reversed", "spike", "burst", "shot"  # by the number that `faults` gives; the last is `shots.py`'s
LONGEST_LAG = 0.4  # periods; a longer one may be a skipped cycle
LEAST_MATCH = 0.25  # a trace that correlates less with its prediction says nothing of its stations
BEST_MISFIT = 0.05  # of its energy: a trace that fits better counts for no more
REVERSED = -0.3  # a correlation
BURST_PERIODS = 6
BURST = 6.0  # times the power of the prediction and of the trace's usual misfit, together
NOISIEST = 10.0  # times the traces' usual misfit: more is no trace's own, though a burst fill most of its live part
CREST = 10.0  # the highest square among a trace's samples of noise, over their mean
SPIKE = 0.5  # the share of a burst's energy in one sample
QUIET = 15  # percentile of the traces' noise at which a weight reaches one
PILOT_ERROR = 0.02  # of the pilot's power: a misfit that small is its own, and no trace's noise
BAND_HZ = 3.5  # over which a trace's misfit is averaged
USUAL_TRACES = 2000  # whose median misfit is as good as that of any more
COLOURED = 6.0  # times what is usual for the trace and the frequency: chance seldom gives a band so much


def _dots(left: Samples, right: Samples) -> Floats:
    return np.einsum("nk,nk->n", left, right).astype(float)


def _scale(traces: Samples, predicted: Samples) -> np.float32:
    """Return a factor for both, with which their squares stay within single precision."""
    recorded, pilot = (max(values.max(initial=0), -values.min(initial=0)) for values in (traces, predicted))
    return np.float32(1 / max(pilot, 1e-6 * recorded, 1e-30))


@dataclass(frozen=True)
class Likeness:
    """A value a trace."""

    lags: Floats  # samples by which it is later than its prediction
    levels_db: Floats  # by which it is louder
    correlations: Floats  # once it is moved back

    @classmethod
    def of(cls, traces: Samples, predicted: Samples, period: float) -> Likeness:
        reach = max(round(LONGEST_LAG * period), 1)
        margin = reach + TAPS // 2 + 1  # for the interpolation between lags
        scale = _scale(traces, predicted)
        products = np.empty((len(traces), 2 * margin + 1))
        own, power = np.empty((2, len(traces)))
        for batch in batches(len(traces)):
            padded = np.pad(traces[batch] * scale, ((0, 0), (margin, margin)))
            pilot = predicted[batch] * scale
            products[batch] = np.einsum("nlk,nk->nl", sliding_window_view(padded, traces.shape[1], axis=1), pilot)
            own[batch] = _dots(padded, padded)
            power[batch] = _dots(pilot, pilot) + 1e-30
        rows = np.arange(len(traces))
        best = products[:, margin - reach : margin + reach + 1].argmax(axis=1) + margin - reach
        before, peak, after = (products[rows, best + step] for step in (-1, 0, 1))
        lags = best - margin + ((after - before) / (2 * np.maximum(2 * peak - before - after, 1e-30))).clip(-1, 1)
        whole, fraction = np.divmod(np.rint((lags + margin) * STEPS).astype(int), STEPS)
        around = products[rows[:, None], whole[:, None] + np.arange(TAPS) - (TAPS // 2 - 1)]
        product = (around * SINC[fraction]).sum(axis=1)
        levels = 20 * np.log10(np.maximum(product / power, 1e-3))
        return cls(lags, levels, (product / np.sqrt(power * own + 1e-60)).clip(-1, 1))

    @property
    def misfits(self) -> Floats:
        """The energy that is left, over that which the prediction explains."""
        return 1 / np.maximum(self.correlations, 0.03) ** 2 - 1

    @property
    def weights(self) -> Floats:
        """In proportion to the inverse variance of its lag and its level."""
        return (self.correlations > LEAST_MATCH) / (self.misfits + BEST_MISFIT)


def faults(traces: Samples, predicted: Samples, period: float) -> Array:
    """Return for each trace 0, or the number of one of the `REASONS` to keep it out of the fit."""
    scale = _scale(traces, predicted)
    block = max(int(BURST_PERIODS * period) // 3, 1)
    length = 3 * block
    starts = np.arange(0, traces.shape[1], block)
    parts = [_by_block(traces[batch] * scale, predicted[batch] * scale, block) for batch in batches(len(traces))]
    misfit, signal, highest_misfit, highest_power, correlations = map(np.concatenate, zip(*parts, strict=True))
    misfit = uniform_filter1d(misfit, 3, axis=1, mode="constant")
    signal = uniform_filter1d(signal, 3, axis=1)
    is_live = traces[:, np.minimum(starts + block // 2, traces.shape[1] - 1)] != 0
    # The median of the live samples, of which the dead ones sort in front.
    ranks = is_live.shape[1] - 1 - is_live.sum(axis=1, keepdims=True) // 2
    typical = np.take_along_axis(np.sort(misfit * is_live, axis=1), ranks, axis=1)
    typical = np.minimum(typical, NOISIEST * np.median(typical))
    mean_signal = signal.sum(axis=1, keepdims=True) / np.maximum(is_live.sum(axis=1, keepdims=True), 1)
    loud = (misfit > BURST * (np.maximum(signal, mean_signal) + typical)).any(axis=1)
    tall = highest_misfit > BURST * (highest_power + CREST * typical[:, 0])
    spiked = (loud | tall) & (highest_misfit > SPIKE * length * misfit.max(axis=1))
    return (np.select([correlations < REVERSED, spiked, loud], [1, 2, 3]) * (highest_power > 0)).astype(np.int8)


def _by_block(traces: Samples, predicted: Samples, block: int) -> tuple[Floats, ...]:
    """Return the power of the misfit and of the prediction in blocks of samples, their peaks, and the correlation."""
    squares = np.square(traces - predicted)
    powers = np.square(predicted)
    starts = np.arange(0, traces.shape[1], block)
    misfit, signal = (np.add.reduceat(values, starts, axis=1) / block for values in (squares, powers))
    correlations = _dots(traces, predicted) / np.sqrt(_dots(traces, traces) * _dots(predicted, predicted) + 1e-60)
    return misfit, signal, squares.max(axis=1), powers.max(axis=1), correlations


def noise_weights(traces: Samples, predicted: Samples) -> Floats:
    """Return weights from 0 to 1, in proportion to the inverse of each trace's misfit in a live sample."""
    live = np.maximum(np.count_nonzero(traces, axis=1), 1)
    misfits = np.concatenate([energies(traces[batch] - predicted[batch]) for batch in batches(len(traces))])
    noise = misfits / live + PILOT_ERROR * np.median(energies(predicted) / live) + 1e-300
    return np.minimum(np.percentile(noise, QUIET) / noise, 1).astype(np.float32)


def weighted_by_frequency(traces: Samples, predicted: Samples, interval: float) -> Samples:
    """Return the traces with the misfit turned down in any band that is far noisier than the rest, as by hum.

    A trace can then keep its weight in the other bands. Any other trace comes back as it is.
    """
    length = scipy.fft.next_fast_len(traces.shape[1], real=True)
    scale = _scale(traces, predicted)
    width = max(round(BAND_HZ / 3 * interval * length), 1)
    starts = np.arange(0, length // 2 + 1, width)

    def spectra(rows: Indices | slice) -> Spectra:
        return scipy.fft.rfft((traces[rows] - predicted[rows]) * scale, length)

    squares = (np.square(spectra(batch).view(np.float32)) for batch in batches(len(traces)))
    thirds = np.vstack([np.add.reduceat(values, 2 * starts, axis=1) for values in squares])
    power = uniform_filter1d(thirds, 3, axis=1).clip(min=1e-30)
    usual = np.median(power[subset(len(power), USUAL_TRACES)], axis=0)
    least = PILOT_ERROR * usual.max()
    excess = power / np.maximum(usual, least)
    suspects = np.flatnonzero((excess > COLOURED).any(axis=1))
    excess[suspects] /= np.maximum(np.median(excess[suspects][:, usual > least], axis=1, keepdims=True), 1)
    rows = np.flatnonzero((excess > COLOURED).any(axis=1))
    surplus = np.where(excess[rows] > COLOURED, 1 - 1 / excess[rows], 0).astype(np.float32)
    surplus = np.repeat(surplus, width, axis=1)[:, : length // 2 + 1]
    noise = scipy.fft.irfft(spectra(rows) * surplus, length)[:, : traces.shape[1]] / scale
    quieter = traces.copy()
    quieter[rows] -= noise * (traces[rows] != 0)
    return quieter
