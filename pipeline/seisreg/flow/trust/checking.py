"""One window's traces, checked against the sentinels that it withholds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Floats, Indices, Mask, Samples
from seisreg.flow.trust.recipe import Recipe
from seisreg.geometry.positions import Positions, nearest_distance
from seisreg.methods.auto.candidates import reaching
from seisreg.methods.auto.settings import Auto
from seisreg.methods.protocol import Estimate, Window
from seisreg.methods.wrap import apply_member, apply_method, apply_parts, put_mute_back
from seisreg.validation.places import Places
from seisreg.validation.sentinels import Sentinels, Smoother, are_sentinels, local_shares
from seisreg.validation.splits import FEWEST, TWIN_BINS, twins
from seisreg.validation.trust import Trust

MOST_SENTINELS = 256
NEAREST_GAPS, FURTHEST_GAPS = 0.3, 3.0  # from a wanted trace: a nearer sentinel is missed, and a further says little


@dataclass(frozen=True)
class Checked:
    estimate: Estimate
    expected_q: Floats  # of each wanted trace, in dB; NaN where no trial could be held
    replaced: Mask  # where the study's blend mostly gave way


def choose_sentinels(window: Window, rows: Indices, typical_gap: float, reciprocity: bool) -> Indices:
    """Of the window's recorded traces, which are these `rows` of the survey. None, if they would be too few."""
    drawn = np.flatnonzero(are_sentinels(rows) & (window.trace_weights() > 0) & window.traces.any(axis=1))
    away = nearest_distance(window.wanted, window.recorded[drawn], reciprocity) / typical_gap
    near = np.flatnonzero((away > NEAREST_GAPS) & (away < FURTHEST_GAPS))
    chosen = drawn[near[np.argsort(away[near], kind="stable")[:MOST_SENTINELS]]]
    return np.sort(chosen) if len(chosen) >= FEWEST else chosen[:0]


def unchecked(
    recipe: Recipe, window: Window, places: Places, restore_mute: bool, own: Indices | None = None
) -> Checked:
    """As the study would have it. `own` is the recorded trace at each wanted position, if all have one."""
    expected = recipe.trust.expected(places) if recipe.trust else np.full(len(window.wanted), np.nan)
    if own is not None:  # which is never faded
        return Checked(apply_method(recipe.method, window, own, restore_mute), expected, np.zeros(len(own), bool))
    estimate = apply_method(recipe.method, window)
    finish(estimate.traces, recipe, window, places, expected, restore_mute)
    return Checked(estimate, expected, np.zeros(len(expected), bool))


def finish(
    traces: Samples, recipe: Recipe, window: Window, places: Places, expected: Floats, restore_mute: bool
) -> None:
    recipe.faded(traces, window.axis, places, expected)
    if restore_mute:
        put_mute_back(traces, recipe.method, window)


def checked(recipe: Recipe, window: Window, places: Places, restore_mute: bool, sentinel_rows: Indices) -> Checked:
    trust, method, count = recipe.trust, recipe.method, len(window.wanted)
    assert trust
    positions = window.recorded[sentinel_rows]
    sentinels = Sentinels.of(positions, window.traces[sentinel_rows], window.axis.interval, window.taper)
    hidden = twins(positions, window.recorded, TWIN_BINS * min(window.bin_size))
    wanted = Positions.from_table(np.vstack([window.wanted.table, positions.table]))
    both = replace(window.ignoring(hidden), wanted=wanted, sentinels=len(positions))
    smoother = Smoother.of(positions, both.wanted)
    if isinstance(method, Auto):
        traces, replaced = _locally_blended(method, trust, both, sentinels, smoother)
        estimate = Estimate(traces)
    else:
        estimate, replaced = apply_method(method, both), np.zeros(count, bool)

    own_places = replace(window, recorded=window.recorded[~hidden], wanted=positions).places(method.reciprocal)
    surprises = sentinels.q_db(estimate.traces[count:]) - trust.expected(own_places) - trust.sentinel_db
    expected = trust.corrected(places, smoother(surprises)[:count], smoother(trust.at_narrowest(own_places))[:count])
    finish(estimate.traces[:count], recipe, window, places, expected, restore_mute)
    return Checked(replace(estimate, traces=estimate.traces[:count]), expected, replaced[:count])


def _locally_blended(
    method: Auto, trust: Trust, window: Window, sentinels: Sentinels, smoother: Smoother
) -> tuple[Samples, Mask]:
    """The study's blend, which gives way to one of its parts or to plain interpolation where that beats it."""
    blended, parts = apply_parts(method, window)
    own = np.arange(len(window.wanted))[-window.sentinels :]

    def members(rows: Indices) -> list[Samples]:
        plain = apply_member(method, method.members[-1], reaching(method.members[-1].method, window.for_wanted(rows)))
        return [*(traces[rows] for traces in parts), plain]

    advantages = sentinels.advantages_db(blended[own], members(own))
    shares = local_shares(smoother(advantages), np.array(trust.member_db or 0.0)).astype(np.float32)
    if len(rows := np.flatnonzero(shares.any(axis=1))):
        blended[rows] += sum(shares[rows, n, None] * (one - blended[rows]) for n, one in enumerate(members(rows)))
    return blended, shares.sum(axis=1) > 0.5
