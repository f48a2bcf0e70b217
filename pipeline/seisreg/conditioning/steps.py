"""The steps of conditioning behind one interface, and how they are done to a window before a method sees it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Mask, Samples
from seisreg.conditioning.comparison import REASONS, Likeness, faults, noise_weights, weighted_by_frequency
from seisreg.conditioning.pilot import around, period_of, predict_recorded
from seisreg.conditioning.roll import clearness, ground_roll
from seisreg.conditioning.shots import in_bad_shots
from seisreg.methods.alft.settings import Alft
from seisreg.methods.protocol import Window
from seisreg.signal.quality import energies

LEAST_MATCH = 0.45  # the median correlation of a prediction that can serve as a pilot
EXPLAINED = 0.1  # of the misfit, at least, must be owed to lags or to levels for those to be solved for
FEW_NEAR = 0.5  # of the traces: with more around the probes, a pilot of those alone saves nothing
CLEAR_SECONDS = 0.3  # over which what a step removed is held against what it left


@dataclass(frozen=True)
class Piloted:
    """Recorded traces beside their prediction, which only the steps that need a pilot are given."""

    window: Window
    predicted: Samples
    period: float = 0.0  # the dominant one, in samples

    @cached_property
    def match(self) -> Likeness:
        return Likeness.of(self.window.traces, self.predicted, self.period)

    @property
    def misfit(self) -> float:
        """The median energy that the pilot leaves, over that which it explains."""
        return float(np.median(self.match.misfits)) + 1e-30

    @property
    def is_usable(self) -> bool:
        return bool(np.median(self.match.correlations) >= LEAST_MATCH)


class Step(ABC):
    name: ClassVar[str]  # its key in `condition:`
    doing: ClassVar[str]  # what the study says of it
    done: ClassVar[str]  # and the run
    needs_pilot: ClassVar[bool] = True
    by_station: ClassVar[bool] = False  # if so, what `fit` measures is solved for stations over the whole survey
    also_try: ClassVar[tuple[str, ...]] = ()  # the steps for the trouble that it leaves, or that comes with its own

    @abstractmethod
    def symptom(self, traces: Piloted) -> float:
        """Return the size of its trouble, over the least that is worth a trial."""

    @abstractmethod
    def fit(self, traces: Piloted) -> Any:
        """Return what is wrong with each trace."""

    def apply(self, window: Window, fitted: Any) -> Window:
        """Return the window without it. A step by station has been applied as the traces were read."""
        return window


class BadShots(Step):
    name = "shots"
    doing = "leaving out bad shots"
    done = "bad shots left out"
    needs_pilot = False

    def symptom(self, traces: Piloted) -> float:
        return np.inf if self.fit(traces).any() else 0.0

    def fit(self, traces: Piloted) -> Mask:
        return in_bad_shots(traces.window)

    def apply(self, window: Window, fitted: Mask) -> Window:
        return window.ignoring(fitted) if fitted.any() else window


class GroundRoll(Step):
    name = "ground_roll"
    doing = "removing ground roll"
    done = "ground roll removed"
    needs_pilot = False
    also_try = "edit", "weights"
    least_share = 0.02  # of the energy

    def symptom(self, traces: Piloted) -> float:
        roll = ground_roll(traces.window, self.least_share)
        return 0.0 if roll is None else energies(roll).sum() / energies(traces.window.traces).sum() / self.least_share

    def fit(self, traces: Piloted) -> Samples | None:
        return ground_roll(traces.window)

    def apply(self, window: Window, fitted: Samples | None) -> Window:
        return window if fitted is None else replace(window, traces=window.traces - fitted)


class Statics(Step):
    name = doing = "statics"
    done = "statics of {delay_ms:.1f} ms RMS a station"
    by_station = True
    also_try = ("gains",)
    least_lag = 0.02  # periods: the median at which statics alone would hold Q to about 15 dB

    def symptom(self, traces: Piloted) -> float:
        lag = float(np.median(np.abs(traces.match.lags))) / traces.period
        return min(lag / self.least_lag, (2 * np.pi * lag) ** 2 / (EXPLAINED * traces.misfit))

    def fit(self, traces: Piloted) -> Floats:
        """Return the seconds by which each trace is late."""
        return traces.match.lags * traces.window.axis.interval


class Gains(Step):
    name = doing = "gains"
    done = "gains of {level_db:.1f} dB"
    by_station = True
    least_db = 0.6  # the median departure at which levels alone would hold Q to about 20 dB

    def symptom(self, traces: Piloted) -> float:
        levels = traces.match.levels_db
        level = float(np.median(np.abs(levels - np.median(levels))))
        share = (10 ** (level / 20) - 1) ** 2 / traces.misfit
        return min(level / self.least_db, share / EXPLAINED)

    def fit(self, traces: Piloted) -> Floats:
        """Return the dB by which each trace is too loud."""
        return traces.match.levels_db


class Edit(Step):
    name = "edit"
    doing = "leaving out bad traces"
    done = "bad traces left out"
    least_share = 0.004  # of the traces
    most_share = 0.25  # if more look wrong, it is the pilot that is

    def symptom(self, traces: Piloted) -> float:
        return float(np.mean(self.fit(traces) > 0)) / self.least_share

    def fit(self, traces: Piloted) -> Array:
        """Return for each trace 0 or the number of one of the `REASONS`."""
        found = faults(traces.window.traces, traces.predicted, traces.period)
        return found * (np.mean(found > 0) <= self.most_share)

    def apply(self, window: Window, fitted: Array) -> Window:
        return replace(window, weights=window.trace_weights() * (fitted == 0))


class Weigh(Step):
    name = "weights"
    doing = "weighting noisy traces down"
    done = "noisy traces weighted down"
    uneven = 2.0  # the ratio of the quartiles of the weights
    noisy = 0.15  # the upper quartile of the misfits, below which too little is noise to weigh

    def symptom(self, traces: Piloted) -> float:
        low, high = np.percentile(noise_weights(traces.window.traces, traces.predicted), [25, 75])
        return float(min(high / low / self.uneven, np.percentile(traces.match.misfits, 75) / self.noisy))

    def fit(self, traces: Piloted) -> tuple[Samples, Floats]:
        """Return the traces with their noisiest bands turned down, and then their weights."""
        quieter = weighted_by_frequency(traces.window.traces, traces.predicted, traces.window.axis.interval)
        return quieter, noise_weights(quieter, traces.predicted)

    def apply(self, window: Window, fitted: tuple[Samples, Floats]) -> Window:
        return replace(window, traces=fitted[0], weights=window.trace_weights() * fitted[1])


STEPS: tuple[Step, ...] = BadShots(), GroundRoll(), Statics(), Gains(), Edit(), Weigh()
STATION_STEPS = tuple(step for step in STEPS if step.by_station)
BY_TRACE = frozenset(step.name for step in STEPS if step.needs_pilot and not step.by_station)  # fitted in each window


@dataclass(frozen=True)
class Fitted:
    """Steps with a pilot, fitted to one window, so that any of them can be applied."""

    window: Window  # after the steps that need no pilot
    fits: dict[str, Any]

    @classmethod
    def of(cls, window: Window, pilot: Alft | None, names: Set[str], predicted: Samples | None = None) -> Fitted:
        steps = [step for step in STEPS if step.name in names & BY_TRACE]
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


def screen_blind(window: Window, hidden: Mask, probes: Indices, names: Set[str]) -> Blind:
    """Return the traces that are not hidden, and the hidden `probes` as a truth, after the steps that need no pilot."""
    # A step heeds no weights. Without one, a copy of the area for every trial is spared.
    seen = without_pilot(window.with_recorded(~hidden), names) if names else window.ignoring(hidden)
    truth = without_pilot(window, names).with_recorded(probes)
    gate = max(round(CLEAR_SECONDS / window.axis.interval), 1)
    clear = clearness(window.traces[probes] - truth.traces, truth.traces, gate)
    return Blind(Fitted(seen, {}), truth, clear * truth.live_mask())


def with_pilot(blind: Blind, pilot: Alft | None, names: Set[str], by_patches: bool = False) -> Blind:
    """Return it with the other steps fitted. A bad or noisy probe counts for less, by a pilot that never saw it.

    Where the probes lie close together, a method that works `by_patches` is left only the traces around them.
    """
    seen = blind.seen.window
    truth = blind.truth
    if pilot is None or not len(seen.traces) or not names & BY_TRACE:
        return blind
    if by_patches and (is_near := around(pilot, seen, truth.recorded)).mean() < FEW_NEAR:
        seen = seen.with_recorded(is_near)
    of_seen, of_truth = np.split(predict_recorded(pilot, seen, truth), [len(seen.traces)])
    truth = Fitted.of(truth, pilot, names, of_truth).applied(names)
    return Blind(Fitted.of(seen, pilot, names, of_seen), truth, blind.clear)
