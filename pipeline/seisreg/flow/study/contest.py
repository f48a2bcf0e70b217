"""The job's method with its blanks filled: a named one's settings, or the blend that `auto` stands for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Floats, Samples
from seisreg.flow.study.blending import Blender
from seisreg.flow.study.rivals import (
    WORTHWHILE_DB,
    alft_for,
    first_guess,
    is_gather,
    other_rivals,
    plain_rivals,
    tuned_alft,
)
from seisreg.flow.study.trials import Trials
from seisreg.flow.study.trust import noise_share
from seisreg.flow.windows.recipe import Score
from seisreg.geometry.velocity import VelocityField
from seisreg.methods.alft.settings import Alft
from seisreg.methods.auto.settings import Auto, Part
from seisreg.methods.auto.weights import Places
from seisreg.methods.neighbours.settings import Neighbours
from seisreg.methods.protocol import Method, Window
from seisreg.signal.semblance import estimate_velocity

LEAST_GAIN_DB = {"standard": WORTHWHILE_DB, "high": 0.1}  # that a method must add to the blend, to be run
MOST_PARTS = {"standard": 3, "high": 5}
HOPELESS_DB = 8.0  # a method this far behind the best adds nothing to it
# Where the job's gaps are wider than any that a trial could open, the weaker methods fall further behind than it shows.
WIDER, UNTRIED_DB = 1.25, 3.0  # times the trial's, and what a method must add for each doubling beyond that
SCANNED_TRACES = 600
SCANNED_FOLD = 12  # midpoints are pooled until a gather of the velocity scan has so many traces


@dataclass(frozen=True)
class Outcome:
    method: Method
    predicted: Samples  # by it, of the trials' traces
    fit_db: Floats | None  # at each of them
    scores: list[Score]
    notes: list[str]


def title(method: Method) -> str:
    """Its name, and what tells it from its siblings in a contest."""
    if isinstance(method, Alft):
        return f"{method.name} ({method.picks})"
    gather = getattr(method, "gather", None)
    return f"{method.name} ({gather} gathers)" if gather else method.name


def settle_named(given: Method, guess: Method, window: Window, heats: Trials, trials: Trials) -> Outcome:
    """The scores are the method's own, and then that of the best plain interpolation. `heats` settle settings."""
    best = guess
    if isinstance(given, Alft) and isinstance(guess, Alft):
        best = tuned_alft(given, guess, window, heats.score, noise_share(heats, heats.predict(guess)))[0]
    plain = max(plain_rivals(best.reciprocity), key=trials.score)
    scores = [Score(method=title(one), q_db=trials.score(one), share=one is best) for one in (best, plain)]
    return Outcome(best, trials.predict(best), trials.fit_db(best), scores, [])


def hold_contest(method: Auto, window: Window, heats: Trials, trials: Trials) -> Outcome:
    """The `heats` settle who enters, and with which settings."""
    notes = []
    parts = _entrants(method, window, heats, flatten=window.velocity is not None)
    if window.velocity is None and not is_gather(window):
        picks = _velocity_picks(window)
        method = method.model_copy(update={"estimated_velocity": picks})
        times, speeds = np.array(picks).T
        guided = replace(window, velocity=VelocityField.from_picks(times / 1000, speeds))
        if _plain_score(method, heats, flatten=True) > _plain_score(method, heats, flatten=False) + WORTHWHILE_DB:
            parts += _entrants(method, guided, heats, flatten=True)
    predictions = [trials.predict(alone(method, part)) for part in parts]
    scores = [trials.q_db(predicted) for predicted in predictions]
    blender = Blender(trials)
    chosen = _choose(method, window, blender, predictions, scores)
    blend, predicted = [parts[chosen[0]]], predictions[chosen[0]]
    if len(chosen) > 1:
        _, weights, predicted = blender.blend([predictions[n] for n in chosen])
        blend = [parts[n].model_copy(update={"weights": shares}) for n, shares in zip(chosen, weights, strict=True)]
    fit_db = next((fit for n in chosen if (fit := trials.fit_db(alone(method, parts[n]))) is not None), None)
    shares = {n: part.weights.mean for n, part in zip(chosen, blend, strict=True)}
    table = [
        Score(
            method=title(part.method) + " after NMO" * (part.flatten and not window.velocity),
            q_db=q,
            share=shares.get(n, 0),
        )
        for n, (part, q) in enumerate(zip(parts, scores, strict=True))
    ]
    if method.estimated_velocity and any(part.flatten for part in blend):
        notes.append("The job has no velocity, so one was estimated to flatten by. It is not fit for any other use.")
    else:
        method = method.model_copy(update={"estimated_velocity": ()})
    table.sort(key=lambda score: -score.q_db)
    return Outcome(method.model_copy(update={"blend": tuple(blend)}), predicted, fit_db, table, notes)


def alone(method: Auto, part: Part) -> Auto:
    return Auto(blend=(part,), estimated_velocity=method.estimated_velocity if part.flatten else ())


def _plain_score(method: Auto, trials: Trials, flatten: bool) -> float:
    """Of the traces of a midpoint gather as a guide to each other, which a fair velocity makes far better."""
    plain = Neighbours(gather="midpoint", reciprocity=method.reciprocity)
    return trials.score(alone(method, Part(method=plain, flatten=flatten)))


def _entrants(method: Auto, window: Window, trials: Trials, flatten: bool) -> list[Part]:
    def part(member: Method) -> Part:
        return Part.model_validate({"method": member, "flatten": flatten})

    def judge(member: Method) -> float:
        return trials.score(alone(method, part(member)))

    given = alft_for(method, window)
    guess = first_guess(given, window)
    alft = tuned_alft(given, guess, window, judge, noise_share(trials, trials.predict(alone(method, part(guess)))))
    plain = max(plain_rivals(method.reciprocity), key=judge)
    return [part(member) for member in (*alft, *other_rivals(method, window, judge), plain)]


def _choose(
    method: Auto, window: Window, blender: Blender, predictions: list[Samples], scores: list[float]
) -> list[int]:
    """The best alone, and then one by one whichever adds most to the blend."""
    chosen, reached = [int(np.argmax(scores))], max(scores)
    # Noise in the withheld traces squeezes every score, and so every gain.
    least_gain = LEAST_GAIN_DB[method.quality] * (1 - noise_share(blender.trials, predictions[chosen[0]]))
    widening = np.median(Places.of(window.recorded, window.wanted).gaps) / np.median(blender.probes.gaps)
    least_gain += UNTRIED_DB * max(np.log2(widening / WIDER), 0)
    others = [n for n, score in enumerate(scores) if n not in chosen and score > reached - HOPELESS_DB]
    while others and len(chosen) < MOST_PARTS[method.quality]:
        score, best = max((blender.blend([predictions[n] for n in (*chosen, other)])[0], other) for other in others)
        if score < reached + least_gain:
            break
        chosen.append(best)
        others.remove(best)
        reached = score
    return chosen


def _velocity_picks(window: Window) -> tuple[tuple[float, float], ...]:
    """(ms, velocity), from midpoint gathers all over the window."""
    midpoints = window.recorded.midpoint / window.bin_size
    for side in (1, 2, 4, 8):
        gathers = np.unique(np.floor(midpoints / side + 0.5), axis=0, return_inverse=True)[1].ravel()
        if np.median(np.bincount(gathers)[gathers]) >= SCANNED_FOLD:
            break
    shuffled = np.random.default_rng(0).permutation(gathers.max() + 1)[gathers]
    rows = np.argsort(shuffled, kind="stable")[:SCANNED_TRACES]
    picks = estimate_velocity(window.traces[rows], window.recorded.distance[rows], shuffled[rows], window.axis)
    return tuple((round(1000 * time, 1), round(speed, 0)) for time, speed in picks.tolist())
