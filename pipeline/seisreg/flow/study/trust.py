"""Expected Q, calibrated on the trials."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Floats, Samples
from seisreg.flow.study.trials import Trials
from seisreg.flow.windows.recipe import FIT_SHARE, Trust
from seisreg.methods.auto.weights import hats
from seisreg.signal.quality import energies

KNOTS = 4  # in offset
PRIOR_PROBES = 2.0  # the weight, in probes, of a level curve and of the usual loss
USUAL_LOSS = 4.0  # dB for each doubling of the gap
LEAST_LOSS = 1.5
BEST_Q = 60.0
# A fit that misses the traces it has seen as much as those it has not is limited by their noise, not by the gaps.
NOISY = 0.6, 0.9  # the ratio of the two misfits at which none, and all, of the first is taken for noise
SQUEEZED_DB = 8.0, 14.0  # above these blind scores, such a misfit is rather detail that the method cannot hold
MOST_NOISE = 0.95  # of a blind misfit


def noise_share(trials: Trials, predicted: Samples) -> float:
    """How much of the blind misfit is the withheld traces' own noise, which no method should predict."""
    heard = energies(trials.truth) > 0
    errors = energies(predicted - trials.truth)
    seen, blind = errors[heard & ~trials.is_probe], errors[heard & trials.is_probe]
    if not len(seen) or not len(blind):
        return 0.0
    ratio = np.median(seen) / (np.median(blind) + 1e-300)
    doubt = np.interp(ratio, NOISY, (0, 1)) * np.interp(trials.q_db(predicted), SQUEEZED_DB, (1, 0))
    return float(min(ratio * doubt, MOST_NOISE))


def calibrate(trials: Trials, predicted: Samples, fit_db: Floats | None, noise: float, reciprocity: bool) -> Trust:
    """With `fit_db`, the curve holds only what the local fit does not tell."""
    truth, errors = energies(trials.truth), energies(predicted - trials.truth)
    rows = trials.is_probe & (truth > 0)
    truth, errors, offsets, gaps = truth[rows], errors[rows], trials.offsets[rows], trials.gaps(reciprocity)[rows]
    signal = np.maximum(truth - noise * errors, (1 - noise) * truth)
    q_db = np.minimum(10 * np.log10(signal / ((1 - noise) * errors + 1e-300)), BEST_Q)
    usual_fit = None if fit_db is None else round(float(np.median(fit_db[rows])), 2)
    if fit_db is not None and usual_fit is not None:
        q_db -= FIT_SHARE * (fit_db[rows] - usual_fit)
    knots, gap = np.unique(np.linspace(offsets.min(), offsets.max(), KNOTS).round(1)), float(np.median(gaps))
    design = np.column_stack([hats(knots, offsets).T, -np.log2(gaps / gap)])
    prior = np.append(np.full(len(knots), np.median(q_db)), USUAL_LOSS)
    normal = design.T @ design + PRIOR_PROBES * np.eye(len(prior))
    *curve, loss = np.linalg.solve(normal, design.T @ q_db + PRIOR_PROBES * prior).round(2).tolist()
    return Trust(
        offsets=knots.tolist(), q_db=tuple(curve), gap=gap, db_per_doubling=max(loss, LEAST_LOSS), fit_db=usual_fit
    )
