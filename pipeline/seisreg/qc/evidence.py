"""All that `seisreg qc` finds out about a job."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from seisreg.flow.study.areas import core, owners
from seisreg.flow.windows.plan import Plan
from seisreg.job.schema import Job
from seisreg.qc.coverage import Coverage
from seisreg.qc.leakage import Leakage
from seisreg.qc.misfit import Misfit, decibels
from seisreg.qc.rivals import Candidate, label
from seisreg.qc.sampling import Withhold
from seisreg.qc.sections import Gather, Sections
from seisreg.qc.surveys import Surveys
from seisreg.qc.verdict import BlindScores, Faults, Verdict, judge

CEILING_ERROR_DB = 1.0  # the scatter of a blind score, by which a method that is as good as perfect may beat it


@dataclass(frozen=True)
class Evidence:
    job: Job
    plan: Plan
    withhold: Withhold
    seed: int
    windows: list[int]  # those tested
    holdout: Misfit
    baseline: Misfit
    leakage: Leakage | None
    ranking: list[Candidate]
    before: Coverage
    after: Coverage
    sections: Sections
    conditioned: Gather | None
    chosen: dict[str, list[float]] | None  # what the run took from the data; None before a run
    notes: list[str]
    surveys: Surveys | None = None

    @property
    def finished(self) -> bool:
        return self.chosen is not None

    @property
    def ceiling_q_db(self) -> float | None:
        """The study's estimate, unless the withheld traces have clearly beaten it."""
        ceiling = self.plan.recipe.ceiling_q_db
        return ceiling if ceiling and self.holdout.q_db < ceiling + CEILING_ERROR_DB else None

    @cached_property
    def verdict(self) -> Verdict:
        recipe = self.plan.recipe
        q_db = self.holdout.q_db
        # What a job rejects on purpose would count as error, and as leakage.
        rejects = self.job.method.separates
        blind = None if rejects else BlindScores(q_db, None if self.ceiling_q_db else q_db, self.baseline.q_db)
        faults = Faults(
            leakage=None if rejects else self.leakage,
            could_preserve=recipe.leakage is None and recipe.method.domain == "midpoint",
            seam=self.sections.seam,
            of_study=recipe.warnings,
            warnings=recipe.all_warnings,
            doubts=len(self.plan.survey.record.doubts),
        )
        return judge(self.after, blind, self.plan.result.grid, self.plan.result.unit, self.finished, faults)

    @cached_property
    def scores(self) -> dict[str, Any]:
        """Plain numbers, lists and text."""
        axis = self.plan.result.axis
        classes = self.holdout.breakdown(axis)
        plain = self.baseline.breakdown(axis)
        seam = self.sections.seam
        for name, rows in classes.items():
            for row, other in zip(rows, plain[name], strict=True):
                row["inverse_distance_q_db"] = other["q_db"]
        return {
            "verdict": asdict(self.verdict),
            "method": label(self.job.method),
            "holdout_q_db": self.holdout.q_db,
            "inverse_distance_q_db": self.baseline.q_db,
            "leakage_q_db": self.leakage.q_db if self.leakage else None,
            "leakage": self.leakage.scores(self.plan.result.grid) if self.leakage else None,
            "seam": seam.scores() if seam else None,
            "avo": self.sections.avo.scores() if self.sections.avo else None,
            "expected_q_db": self.plan.recipe.expected_q_db,
            "ceiling_q_db": self.ceiling_q_db,
            "contest": [score.model_dump() for score in self.plan.recipe.contest],
            "recipe": self.plan.recipe.job_keys(),
            "withhold": self.withhold,
            "withheld_traces": len(self.holdout.positions),
            "seed": self.seed,
            "windows_tested": len(self.windows),
            "windows": len(self.plan.tiling),
            "unit": self.plan.result.unit,
            **classes,
            "by_place": [self._place(window) for window in sorted(self.windows)],
            "comparison": [candidate.scores() for candidate in self.ranking],
            "decisions": [str(decision) for decision in self.plan.recipe.decisions],
            "doubts": self.plan.survey.record.doubts,
            "notes": self.notes,
        }

    def _place(self, window: int) -> dict[str, Any]:
        grid = self.plan.result.grid
        here = owners(self.plan, self.holdout.positions) == window
        centre = grid.from_bins(core(self.plan.tiling, window).mean(axis=0, keepdims=True))
        (inline,), (crossline,) = grid.numbers(centre)
        return {
            "inline": int(inline),
            "crossline": int(crossline),
            **dict(zip("xy", centre[0].round(2).tolist(), strict=True)),
            "traces": int(np.count_nonzero(here)),
            "q_db": decibels(self.holdout.by_trace[:, here]),
            "inverse_distance_q_db": decibels(self.baseline.by_trace[:, here]),
        }
