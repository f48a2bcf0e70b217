"""The moves of the study among methods and their settings. `validation.search` takes or refuses each."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from seisreg.flow.study.predicting import Candidate
from seisreg.flow.study.trials import TrialSet
from seisreg.geometry.positions import gaps
from seisreg.methods.auto import candidates
from seisreg.methods.auto.settings import Auto
from seisreg.methods.families import FAMILIES
from seisreg.methods.protocol import Method, Window
from seisreg.validation.search import Search, margin
from seisreg.validation.stacking import Stack
from seisreg.validation.trust import POOR_DB, USUAL_LOSS_DB

CHANCE_FROM_DB = 20.0  # above it the error is a few wrong picks, and moves by a tenth of the excess from fit to fit


@dataclass(frozen=True)
class Choice:
    method: Method  # the job's, with no setting left open
    members: list[Candidate]  # that it blends, each alone
    tried: list[Candidate]  # all that were scored to the end


def first_guess(given: Method, window: Window) -> Method:
    """The job's method with no setting open; for `auto`, its likeliest winner alone."""
    if isinstance(given, Auto) and not given.blend:
        given = candidates.of_family(FAMILIES[0], given, window)[0]
    return candidates.settled(given, window)


def helpful_velocity(search: Search[Candidate], trials: TrialSet, job: Auto, lead: Candidate) -> Auto:
    """The job with an estimated velocity, if by that the traces of a midpoint gather predict each other better."""
    guided = trials.workers.ask(candidates.with_estimated_velocity, job)
    raw, flat = (replace(lead, method=trials.workers.ask(candidates.yardsticks, one)[0]) for one in (job, guided))
    return guided if search.improved(raw, [flat]) == flat else job


def with_reciprocity(search: Search[Candidate], trials: TrialSet, lead: Candidate) -> tuple[bool, str]:
    """Whether to use it, and why.

    Behind a boat that sails to and fro, a withheld trace has neighbours of its own direction. A wanted one may not,
    so doing without it is charged for the gaps that it would widen beyond the trial's. If it is the trial that
    leans more on reciprocals, the charge is a credit. An assumption that has predicted little must prove itself.
    One that has is kept until it nearly trebles the error, since statics alone can make a trial favour doing without.
    """
    in_job, in_trial = _doublings(trials.workers.outlines), _doublings(trials.seen[: trials.in_holes])
    if not (in_job or in_trial):
        return True, "Reciprocity is assumed: no trace lies near the reciprocal of another, to test it by."
    without = replace(lead, method=_without_reciprocity(lead.method))
    trials.run([lead])
    for_gaps = USUAL_LOSS_DB * (in_job - in_trial)
    score = float(np.clip(trials.score(lead).noise_free_db, 0, 2 * POOR_DB))
    proved = max(1.5 * (score - POOR_DB), -2 * score)  # a trial that predicts nothing decides nothing
    if search.improved(lead, [without], for_gaps + proved) == without:
        loss = trials.score(without).over(trials.score(lead)).db
        return (
            False,
            f"Reciprocity does not prove itself, and is not used: without it the trial changed by {loss:+.1f} dB.",
        )
    if for_gaps > POOR_DB:
        return True, "Reciprocity is used: many wanted traces lie where only the reciprocals of recorded ones do."
    return True, "Reciprocity is used: nothing in the trials speaks against it."


def _doublings(windows: list[Window]) -> float:
    """How many times the gaps of the wanted traces double without reciprocity."""
    one_way, both_ways = (np.hstack([gaps(w.recorded, w.wanted, used) for w in windows]) for used in (False, True))
    return float(np.log2(one_way.mean() / both_ways.mean()))


def _without_reciprocity(method: Method) -> Method:
    if isinstance(method, Auto):
        parts = tuple(part.using(_without_reciprocity(part.method)) for part in method.blend)
        method = method.model_copy(update={"blend": parts})
    return method.model_copy(update={"reciprocity": False})


def tuned(search: Search[Candidate], trials: TrialSet, given: Method, current: Candidate) -> Candidate:
    """Variant after variant, for as long as the rule takes one."""
    while True:
        moves = [replace(current, method=m) for m in trials.workers.ask(candidates.variants, given, current.method)]
        trials.run([current])
        chance = max(trials.score(current).noise_free_db - CHANCE_FROM_DB, 0) / 10
        if (best := search.improved(current, moves, chance)) == current:
            return current
        current = best


def choose_named(search: Search[Candidate], trials: TrialSet, given: Method, lead: Candidate) -> Choice:
    """Plain interpolation is scored beside it. A blend that the job gives is settled, and not tuned."""
    best = lead if isinstance(given, Auto) else tuned(search, trials, given, lead)
    plain = trials.workers.ask(candidates.yardsticks, Auto(reciprocity=given.reciprocity))
    return Choice(best.method, [best], [best, _best(trials, best, plain)])


def choose_blend(search: Search[Candidate], trials: TrialSet, job: Auto, guided: Auto, lead: Candidate) -> Choice:
    """`guided` is the job with the velocity that was estimated for it, if any, and the lead is its likeliest winner.

    A method with twice the error of the best is dropped: it cannot add enough to pay for itself.
    """
    first, *others, plain = trials.workers.ask(candidates.entrants, job)
    entrants = [method for family in others for method in family]
    if guided == job:
        tried = [tuned(search, trials, first[0], lead)]
    else:
        flat_first, *flat_others, _ = trials.workers.ask(candidates.entrants, guided)
        entrants += [one for family in flat_others for one in family if one.blend[0].method.needs_velocity]
        tried = [tuned(search, trials, flat_first[0], lead)]
        tried += _unflattened(search, trials, first[0], tried[0])
    best = max(tried, key=lambda one: trials.score(one).q_db)
    rivals = search.raced(best, [replace(lead, method=one) for one in entrants], -POOR_DB)
    return _blended(search, trials, guided, [*tried, *rivals, _best(trials, lead, plain)])


def _unflattened(search: Search[Candidate], trials: TrialSet, given: Auto, flat: Candidate) -> list[Candidate]:
    """The best without the estimated velocity, if it comes close. Patches gain from NMO, so only one kind is raced."""
    settled = trials.workers.ask(candidates.settled, given)
    others = [one for one in trials.workers.ask(candidates.variants, given, settled) if not one.patch_size]
    return search.raced(flat, [replace(flat, method=one) for one in (settled, *others)], -POOR_DB / 3, most=1)


def _best(trials: TrialSet, like: Candidate, methods: list[Auto]) -> Candidate:
    """The winner of a race, scored on all probes."""
    found = [replace(like, method=method) for method in methods]
    trials.run([like])
    trials.run(found, racing=like)
    best = max(found, key=lambda candidate: trials.score(candidate).q_db)
    trials.run([best])
    return best


def _handicap(rival: Candidate, widening: float) -> float:
    """A trial at wider gaps than the job's is scored at lower frequencies, which flatters mere averaging."""
    method = rival.method.blend[0].method if isinstance(rival.method, Auto) else rival.method
    return 2 * method.averages * USUAL_LOSS_DB * float(np.log2(widening))


def _blended(search: Search[Candidate], trials: TrialSet, job: Auto, tried: list[Candidate]) -> Choice:
    """The best for its cost, and then one by one whichever adds most to the blend."""
    handicaps = {one: _handicap(one, trials.widening) for one in tried}
    best = tried[0]
    for one in tried[1:]:
        best = one if search.margin(best, one) > handicaps[one] else best
    chosen, reached, weights = [best], trials.score(best), None
    says, places = trials.say > 0, trials.places(True)
    factors = (trials.factors * np.sqrt(trials.say, dtype=np.float32)[:, None])[says]
    stack = Stack(
        trials.recorded[says] * factors,
        places[says],
        trials.groups[says],
        trials.axis,
        reached.noise,
    )
    others = [one for one in tried if one != best and trials.score(one).over(reached).db > -POOR_DB]
    while others:
        blends = [stack.blend([trials.predicted(one)[says] * factors for one in (*chosen, other)]) for other in others]
        margins = [
            margin(score.over(reached), search.charge(chosen, [*chosen, other]) + handicaps[other])
            for (score, _), other in zip(blends, others, strict=True)
        ]
        if max(margins) <= 0:
            break
        reached, weights = blends[int(np.argmax(margins))]
        chosen.append(others.pop(int(np.argmax(margins))))

    parts = [one.method.blend[0] for one in chosen if isinstance(one.method, Auto)]
    if weights:
        parts = [
            part.model_copy(update={"weights": w.raised(trials.widening)})
            for part, w in zip(parts, weights, strict=True)
        ]
    velocity = job.estimated_velocity if any(part.flatten for part in parts) else ()
    return Choice(job.model_copy(update={"blend": tuple(parts), "estimated_velocity": velocity}), chosen, tried)
