"""The one path from a window to its traces, which a run, a trial and `qc` all take.

    recorded -> condition -> coarsen -> split off first arrivals -> balance -> flatten -> method -> (undo) -> wanted

The steps by survey and by station come first, as the traces are read. The return of leakage comes last, in a pass of
its own over the residuals of many windows.
"""

from __future__ import annotations

from collections.abc import Set
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from seisreg.arrays import Array, Floats, Mask, Samples
from seisreg.conditioning.matching import Match, weighted_in_overlaps
from seisreg.conditioning.settings import Condition
from seisreg.conditioning.steps import Blind, screen, screen_blind, with_pilot
from seisreg.methods.alft.settings import Alft6d
from seisreg.methods.auto.candidates import cost, reaching
from seisreg.methods.protocol import Estimate, Method, Window
from seisreg.methods.registry import method_from
from seisreg.methods.subwindows import in_own_windows, within_halo
from seisreg.methods.wrap import apply_method
from seisreg.settings import Settings
from seisreg.signal.axis import TimeAxis
from seisreg.steps.arrivals import solved_apart
from seisreg.steps.balance import Balance
from seisreg.steps.rate import coarsened, interpolated
from seisreg.steps.unrecorded import with_times_filled
from seisreg.validation.scoring import sample_factors
from seisreg.validation.splits import Split
from seisreg.validation.weights import Weights

APART_COST = 1.2  # times that of one fit: each part is shorter, and easier, than the whole


class Pipeline(Settings):
    method: Annotated[SerializeAsAny[Method], BeforeValidator(method_from)]  # the job's, with its blanks filled
    condition: Condition = Condition.of(set())  # the steps in use
    pilot: Alft6d | None = None  # what they predict with
    matches: tuple[Match, ...] = ()  # one for each of several surveys
    mute_taper: float = 0.0  # samples
    balance: Balance | None = None
    coarsening: int = 1  # the method sees one sample in so many

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)

    def with_settings(self, **changes: Any) -> Self:
        """Return the same with these settings of its method changed."""
        return self.but(method=self.method.changed(**changes))

    def with_steps(self, steps: Set[str]) -> Self:
        """Return the same with these steps of conditioning, and no others."""
        return self.but(condition=Condition.of(steps))

    @property
    def parts(self) -> list[tuple[Self, Weights]]:
        """The methods that it blends, each alone and with its weights."""
        return [(self.but(method=method), weights) for method, weights in self.method.parts]

    @property
    def is_blend(self) -> bool:
        return self.parts != [(self, Weights())]

    def conditioned(self, window: Window, weigh_surveys: bool = True) -> tuple[Window, Array]:
        """Return the window as `predict` takes it, and what is wrong with each of its recorded traces."""
        screened, faults = screen(window, self.pilot, self.condition.demanded)
        return weighted_in_overlaps(screened, self.matches if weigh_surveys else (), self.pilot), faults

    def conditioned_blind(self, window: Window, split: Split) -> Blind:
        """Return the same without the split's hidden traces, and its probes as they are scored."""
        return self.piloted(self.screened_blind(window, split))

    def screened_blind(self, window: Window, split: Split) -> Blind:
        """Return the first half of that: after the steps that need no pilot."""
        window = weighted_in_overlaps(window, self.matches, self.pilot)
        return screen_blind(window, split.hidden, split.probes, self.condition.demanded)

    def piloted(self, blind: Blind) -> Blind:
        by_patches = bool(self.method.patch_size) and not blind.truth.is_line
        return with_pilot(blind, self.pilot, self.condition.demanded, by_patches)

    def predict(self, window: Window) -> Estimate:
        """Return the wanted traces of a conditioned window, without a mute or a fade."""
        estimate = self._split(coarsened(with_times_filled(window, self.method.reciprocal), self.coarsening))
        return replace(estimate, traces=interpolated(estimate.traces, window.axis, self.coarsening))

    def _split(self, window: Window) -> Estimate:
        if self.method.first_arrivals:
            return solved_apart(window, self._balanced, self._solved)
        return self._balanced(window)

    def _balanced(self, window: Window) -> Estimate:
        estimate = self._solved(self.levelled(window))
        if self.balance:
            np.divide(estimate.traces, self.balance.gains(window.wanted.distance, window.axis), out=estimate.traces)
        return estimate

    def levelled(self, window: Window) -> Window:
        if self.balance is None:
            return window
        return replace(window, traces=window.traces * self.balance.gains(window.recorded.distance, window.axis))

    def _solved(self, window: Window) -> Estimate:
        return apply_method(self.method, window)

    def reaching(self, window: Window) -> Window:
        """Return the window with only the recorded traces that its wanted ones need."""
        return reaching(self.method, window)

    def predict_anywhere(self, window: Window) -> Samples:
        """Return the wanted traces of a window of any size, which is cut as a run would cut it."""
        return in_own_windows(self.method, window, self.predict).traces

    def for_wider_gaps(self, factor: float) -> Self:
        """Return the same for a trial whose gaps are this much wider than the job's."""
        return self.but(method=self.method.for_wider_gaps(factor))

    def cost_of_few(self, window: Window) -> float:
        """Return roughly the core-seconds of a trial on these wanted traces."""
        reached = window if self.method.patch_size else window.with_recorded(within_halo(self.method, window))
        return self.cost(reached, len(window.wanted))

    def cost(self, window: Window, wanted: int) -> float:
        """Return roughly the core-seconds for so many traces like the window's wanted ones. It reads no sample."""
        return cost(self.method, window, wanted) / self.coarsening * (APART_COST if self.method.first_arrivals else 1)

    def score_factors(self, truth: Samples, offsets: Floats, axis: TimeAxis, sound: Mask | None = None) -> Samples:
        """Return the factor with which each sample of these withheld traces is scored."""
        gains = self.balance.gains(offsets, axis) if self.balance else np.float32(1)
        return gains * sample_factors(truth * gains, axis.interval, self.mute_taper, sound)
