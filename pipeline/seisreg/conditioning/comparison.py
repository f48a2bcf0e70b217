"""Recorded traces against their predictions: lag, level, what is wrong with a bad one, and how much each counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Array, Floats, Samples
from seisreg.conditioning.corrections import advanced
from seisreg.signal.quality import energies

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
COLOURED = 6.0  # times what is usual for the trace and the frequency: chance seldom gives a band so much


def _dots(left: Samples, right: Samples) -> Floats:
    return np.einsum("nk,nk->n", left, right).astype(float)


def _scaled(traces: Samples, predicted: Samples) -> tuple[Samples, Samples]:
    """Return both scaled alike, so that squares stay within single precision."""
    peak = np.float32(max(np.abs(predicted).max(initial=0), 1e-6 * np.abs(traces).max(initial=0), 1e-30))
    return traces / peak, predicted / peak


@dataclass(frozen=True)
class Likeness:
    """A value a trace."""

    lags: Floats  # samples by which it is later than its prediction
    levels_db: Floats  # by which it is louder
    correlations: Floats  # once it is moved back

    @classmethod
    def of(cls, traces: Samples, predicted: Samples, period: float) -> Likeness:
        traces, predicted = _scaled(traces, predicted)
        reach = max(round(LONGEST_LAG * period), 1) + 1
        samples = traces.shape[1]
        padded = np.pad(traces, ((0, 0), (reach, reach)))
        products = np.array([_dots(padded[:, at : at + samples], predicted) for at in range(2 * reach + 1)])
        best = products[1:-1].argmax(axis=0) + 1
        before, peak, after = (products[best + step, np.arange(len(traces))] for step in (-1, 0, 1))
        lags = best - reach + ((after - before) / (2 * np.maximum(2 * peak - before - after, 1e-30))).clip(-1, 1)
        product = _dots(advanced(traces, lags), predicted)
        power = _dots(predicted, predicted) + 1e-30
        levels = 20 * np.log10(np.maximum(product / power, 1e-3))
        return cls(lags, levels, (product / np.sqrt(power * _dots(traces, traces) + 1e-60)).clip(-1, 1))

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
    traces, predicted = _scaled(traces, predicted)
    block = max(int(BURST_PERIODS * period) // 3, 1)
    length = 3 * block
    squares = np.square(traces - predicted)
    powers = np.square(predicted)
    starts = np.arange(0, traces.shape[1], block)
    misfit = uniform_filter1d(np.add.reduceat(squares, starts, axis=1) / block, 3, axis=1, mode="constant")
    signal = uniform_filter1d(np.add.reduceat(powers, starts, axis=1) / block, 3, axis=1)
    is_live = traces[:, np.minimum(starts + block // 2, traces.shape[1] - 1)] != 0
    # The median of the live samples, of which the dead ones sort in front.
    ranks = is_live.shape[1] - 1 - is_live.sum(axis=1, keepdims=True) // 2
    typical = np.take_along_axis(np.sort(misfit * is_live, axis=1), ranks, axis=1)
    typical = np.minimum(typical, NOISIEST * np.median(typical))
    mean_signal = signal.sum(axis=1, keepdims=True) / np.maximum(is_live.sum(axis=1, keepdims=True), 1)
    loud = (misfit > BURST * (np.maximum(signal, mean_signal) + typical)).any(axis=1)
    tall = squares.max(axis=1) > BURST * (powers.max(axis=1) + CREST * typical[:, 0])
    spiked = (loud | tall) & (squares.max(axis=1) > SPIKE * length * misfit.max(axis=1))
    sizes = np.sqrt(_dots(traces, traces) * _dots(predicted, predicted))
    flipped = _dots(traces, predicted) < REVERSED * sizes
    return (np.select([flipped, spiked, loud], [1, 2, 3]) * predicted.any(axis=1)).astype(np.int8)


def noise_weights(traces: Samples, predicted: Samples) -> Floats:
    """Return weights from 0 to 1, in proportion to the inverse of each trace's misfit in a live sample."""
    live = np.maximum(np.count_nonzero(traces, axis=1), 1)
    noise = energies(traces - predicted) / live + PILOT_ERROR * np.median(energies(predicted) / live) + 1e-300
    return np.minimum(np.percentile(noise, QUIET) / noise, 1).astype(np.float32)


def weighted_by_frequency(traces: Samples, predicted: Samples, interval: float) -> Samples:
    """Return the traces with the misfit turned down in any band that is far noisier than the rest, as by hum.

    A trace can then keep its weight in the other bands. Any other trace comes back as it is.
    """
    length = scipy.fft.next_fast_len(traces.shape[1], real=True)
    peak = np.abs(predicted).max() + np.float32(1e-30)
    misfit = scipy.fft.rfft((traces - predicted) / peak, length)
    width = max(round(BAND_HZ / 3 * interval * length), 1)
    thirds = np.add.reduceat(np.abs(misfit) ** 2, np.arange(0, misfit.shape[1], width), axis=1)
    power = uniform_filter1d(thirds.astype(float), 3, axis=1).clip(min=1e-30)
    usual = np.median(power, axis=0)
    least = PILOT_ERROR * usual.max()
    excess = power / np.maximum(usual, least)
    excess /= np.maximum(np.median(excess[:, usual > least], axis=1, keepdims=True), 1)
    rows = np.flatnonzero((excess > COLOURED).any(axis=1))
    surplus = np.where(excess[rows] > COLOURED, 1 - 1 / excess[rows], 0).astype(np.float32)
    surplus = np.repeat(surplus, width, axis=1)[:, : misfit.shape[1]]
    noise = peak * scipy.fft.irfft(misfit[rows] * surplus, length)[:, : traces.shape[1]]
    quieter = traces.copy()
    quieter[rows] -= noise * (traces[rows] != 0)
    return quieter
