"""What the study decided for a survey. Every window follows it, also after a resume."""

from __future__ import annotations

from typing import Any

import numpy as np

from seisreg.arrays import Floats, Indices, Samples
from seisreg.conditioning.corrections import Corrections
from seisreg.flow.trust.outcome import REMEDIES, Outcome
from seisreg.geometry.positions import Positions
from seisreg.leakage.settings import LeakageScales
from seisreg.methods.protocol import Method
from seisreg.settings import Settings
from seisreg.signal.axis import TimeAxis
from seisreg.steps.pipeline import Pipeline
from seisreg.validation import policy
from seisreg.validation.expected_q import ExpectedQModel, fade_shares
from seisreg.validation.places import FewGathers, Places
from seisreg.validation.search import Decision
from seisreg.validation.weights import Weights


class Ranked(Settings):
    method: str
    q_db: float  # of withheld traces
    share: float = 0.0  # 1 for the method that runs


class Recipe(Pipeline):
    """The pipeline, and what its trials showed."""

    study_key: str = ""  # of all that the study depends on
    leakage: LeakageScales | None = None  # None where it is not returned
    fade: Weights | None = None  # unless the method's `fade` forbids it
    trust: ExpectedQModel | None = None  # None where too little was recorded for a trial
    few_gathers: FewGathers | None = None  # at map positions; traces outside them are of unknown Q
    expected_q_db: float | None = None  # the median over wanted traces in the test areas
    blind_q_db: float | None = None  # of withheld traces that had no say in the recipe, with the fade
    ceiling_q_db: float | None = None  # what noise allows a blind score
    contest: tuple[Ranked, ...] = ()
    decisions: tuple[Decision, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    outcome: Outcome | None = None  # once the result is whole

    @classmethod
    def stored(cls, values: dict[str, Any], method: Method) -> Recipe:
        """Return it from a store's note. `method` is the job's, which says whether to fade."""
        chosen = type(method).model_validate(values["method"])
        return cls.model_validate(values | {"method": chosen.changed(fade=method.fade)})

    def with_notes(self, *notes: str) -> Recipe:
        return self.but(notes=(*self.notes, *notes))

    def with_warnings(self, *warnings: str) -> Recipe:
        return self.but(warnings=(*self.warnings, *warnings))

    @property
    def fades(self) -> bool:
        return self.fade is not None and self.method.fade

    def unseen(self, corrections: Corrections, recorded: Positions, surveys: Indices) -> Floats:
        """Return the error that statics and gains leave at these map positions, as a share of a trace's energy."""
        assert self.trust and self.pilot and self.pilot.dominant_hz
        return self.trust.unseen * corrections.mended(recorded, surveys, self.pilot.dominant_hz)

    def as_far_as_tested(self, expected_q: Floats, wanted: Positions) -> Floats:
        """Return the expected Q at these map positions, with NaN where no trial bears on it."""
        if not self.few_gathers:
            return expected_q
        return np.where(self.few_gathers.are_untested(wanted, self.method.reciprocal), np.nan, expected_q)

    def faded(self, traces: Samples, axis: TimeAxis, places: Places, expected_q: Floats) -> Samples:
        """Return the traces, faded in place. What cannot be predicted is better left out than guessed."""
        if self.fade and self.fades and self.trust and len(rows := np.flatnonzero(shares := fade_shares(expected_q))):
            faded = self.fade.applied(traces[rows], axis, places[rows]) * self.trust.remote_gains(places[rows])[:, None]
            traces[rows] += shares[rows, None] * (faded - traces[rows])
        return traces

    @property
    def all_warnings(self) -> list[str]:
        """The study's, and those of the result, or until there is one, of what the study expects of it."""
        if self.method.separates:  # which counts what it rejects as error
            return list(self.warnings)
        if self.outcome:
            return [*self.warnings, *self.outcome.warnings()]
        if self.expected_q_db is None or self.expected_q_db >= policy.POOR_DB:
            return list(self.warnings)
        return [*self.warnings, f"The new traces are expected to be poor, at {self.expected_q_db:.1f} dB. {REMEDIES}"]

    def summary(self) -> list[str]:
        """Return a few lines for a person: what was chosen, and why."""
        if not self.contest or self.blind_q_db is None:
            return list(self.notes)
        chosen = next(score for score in self.contest if score.share)
        blind_db = self.blind_q_db if self.method.fade else chosen.q_db
        beaten = [f", and {score.method} at {score.q_db:.1f}" for score in self.contest if not score.share]
        noise = f"; noise caps such a score at about {self.ceiling_q_db:.1f}" if self.ceiling_q_db else ""
        predicted = f"It predicted withheld traces at {blind_db:.1f} dB{''.join(beaten[:1])}{noise}."
        return [f"Method: {chosen.method}. {predicted}", *self.notes]

    def job_keys(self) -> dict[str, Any]:
        """Return the sections of a job file that would do the same."""
        return {"method": _settings(self.method), "condition": self.condition.model_dump()}


def _settings(method: Method) -> dict[str, Any]:
    settings: dict[str, Any] = {"name": method.name} | method.model_dump(mode="json", exclude_defaults=True)
    for written, part in zip(settings.get("blend", ()), getattr(method, "blend", ()), strict=True):
        written["method"] = _settings(part.method)
    return settings
