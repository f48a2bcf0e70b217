"""`seisreg qc`, from a job to its scores, plots and report."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from distributed import Client

from seisreg.arrays import Points
from seisreg.cluster.stores import require_sound
from seisreg.cluster.tasks import each
from seisreg.cluster.workers import threads_for_each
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
from seisreg.job.load import JobSource, load_job
from seisreg.job.places import refuse_for_job
from seisreg.job.prepared import Prepared
from seisreg.job.schema import Job
from seisreg.methods.neighbours.settings import Neighbours
from seisreg.qc.avo import Gate
from seisreg.qc.coverage import output_coverage, recorded_coverage
from seisreg.qc.holdout import Misfit, Withheld, Withhold, choose, hold_out
from seisreg.qc.image.scene import line_places, scene_of
from seisreg.qc.leakage import Focus, Leakage, LocalRun, run_locally
from seisreg.qc.report import Evidence, check_report_place, page
from seisreg.qc.rivals import Candidate, Rivals, label, rival_jobs
from seisreg.qc.sections import make_sections
from seisreg.qc.surveys import lapse_of, overlap_of
from seisreg.qc.verdict import LOST
from seisreg.store.survey import Survey

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEW_WITHHELD = 100  # traces: with fewer, the score depends on which they are
NEIGHBOURS_WIN = "Plain interpolation predicts these traces better. Check the velocities, or compare other methods."
UNMEASURED = "Leakage was not measured: there are too few midpoints for an image. Judge small features by the pictures."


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
        """Return the plots of the report, by name, as Matplotlib figures."""
        from seisreg.qc.figures.plots import draw_all  # Matplotlib takes a moment to load

        return draw_all(self._evidence)

    def write_report(self, file: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> str:
        """Return the path of the report, after writing it. By default it is `report.html` beside the result."""
        url = report_place(self._evidence.job, file, overwrite)
        storage.write(url, page(self._evidence, self.figures()).encode(errors="replace"))
        return url


def report_place(job: Job, file: str | os.PathLike[str] | None, overwrite: bool) -> str:
    url = storage.resolve(os.fspath(file), ".") if file else f"{job.output.zarr.rpartition('/')[0]}/report.html"
    refuse_for_job(job, url)
    check_report_place(url, overwrite)
    return url


def assess(
    job: JobSource,
    client: Client | None = None,
    *,
    withhold: Withhold = "traces",
    windows: int | None = None,
    compare: Rivals = (),
    seed: int = 0,
    inline: int | None = None,
    crossline: int | None = None,
    gate_ms: Sequence[float] | None = None,
    overwrite: bool = False,
) -> Assessment:
    """Return the blind test of a job on its own data, as by `seisreg qc`: `.scores`, `.figures()`, `.write_report()`.

    It ingests, as the run would have to, and leaves the result alone.
    """
    job = load_job(job)
    rivals = rival_jobs(job, compare)
    _check_options([job, *rivals], withhold, windows, seed, gate_ms)
    with (
        ingested(prepare(job, overwrite), client) as (client, prepared, survey),
        _studied(client, prepared, survey, job) as plan,
    ):
        tested, withheld = choose(plan, withhold, windows, seed)
        gate = _gate(plan, gate_ms)
        about = plan.result.folder.finished()
        chosen = about["chosen"] if about and about["key"] == prepared.result_key else None
        finished = chosen is not None
        middle = _middle(plan, tested[0], inline, crossline)
        focus = Focus(scene_of(client, plan, finished), tested[0], middle, threads=threads_for_each(client, 1))

        baseline = Neighbours(reciprocity=plan.method.reciprocal)
        blind, plain = hold_out(client, plan, [plan.method, baseline], withheld)
        local_run = _local_run(client, focus, plan)
        focus = replace(focus, area=local_run.area if local_run else None)
        ranking = [
            _candidate(client, plan, job, blind, local_run)
            if rival.method == job.method
            else _rival(client, prepared, survey, rival, withheld, focus)
            for rival in rivals
        ]
        leakage = local_run.leakage if local_run else None
        request = focus, gate, leakage.time if leakage and leakage.worst > LOST else None
        matched = [number for number, match in enumerate(plan.recipe.matches) if match.place]
        evidence = Evidence(
            job=job,
            plan=plan,
            withhold=withhold,
            seed=seed,
            windows=tested,
            holdout=blind,
            baseline=plain,
            leakage=leakage,
            ranking=sorted(ranking, key=lambda candidate: -candidate.holdout_q_db),
            before=recorded_coverage(client, plan),
            after=output_coverage(client, plan, finished),
            sections=each(client, "sections", make_sections, request, ["the report's sections"])[0],
            chosen=chosen,
            notes=[*_notes(job, blind, plain, finished, about is not None, leakage), *plan.recipe.all_warnings],
            overlaps=[found for found in each(client, "overlaps", overlap_of, plan, matched) if found]
            if matched
            else [],
            lapse=each(client, "difference", lapse_of, plan, [0])[0] if finished and plan.vintages else None,
        )
    return Assessment(evidence)


def _check_options(
    jobs: list[Job], withhold: str, windows: int | None, seed: int, gate: Sequence[float] | None
) -> None:
    if withhold not in get_args(Withhold):
        raise UserError(f"--withhold {withhold}: choose `traces` or `shots`.")
    if seed < 0 or (windows is not None and windows < 1):
        raise UserError("--windows must be at least 1, and --seed at least 0.")
    if gate is not None:
        if len(gate) != 2 or not -math.inf < gate[0] <= gate[1] < math.inf:
            raise UserError("--gate-ms takes a first and a last time, as in 820,880.")
        if jobs[0].velocity is None:
            raise UserError("--gate-ms: AVO needs a velocity. Add `velocity:` with a file of picks to the job.")
    if withhold == "shots" and (names := [job.method.name for job in jobs if job.method.domain == "source"]):
        raise UserError(f"{names[0]} works within a shot, so it cannot predict one. Withhold traces instead.")


def _gate(plan: Plan, gate_ms: Sequence[float] | None) -> Gate | None:
    """Return the gate in seconds."""
    if gate_ms is None:
        return None
    first, last = 1000 * plan.result.axis.times[[0, -1]]
    if gate_ms[0] > last or gate_ms[1] < first + 1000 * plan.result.axis.interval:
        raise UserError(f"--gate-ms {gate_ms[0]:g},{gate_ms[1]:g}: give times between {first:g} and {last:g} ms.")
    return gate_ms[0] / 1000, gate_ms[1] / 1000


def _middle(plan: Plan, window: int, inline: int | None, crossline: int | None) -> Points:
    """Return in bin coordinates where the user asks, and else the middle of this window."""
    grid = plan.result.grid
    middle = np.median(grid.to_bins(plan.recorded(window)[1].midpoint), axis=0)
    if crossline is not None:
        (middle[0],) = line_places("crossline", [crossline], grid.crossline_numbers)
    if inline is not None:
        (middle[1],) = line_places("inline", [inline], grid.inline_numbers)
    return middle


@contextlib.contextmanager
def _studied(client: Client, prepared: Prepared, survey: Survey, job: Job) -> Iterator[Plan]:
    """Yield the plan, with the recipe and the windows that a run of the job had, or would have."""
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


def _local_run(client: Client, focus: Focus, plan: Plan) -> LocalRun | None:
    return each(client, "leakage", run_locally, (focus, plan), [f"the leakage of {plan.method.name}"])[0]


def _rival(
    client: Client, prepared: Prepared, survey: Survey, rival: Job, withheld: Withheld, focus: Focus
) -> Candidate:
    with _studied(client, prepared, survey, rival) as plan:
        (blind,) = hold_out(client, plan, [plan.method], withheld)
        local_run = _local_run(client, focus, plan) if focus.area else None
        return _candidate(client, plan, rival, blind, local_run)


def _candidate(client: Client, plan: Plan, job: Job, blind: Misfit, local_run: LocalRun | None) -> Candidate:
    hours = forecast(client, plan, job).core_hours
    return Candidate(label(job.method), blind.q_db, float(f"{hours:.3g}"), local_run)


def _notes(
    job: Job, blind: Misfit, plain: Misfit, finished: bool, result_exists: bool, leakage: Leakage | None
) -> list[str]:
    """Return what a reader has to know before trusting the scores."""
    notes = []
    if not finished:
        state = "The result in the output's place is another job's" if result_exists else "The job has not finished"
        notes.append(f"{state}, so there are no output traces to show.")
    if (count := len(blind.positions)) < FEW_WITHHELD:
        notes.append(f"Only {count} traces were withheld: try other seeds to see how far the score varies.")
    if job.method.separates:
        notes.append("The settings reject part of the data on purpose, and the scores count that part as error.")
    elif blind.q_db < plain.q_db:
        notes.append(NEIGHBOURS_WIN)
    return notes if leakage else [*notes, UNMEASURED]
