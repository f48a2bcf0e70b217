"""Sentinels: lone recorded traces that a window withholds, and predicts with the same fit that makes its output."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from seisreg.arrays import Floats, Indices, Mask, Samples
from seisreg.geometry.positions import Positions
from seisreg.signal.quality import energies
from seisreg.validation.scoring import noise_share, sample_factors, steady_shares
from seisreg.validation.trust import POOR_DB, trace_q_db

ONE_IN = 50  # recorded traces: so few cost the output under a tenth of a dB
NEAREST = 24  # sentinels, whose mean speaks for a place


def are_sentinels(rows: Indices) -> Mask:
    """By a hash of the traces' rows in the survey, so that all windows agree."""
    mixed = rows.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(40)) % np.uint64(ONE_IN) == 0


@dataclass(frozen=True)
class Smoother:
    """From values at some traces to means at others, which vary without a step over midpoint and offset."""

    nearest: Indices  # (asked, neighbour)
    weights: Floats

    @classmethod
    def of(cls, known: Positions, asked: Positions, count: int = NEAREST) -> Smoother:
        # Geology and noise change with place, and a method's error far more slowly with offset.
        points = [np.column_stack([ends.midpoint, ends.distance / 4]) for ends in (known, asked)]
        distances, nearest = cKDTree(points[0]).query(points[1], np.arange(min(count, len(known))) + 1)
        weights = 1 - np.square(distances / (distances[:, -1:] * (1 + 1 / count) + 1e-9))
        return cls(nearest, weights / weights.sum(axis=1, keepdims=True))

    def __call__(self, values: Floats) -> Floats:
        starts = np.arange(len(self.nearest) + 1) * self.nearest.shape[1]
        weights = self.weights.ravel().astype(np.result_type(values, np.float32))
        return csr_array((weights, self.nearest.ravel(), starts), (len(self.nearest), len(values))) @ values


@dataclass(frozen=True)
class Sentinels:
    positions: Positions
    truth: Samples
    factors: Samples
    interval: float

    @classmethod
    def of(cls, positions: Positions, truth: Samples, interval: float, taper: float) -> Sentinels:
        return cls(positions, truth, sample_factors(truth, interval, taper), interval)

    def advantages_db(self, blended: Samples, members: list[Samples]) -> Floats:
        """(sentinel, member): by how much the member alone beats the blend."""
        errors = np.array([energies((traces - self.truth) * self.factors) for traces in (blended, *members)])
        errors += 1e-6 * energies(self.truth * self.factors) + 1e-300
        return 10 * np.log10(errors[0] / errors[1:]).T

    def noise(self, predicted: Samples) -> Floats:
        """The share of each one's misfit that is its own, as those around it show."""
        steady = steady_shares(predicted - self.truth, self.factors, self.interval)
        return noise_share(Smoother.of(self.positions, self.positions)(steady))

    def q_db(self, predicted: Samples) -> Floats:
        """Of each, without its noise."""
        return trace_q_db(self.truth * self.factors, predicted * self.factors, self.noise(predicted))


def local_shares(advantages_db: Floats, usual_db: Floats) -> Floats:
    """(trace, member): how much of the blend each member replaces, where it beats the blend and did not in the study.

    It begins to count at a third of `POOR_DB`, and stands alone where the blend has over twice its error.
    """
    claims = np.maximum((advantages_db - np.maximum(usual_db, 0)) / POOR_DB - 1 / 3, 0) ** 2
    return claims / np.maximum(claims.sum(axis=1, keepdims=True), 1)
