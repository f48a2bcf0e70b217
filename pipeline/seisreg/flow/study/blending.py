"""The weights of a blend, and the fade of a poor result, fitted to withheld traces.

Each is judged on the half of the probes that it was not fitted to.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.optimize import nnls

from seisreg.arrays import Floats, Samples
from seisreg.flow.study.trials import Trials
from seisreg.methods.auto.weights import Places, Weights, bands, hats

TIME_KNOTS = 0.1, 0.5, 0.9  # shares of the probes' energy that come before each
FREQUENCY_KNOTS = 0.03, 0.3, 0.7, 0.97
OFFSET_KNOTS, GAP_KNOTS = (0.05, 0.5, 0.95), (0.15, 0.9)  # shares of the probes that come before each
FINER_DB = 0.1  # that weights must gain by varying with offset, or with the gap
STIFFNESS = 0.01  # of a mean weight's curvature: holds a weight that the probes say little of near the others
EVEN_PROBES = 30.0  # shares are pulled towards an even blend as if so many probes had asked for one
UNFADED = 0.88  # a gain above this is the trial's own scatter, and would bias AVO

Solve = Callable[[Floats, int], Floats]  # from the products of the parts of several traces, and the cells of one


@dataclass(frozen=True)
class _Fit:
    q_db: float
    offsets: Floats  # knots
    gaps: Floats
    values: Floats  # (one of several, cell)


class Blender:
    """A cell is a knot in each of offset, gap, time and frequency."""

    def __init__(self, trials: Trials) -> None:
        self.trials, axis = trials, trials.axis
        truth = trials.truth[trials.is_probe]
        self.times_ms = _knots(1000 * axis.times, np.square(truth).sum(axis=0), TIME_KNOTS)
        power = (np.abs(scipy.fft.rfft(truth)) ** 2).sum(axis=0)
        self.hertz = _knots(scipy.fft.rfftfreq(axis.samples, axis.interval), power, FREQUENCY_KNOTS)
        self.places = Places(trials.offsets, trials.gaps(reciprocity=True))
        self.probes = Places(*(values[trials.is_probe] for values in self.places))

    def blend(self, predictions: Sequence[Samples]) -> tuple[float, list[Weights], Samples]:
        """Its Q, weights that sum to one in every cell, and the blend of the predictions."""
        fit = self._best([predicted - self.trials.truth for predicted in predictions], self._shares)
        values = fit.values.round(3)
        values[0] = 1 - values[1:].sum(axis=0)
        parts = [self._applied(fit, row, traces) for row, traces in zip(values, predictions, strict=True)]
        return fit.q_db, [self._weights(fit, row, self.trials.stretch) for row in values], np.sum(parts, axis=0)

    def fade(self, predicted: Samples) -> tuple[float, Weights, Samples]:
        """Its Q, gains of at most one, and the faded prediction."""
        fit = self._best([predicted, self.trials.truth], _gains)
        gains = fit.values[0]
        return fit.q_db, self._weights(fit, gains, self.trials.stretch), self._applied(fit, gains, predicted)

    def _best(self, several: Sequence[Samples], solve: Solve) -> _Fit:
        """The values that vary with offset, and with the gap, only if that pays."""
        parts = np.concatenate([self._split(traces) for traces in several], axis=1)
        grams = parts @ parts.swapaxes(1, 2)
        offsets, gaps = (
            np.unique(np.quantile(values, shares).round(1))
            for values, shares in zip(self.probes, (OFFSET_KNOTS, GAP_KNOTS), strict=True)
        )
        best = self._fit(grams, np.zeros(1), np.zeros(1), solve)
        if (finer := self._fit(grams, offsets, best.gaps, solve)).q_db > best.q_db + FINER_DB:
            best = finer
        if (finer := self._fit(grams, best.offsets, gaps, solve)).q_db > best.q_db + FINER_DB:
            best = finer
        return best

    def _split(self, traces: Samples) -> Samples:
        """(probe, pair of knots in time and frequency, sample): parts that sum to the whole."""
        axis, probes = self.trials.axis, traces[self.trials.is_probe]
        filtered = np.stack(list(bands(probes, axis.interval, self.hertz)), axis=1)
        parts = hats(self.times_ms, 1000 * axis.times)[:, None] * filtered[:, None]
        return parts.reshape(len(probes), -1, axis.samples)

    def _fit(self, grams: Floats, offsets: Floats, gaps: Floats, solve: Solve) -> _Fit:
        """`grams` has, for each probe, the products of the parts of several traces."""
        shares, within = self.probes.hats(offsets, gaps), len(self.times_ms) * len(self.hertz)
        several, cells = grams.shape[1] // within, len(shares) * within
        halves = []
        for half in np.array_split(np.arange(len(grams)), 2):
            pairs = shares[:, None, half] * shares[:, half]
            summed = np.tensordot(pairs, grams[half], 1).reshape(*pairs.shape[:2], several, within, several, within)
            halves.append(summed.transpose(2, 0, 3, 4, 1, 5).reshape(several * cells, -1).astype(float))
        fitted = [solve(gram, cells) for gram in halves]
        error = sum(values @ gram @ values for values, gram in zip(fitted, halves[::-1], strict=True))
        truth = np.square(self.trials.truth[self.trials.is_probe]).sum(dtype=float)
        q_db = float(10 * np.log10((truth + 1e-30) / max(error, 1e-15 * truth + 1e-30)))
        return _Fit(q_db, offsets, gaps, solve(halves[0] + halves[1], cells).reshape(several, cells))

    def _weights(self, fit: _Fit, values: Floats, stretch: float) -> Weights:
        return Weights(
            offsets=fit.offsets.tolist(),
            gaps=fit.gaps.tolist(),
            times_ms=self.times_ms.tolist(),
            hertz=(stretch * self.hertz).tolist(),
            values=tuple(map(tuple, values.reshape(-1, len(self.hertz)).round(3).tolist())),
        )

    def _applied(self, fit: _Fit, values: Floats, traces: Samples) -> Samples:
        return self._weights(fit, values, stretch=1).applied(traces, self.trials.axis, self.places)

    def _shares(self, gram: Floats, cells: int) -> Floats:
        """From the products of the methods' errors."""
        methods = len(gram) // cells
        gram = gram / (np.trace(gram) / len(gram) + 1e-300)
        spread = np.kron(np.eye(methods), np.eye(cells) - 1 / cells)
        least = np.diag(gram).reshape(methods, cells).min(axis=0)
        even = EVEN_PROBES / len(self.probes.offsets) * np.diag(np.tile(least, methods))
        levels, directions = np.linalg.eigh(gram + STIFFNESS * spread + even)
        root = np.sqrt(np.maximum(levels, 0))[:, None] * directions.T
        sums = 1e3 * np.tile(np.eye(cells), methods)
        target = np.concatenate([np.zeros(len(root)), np.full(cells, 1e3)])
        shares = nnls(np.vstack([root, sums]), target, maxiter=100 * len(gram))[0].reshape(methods, cells)
        return (shares / shares.sum(axis=0)).ravel()


def _gains(gram: Floats, cells: int) -> Floats:
    """The gains on the prediction's cells, and then -1 on each of the truth's."""
    own, match = gram[:cells, :cells], gram[:cells, cells:].sum(axis=1)
    damping = STIFFNESS * np.trace(own) / cells + 1e-300
    overall = match.sum() / (own.sum() + 1e-300)
    gains = np.linalg.solve(own + damping * np.eye(cells), match + damping * overall)
    return np.concatenate([np.clip(gains / UNFADED, 0.01, 1), -np.ones(cells)])


def _knots(values: Floats, energy: Floats, shares: tuple[float, ...]) -> Floats:
    total = np.cumsum(energy, dtype=float)
    return np.unique(values[np.searchsorted(total, np.array(shares) * total[-1])].round(1))
