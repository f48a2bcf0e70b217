"""What the study decided for a survey. Every window follows it, also after a resume."""

from __future__ import annotations

from collections.abc import Set
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from seisreg.arrays import Floats, Indices, Samples
from seisreg.conditioning.corrections import Corrections
from seisreg.conditioning.matching import Match
from seisreg.flow.trust.outcome import REMEDIES, Outcome
from seisreg.geometry.positions import Positions
from seisreg.job.controls import Condition
from seisreg.methods.alft.settings import Alft6d
from seisreg.methods.protocol import Method
from seisreg.methods.registry import method_from
from seisreg.settings import Settings
from seisreg.signal.axis import TimeAxis
from seisreg.validation.places import Places
from seisreg.validation.trust import POOR_DB, Trust, fade_shares
from seisreg.validation.weights import Weights


class Ranked(Settings):
    method: str
    q_db: float  # of withheld traces
    share: float = 0.0  # of the result


class Recipe(Settings):
    method: Annotated[SerializeAsAny[Method], BeforeValidator(method_from)]  # the job's, with its blanks filled
    condition: Condition = Condition.model_validate("none")  # the steps in use
    pilot: Alft6d | None = None  # what they predict with
    matches: tuple[Match, ...] = ()  # one for each of several surveys
    mute_taper: float = 0.0  # samples
    fade: Weights | None = None
    trust: Trust | None = None  # None where too little was recorded for a trial
    expected_q_db: float | None = None  # the median over wanted traces in the test areas
    blind_q_db: float | None = None  # of withheld traces that had no say in the recipe
    ceiling_q_db: float | None = None  # what noise allows a blind score
    contest: tuple[Ranked, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    outcome: Outcome | None = None  # once the result is whole

    @classmethod
    def stored(cls, values: dict[str, Any], method: Method) -> Recipe:
        """From a store's note of it. `method` is the job's."""
        return cls.model_validate(values | {"method": type(method).model_validate(values["method"])})

    def but(self, **changes: Any) -> Recipe:
        return self.model_copy(update=changes)

    def using(self, steps: Set[str]) -> Recipe:
        return self.but(condition=Condition(**{step: step in steps for step in Condition.model_fields}))

    def noting(self, *notes: str) -> Recipe:
        return self.but(notes=(*self.notes, *notes))

    def warning(self, *warnings: str) -> Recipe:
        return self.but(warnings=(*self.warnings, *warnings))

    def unseen(self, corrections: Corrections, recorded: Positions, surveys: Indices) -> Floats:
        """At these map positions: the error that statics and gains leave, as a share of a trace's energy."""
        assert self.trust and self.pilot and self.pilot.dominant_hz
        return self.trust.unseen * corrections.mended(recorded, surveys, self.pilot.dominant_hz)

    def faded(self, traces: Samples, axis: TimeAxis, places: Places, expected_q: Floats) -> Samples:
        """In place. What cannot be predicted is better left out than guessed, but a good trace keeps its amplitude."""
        if self.fade and self.trust and len(rows := np.flatnonzero(shares := fade_shares(expected_q))):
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
        poor = f"The new traces are expected to be poor, at {self.expected_q_db or 0:.1f} dB. {REMEDIES}"
        return [*self.warnings, *[poor] * (self.expected_q_db is not None and self.expected_q_db < POOR_DB)]

    def summary(self) -> list[str]:
        """A few lines for a person: what was chosen, and why."""
        if not self.contest or self.blind_q_db is None:
            return list(self.notes)
        used = sorted((score for score in self.contest if score.share), key=lambda score: -score.share)
        chosen = " + ".join(score.method + f" {score.share:.0%}" * (len(used) > 1) for score in used)
        beaten = [f", and {score.method} at {score.q_db:.1f}" for score in self.contest if not score.share]
        noise = f"; noise caps such a score at about {self.ceiling_q_db:.1f}" if self.ceiling_q_db else ""
        return [
            f"Method: {chosen}. It predicted withheld traces at {self.blind_q_db:.1f} dB{''.join(beaten[:1])}{noise}.",
            *self.notes,
        ]

    def job_keys(self) -> dict[str, Any]:
        """The sections of a job file that would do the same."""
        return {"method": _settings(self.method), "condition": self.condition.model_dump()}


def _settings(method: Method) -> dict[str, Any]:
    settings: dict[str, Any] = {"name": method.name} | method.model_dump(mode="json", exclude_defaults=True)
    for written, part in zip(settings.get("blend", ()), getattr(method, "blend", ()), strict=True):
        written["method"] = _settings(part.method)
    return settings
