"""One window's traces, checked against recorded ones: the sentinels that it withholds, and those that show leakage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Floats, Indices, Mask, Samples
from seisreg.flow.trust.recipe import Recipe
from seisreg.geometry.positions import nearest_distance
from seisreg.methods.protocol import Estimate, Window
from seisreg.methods.wrap import put_mute_back
from seisreg.signal.mute import apply_mute, live_ranges
from seisreg.validation import policy
from seisreg.validation.places import Places
from seisreg.validation.sentinels import Sentinels, Smoother, are_sentinels, local_shares
from seisreg.validation.splits import twins


@dataclass(frozen=True)
class Checked:
    estimate: Estimate
    expected_q: Floats  # of each wanted trace, in dB; NaN where no trial could be held
    replaced: Mask  # where the method mostly gave way to a stand-in
    compared: Indices  # the recorded traces that were predicted
    residuals: Samples  # what that left of them


def choose_sentinels(window: Window, rows: Indices, typical_gap: float, reciprocity: bool) -> Indices:
    """Return those among the window's recorded traces, which are these `rows` of the survey. None, if too few are."""
    drawn = np.flatnonzero(are_sentinels(rows) & (window.trace_weights() > 0) & window.traces.any(axis=1))
    away = nearest_distance(window.wanted, window.recorded[drawn], reciprocity) / typical_gap
    near = np.flatnonzero((away > policy.SENTINEL_GAPS[0]) & (away < policy.SENTINEL_GAPS[1]))
    chosen = drawn[near[np.argsort(away[near], kind="stable")[: policy.MOST_SENTINELS]]]
    return np.sort(chosen) if len(chosen) >= policy.LEAST_SENTINELS else chosen[:0]


def at_recorded(recipe: Recipe, window: Window, places: Places, restore_mute: bool, own: Indices) -> Checked:
    """Return the signal of these recorded traces, which are the wanted ones. It is never faded."""
    estimate = recipe.with_settings(write="kept").predict(window)
    if restore_mute:
        put_mute_back(estimate.traces, recipe.method, window, own)
    residuals = (window.traces[own] - estimate.traces) * (window.traces[own] != 0)
    return Checked(estimate, _expected(recipe, places), np.zeros(len(own), bool), own, residuals)


def without_sentinels(window: Window, sentinels: Indices) -> Window:
    """Return the window in which no method sees these traces, or their twins."""
    if not len(sentinels):
        return window
    return window.ignoring(twins(window.recorded[sentinels], window.recorded, policy.TWIN_BINS * min(window.bin_size)))


def checked(
    recipe: Recipe,
    window: Window,
    places: Places,
    restore_mute: bool,
    sentinels: Indices,
    compared: Indices,
    predict: Callable[[Window, Indices], Estimate] | None = None,
) -> Checked:
    """Return the wanted traces as they are written. The recorded ones that are `compared` give their residuals.

    `predict` takes the recipe's place, and is told which recorded traces are the checks.
    """
    count = len(window.wanted)
    checks = np.union1d(sentinels, compared).astype(int)
    asked = without_sentinels(window, sentinels).with_checks(checks)
    estimate = predict(asked, checks) if predict else recipe.predict(asked)
    traces, predicted = np.split(estimate.traces, [count])
    reached = checks[predicted.any(axis=1)]

    expected = _expected(recipe, places)
    given_way = np.zeros(len(asked.wanted), np.float32)
    if len(sentinels := np.intersect1d(sentinels, reached)) >= policy.LEAST_SENTINELS:
        own = count + np.searchsorted(checks, sentinels)
        expected, given_way = _by_sentinels(
            recipe, asked, estimate.traces, own, window.with_recorded(sentinels), places
        )
    recipe.faded(traces, window.axis, places, expected)
    if restore_mute:
        put_mute_back(traces, recipe.method, window)

    compared = np.intersect1d(compared, reached)
    among_checks = np.searchsorted(checks, compared)
    residuals = predicted[among_checks]
    apply_mute(residuals, live_ranges(window.traces[compared]), window.taper)
    np.subtract(window.traces[compared], residuals, out=residuals)
    if given_way.any():  # the error of a method that was dropped is not in the output, and must not be mended there
        residuals *= 1 - given_way[count + among_checks, None]
    return Checked(replace(estimate, traces=traces), expected, given_way[:count] > 0.5, compared, residuals)


def _expected(recipe: Recipe, places: Places) -> Floats:
    return recipe.trust.expected(places) if recipe.trust else np.full(len(places.gaps), np.nan)


def _by_sentinels(
    recipe: Recipe, asked: Window, traces: Samples, own: Indices, withheld: Window, places: Places
) -> tuple[Floats, Floats]:
    """Return the expected Q of the wanted traces, and the share of each of `traces` that stand-ins have taken.

    `own` are the sentinels' rows among those, and `withheld` has their truth.
    """
    trust = recipe.trust
    positions = withheld.recorded
    count = len(places.gaps)
    assert trust
    factors = recipe.score_factors(withheld.traces, positions.distance, asked.axis) * withheld.live_mask()
    sentinels = Sentinels(positions, withheld.traces, factors, asked.axis.interval)
    judged = np.r_[np.arange(count), own]
    smoother = Smoother.of(positions, asked.wanted[judged])
    given_way = np.zeros(len(traces), np.float32)
    if stand_ins := [recipe.but(method=method) for method in recipe.method.stand_ins]:
        theirs = [one.predict_anywhere(one.reaching(asked.for_wanted(own))) for one in stand_ins]
        advantages = sentinels.advantages_db(traces[own], theirs)
        usual_db = np.array(trust.member_db or 0.0)
        shares = local_shares(smoother(advantages), usual_db).astype(np.float32)
        if len(rows := judged[shares.any(axis=1)]):
            theirs = [one.predict_anywhere(one.reaching(asked.for_wanted(rows))) for one in stand_ins]
            used = shares[shares.any(axis=1)].T[:, :, None]
            traces[rows] += sum(share * (one - traces[rows]) for share, one in zip(used, theirs, strict=True))
            given_way[:] = local_shares(Smoother.of(positions, asked.wanted)(advantages), usual_db).sum(axis=1)
    seen = asked.recorded[asked.counted]
    own_places = replace(asked, recorded=seen, wanted=positions).places(recipe.method.reciprocal)
    surprises = sentinels.q_db(traces[own]) - trust.expected(own_places) - trust.sentinel_db
    nearby = smoother(trust.at_narrowest(own_places))
    return trust.corrected(places, smoother(surprises)[:count], nearby[:count]), given_way
