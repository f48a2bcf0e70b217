"""`seisreg qc`, from a job to its scores, plots and report."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, get_args

from distributed import Client

from seisreg.cluster.stores import require_sound
from seisreg.cluster.tasks import each
from seisreg.errors import UserError
from seisreg.flow.forecast import forecast
from seisreg.flow.ingest.prepare import prepare
from seisreg.flow.stages import ingested
from seisreg.flow.study.journal import Journal
from seisreg.flow.study.stored import study_anew, with_recipe
from seisreg.flow.windows.listing import planned
from seisreg.flow.windows.memory import fitting_size, retiled
from seisreg.flow.windows.plan import Plan
from seisreg.formats import storage
from seisreg.job.places import refuse_for_job
from seisreg.job.prepared import Prepared
from seisreg.job.schema import Job
from seisreg.methods.neighbours.settings import Neighbours
from seisreg.qc.coverage import output_coverage, recorded_coverage
from seisreg.qc.evidence import Evidence
from seisreg.qc.misfit import Misfit
from seisreg.qc.report import check_report_place, page
from seisreg.qc.rivals import Rivals, label, rival_jobs
from seisreg.qc.sampling import Withheld, Withhold, choose
from seisreg.qc.sections import before_and_after, make_sections
from seisreg.qc.surveys import several_surveys
from seisreg.qc.trials import hold_out, leakage
from seisreg.store.survey import Survey

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Assessment:
    """The outcome of a job's QC."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence

    def __repr__(self) -> str:
        return f"<Assessment of {self.scores['method']}: hold-out Q {self.scores['holdout_q_db']:.1f} dB>"

    @property
    def scores(self) -> dict[str, Any]:
        """What `seisreg qc --json` prints."""
        return self._evidence.scores

    def figures(self) -> dict[str, Figure]:
        """The plots of the report, by name, as Matplotlib figures."""
        from seisreg.qc.figures.plots import draw_all  # Matplotlib takes a moment to load

        return draw_all(self._evidence)

    def write_report(self, file: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> str:
        """Write one self-contained web page, by default `report.html` beside the result. Returns its path."""
        url = report_place(self._evidence.job, file, overwrite)
        storage.write(url, page(self._evidence, self.figures()).encode(errors="replace"))
        return url


def report_place(job: Job, file: str | os.PathLike[str] | None, overwrite: bool) -> str:
    url = storage.resolve(os.fspath(file), ".") if file else f"{job.output.zarr.rpartition('/')[0]}/report.html"
    refuse_for_job(job, url)
    check_report_place(url, overwrite)
    return url


def assess_job(
    job: Job,
    client: Client | None = None,
    *,
    withhold: Withhold = "traces",
    windows: int | None = None,
    compare: Rivals = (),
    seed: int = 0,
    overwrite: bool = False,
    in_process: bool = False,
) -> Assessment:
    """Ingests, as the run would have to, and leaves the result alone."""
    rivals = rival_jobs(job, compare)
    _check_options([job, *rivals], withhold, windows, seed)
    with (
        ingested(prepare(job, overwrite), client, in_process) as (client, prepared, survey),
        _studied(client, prepared, survey, job) as plan,
    ):
        tested, withheld = choose(plan, withhold, windows, seed)
        baseline = Neighbours(reciprocity=plan.method.reciprocal)
        blind, plain = hold_out(client, plan, [plan.method, baseline], withheld)
        ranking = [_ranked(client, prepared, survey, rival, withheld) for rival in rivals]
        about = plan.result.folder.finished()
        chosen = about["chosen"] if about and about["key"] == prepared.result_key else None
        finished = chosen is not None
        returns = finished and job.method.write == "kept"
        evidence = Evidence(
            job=job,
            plan=plan,
            withhold=withhold,
            seed=seed,
            windows=tested,
            holdout=blind,
            baseline=plain,
            leakage=leakage(client, plan, tested[: -(-len(tested) // 4)]) if returns else None,
            ranking=sorted(ranking, key=lambda row: -row["holdout_q_db"]),
            before=recorded_coverage(client, plan),
            after=output_coverage(client, plan, finished),
            sections=each(client, "sections", make_sections, (plan, finished), tested[:1])[0],
            conditioned=each(client, "conditioning", before_and_after, plan, tested[:1])[0],
            chosen=chosen,
            notes=[*_notes(job, blind, plain, finished, about is not None), *plan.recipe.all_warnings],
            surveys=several_surveys(client, plan, finished),
        )
    return Assessment(evidence)


def _check_options(jobs: list[Job], withhold: str, windows: int | None, seed: int) -> None:
    if withhold not in get_args(Withhold):
        raise UserError(f"--withhold {withhold}: choose `traces` or `shots`.")
    if seed < 0 or (windows is not None and windows < 1):
        raise UserError("--windows must be at least 1, and --seed at least 0.")
    for job in jobs:
        if withhold == "shots" and job.method.domain == "source":
            raise UserError(
                f"{job.method.name} works within a shot, so it cannot predict one. Withhold traces instead."
            )


@contextlib.contextmanager
def _studied(client: Client, prepared: Prepared, survey: Survey, job: Job) -> Iterator[Plan]:
    """The plan, with the recipe and the windows that a run of the job had, or would have."""
    own = replace(prepared, job=job)
    with planned(client, own, survey) as plan:
        folder = plan.result.folder
        if job is not prepared.job:  # which the result's key does not stand for
            plan = study_anew(client, own, plan, Journal())
        else:
            if (folder.finished() or {}).get("key") == prepared.result_key:
                require_sound(client, folder)
            plan = with_recipe(client, prepared, plan)
        yield retiled(plan, fitting_size(plan))


def _ranked(client: Client, prepared: Prepared, survey: Survey, rival: Job, withheld: Withheld) -> dict[str, Any]:
    with _studied(client, prepared, survey, rival) as plan:
        (misfit,) = hold_out(client, plan, [plan.method], withheld)
        hours = forecast(client, plan, rival).core_hours
    return {"method": label(rival.method), "holdout_q_db": misfit.q_db, "core_hours": float(f"{hours:.3g}")}


def _notes(job: Job, blind: Misfit, plain: Misfit, finished: bool, result_exists: bool) -> list[str]:
    """What a reader has to know before trusting the scores."""
    notes = []
    if not finished:
        state = "The result in the output's place is another job's" if result_exists else "The job has not finished"
        notes.append(f"{state}, so there are no output traces to show and no leakage test.")
    if len(blind.positions) < 100:
        notes.append(
            f"Only {len(blind.positions)} traces were withheld: try other seeds to see how far the score varies."
        )
    if job.method.separates:
        notes.append("The settings reject part of the data on purpose, and the scores count that part as error.")
    elif blind.q_db < plain.q_db:
        notes.append(
            "Plain interpolation predicts these traces better. Check the velocities, or compare other methods."
        )
    return notes
