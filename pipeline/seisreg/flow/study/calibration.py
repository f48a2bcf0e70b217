"""From the chosen pipeline's trials to what a run may expect: the blind score, expected Q, and the fade."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import isotonic_regression

from seisreg.arrays import Floats, Mask, Samples
from seisreg.flow.study.statics import unresolved
from seisreg.flow.study.trials import TrialSet
from seisreg.flow.trust.recipe import Ranked, Recipe
from seisreg.methods.protocol import Method
from seisreg.signal.quality import energies
from seisreg.steps import moves
from seisreg.steps.pipeline import Pipeline
from seisreg.validation import policy
from seisreg.validation.expected_q import ExpectedQModel, fade_shares, fit_expected_q, trace_q_db, with_unseen
from seisreg.validation.gains import fit_fade
from seisreg.validation.places import FewGathers
from seisreg.validation.scoring import noise_share, steady_shares
from seisreg.validation.search import margin
from seisreg.validation.sentinels import Sentinels
from seisreg.validation.weights import Weights


def calibrated(recipe: Recipe, chosen: Pipeline, trials: TrialSet, job: Method, may_fade: bool) -> Recipe:
    """Return the recipe with what the trials of its pipeline showed."""
    reciprocity = chosen.method.reciprocal
    is_live = energies(trials.truth) > 0
    lone = is_live & trials.is_lone
    has_sentinels = lone.sum() >= policy.LEAST_SENTINELS
    stand_ins = [chosen.but(method=method) for method in chosen.method.stand_ins if has_sentinels]
    baselines = trials.workers.ask(moves.baselines, chosen)
    trials.finish(chosen, stand_ins, baselines)
    predicted = trials.predicted(chosen)
    rows = is_live & ~trials.is_lone
    places = trials.places(reciprocity)
    q_db = trace_q_db(trials.truth[rows], (predicted * trials.factors)[rows], _noise(trials, predicted, is_live)[rows])
    trust = fit_expected_q(q_db, places[rows], trials.is_in_hole[rows])
    if has_sentinels:
        trust = _with_sentinels(trust, trials, lone, chosen, stand_ins)

    # Where few traces are poor, a fade has little to gain, and much to lose if they are underrated.
    wanted = trials.workers.wanted_places(reciprocity)
    expected = trust.expected(wanted)
    fade = None
    if may_fade and np.mean(expected < policy.FADE_WORTH_DB) > policy.FADE_WORTH_SHARE:
        has_remote = np.mean(trust.remote_gains(wanted) < 1) > policy.REMOTE_FADE_SHARE
        fade = _fade(trust, trials, predicted, reciprocity) or (Weights() if has_remote else None)
    recipe = recipe.but(trust=trust, fade=fade)
    blind_db = trials.blind_db(recipe.faded(predicted.copy(), trials.axis, places, trust.expected(places)))
    plain = _best_baseline(trials, baselines)
    recipe = recipe.but(
        fade=fade and fade.raised(trials.widening),
        expected_q_db=float(np.median(expected)),
        blind_q_db=blind_db,
        ceiling_q_db=_ceiling(trials, predicted, blind_db),
        contest=_ranking(trials, chosen),
    )
    recipe = recipe.with_warnings(*_warnings(trials, job, chosen, plain))
    return _with_unseen(_with_few_gathers(recipe, trials), trials)


def _with_few_gathers(recipe: Recipe, trials: TrialSet) -> Recipe:
    """Return the recipe with the survey's gathers, if they are too few to test the making of others that are wanted."""
    plan = trials.workers.areas.plan
    area = trials.workers.areas.areas[0]
    few = FewGathers.of(area.recorded, max(plan.result.grid.bin_size)) if len(area.rows) == plan.survey.traces else None
    if not few or not (share := few.are_untested(area.wanted, recipe.method.reciprocal).mean()):
        return recipe
    return recipe.but(few_gathers=few).with_warnings(
        f"The survey has too few {few.domain} positions to withhold one, and {share:.0%} of the wanted traces have "
        "another. No trial bears on those, so their Q is unknown."
    )


def _with_unseen(recipe: Recipe, trials: TrialSet) -> Recipe:
    """Return the recipe with the error that its statics and gains leave."""
    plan = trials.workers.areas.plan
    area = trials.workers.areas.areas[0]
    if not (plan.corrections and recipe.trust and recipe.expected_q_db is not None):
        return recipe
    expected_db = np.array(recipe.expected_q_db)
    recipe = recipe.but(trust=recipe.trust.model_copy(update={"unseen": unresolved(area.recorded)}))
    unseen = recipe.unseen(plan.corrections, area.recorded, plan.survey.members(area.rows)).mean()
    return recipe.but(expected_q_db=float(with_unseen(expected_db, unseen)))


def _ceiling(trials: TrialSet, predicted: Samples, blind_db: float) -> float | None:
    """Return what noise allows a blind score, if most of the misfit is noise."""
    rows = trials.is_in_hole
    misfits = (predicted - trials.recorded)[rows]
    factors = trials.factors[rows]
    errors = energies(misfits * factors)
    noise = noise_share(steady_shares(misfits, factors, trials.axis.interval) @ errors / (errors.sum() + 1e-300))
    if noise <= policy.CEILING_NOISE:
        return None
    ceiling = max(blind_db, trials.blind_db(predicted, rows)) - 10 * float(np.log10(noise))
    is_beaten = trials.is_lone.any() and trials.blind_db(predicted, trials.is_lone) > ceiling + policy.CEILING_BEATEN_DB
    return None if is_beaten else ceiling


def _sentinels(trials: TrialSet, rows: Mask) -> Sentinels:
    return Sentinels(trials.positions[rows], trials.recorded[rows], trials.factors[rows], trials.axis.interval)


def _noise(trials: TrialSet, predicted: Samples, is_live: Mask) -> Floats:
    """Return the share of each probe's misfit that is its own. In a strip it is the same noise, in a larger misfit."""
    holes = is_live & trials.is_in_hole
    shares = np.zeros(len(is_live))
    shares[holes] = _sentinels(trials, holes).noise(predicted[holes])
    strip = np.flatnonzero(is_live & trials.is_in_strip)
    if len(strip):
        powers = energies((predicted - trials.recorded) * trials.factors)
        powers /= np.maximum(np.count_nonzero(trials.factors, axis=1), 1)
        strip = strip[np.argsort(trials.places(True).isolation[strip], kind="stable")]
        medians = median_filter(powers[strip], min(policy.STRIP_SMOOTHING, len(strip)), mode="reflect")
        usual = np.exp(isotonic_regression(np.log(medians + 1e-300)).x)
        # Noise varies over a survey, so within a factor of two the strip's shallower half says how much it has.
        noise = np.clip(np.median(usual), *np.median(powers[holes]) * np.array([1, 2]))
        shares[strip] = np.median(shares[holes]) * np.minimum(noise / usual, 1)
    return shares


def _with_sentinels(
    trust: ExpectedQModel, trials: TrialSet, lone: Mask, chosen: Pipeline, stand_ins: list[Pipeline]
) -> ExpectedQModel:
    """Return the model with what lone traces score where all is as the study found it."""
    sentinels = _sentinels(trials, lone)
    predicted = trials.predicted(chosen)[lone]
    surprises = sentinels.q_db(predicted) - trust.expected(trials.places(chosen.method.reciprocal)[lone])
    bias = surprises.mean() - policy.USUAL_LOSS_DB * np.log2(trials.widening)
    usual = sentinels.advantages_db(predicted, [trials.predicted(one)[lone] for one in stand_ins]).mean(axis=0)
    return trust.model_copy(update={"sentinel_db": round(float(bias), 2), "member_db": tuple(usual.round(2).tolist())})


def _fade(trust: ExpectedQModel, trials: TrialSet, predicted: Samples, reciprocity: bool) -> Weights | None:
    """Return one that is fitted to the probes that are expected to be poor enough for it, if it helps them."""
    places = trials.places(reciprocity)
    rows = (fade_shares(trust.expected(places)) > 0) & ~trials.reporting
    rows &= ~trials.is_in_strip | (trials.widening == 1)
    if rows.sum() < policy.FADE_PROBES or not trials.truth[rows].any():
        return None
    truth = trials.truth[rows]
    scored = (predicted * trials.factors)[rows]
    score, fade = fit_fade(scored, truth, places[rows], trials.groups[rows], trials.axis)
    return fade if margin(score.over(replace(score, error=energies(scored - truth)))) > 0 else None


def _best_baseline(trials: TrialSet, raced: list[Pipeline]) -> Pipeline:
    """Return the kind of plain interpolation that has won the race, scored on all probes."""
    best = max(raced, key=lambda one: trials.score_with_noise(one).q_db)
    trials.run([best])
    return best


def _ranking(trials: TrialSet, chosen: Pipeline) -> tuple[Ranked, ...]:
    """Return the chosen method, and the best of each other kind that was scored whole."""
    scores = {one: trials.blind_db(trials.predicted(one)) for one in (*trials.finished, chosen)}
    best = {one.method.title: one for one in sorted(scores, key=scores.__getitem__)} | {chosen.method.title: chosen}
    ranking = [Ranked(method=title, q_db=scores[one], share=float(one == chosen)) for title, one in best.items()]
    return tuple(sorted(ranking, key=lambda ranked: -ranked.q_db))


def _warnings(trials: TrialSet, job: Method, chosen: Pipeline, plain: Pipeline) -> list[str]:
    if job.name == "auto" or job.separates:
        return []
    gain = trials.score(plain).over(trials.score(chosen))
    # A trial at other frequencies says less.
    if margin(gain, policy.PLAIN_WINS_DB * trials.widening) <= 0:
        return []
    return [
        f"{chosen.method.title} predicts withheld traces {gain.db:.1f} dB worse than plain interpolation does, "
        f"as {plain.method.title}. Try `method: auto`."
    ]
