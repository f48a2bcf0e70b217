"""The weights of a blend, and the fade of a poor result, fitted to withheld traces.

Each is scored on the half of the traces that it was not fitted to.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.optimize import nnls

from seisreg.arrays import Floats, Indices, Samples
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import energies
from seisreg.validation.places import Places
from seisreg.validation.scoring import Score
from seisreg.validation.search import margin
from seisreg.validation.weights import Weights, bands, hats, place_hats

# Quantiles: of the energy in time and frequency, and of the traces in offset and gap.
KNOTS = {"time": (0.1, 0.5, 0.9), "frequency": (0.03, 0.3, 0.7, 0.97), "offset": (0.05, 0.5, 0.95), "gap": (0.15, 0.9)}
STIFFNESS = 0.01  # of a mean weight's curvature: holds a weight that the traces say little of near the others
EVEN_TRACES = 30.0  # shares are pulled towards an even blend as if so many traces had asked for one

Solve = Callable[[Floats, int], Floats]  # from the products of the parts of several traces, and the cells of one


@dataclass(frozen=True)
class _Fit:
    score: Score
    offsets: Floats  # knots
    gaps: Floats
    values: Floats  # (one of several, cell)


class Stack:
    """A cell is a knot in each of offset, gap, time and frequency. Traces are given as they are scored."""

    def __init__(self, truth: Samples, places: Places, groups: Indices, axis: TimeAxis, noise: float = 0.0) -> None:
        self.truth, self.places, self.axis = truth, places, axis
        self.silence = Score(energies(truth), energies(truth), groups, noise)
        self.times_ms = _knots(1000 * axis.times, np.square(truth).sum(axis=0), KNOTS["time"])
        power = (np.abs(scipy.fft.rfft(truth)) ** 2).sum(axis=0)
        self.hertz = _knots(scipy.fft.rfftfreq(axis.samples, axis.interval), power, KNOTS["frequency"])

    def blend(self, predictions: Sequence[Samples]) -> tuple[Score, list[Weights]]:
        """Weights that sum to one in every cell."""
        fit = self._best([predicted - self.truth for predicted in predictions], self._shares)
        values = fit.values.round(3)
        values[0] = 1 - values[1:].sum(axis=0)
        return fit.score, [self._weights(fit, row) for row in values]

    def fade(self, predicted: Samples) -> tuple[Score, Weights]:
        """Gains of at most one."""
        fit = self._best([predicted, self.truth], _gains)
        return fit.score, self._weights(fit, fit.values[0])

    def _best(self, several: Sequence[Samples], solve: Solve) -> _Fit:
        """The values vary with offset, and with the gap, only if that pays."""
        parts = np.concatenate([self._split(traces) for traces in several], axis=1)
        grams = parts @ parts.swapaxes(1, 2)
        offsets = np.unique(np.quantile(self.places.offsets, KNOTS["offset"]).round(1))
        gaps = np.unique(np.quantile(self.places.gaps, KNOTS["gap"]).round(1))
        best = self._fit(grams, np.zeros(1), np.zeros(1), solve)
        if margin((finer := self._fit(grams, offsets, best.gaps, solve)).score.over(best.score)) > 0:
            best = finer
        if margin((finer := self._fit(grams, best.offsets, gaps, solve)).score.over(best.score)) > 0:
            best = finer
        return best

    def _split(self, traces: Samples) -> Samples:
        """(trace, pair of knots in time and frequency, sample): parts that sum to the whole."""
        filtered = np.stack(list(bands(traces, self.axis.interval, self.hertz)), axis=1)
        parts = hats(self.times_ms, 1000 * self.axis.times)[:, None] * filtered[:, None]
        return parts.reshape(len(traces), -1, self.axis.samples)

    def _fit(self, grams: Floats, offsets: Floats, gaps: Floats, solve: Solve) -> _Fit:
        """`grams` has, for each trace, the products of the parts of several traces."""
        shares, within = place_hats(offsets, gaps, self.places), len(self.times_ms) * len(self.hertz)
        several, cells = grams.shape[1] // within, len(shares) * within
        is_odd = np.unique(self.silence.groups, return_inverse=True)[1] % 2 == 1
        errors = np.zeros(len(grams))
        sums: list[Floats] = []
        for half in (is_odd, ~is_odd):
            pairs = shares[:, None, half] * shares[:, half]
            summed = np.tensordot(pairs, grams[half], 1).reshape(*pairs.shape[:2], several, within, several, within)
            sums.append(summed.transpose(2, 0, 3, 4, 1, 5).reshape(several * cells, -1).astype(float))
            values = solve(sums[-1], cells).reshape(several, len(shares), within)
            own = np.einsum("spw,pn->nsw", values, shares[:, ~half]).reshape(-1, 1, several * within)
            errors[~half] = np.maximum((own @ grams[~half] * own).sum(axis=(1, 2)), 0)
        of_all = solve(sums[0] + sums[1], cells).reshape(several, cells)
        return _Fit(replace(self.silence, error=errors), offsets, gaps, of_all)

    def _weights(self, fit: _Fit, values: Floats) -> Weights:
        return Weights(
            offsets=fit.offsets.tolist(),
            gaps=fit.gaps.tolist(),
            times_ms=self.times_ms.tolist(),
            hertz=self.hertz.tolist(),
            values=tuple(map(tuple, values.reshape(-1, len(self.hertz)).round(3).tolist())),
        )

    def _shares(self, gram: Floats, cells: int) -> Floats:
        """From the products of the members' errors."""
        members = len(gram) // cells
        gram = gram / (np.trace(gram) / len(gram) + 1e-300)
        spread = np.kron(np.eye(members), np.eye(cells) - 1 / cells)
        least = np.diag(gram).reshape(members, cells).min(axis=0)
        even = np.diag(EVEN_TRACES / len(self.truth) * np.tile(least, members) + 1e-9)
        levels, directions = np.linalg.eigh(gram + STIFFNESS * spread + even)
        root = np.sqrt(np.maximum(levels, 0))[:, None] * directions.T
        sums = 1e3 * np.tile(np.eye(cells), members)
        target = np.concatenate([np.zeros(len(root)), np.full(cells, 1e3)])
        shares = nnls(np.vstack([root, sums]), target, maxiter=100 * len(gram))[0].reshape(members, cells)
        return (shares / shares.sum(axis=0)).ravel()


def _gains(gram: Floats, cells: int) -> Floats:
    """The gains on the prediction's cells, and then -1 on each of the truth's."""
    own, match = gram[:cells, :cells], gram[:cells, cells:].sum(axis=1)
    damping = STIFFNESS * np.trace(own) / cells + 1e-300
    overall = match.sum() / (own.sum() + 1e-300)
    gains = np.linalg.solve(own + damping * np.eye(cells), match + damping * overall)
    return np.concatenate([np.clip(gains, STIFFNESS, 1), -np.ones(cells)])


def _knots(values: Floats, energy: Floats, shares: tuple[float, ...]) -> Floats:
    total = np.cumsum(energy, dtype=float)
    return np.unique(values[np.searchsorted(total, np.array(shares) * total[-1])].round(1))
