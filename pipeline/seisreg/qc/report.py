"""All that `seisreg qc` finds out about a job, as plain scores and as one web page without scripts or links."""

from __future__ import annotations

import base64
import io
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import yaml

from seisreg.errors import UserError
from seisreg.flow.study.areas import core, owners
from seisreg.flow.windows.plan import Plan
from seisreg.formats import storage
from seisreg.geometry.grid import Grid
from seisreg.job.schema import Job
from seisreg.qc.coverage import Coverage
from seisreg.qc.holdout import Misfit, Withhold, decibels
from seisreg.qc.leakage import Leakage
from seisreg.qc.rivals import Candidate, label
from seisreg.qc.sections import Sections
from seisreg.qc.surveys import Lapse, OverlapGathers
from seisreg.qc.verdict import BlindScores, Faults, Verdict, judge
from seisreg.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CEILING_ERROR_DB = 1.0  # the scatter of a blind score, by which a method that is as good as perfect may beat it
OPENING = (  # of the template, by which an earlier report is known
    '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n<meta name="generator" content="seisreg">\n'
)
DOTS_AN_INCH = 100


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
    chosen: dict[str, list[float]] | None  # what the run took from the data; None before a run
    notes: list[str]
    overlaps: list[OverlapGathers]
    lapse: Lapse | None

    @property
    def finished(self) -> bool:
        return self.chosen is not None

    @property
    def grid(self) -> Grid:
        return self.plan.result.grid

    @property
    def coverages(self) -> dict[str, Coverage]:
        return {"Before": self.before, "After" if self.finished else "Wanted": self.after}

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
        return judge(self.after, blind, self.grid, self.plan.result.unit, self.finished, faults)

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
            "leakage": self.leakage.scores(self.grid) if self.leakage else None,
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
        here = owners(self.plan, self.holdout.positions) == window
        centre = self.grid.from_bins(core(self.plan.tiling, window).mean(axis=0, keepdims=True))
        (inline,), (crossline,) = self.grid.numbers(centre)
        return {
            "inline": int(inline),
            "crossline": int(crossline),
            **dict(zip("xy", centre[0].round(2).tolist(), strict=True)),
            "traces": int(np.count_nonzero(here)),
            "q_db": decibels(self.holdout.by_trace[:, here]),
            "inverse_distance_q_db": decibels(self.baseline.by_trace[:, here]),
        }


def check_report_place(url: str, overwrite: bool) -> None:
    """Refuse to replace a file that is no report, unless it is a web page and that is asked for."""
    if not storage.exists(url):
        return
    if storage.is_folder(url):
        raise UserError(f"{url}: is a folder. Name a file for the report.")
    if storage.read(url, 0, len(OPENING)) == OPENING.encode():
        return
    is_page = url.lower().endswith((".html", ".htm"))
    if not (overwrite and is_page):
        remedy = ", or replace it with --overwrite" if is_page else ""
        raise UserError(f"{url}: exists and is not a seisreg report. Name another with --report{remedy}.")


def page(evidence: Evidence, figures: dict[str, Figure]) -> str:
    """Return the report's HTML."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("seisreg.qc", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters["yaml"] = partial(yaml.safe_dump, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return templates.get_template("report.html.j2").render(
        name=evidence.job.output.zarr.rpartition("/")[2],
        finished=evidence.finished,
        scores=evidence.scores,
        pictures={name: _encoded(figure) for name, figure in figures.items()},
        summary=evidence.plan.recipe.summary(),
        facts=_facts(evidence),
        job=_job_keys(evidence),
    )


def _encoded(figure: Figure) -> str:
    """Return it as a PNG in base64."""
    picture = io.BytesIO()
    figure.savefig(
        picture, format="png", dpi=DOTS_AN_INCH, pil_kwargs={"compress_level": 3}
    )  # the usual 6 is twice as slow
    return base64.b64encode(picture.getvalue()).decode()


def _facts(evidence: Evidence) -> dict[str, str]:
    """Return the rows of the table of settings."""
    survey = evidence.plan.survey
    result = evidence.plan.result
    left_out = ", ".join(f"{count:,} {reason}" for reason, count in survey.record.left_out.items()) or "none"
    rows = {
        "Recorded": f"{survey.traces:,} live traces; left out: {left_out}",
        "Output": f"{result.traces:,} traces of {result.axis.samples} samples at {1000 * result.axis.interval:g} ms",
        "Grid": f"{result.grid} (lengths in {result.unit})",
    }
    if classes := result.binned:
        for name, values in zip(classes.axes, (classes.first, classes.second), strict=True):
            rows[f"Target {name}"] = ", ".join(f"{value:g}" for value in values)
    for name, (least, median, greatest) in (evidence.chosen or {}).items():
        rows[f"Chosen {name}"] = f"{median:.3g}" + (f" ({least:.3g} to {greatest:.3g})" if least < greatest else "")
    return rows | {"QC": f"--withhold {evidence.withhold} --seed {evidence.seed}", "Version": f"seisreg {__version__}"}


def _job_keys(evidence: Evidence) -> dict[str, Any]:
    job = evidence.job.model_dump(mode="json", exclude={"cluster"}, exclude_none=True)
    job["input"] = evidence.job.input.model_dump(mode="json", exclude_defaults=True)
    return {name: section for name, section in job.items() if section}
