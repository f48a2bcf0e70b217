"""From the chosen method's trials to what a run may expect: the blind score, expected Q, and the fade."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import isotonic_regression

from seisreg.arrays import Floats, Mask, Samples
from seisreg.flow.study.choosing import Choice
from seisreg.flow.study.predicting import Candidate
from seisreg.flow.study.trials import TrialSet
from seisreg.flow.trust.recipe import Ranked, Recipe
from seisreg.methods.alft.settings import Alft
from seisreg.methods.auto.candidates import alone
from seisreg.methods.auto.settings import Auto
from seisreg.methods.protocol import Method
from seisreg.signal.quality import energies
from seisreg.validation.scoring import noise_share, steady_shares
from seisreg.validation.search import margin
from seisreg.validation.sentinels import NEAREST, Sentinels
from seisreg.validation.splits import FEWEST, SHARE
from seisreg.validation.stacking import Stack
from seisreg.validation.trust import POOR_DB, USUAL_LOSS_DB, Trust, fade_shares, fit_trust, trace_q_db
from seisreg.validation.weights import Weights


def calibrated(recipe: Recipe, choice: Choice, trials: TrialSet, may_fade: bool) -> Recipe:
    reciprocity = choice.method.reciprocal
    predicted, members = _predicted(trials, choice)
    heard = energies(trials.truth) > 0
    rows = heard & ~trials.is_lone
    q_db = trace_q_db(trials.truth[rows], (predicted * trials.factors)[rows], _noise(trials, predicted, heard)[rows])
    trust = fit_trust(q_db, trials.places(reciprocity)[rows], trials.is_in_hole[rows])
    if (lone := heard & trials.is_lone).sum() >= FEWEST:
        trust = _with_sentinels(trust, trials, lone, predicted, members, reciprocity)

    # Where few traces are poor, a fade has little to gain, and much to lose if they are underrated.
    wanted = trials.workers.wanted_places(reciprocity)
    expected, fade = trust.expected(wanted), None
    if may_fade and np.mean(expected < 2 * POOR_DB) > 2 * SHARE:
        has_remote = np.mean(trust.remote_gains(wanted) < 1) > SHARE
        fade = _fade(trust, trials, predicted, reciprocity) or (Weights() if has_remote else None)
    recipe = recipe.but(trust=trust, fade=fade)
    own = trials.places(reciprocity)
    faded = recipe.faded(predicted.copy(), trials.axis, own, trust.expected(own))
    blind = trials.blind_db(faded)
    return recipe.but(
        fade=recipe.fade and recipe.fade.raised(trials.widening),
        expected_q_db=float(np.median(expected)),
        blind_q_db=blind,
        ceiling_q_db=_ceiling(trials, predicted, blind),
        contest=_ranking(trials, choice),
        warnings=(*recipe.warnings, *_warnings(trials, choice)),
    )


def _ceiling(trials: TrialSet, predicted: Samples, blind_db: float) -> float | None:
    """What noise allows a blind score, if most of the misfit is noise. Lone traces would beat a false ceiling."""
    rows = trials.is_in_hole
    misfits, factors = (predicted - trials.recorded)[rows], trials.factors[rows]
    errors = energies(misfits * factors)
    noise = noise_share(steady_shares(misfits, factors, trials.axis.interval) @ errors / (errors.sum() + 1e-300))
    if noise <= 1 / 2:
        return None
    ceiling = max(blind_db, trials.blind_db(predicted, rows)) - 10 * float(np.log10(noise))
    return None if trials.is_lone.any() and trials.blind_db(predicted, trials.is_lone) > ceiling + POOR_DB else ceiling


def _sentinels(trials: TrialSet, rows: Mask) -> Sentinels:
    return Sentinels(trials.positions[rows], trials.recorded[rows], trials.factors[rows], trials.axis.interval)


def _noise(trials: TrialSet, predicted: Samples, heard: Mask) -> Floats:
    """The share of each probe's misfit that is its own. Deep in a strip it is the same noise, in a larger misfit."""
    holes, strip = heard & trials.is_in_hole, np.flatnonzero(heard & trials.is_in_strip)
    shares, sentinels = np.zeros(len(heard)), _sentinels(trials, holes)
    shares[holes] = sentinels.noise(predicted[holes])
    powers = energies((predicted - trials.recorded) * trials.factors) / np.maximum(
        np.count_nonzero(trials.factors, axis=1), 1
    )
    strip = strip[np.argsort(trials.places(True).isolation[strip], kind="stable")]
    if len(strip):
        medians = median_filter(powers[strip], min(NEAREST, len(strip)), mode="reflect")
        usual = np.exp(isotonic_regression(np.log(medians + 1e-300)).x)
        # Noise varies over a survey, so within a factor of two the strip's shallower half says how much it has.
        noise = np.clip(np.median(usual), *np.median(powers[holes]) * np.array([1, 2]))
        shares[strip] = np.median(shares[holes]) * np.minimum(noise / usual, 1)
    return shares


def _predicted(trials: TrialSet, choice: Choice) -> tuple[Samples, list[Samples]]:
    """By the chosen method, and by each of the members that a window may fall back on."""
    method = choice.method
    if not isinstance(method, Auto):
        trials.run(choice.members, whole=True)
        return trials.predicted(choice.members[0]), []
    members = [replace(choice.members[0], method=alone(method, part)) for part in method.members]
    trials.run(members, whole=True)
    predicted, places = [trials.predicted(member) for member in members], trials.places(True)
    blended = np.zeros_like(trials.truth)
    for rows, widening in ((~trials.is_in_strip, trials.widening), (trials.is_in_strip, 1.0)):
        for part, traces in zip(method.blend, predicted, strict=False) if rows.any() else ():
            blended[rows] += part.weights.raised(1 / widening).applied(traces[rows], trials.axis, places[rows])
    return blended, predicted


def _with_sentinels(
    trust: Trust, trials: TrialSet, lone: Mask, blended: Samples, members: list[Samples], reciprocity: bool
) -> Trust:
    """What lone traces score where all is as the study found it."""
    sentinels, places = _sentinels(trials, lone), trials.places(reciprocity)[lone]
    bias = np.mean(sentinels.q_db(blended[lone]) - trust.expected(places)) - USUAL_LOSS_DB * np.log2(trials.widening)
    usual = sentinels.advantages_db(blended[lone], [traces[lone] for traces in members]).mean(axis=0)
    return trust.model_copy(update={"sentinel_db": round(float(bias), 2), "member_db": tuple(usual.round(2).tolist())})


def _fade(trust: Trust, trials: TrialSet, blended: Samples, reciprocity: bool) -> Weights | None:
    """Fitted to the probes that are expected to be poor enough for it."""
    places = trials.places(reciprocity)
    rows = (
        (fade_shares(trust.expected(places)) > 0) & ~trials.reporting & (~trials.is_in_strip | (trials.widening == 1))
    )
    if rows.sum() < FEWEST or not trials.truth[rows].any():
        return None
    stack = Stack(trials.truth[rows], places[rows], trials.groups[rows], trials.axis)
    predicted = (blended * trials.factors)[rows]
    score, fade = stack.fade(predicted)
    return fade if margin(score.over(replace(score, error=energies(predicted - stack.truth)))) > 0 else None


def title(method: Method) -> str:
    """Its name, and what tells it from its siblings."""
    if isinstance(method, Auto):
        return " + ".join(title(part.method) + " after NMO" * bool(method.estimated_velocity) for part in method.blend)
    if isinstance(method, Alft):
        return f"{method.name} ({method.picks})"
    gather = getattr(method, "gather", None)
    return f"{method.name} ({gather} gathers)" if gather else method.name


def _ranking(trials: TrialSet, choice: Choice) -> tuple[Ranked, ...]:
    blend = choice.method.blend if isinstance(choice.method, Auto) and len(choice.members) > 1 else ()
    shares: dict[Candidate, float] = {choice.members[0]: 1.0}
    shares |= {member: part.weights.mean for member, part in zip(choice.members, blend, strict=False)}
    ranking = [
        Ranked(method=title(one.method), q_db=trials.blind_db(trials.predicted(one)), share=shares.get(one, 0))
        for one in choice.tried
    ]
    return tuple(sorted(ranking, key=lambda ranked: -ranked.q_db))


def _warnings(trials: TrialSet, choice: Choice) -> tuple[str, ...]:
    if isinstance(choice.method, Auto) or choice.method.separates:
        return ()
    own, plain = (trials.score(candidate) for candidate in choice.tried)
    if margin(plain.over(own), POOR_DB / 3 * trials.widening) <= 0:  # a trial at other frequencies says less
        return ()
    return (
        f"{choice.method.name} predicts withheld traces {plain.over(own).db:.1f} dB worse than plain interpolation "
        "between neighbours does. Try `method: auto`.",
    )
