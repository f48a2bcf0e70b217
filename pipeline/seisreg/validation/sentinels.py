"""Sentinels: lone recorded traces that a window withholds, and predicts with the same fit that makes its output."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from seisreg.arrays import Floats, Indices, Mask, Samples
from seisreg.geometry.positions import Positions
from seisreg.signal.quality import energies
from seisreg.validation import policy
from seisreg.validation.expected_q import trace_q_db
from seisreg.validation.scoring import noise_share, steady_shares


def are_sentinels(rows: Indices) -> Mask:
    """Return which of these rows of the survey are sentinels."""
    return _hashed(rows) % np.uint64(policy.SENTINEL_ONE_IN) == 0


def are_drawn(rows: Indices, share: float) -> Mask:
    """Return which of these rows of the survey are in a random sample of this share."""
    return _hashed(rows) < share * 2**24


def _hashed(rows: Indices) -> Indices:
    """Return 24 random bits for each row, on which all windows agree."""
    mixed = rows.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return mixed >> np.uint64(40)


@dataclass(frozen=True)
class Smoother:
    """From values at some traces to means at others, which vary without a step over midpoint and offset."""

    nearest: Indices  # (asked, neighbour)
    weights: Floats

    @classmethod
    def of(cls, known: Positions, asked: Positions, count: int = policy.SENTINELS_AVERAGED) -> Smoother:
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

    def advantages_db(self, predicted: Samples, stand_ins: list[Samples]) -> Floats:
        """Return (sentinel, stand-in): by how much the stand-in beats the method."""
        errors = np.array([energies((traces - self.truth) * self.factors) for traces in (predicted, *stand_ins)])
        errors += 1e-6 * energies(self.truth * self.factors) + 1e-300
        return 10 * np.log10(errors[0] / errors[1:]).T

    def noise(self, predicted: Samples) -> Floats:
        """Return the share of each one's misfit that is its own, as those around it show."""
        steady = steady_shares(predicted - self.truth, self.factors, self.interval)
        return noise_share(Smoother.of(self.positions, self.positions)(steady))

    def q_db(self, predicted: Samples) -> Floats:
        """Return the Q of each, without its noise."""
        return trace_q_db(self.truth * self.factors, predicted * self.factors, self.noise(predicted))


def local_shares(advantages_db: Floats, usual_db: Floats) -> Floats:
    """Return (trace, stand-in): how much of the method each replaces, where it beats it and did not in the study."""
    least, whole = policy.STAND_IN_DB
    claims = np.maximum((advantages_db - np.maximum(usual_db, 0) - least) / (whole - least), 0) ** 2
    return claims / np.maximum(claims.sum(axis=1, keepdims=True), 1)
