"""The steps that are done to the traces of one window before a method sees them."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from seisreg.arrays import Array, Indices, Mask, Samples
from seisreg.conditioning.comparison import REASONS
from seisreg.conditioning.pilot import period_of, predict_recorded
from seisreg.conditioning.roll import clearness
from seisreg.conditioning.steps import STEPS, Piloted
from seisreg.methods.alft.settings import Alft
from seisreg.methods.protocol import Window

CLEAR_SECONDS = 0.3  # over which what a step removed is held against what it left


@dataclass(frozen=True)
class Fitted:
    """Steps with a pilot, fitted to one window, so that any of them can be applied."""

    window: Window  # after the steps that need no pilot
    fits: dict[str, Any]

    @classmethod
    def of(cls, window: Window, pilot: Alft | None, names: Set[str], predicted: Samples | None = None) -> Fitted:
        steps = [step for step in STEPS if step.name in names and step.needs_pilot and not step.by_station]
        if pilot is None or not steps:
            return cls(window, {})
        predicted = predict_recorded(pilot, window) if predicted is None else predicted
        piloted = Piloted(window, predicted, period_of(pilot, window.axis.interval))
        return cls(window, {step.name: step.fit(piloted) for step in steps})

    def applied(self, names: Set[str]) -> Window:
        window = self.window
        for step in STEPS:
            if step.name in names and step.name in self.fits:
                window = step.apply(window, self.fits[step.name])
        return window


def without_pilot(window: Window, names: Set[str]) -> Window:
    """Return the window after the steps that need no pilot. They come first, since that is made from their result."""
    for step in STEPS:
        if step.name in names and not step.needs_pilot:
            window = step.apply(window, step.fit(Piloted(window, window.traces[:0])))
    return window


def screen(window: Window, pilot: Alft | None, names: Set[str]) -> tuple[Window, Array]:
    """Return the window as a method should have it, and what `faults` found in each recorded trace."""
    fitted = Fitted.of(without_pilot(window, names), pilot, names)
    faults = fitted.fits.get("edit", np.zeros(len(window.traces), np.int8))
    return fitted.applied(names), np.where(fitted.window.trace_weights() > 0, faults, REASONS.index("shot"))


class Blind(NamedTuple):
    seen: Fitted  # the traces that are not hidden
    truth: Window  # the probes
    clear: Samples  # how much each of their samples counts: what a step left of strong noise is no truth


def screen_blind(window: Window, hidden: Mask, probes: Indices, pilot: Alft | None, names: Set[str]) -> Blind:
    """Return the steps fitted to the traces that are not hidden, and the hidden `probes` as a truth.

    The truth loses its ground roll too, and a bad or noisy trace of it counts for less, by a pilot that never saw it.
    """
    # A step heeds no weights. Without one, a copy of the area for every trial is spared.
    seen = without_pilot(window.with_recorded(~hidden), names) if names else window.ignoring(hidden)
    truth = without_pilot(window, names).with_recorded(probes)
    gate = max(round(CLEAR_SECONDS / window.axis.interval), 1)
    clear = clearness(window.traces[probes] - truth.traces, truth.traces, gate)
    if pilot is None or not any(step.name in names and step.needs_pilot and not step.by_station for step in STEPS):
        return Blind(Fitted(seen, {}), truth, clear)
    of_seen, of_truth = np.split(predict_recorded(pilot, seen, truth), [len(seen.traces)])
    return Blind(Fitted.of(seen, pilot, names, of_seen), Fitted.of(truth, pilot, names, of_truth).applied(names), clear)
