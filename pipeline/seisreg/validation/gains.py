"""Smooth gains from 0 to 1, fitted to withheld traces: a method's weights in a blend, or the fade of a poor result.

Traces are given as they are scored.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from seisreg.arrays import Floats, Indices, Samples
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import energies
from seisreg.validation.places import Places
from seisreg.validation.scoring import Score
from seisreg.validation.search import margin
from seisreg.validation.weights import Weights, bands, hats, place_hats

TIME_KNOTS = (0.1, 0.5, 0.9)  # quantiles of the energy
FREQUENCY_KNOTS = (0.03, 0.3, 0.7, 0.97)  # likewise
PLACE_KNOTS = {"offsets": (0.05, 0.5, 0.95), "gaps": (0.15, 0.9)}  # quantiles of the traces
STIFFNESS = 0.01  # of a mean gain's curvature: holds a gain that the traces say little of near the others
LEAST_GAIN = 0.01  # a faded trace is still live
ONE_KNOT = np.zeros(1)


@dataclass(frozen=True)
class Knots:
    times_ms: Floats
    hertz: Floats
    offsets: Floats
    gaps: Floats

    @classmethod
    def of(cls, truth: Samples, axis: TimeAxis) -> Knots:
        """Return knots in time and frequency."""
        power = (np.abs(scipy.fft.rfft(truth)) ** 2).sum(axis=0)
        return cls(
            _by_energy(1000 * axis.times, np.square(truth).sum(axis=0), TIME_KNOTS),
            _by_energy(scipy.fft.rfftfreq(axis.samples, axis.interval), power, FREQUENCY_KNOTS),
            ONE_KNOT,
            ONE_KNOT,
        )

    def fitted(self, traces: Samples, truth: Samples, places: Places, axis: TimeAxis) -> Weights:
        """Return the gains that bring these traces nearest to the truth."""
        filtered = np.stack(list(bands(traces, axis.interval, self.hertz)), axis=1)
        parts = hats(self.times_ms, 1000 * axis.times)[:, None] * filtered[:, None]
        parts = parts.reshape(len(truth), -1, axis.samples)
        shares = place_hats(self.offsets, self.gaps, places).T.astype(float)
        match = (shares.T @ np.einsum("nck,nk->nc", parts, truth)).ravel()
        normal = np.einsum("np,nq,ncd->pcqd", shares, shares, parts @ parts.swapaxes(1, 2), optimize=True)
        normal = normal.reshape(len(match), -1)
        damping = STIFFNESS * np.trace(normal) / len(match) + 1e-300
        overall = match.sum() / (normal.sum() + 1e-300)
        gains = np.linalg.solve(normal + damping * np.eye(len(match)), match + damping * overall)
        values = np.clip(gains, LEAST_GAIN, 1).reshape(-1, len(self.hertz)).round(3).tolist()
        return Weights.model_validate({name: knots.tolist() for name, knots in vars(self).items()} | {"values": values})


def fit_fade(
    predicted: Samples, truth: Samples, places: Places, groups: Indices, axis: TimeAxis
) -> tuple[Score, Weights]:
    """Return a fade, and its score on traces that it was not fitted to. It follows offset and gap only if that pays."""
    is_odd = np.unique(groups, return_inverse=True)[1] % 2 == 1

    def scored(knots: Knots) -> Score:
        faded = np.zeros_like(predicted)
        for half in (is_odd, ~is_odd) if is_odd.any() else ():
            weights = knots.fitted(predicted[half], truth[half], places[half], axis)
            faded[~half] = weights.applied(predicted[~half], axis, places[~half])
        return Score(energies(truth), energies(truth - faded), groups)

    best = Knots.of(truth, axis)
    score = scored(best)
    for name in ("offsets", "gaps"):
        finer = replace(best, **{name: np.unique(np.quantile(getattr(places, name), PLACE_KNOTS[name]).round(1))})
        if margin((finer_score := scored(finer)).over(score)) > 0:
            best = finer
            score = finer_score
    return score, best.fitted(predicted, truth, places, axis)


def _by_energy(values: Floats, energy: Floats, shares: tuple[float, ...]) -> Floats:
    total = np.cumsum(energy, dtype=float)
    return np.unique(values[np.searchsorted(total, np.array(shares) * total[-1])].round(1))
