"""Expected Q by offset and by isolation from recorded traces, from withheld traces in gaps as wide as the job's.

    Q = L + s (C(offset) - mean C),    L = mean C - loss(isolation),    s = L / mean C

So the curve C over offset holds among the data, and counts for less and less far from them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear

from seisreg.arrays import Floats, Mask, Samples
from seisreg.settings import Settings
from seisreg.signal.quality import energies
from seisreg.validation import policy
from seisreg.validation.places import Places
from seisreg.validation.weights import hats


class ExpectedQModel(Settings):
    offsets: tuple[float, ...]
    q_db: tuple[float, ...]  # C at those offsets
    isolation: tuple[float, ...]  # from the least to the most that was tried
    losses_db: tuple[float, ...]
    dead_db: float  # at or below which a trace is no better than silence: the fewer the probes, the lower
    usual_gap: float = 0.0  # of the withheld traces
    sentinel_db: float = 0.0  # by which a lone withheld trace is predicted better than the curves say
    member_db: tuple[float, ...] = ()  # by which each of the method's stand-ins beat it on such traces
    unseen: float = 0.0  # the error that statics and gains leave and no trial shows, over the error that they mend

    @property
    def _level(self) -> float:
        return float(np.mean(self.q_db))

    def expected(self, places: Places) -> Floats:
        """Return each trace's Q. It is at least 0, since what is worse than silence is no result."""
        left = self._level - self._eased()._loss(places)
        curve = np.interp(places.offsets, self.offsets, self.q_db) - self._near_offset_loss(places.offsets)
        scale = np.clip(left / self._level, 0, 1) if self._level >= policy.LOW_LEVEL_DB else 1
        return np.maximum(left + scale * (curve - self._level), 0)

    def _eased(self) -> ExpectedQModel:
        """Return the model with any unusual loss beyond the second knot eased."""
        steps = np.diff(self.losses_db)
        steps[1:] = np.minimum(steps, policy.USUAL_LOSS_DB * np.diff(np.log2(self.isolation)))[1:]
        losses = np.maximum(np.r_[0, np.cumsum(steps)], np.subtract(self.losses_db, policy.EASED_DB))
        return self.model_copy(update={"losses_db": tuple(losses)})

    def _near_offset_loss(self, offsets: Floats) -> Floats:
        """Return the loss below the shortest offset that was tried."""
        gap = self.isolation[0]  # within which offsets are alike
        nearer = np.clip((self.offsets[0] + gap) / (offsets + gap), 1, policy.NEAR_OFFSET_FACTOR)
        return policy.NEAR_OFFSET_LOSS_DB * np.log2(nearer)

    def _loss(self, places: Places, within: float = 1.0) -> Floats:
        """Return the loss by isolation. Beyond what was tried, all that is left is lost `within` so many doublings."""
        doublings = np.log2(places.isolation)
        tried = np.log2(self.isolation)
        steepest = max(policy.UNTRIED_LOSS_DB, (self._level - self.losses_db[-1]) / within)
        return np.interp(doublings, tried, self.losses_db) + steepest * np.maximum(doublings - tried[-1], 0)

    def corrected(self, places: Places, surprises_db: Floats, nearby_db: Floats) -> Floats:
        """Return Q, given by how much better than expected the sentinels nearby were. Remote traces change less.

        `nearby_db` is their mean `at_narrowest`. A trouble that the study did not meet levels its curve over offset.
        """
        expected = self.expected(places)
        own = self.at_narrowest(places)
        levelled = 1 - np.clip(1 + surprises_db / (nearby_db + 1e-3), 0, 1) ** 2
        change = surprises_db + levelled * (nearby_db - own)
        return np.maximum(expected + change * (expected + 1e-3) / (own + max(self.sentinel_db, 0) + 1e-3), 0)

    def at_narrowest(self, places: Places) -> Floats:
        return self.expected(replace(places, isolation=np.full(len(places.isolation), self.isolation[0])))

    def remote_gains(self, places: Places) -> Floats:
        """Return the further gain of a fade. The widest gaps were tried at one place, and others may be far harder."""
        return np.interp(self._loss(places), policy.REMOTE_LOSS_DB, policy.REMOTE_GAINS).astype(np.float32)

    def supports(self, places: Places) -> Mask:
        """Return False where it is the distance to the data that leaves a trace no better than silence.

        A trace that nothing vouches for may still be good, so it dies further out than its expected Q ends.
        """
        loss = self._loss(places, policy.DYING_DOUBLINGS)
        wider = np.maximum(places.gaps / (self.usual_gap + 1e-30), 1)
        by_gap = np.where(wider < policy.NEAR_GAPS, policy.UNTRIED_LOSS_DB * np.log2(wider), np.inf)
        is_near = self._level - by_gap > policy.HARMLESS_LOSS_DB
        return is_near | (loss < policy.HARMLESS_LOSS_DB) | (self._level - loss > self.dead_db)


def with_unseen(expected_db: Floats, shares: Floats | float) -> Floats:
    """Return Q with an error that no trial shows, given as a share of each trace's energy."""
    return np.maximum(-10 * np.log10(10 ** (-expected_db / 10) + shares), 0)


def fade_shares(expected_db: Floats) -> Floats:
    """Return how much of a fade each trace gets."""
    return np.interp(expected_db, policy.FADE_DB, (1, 0)).astype(np.float32)


def trace_q_db(truth: Samples, predicted: Samples, noise: Floats | float) -> Floats:
    """Return the Q of each trace, without the share `noise` of its misfit."""
    match = np.einsum("nk,nk->n", truth, predicted, dtype=float)
    signal = (1 - noise) * energies(truth) + noise * np.maximum(match, 0)
    error = (1 - noise) * energies(truth - predicted)
    return np.clip(10 * np.log10((signal + 1e-300) / (error + 1e-300)), policy.WORST_TRACE_DB, policy.BEST_DB)


def fit_expected_q(q_db: Floats, places: Places, is_usual: Mask) -> ExpectedQModel:
    """Return the model by least squares, with a loss that never falls as the isolation grows.

    Only the `usual` traces shape the curve over offset: the others lie at one place, and may be harder for any reason.
    """
    usual_offsets = places.offsets[is_usual]
    offsets = np.unique(np.linspace(usual_offsets.min(), usual_offsets.max(), policy.CURVE_KNOTS).round(1))
    narrowest, widest = np.quantile(places.isolation, [0.02, 0.98])
    knots = np.linspace(np.log2(narrowest), np.log2(widest) + 0.01, policy.CURVE_KNOTS)
    ramps = np.clip(np.log2(places.isolation)[:, None] - knots[:-1], 0, np.diff(knots))
    by_offset = hats(offsets, places.offsets).T
    curve = _fitted(q_db[is_usual], by_offset[is_usual], ramps[is_usual])[: len(offsets)]
    own = by_offset @ curve
    scales = np.where(is_usual, 1, np.clip(q_db / np.maximum(own, policy.LOW_LEVEL_DB), 0, 1))
    levelled = q_db - (own - curve.mean()) * scales
    level, *slopes = _fitted(levelled, np.ones((len(q_db), 1)), ramps)
    scatter = float(np.std(levelled + ramps @ slopes))
    allowance = min(np.log(10) / 20 * scatter**2, policy.MOST_ALLOWANCE_DB)
    standard_error = scatter / np.sqrt(np.count_nonzero(np.log2(places.isolation) >= knots[-2]) or 1)
    return ExpectedQModel(
        dead_db=round(policy.DEAD_DB - allowance - policy.DEAD_DOUBT * standard_error, 2),
        offsets=offsets.tolist(),
        q_db=(curve - curve.mean() + level - allowance).round(2).tolist(),
        isolation=tuple(float(f"{value:.4g}") for value in 2**knots),
        losses_db=np.r_[0, np.cumsum(slopes * np.diff(knots))].round(2).tolist(),
        usual_gap=float(f"{np.median(places.gaps[is_usual]):.4g}"),
    )


def _fitted(q_db: Floats, levels: Floats, ramps: Floats) -> Floats:
    """Return the factors of `levels`, and the losses on the `ramps`.

    It is as if one trace more spoke for equal factors, and one for the usual loss.
    """
    count = levels.shape[1]
    slopes = ramps.shape[1]
    prior = block_diag(np.eye(count) - 1 / count, np.eye(slopes))
    usual = np.r_[np.zeros(count), [policy.USUAL_LOSS_DB] * slopes]
    lowest = np.r_[[-np.inf] * count, np.zeros(slopes)]
    design = np.vstack([np.column_stack([levels, -ramps]), prior])
    return lsq_linear(design, np.r_[q_db, usual], (lowest, np.inf), "bvls").x
