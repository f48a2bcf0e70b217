"""From the traces of a few sites to a recipe."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from seisreg.flow.study.bench import Bench, set_aside
from seisreg.flow.study.blending import Blender
from seisreg.flow.study.contest import Outcome, hold_contest, settle_named
from seisreg.flow.study.rivals import CLEARLY_DB
from seisreg.flow.study.trials import Trials
from seisreg.flow.study.trust import calibrate, noise_share
from seisreg.flow.windows.recipe import Recipe
from seisreg.geometry.positions import gaps
from seisreg.methods.auto.settings import Auto
from seisreg.methods.auto.weights import Weights

POOR_DB = 3.0  # the error then has half the energy of the data
FADES_BELOW_DB = 10.0  # a better result keeps its amplitudes, whatever a gain might save
LEAST_FADE_DB = 0.15  # that it must gain
REMEDIES = "Check the geometry and the velocity, remove surface waves first, or ask for traces nearer to recorded ones."


def decide(recipe: Recipe, bench: Bench, in_place: bool, unseen: float = 0.0) -> Recipe:
    """`recipe` has the job's method. `in_place`: the wanted traces are recorded ones. `unseen` is `Trust`'s."""
    method, windows, trials = recipe.method, bench.windows, bench.finals
    as_given = {key: getattr(method, key) for key in set_aside(method)}
    if trials is None or bench.trials is None:
        warning = "Too few traces were recorded for a blind trial, so nothing is known of the result's quality."
        return recipe.but(method=bench.lead.model_copy(update=as_given), warnings=(warning,))

    given = bench.given
    if isinstance(given, Auto) and not given.blend:
        outcome = hold_contest(given, windows[0], bench.trials, trials)
    else:
        outcome = settle_named(given, bench.lead, windows[0], bench.trials, trials)
    noise = noise_share(trials, outcome.predicted)
    fade = None
    if not (in_place or method.separates):
        outcome, fade = _faded(outcome, trials)
    trust = calibrate(trials, outcome.predicted, None if noise else outcome.fit_db, noise, given.reciprocal)
    trust = trust.model_copy(update={"unseen": unseen})
    wanted = [trust.expected(w.wanted.distance, gaps(w.recorded, w.wanted, given.reciprocal)) for w in windows]
    blind = trials.q_db(outcome.predicted)
    recipe = recipe.noting(*outcome.notes).but(
        method=outcome.method.model_copy(update=as_given),
        fade=fade,
        trust=trust,
        expected_q_db=float(np.median(np.concatenate(wanted))),
        blind_q_db=blind,
        ceiling_q_db=blind - 10 * float(np.log10(noise)) if noise else None,
        contest=tuple(outcome.scores),
    )
    return recipe.but(warnings=tuple(_warnings(recipe, trials.stretch)))


def _faded(outcome: Outcome, trials: Trials) -> tuple[Outcome, Weights | None]:
    """What cannot be predicted is better left out than guessed."""
    plain = trials.q_db(outcome.predicted)
    if plain > FADES_BELOW_DB:
        return outcome, None
    score, fade, predicted = Blender(trials).fade(outcome.predicted)
    return (replace(outcome, predicted=predicted), fade) if score >= plain + LEAST_FADE_DB else (outcome, None)


def _warnings(recipe: Recipe, stretch: float) -> list[str]:
    warnings = []
    if recipe.method.separates:
        return []
    if recipe.expected_q_db is not None and recipe.expected_q_db < POOR_DB:
        warnings.append(f"The new traces are expected to be poor, at {recipe.expected_q_db:.1f} dB. {REMEDIES}")
    if recipe.fade:
        least, most = np.min(recipe.fade.values), np.max(recipe.fade.values)
        warnings.append(
            f"The output is faded to between {least:.0%} and {most:.0%} of its amplitude, where "
            f"withheld traces could not be predicted. Do not use it for AVO. {REMEDIES * (not warnings)}".strip()
        )
    if not isinstance(recipe.method, Auto):
        own, plain = recipe.contest
        if plain.q_db > own.q_db + CLEARLY_DB * stretch:  # a trial at other frequencies says less
            warnings.append(
                f"{recipe.method.name} predicts withheld traces at {own.q_db:.1f} dB, and plain interpolation between "
                f"neighbours at {plain.q_db:.1f} dB. Try `method: auto`."
            )
    return warnings
