"""What the study decided for a survey. Every window follows it, also after a resume."""

from __future__ import annotations

from collections.abc import Set
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from seisreg.arrays import Floats
from seisreg.geometry.positions import Positions, gaps
from seisreg.job.controls import Condition
from seisreg.methods.alft.settings import Alft6d
from seisreg.methods.auto.weights import Weights
from seisreg.methods.protocol import Method
from seisreg.methods.registry import method_from
from seisreg.settings import Settings

FIT_SHARE = 0.9  # a dB more at the recorded traces nearby is nearly a dB more at a new one


class Trust(Settings):
    """Expected Q in dB: a curve over offset at the trials' typical gap, less so much for each doubling of the gap."""

    offsets: tuple[float, ...]
    q_db: tuple[float, ...]
    gap: float  # as `geometry.positions.gaps` measures it
    db_per_doubling: float
    fit_db: float | None = None  # `Estimate.fit_db` in the trials; a trace is better where that is
    unseen: float = 0.0  # an error that no trial shows, as a share of a trace's energy

    def expected(self, offsets: Floats, gaps: Floats, fit_db: Floats | None = None) -> Floats:
        # A trace among recorded ones is no better than the fit, however small its gap.
        doublings = np.log2(np.maximum(gaps / self.gap, 0.5))
        q_db = np.interp(offsets, self.offsets, self.q_db) - self.db_per_doubling * doublings
        if fit_db is not None and self.fit_db is not None:
            q_db += FIT_SHARE * (fit_db - self.fit_db)
        q_db = np.maximum(q_db, min(*self.q_db, 0))
        return (-10 * np.log10(10 ** (-q_db / 10) + self.unseen)).astype(np.float32)


class Score(Settings):
    method: str
    q_db: float  # of withheld traces
    share: float = 0.0  # of the result


class Recipe(Settings):
    method: Annotated[SerializeAsAny[Method], BeforeValidator(method_from)]  # the job's, with its blanks filled
    condition: Condition = Condition.model_validate("none")  # the steps in use
    pilot: Alft6d | None = None  # what they predict with
    mute_taper: float = 0.0  # samples
    fade: Weights | None = None
    trust: Trust | None = None  # None where too little was recorded for a trial
    expected_q_db: float | None = None  # the median over wanted traces at the trial sites
    blind_q_db: float | None = None
    ceiling_q_db: float | None = None  # what noise allows a blind score
    contest: tuple[Score, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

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

    def expected_q(self, recorded: Positions, wanted: Positions, fit_db: Floats | None = None) -> Floats:
        """Of each wanted trace, in dB; NaN where it is not known."""
        if self.trust is None or not len(recorded):
            return np.full(len(wanted), np.nan, np.float32)
        return self.trust.expected(wanted.distance, gaps(recorded, wanted, self.method.reciprocal), fit_db)

    def summary(self) -> list[str]:
        """A few lines for a person: what was chosen, why, and what to expect."""
        if not self.contest or self.blind_q_db is None:
            return list(self.notes)
        used = sorted((score for score in self.contest if score.share), key=lambda score: -score.share)
        chosen = " + ".join(score.method + f" {score.share:.0%}" * (len(used) > 1) for score in used)
        beaten = [f", and {score.method} at {score.q_db:.1f}" for score in self.contest if not score.share]
        noise = f"; noise caps such a score at about {self.ceiling_q_db:.1f}" if self.ceiling_q_db else ""
        return [
            f"Method: {chosen}. It predicted withheld traces at {self.blind_q_db:.1f} dB{''.join(beaten[:1])}{noise}.",
            *self.notes,
            f"Expected Q: {self.expected_q_db:.1f} dB in the median. `expected_q` in the result has each trace's.",
        ]

    def job_keys(self) -> dict[str, Any]:
        """The sections of a job file that would do the same."""
        return {"method": _settings(self.method), "condition": self.condition.model_dump()}


def _settings(method: Method) -> dict[str, Any]:
    settings: dict[str, Any] = {"name": method.name} | method.model_dump(mode="json", exclude_defaults=True)
    for written, part in zip(settings.get("blend", ()), getattr(method, "blend", ()), strict=True):
        written["method"] = _settings(part.method)
    return settings
