"""Expected Q by offset and by isolation from recorded traces, from withheld traces in gaps as wide as the job's."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear

from seisreg.arrays import Floats, Mask, Samples
from seisreg.settings import Settings
from seisreg.signal.quality import energies
from seisreg.validation.places import Places
from seisreg.validation.weights import hats

KNOTS = 4  # in offset, and in isolation
USUAL_LOSS_DB = 6.0  # for each doubling of the gap or the isolation
POOR_DB = 3.0  # the error then has half the energy of the data
BEST_DB = 60.0  # what single precision and interpolation in time allow


class Trust(Settings):
    """Expected Q in dB is a curve over offset, less one over the logarithm of the isolation."""

    offsets: tuple[float, ...]
    q_db: tuple[float, ...]
    isolation: tuple[float, ...]  # from the least to the most that was tried
    losses_db: tuple[float, ...]
    dead_db: float  # at or below which a trace is no better than silence: the fewer the probes, the lower
    sentinel_db: float = 0.0  # by which a lone withheld trace is predicted better than the curves say
    member_db: tuple[float, ...] = ()  # by which each member of the blend, alone, beat it on such traces
    unseen: float = 0.0  # the error that statics and gains leave and no trial shows, over the error that they mend

    def expected(self, places: Places) -> Floats:
        """At least 0: what is worse than silence is no result."""
        level = float(np.mean(self.q_db))
        left = level - self._tempered()._loss(places)
        # What sets one offset apart from another counts for less and less, far from the data.
        apart = np.interp(places.offsets, self.offsets, self.q_db) - level - self._below_shortest(places.offsets)
        return np.maximum(left + apart * np.clip(left / max(level, POOR_DB), level < POOR_DB, 1), 0)

    def _tempered(self) -> Trust:
        """Beyond the second knot the gaps were tried at one place only, so an unusual loss is eased by a few dB."""
        steps, usual = np.diff(self.losses_db), USUAL_LOSS_DB * np.diff(np.log2(self.isolation))
        steps[1:] = np.minimum(steps, usual)[1:]
        losses = np.maximum(np.r_[0, np.cumsum(steps)], np.subtract(self.losses_db, 1.5 * POOR_DB))
        return self.model_copy(update={"losses_db": tuple(losses)})

    def _below_shortest(self, offsets: Floats) -> Floats:
        """Twice the usual loss for each halving of the shortest offset that was tried, down to a third of it."""
        gap = self.isolation[0]  # within which offsets are alike
        return 2 * USUAL_LOSS_DB * np.log2(np.clip((self.offsets[0] + gap) / (offsets + gap), 1, 3))

    def _loss(self, places: Places, within: float = 1.0) -> Floats:
        """Beyond what was tried, all that is left is lost `within` so many doublings."""
        doublings, tried = np.log2(places.isolation), np.log2(self.isolation)
        steepest = max(2 * USUAL_LOSS_DB, (float(np.mean(self.q_db)) - self.losses_db[-1]) / within)
        return np.interp(doublings, tried, self.losses_db) + steepest * np.maximum(doublings - tried[-1], 0)

    def corrected(self, places: Places, surprises_db: Floats, nearby_db: Floats) -> Floats:
        """By how much better than expected the sentinels nearby were. That says nothing of traces beyond the data.

        `nearby_db` is their mean `at_narrowest`. A trouble that the study did not meet levels its curve over offset.
        """
        expected, own = self.expected(places), self.at_narrowest(places)
        levelled = 1 - np.clip(1 + surprises_db / (nearby_db + 1e-3), 0, 1) ** 2
        change = surprises_db + levelled * (nearby_db - own)
        return np.maximum(expected + change * (expected + 1e-3) / (own + max(self.sentinel_db, 0) + 1e-3), 0)

    def at_narrowest(self, places: Places) -> Floats:
        return self.expected(replace(places, isolation=np.full(len(places.isolation), self.isolation[0])))

    def remote_gains(self, places: Places) -> Floats:
        """Of a fade, down to a half. The widest gaps were tried at one place, and others may be far harder."""
        return np.interp(self._loss(places), (2 * USUAL_LOSS_DB, 4 * USUAL_LOSS_DB), (1, 1 / 2)).astype(np.float32)

    def supports(self, places: Places) -> Mask:
        """False where it is the distance to the data that leaves a trace no better than silence.

        A trace that nothing vouches for may still be good, so it dies further out than its expected Q ends.
        """
        loss = self._loss(places, within=2.0)
        return (loss < 2 * POOR_DB) | (np.mean(self.q_db) - loss > self.dead_db)


def with_unseen(expected_db: Floats, shares: Floats | float) -> Floats:
    """With an error that no trial shows, given as a share of each trace's energy."""
    return np.maximum(-10 * np.log10(10 ** (-expected_db / 10) + shares), 0)


def fade_shares(expected_db: Floats) -> Floats:
    """How much of a fade each trace gets: none from three times `POOR_DB` up, and all of it from half of that down."""
    return np.interp(expected_db, (POOR_DB / 2, 3 * POOR_DB), (1, 0)).astype(np.float32)


def trace_q_db(truth: Samples, predicted: Samples, noise: Floats | float) -> Floats:
    """Of each trace, without the share `noise` of its misfit."""
    match = np.einsum("nk,nk->n", truth, predicted, dtype=float)
    signal = (1 - noise) * energies(truth) + noise * np.maximum(match, 0)
    error = (1 - noise) * energies(truth - predicted)
    return np.clip(10 * np.log10((signal + 1e-300) / (error + 1e-300)), -POOR_DB, BEST_DB)


def fit_trust(q_db: Floats, places: Places, is_usual: Mask) -> Trust:
    """By least squares, with a loss that never falls as the isolation grows.

    Only the `usual` traces shape the curve over offset: the others lie at one place, and may be harder for any reason.
    """
    offsets = np.unique(np.linspace(places.offsets[is_usual].min(), places.offsets[is_usual].max(), KNOTS).round(1))
    narrowest, widest = np.quantile(places.isolation, [0.02, 0.98])
    knots = np.linspace(np.log2(narrowest), np.log2(widest) + 0.01, KNOTS)
    ramps = np.clip(np.log2(places.isolation)[:, None] - knots[:-1], 0, np.diff(knots))
    by_offset = hats(offsets, places.offsets).T
    curve = _fitted(q_db[is_usual], by_offset[is_usual], ramps[is_usual])[: len(offsets)]
    own = by_offset @ curve
    levelled = q_db - (own - curve.mean()) * np.where(is_usual, 1, np.clip(q_db / np.maximum(own, POOR_DB), 0, 1))
    level, *slopes = _fitted(levelled, np.ones((len(q_db), 1)), ramps)
    losses = np.r_[0, np.cumsum(slopes * np.diff(knots))]
    # The mean of decibels is above the decibels of the mean error, the more so the more they scatter.
    scatter = float(np.std(levelled + ramps @ slopes))
    allowance = min(np.log(10) / 20 * scatter**2, POOR_DB / 2)
    doubt = KNOTS * scatter / np.sqrt(np.count_nonzero(np.log2(places.isolation) >= knots[-2]) or 1)
    return Trust(
        dead_db=round(POOR_DB / 2 - allowance - doubt, 2),
        offsets=offsets.tolist(),
        q_db=(curve - curve.mean() + level - allowance).round(2).tolist(),
        isolation=tuple(float(f"{value:.4g}") for value in 2**knots),
        losses_db=losses.round(2).tolist(),
    )


def _fitted(q_db: Floats, levels: Floats, ramps: Floats) -> Floats:
    """The factors of `levels`, and the losses on the `ramps`.

    It is as if one trace more spoke for equal factors, and one for the usual loss.
    """
    count, slopes = levels.shape[1], ramps.shape[1]
    prior = block_diag(np.eye(count) - 1 / count, np.eye(slopes))
    usual, lowest = np.r_[np.zeros(count), [USUAL_LOSS_DB] * slopes], np.r_[[-np.inf] * count, np.zeros(slopes)]
    design = np.vstack([np.column_stack([levels, -ramps]), prior])
    return lsq_linear(design, np.r_[q_db, usual], (lowest, np.inf), "bvls").x
