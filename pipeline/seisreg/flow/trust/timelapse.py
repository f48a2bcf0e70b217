"""The vintages of a time-lapse job in one window: all traces together, and each vintage alone where they differ."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Indices, Samples, subset
from seisreg.conditioning.change import PROBES, shown_change
from seisreg.flow.trust.checking import Checked, finish
from seisreg.flow.trust.recipe import Recipe
from seisreg.geometry.positions import Positions, nearest_distance
from seisreg.methods.auto.settings import Auto
from seisreg.methods.protocol import Window
from seisreg.methods.wrap import apply_method
from seisreg.signal.mute import apply_mute, live_ranges
from seisreg.validation.places import Places


@dataclass(frozen=True)
class Vintages:
    """Each has the wanted traces of every vintage, the base first."""

    together: list[Samples]
    alone: list[Samples]


def vintages_of(recipe: Recipe, window: Window, places: Places, restore_mute: bool, joint: Checked) -> Vintages:
    """`joint` is the estimate from the traces of all vintages."""
    assert window.surveys is not None
    members = [np.flatnonzero(window.surveys == number) for number in np.unique(window.surveys)]
    probes = [window.with_recorded(_near_wanted(window, rows, recipe.method.reciprocal)) for rows in members]
    base, at_monitors = _alone(recipe, window.with_recorded(members[0]), probes[1:])
    guided = recipe.method.guided if isinstance(recipe.method, Auto) else lambda window: window
    level = float(np.square(window.traces, dtype=float).mean()) + 1e-300

    alone, shown = [base], np.zeros_like(base)
    for rows, own, of_base in zip(members[1:], probes[1:], at_monitors, strict=True):
        traces, (at_base,) = _alone(recipe, window.with_recorded(rows), probes[:1])
        differences = replace(probes[0], traces=at_base - probes[0].traces), replace(own, traces=own.traces - of_base)
        shown = np.maximum(shown, shown_change(*map(guided, differences), level))  # type: ignore[call-arg, arg-type]
        alone.append(traces)
    for traces in alone:
        finish(traces, recipe, window, places, joint.expected_q, restore_mute)
    common = joint.estimate.traces
    return Vintages([common + shown * (traces - common) for traces in alone], alone)


def _near_wanted(window: Window, rows: Indices, reciprocity: bool) -> Indices:
    """Some of these recorded traces, from those that the wanted ones rest on most."""
    away = nearest_distance(window.wanted, window.recorded[rows], reciprocity)
    nearest = rows[np.argsort(away, kind="stable")[: 2 * PROBES]]
    return np.sort(nearest[subset(len(nearest), PROBES)])


def _alone(recipe: Recipe, window: Window, probes: list[Window]) -> tuple[Samples, list[Samples]]:
    """One vintage at the wanted traces, and at the recorded ones of others, under their mutes."""
    count = len(window.wanted)
    table = np.vstack([window.wanted.table, *(other.recorded.table for other in probes)])
    asked = replace(window, wanted=Positions.from_table(table), sentinels=len(table) - count)
    ends = np.cumsum([count, *(len(other.recorded) for other in probes)])
    traces, *predicted = np.split(apply_method(recipe.method, asked).traces, ends[:-1])
    for found, other in zip(predicted, probes, strict=True):
        apply_mute(found, live_ranges(other.traces), window.taper)
    return traces, predicted
