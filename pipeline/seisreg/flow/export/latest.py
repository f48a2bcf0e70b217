"""A result as it goes out today. Its job's `output` may have changed since it was made, and its folder have moved."""

from __future__ import annotations

from dataclasses import replace

from seisreg.formats import storage
from seisreg.job.places import Guarded
from seisreg.job.prepared import Prepared
from seisreg.store.folder import Folder
from seisreg.store.origin import Origin, moved_with
from seisreg.store.result import Result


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
