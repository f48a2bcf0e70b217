"""The fade of a poor result: gains of at most one by time, frequency and place, fitted to withheld traces."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.fft

from seisreg.arrays import Floats, Indices, Samples
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import energies
from seisreg.validation.places import Places
from seisreg.validation.scoring import Score
from seisreg.validation.search import margin
from seisreg.validation.weights import Weights, bands, hats, place_hats

# Quantiles: of the energy in time and frequency, and of the traces in offset and gap.
KNOTS = {"time": (0.1, 0.5, 0.9), "frequency": (0.03, 0.3, 0.7, 0.97), "offset": (0.05, 0.5, 0.95), "gap": (0.15, 0.9)}
STIFFNESS = 0.01  # of a mean gain's curvature: holds a gain that the traces say little of near the others
LEAST_GAIN = 0.01  # a faded trace is still live


def fit_fade(
    predicted: Samples, truth: Samples, places: Places, groups: Indices, axis: TimeAxis
) -> tuple[Score, Weights]:
    """Return a fade, and its score on traces that it was not fitted to. The traces are given as they are scored.

    The gains vary with offset, and with the gap, only if that pays.
    """
    times_ms = _knots(1000 * axis.times, np.square(truth).sum(axis=0), KNOTS["time"])
    power = (np.abs(scipy.fft.rfft(truth)) ** 2).sum(axis=0)
    hertz = _knots(scipy.fft.rfftfreq(axis.samples, axis.interval), power, KNOTS["frequency"])
    filtered = np.stack(list(bands(predicted, axis.interval, hertz)), axis=1)
    parts = (hats(times_ms, 1000 * axis.times)[:, None] * filtered[:, None]).reshape(len(truth), -1, axis.samples)
    products = (parts @ parts.swapaxes(1, 2)).astype(float)
    matches = np.einsum("nck,nk->nc", parts, truth, dtype=float)
    silence = Score(energies(truth), energies(truth), groups)
    is_odd = np.unique(groups, return_inverse=True)[1] % 2 == 1

    def fitted(offsets: Floats, gaps: Floats) -> tuple[Score, Weights]:
        shares = place_hats(offsets, gaps, places).T
        errors = silence.error.copy()
        for half in (is_odd, ~is_odd):
            gains = shares[~half] @ _gains(shares[half], products[half], matches[half])
            errors[~half] += np.einsum("nc,ncd,nd->n", gains, products[~half], gains)
            errors[~half] -= 2 * (gains * matches[~half]).sum(axis=1)
        values = _gains(shares, products, matches).reshape(-1, len(hertz)).round(3)
        knots = {"offsets": offsets, "gaps": gaps, "times_ms": times_ms, "hertz": hertz, "values": values}
        weights = Weights.model_validate({name: array.tolist() for name, array in knots.items()})
        return replace(silence, error=np.maximum(errors, 0)), weights

    best = fitted(np.zeros(1), np.zeros(1))
    finer = fitted(np.unique(np.quantile(places.offsets, KNOTS["offset"]).round(1)), np.zeros(1))
    best = finer if margin(finer[0].over(best[0])) > 0 else best
    finer = fitted(np.array(best[1].offsets), np.unique(np.quantile(places.gaps, KNOTS["gap"]).round(1)))
    return finer if margin(finer[0].over(best[0])) > 0 else best


def _gains(shares: Floats, products: Floats, matches: Floats) -> Floats:
    """Return (knot of place, knot of time and frequency). `shares` go with the first, `products` the second."""
    cells = shares.shape[1] * matches.shape[1]
    normal = np.einsum("np,nq,ncd->pcqd", shares, shares, products, optimize=True).reshape(cells, cells)
    match = (shares.T @ matches).ravel()
    damping = STIFFNESS * np.trace(normal) / cells + 1e-300
    overall = match.sum() / (normal.sum() + 1e-300)
    gains = np.linalg.solve(normal + damping * np.eye(cells), match + damping * overall)
    return np.clip(gains, LEAST_GAIN, 1).reshape(shares.shape[1], -1)


def _knots(values: Floats, energy: Floats, shares: tuple[float, ...]) -> Floats:
    total = np.cumsum(energy, dtype=float)
    return np.unique(values[np.searchsorted(total, np.array(shares) * total[-1])].round(1))
