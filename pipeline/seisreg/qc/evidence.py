"""All that `seisreg qc` finds out about a job."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from seisreg.flow.study.areas import core, owners
from seisreg.flow.windows.plan import Plan
from seisreg.job.schema import Job
from seisreg.qc.coverage import Coverage
from seisreg.qc.misfit import Misfit, decibels
from seisreg.qc.rivals import label
from seisreg.qc.sampling import Withhold
from seisreg.qc.sections import Gather, Sections
from seisreg.qc.surveys import Surveys


@dataclass(frozen=True)
class Evidence:
    job: Job
    plan: Plan
    withhold: Withhold
    seed: int
    windows: list[int]  # those tested
    holdout: Misfit
    baseline: Misfit
    leakage: Misfit | None
    ranking: list[dict[str, Any]]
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

    @cached_property
    def scores(self) -> dict[str, Any]:
        """Plain numbers, lists and text."""
        axis = self.plan.result.axis
        classes, plain = self.holdout.breakdown(axis), self.baseline.breakdown(axis)
        for name, rows in classes.items():
            for row, other in zip(rows, plain[name], strict=True):
                row["inverse_distance_q_db"] = other["q_db"]
        return {
            "method": label(self.job.method),
            "holdout_q_db": self.holdout.q_db,
            "inverse_distance_q_db": self.baseline.q_db,
            "leakage_q_db": self.leakage.q_db if self.leakage else None,
            "expected_q_db": self.plan.recipe.expected_q_db,
            "ceiling_q_db": self.plan.recipe.ceiling_q_db,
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
            "comparison": self.ranking,
            "notes": self.notes,
        }

    def _place(self, window: int) -> dict[str, Any]:
        grid, here = self.plan.result.grid, owners(self.plan, self.holdout.positions) == window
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
