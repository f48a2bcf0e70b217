"""What the ingested traces say against a job. None of it changes the survey store, so each run asks again."""

from __future__ import annotations

from collections.abc import Iterator

from seisreg.cluster.tasks import Each
from seisreg.flow.ingest.agreement import agreement_doubts
from seisreg.flow.ingest.field_statics import delay_doubts, statics_doubts
from seisreg.flow.ingest.moveout import nmo_doubts
from seisreg.formats.doubt import Doubt
from seisreg.job.prepared import Prepared
from seisreg.store.survey import Survey


def job_doubts(each: Each, prepared: Prepared, survey: Survey) -> Iterator[Doubt]:
    """Yield the doubts in an order in which each test may rely on those before it."""
    job = prepared.job
    yield from _velocity_doubts(prepared, survey)
    yield from statics_doubts(each, survey, job.input)
    yield from delay_doubts(each, survey)
    if job.input.match == "auto":
        yield from agreement_doubts(each, survey)
    if prepared.picks and "in_input" not in job.nmo.model_fields_set:
        yield from nmo_doubts(each, survey, prepared.picks)


def unit_doubts(prepared: Prepared) -> list[Doubt]:
    """Return a doubt if the velocities are in feet, and nothing says what the survey is in."""
    picks = prepared.picks
    if not picks or "ft" not in (picks.stated_unit or "") or not prepared.layouts:
        return []
    if prepared.layouts[0].states_unit:
        return []
    text = (
        f"{prepared.layouts[0].url}: does not state its unit of length, and the velocities of {picks.url} are in "
        f"{picks.stated_unit}. Set `unit: ft` in `input` if its coordinates are in feet, or `unit: m`."
    )
    return [Doubt(text, stops=True)]


def _velocity_doubts(prepared: Prepared, survey: Survey) -> Iterator[Doubt]:
    picks = prepared.picks
    if not picks:
        return
    yield from map(Doubt, picks.doubts)
    has_its_grid = prepared.layouts or not prepared.job.grid.given  # else the plan makes another
    field = prepared.velocity(survey.grid, survey) if has_its_grid else None
    if field and (unused := len(picks.functions.points) - len(field.points)):
        yield Doubt(
            f"{picks.url}: {unused} of its {len(picks.functions.points)} functions are numbered outside the survey "
            "and are not used. Give x and y instead."
        )
