"""The stores as they are exported today. The job's `output` may have changed since they were made, or their folder."""

from __future__ import annotations

from dataclasses import replace

from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.job.places import Guarded
from seisreg.job.prepared import Prepared
from seisreg.signal.operator import Operator
from seisreg.store.folder import Folder
from seisreg.store.origin import Origin, moved_with
from seisreg.store.result import Result
from seisreg.store.survey import Survey


def as_now(result: Result, prepared: Prepared) -> Result:
    """Return the result with the job's present `output` and paths."""
    record = replace(
        result.record,
        job=result.record.job | {"output": prepared.job.output.model_dump(mode="json")},
        survey=replace(result.record.survey, url=prepared.survey.url),
        survey_files=prepared.trace_files or result.record.survey_files,
    )
    return replace(result, record=record)


def as_last_run(result: Result) -> tuple[Result, Guarded]:
    """Return the result with the `output` of its latest run, and its inputs at their old and new places."""
    record = result.record
    origin = Origin.of(result.folder.url)
    if origin and origin.output:
        output = origin.output
        survey = output["survey"]
        place = origin.place
        paths = [file.url for file in origin.files]
    else:
        output = record.job["output"]
        survey = record.survey.url
        place = output["zarr"]
        paths = record.inputs
    moved_survey = moved_with(survey, place, result.folder.url)
    if (Folder(moved_survey).finished() or {}).get("key") == record.survey.key:
        survey = moved_survey
    moved = {moved_with(url, place, result.folder.url) for url in paths}.difference(paths)
    # Without the job it is unknown where these are now, so any file with the content of one is taken for it.
    contents = [replace(file, url=storage.split(file.url)[1]) for file in origin.files] if origin else []
    inputs: Guarded = [survey, *paths, *filter(storage.exists, moved), *contents]
    record = replace(record, job=record.job | {"output": output}, survey=replace(record.survey, url=survey))
    return replace(result, record=record), inputs


def survey_of(result: Result) -> Survey:
    """Return the result's survey store, which gives traces with the statics and filters that the job applied."""
    url = result.record.survey.url
    if not storage.exists(url):
        raise UserError(f"{url}: is gone, and `keep_recorded` and `carry` need it. Run `seisreg ingest` on the job.")
    survey = Survey.open(url)
    if survey.record.key != result.record.survey.key:
        raise UserError(f"{survey.folder.url}: no longer holds the input of {result.folder.url}. Ingest that again.")
    filters = tuple(Operator(**match["operator"]) for match in (result.record.recipe or {}).get("matches", ()))
    applies_statics = result.record.statics == "apply"
    return replace(survey, applies_statics=applies_statics, statics_sign=result.record.statics_sign, filters=filters)
