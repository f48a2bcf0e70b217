"""Vintages as one common model, plus what each one's own traces say beyond the others' models.

With Mv the model of vintage v alone, P the reconstruction from its positions and dv its traces, of V vintages:

    output v = mean M + (V - 1) / V · P(dv - mean of the others' M)

A change is whole in that residual, so none of it is lost. What no vintage can reconstruct, such as the edge of a fault
between the lines, is in the common part, and so does not pass for a change.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Indices, Mask, Samples
from seisreg.methods.protocol import Estimate, Window
from seisreg.signal.mute import apply_mute, live_ranges
from seisreg.steps.pipeline import Pipeline


@dataclass(frozen=True)
class CommonModel:
    pipeline: Pipeline
    alone: list[Samples]  # each vintage's own model at the wanted traces
    at_recorded: Samples  # the mean of all models, at the recorded traces of all vintages
    residuals: Samples  # what the other vintages' models leave of those
    is_reached: Mask  # by recorded trace: every model has it

    @classmethod
    def of(cls, pipeline: Pipeline, window: Window) -> CommonModel:
        """Return that of a window with traces of every vintage."""
        assert window.surveys is not None
        count = int(window.surveys.max()) + 1
        asked = window.with_checks(np.arange(len(window.recorded)))
        alone = []
        total = np.zeros_like(window.traces)
        others = np.zeros_like(window.traces)
        is_reached = np.ones(len(total), bool)
        for vintage in range(count):
            is_own = window.surveys == vintage
            model = pipeline.predict(asked.with_recorded(is_own)).traces
            alone.append(model[asked.asked].copy())
            model = model[len(window.wanted) :]
            is_reached &= model.any(axis=1)
            total += model
            others[~is_own] += model[~is_own]
        apply_mute(others, live_ranges(window.traces), window.taper)
        residuals = window.traces - others / np.float32(count - 1)
        return cls(pipeline, alone, total / np.float32(count), residuals * is_reached[:, None], is_reached)

    def predict(self, rows: Indices, asked: Window, checks: Indices) -> Estimate:
        """Return the wanted traces of the vintage that has these `rows`, and then its `checks`."""
        count = len(self.alone)
        left = replace(asked.ignoring(~self.is_reached[rows]), traces=self.residuals[rows])
        own = self.pipeline.with_settings(first_arrivals=False).predict(left)  # a residual has none to pick
        traces = np.vstack([np.mean(self.alone, axis=0), self.at_recorded[rows[checks]]])
        traces += np.float32((count - 1) / count) * own.traces
        traces[len(traces) - len(checks) :] *= self.is_reached[rows[checks], None]
        return replace(own, traces=traces)
