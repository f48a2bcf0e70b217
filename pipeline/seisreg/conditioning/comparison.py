"""Recorded traces against their predictions: lag, level, misfit, and what is wrong with a bad one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Array, Floats, Samples
from seisreg.conditioning.corrections import advanced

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


def _dots(left: Samples, right: Samples) -> Floats:
    return np.einsum("nk,nk->n", left, right).astype(float)


def _units(traces: Samples, predicted: Samples) -> tuple[Samples, Samples]:
    """Scaled alike, so that squares stay within single precision."""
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
        traces, predicted = _units(traces, predicted)
        reach, samples = max(round(LONGEST_LAG * period), 1) + 1, traces.shape[1]
        padded = np.pad(traces, ((0, 0), (reach, reach)))
        products = np.array([_dots(padded[:, at : at + samples], predicted) for at in range(2 * reach + 1)])
        best = products[1:-1].argmax(axis=0) + 1
        before, peak, after = (products[best + step, np.arange(len(traces))] for step in (-1, 0, 1))
        lags = best - reach + ((after - before) / (2 * np.maximum(2 * peak - before - after, 1e-30))).clip(-1, 1)
        product, power = _dots(advanced(traces, lags), predicted), _dots(predicted, predicted) + 1e-30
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
    """For each trace 0, or the number of one of the `REASONS` to keep it out of the fit."""
    traces, predicted = _units(traces, predicted)
    block = max(int(BURST_PERIODS * period) // 3, 1)
    length, squares, powers = 3 * block, np.square(traces - predicted), np.square(predicted)
    starts = np.arange(0, traces.shape[1], block)
    misfit = uniform_filter1d(np.add.reduceat(squares, starts, axis=1) / block, 3, axis=1, mode="constant")
    signal = uniform_filter1d(np.add.reduceat(powers, starts, axis=1) / block, 3, axis=1)
    heard = traces[:, np.minimum(starts + block // 2, traces.shape[1] - 1)] != 0
    # The median of the live samples, of which the dead ones sort in front.
    ranks = heard.shape[1] - 1 - heard.sum(axis=1, keepdims=True) // 2
    typical = np.take_along_axis(np.sort(misfit * heard, axis=1), ranks, axis=1)
    typical = np.minimum(typical, NOISIEST * np.median(typical))
    mean_signal = signal.sum(axis=1, keepdims=True) / np.maximum(heard.sum(axis=1, keepdims=True), 1)
    loud = (misfit > BURST * (np.maximum(signal, mean_signal) + typical)).any(axis=1)
    tall = squares.max(axis=1) > BURST * (powers.max(axis=1) + CREST * typical[:, 0])
    spiked = (loud | tall) & (squares.max(axis=1) > SPIKE * length * misfit.max(axis=1))
    sizes = np.sqrt(_dots(traces, traces) * _dots(predicted, predicted))
    flipped = _dots(traces, predicted) < REVERSED * sizes
    return (np.select([flipped, spiked, loud], [1, 2, 3]) * predicted.any(axis=1)).astype(np.int8)
