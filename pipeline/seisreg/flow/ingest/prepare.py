"""Everything about a job that can be checked before any work: its files, and the places it will write to."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Collection, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

from distributed import Client

from seisreg.arrays import Array
from seisreg.cluster.workers import readers_of
from seisreg.errors import UserError
from seisreg.flow.ingest.binning import refuse_given_grid
from seisreg.flow.ingest.layouts import read_surveys
from seisreg.formats import storage
from seisreg.formats.identity import InputFile, identify, job_key_of
from seisreg.formats.line import read_line, read_outline
from seisreg.formats.segy.layout import Layout
from seisreg.formats.text import find_files
from seisreg.formats.velocities import read_picks
from seisreg.formats.wanted.files import WantedFiles
from seisreg.geometry.grid import Grid
from seisreg.job.input import Input, Source
from seisreg.job.places import refuse_numbered, refuse_overlap, side_inputs
from seisreg.job.prepared import Prepared, digest
from seisreg.job.schema import Job
from seisreg.store.folder import Folder
from seisreg.store.origin import Origin
from seisreg.version import READING

_NOT_READING = {"files", "sps", "surveys", "statics", "statics_sign", "combine", "match"}  # keys of `input`
# What is written beside a result store, under its name: the tables of corrections, and a study kept for the run.
_BESIDE_RESULT = ".stations.csv", ".edits.csv", ".filters.csv", ".study"
SHORT_LIST_BYTES = 1 << 25  # of wanted positions: checked in seconds, and so before a cluster is waited for


def prepare(job: Job, overwrite: bool = False, changed: Collection[str] = ()) -> Prepared:
    """Return the job with its files and keys. `changed` are large files that have proved not to be what they were."""
    first = Folder(job.input.first_file)
    if len(job.input.files) == 1 and (first.finished() or storage.exists(first.work()) or first.has_lost_root()):
        stored = first.describe("survey")
        prepared = _from_store(job, overwrite, first, stored)
    else:
        prepared = _from_files(job, overwrite, changed)
        stored = prepared.survey.finished() or {}
    if stored.get("key") == prepared.survey_key and (stored.get("reading") == READING or not prepared.layouts):
        unit = stored["unit"]
        samples = stored["axis"]["samples"]
    else:
        unit = prepared.layouts[0].unit
        samples = prepared.layouts[0].samples
    if job.input.combine == "timelapse" and len(prepared.names) < 2:
        raise UserError("`combine: timelapse` needs a base and a monitor. Name each under `input.surveys`.")
    refuse_given_grid(job, samples)
    prepared = replace(_with_tables(prepared, unit, changed), settings=_result_settings(job))
    _guard_outputs(prepared)
    if prepared.layouts:
        prepared.survey.check("survey", prepared.survey_key, overwrite, prepared.survey_origin)
    return prepared


def _from_store(job: Job, overwrite: bool, survey: Folder, stored: dict[str, Any]) -> Prepared:
    if _reading_options(job.input) or job.input.sps:
        raise UserError(
            f"{survey.url}: is already ingested, so `input` takes only `statics`, `combine` and `match`. "
            "Remove the rest."
        )
    prepared = Prepared(job, overwrite, [], survey, stored["key"], inputs=[survey.url], names=stored.get("names", []))
    if origin := Origin.of(survey.url):
        return replace(prepared, sources=origin.sources, reading=origin.settings)
    return replace(prepared, inputs=[survey.url, *filter(storage.exists, stored["files"])])


class _Layouts(Sequence[Layout]):
    """Those of a job's files, which are opened when the first is asked for. A finished job never asks."""

    def __init__(self, settings: Input, count: int) -> None:
        self.settings = settings
        self.files = count

    def __len__(self) -> int:
        return self.files

    def __getitem__(self, index: Any) -> Any:
        return self._opened[index]

    @cached_property
    def _opened(self) -> list[Layout]:
        layouts = [layout for files in read_surveys(self.settings) for layout in files]
        if len(layouts) != self.files:
            raise UserError(f"{self.settings.first_file}: files came or went as the job began. Run it again.")
        return layouts


def _from_files(job: Job, overwrite: bool, changed: Collection[str]) -> Prepared:
    settings = without_outputs(job).input
    surveys = [find_files(source.files) for source in settings.sources]
    layouts = _Layouts(settings, sum(map(len, surveys)))
    known = _known_files([job.output.survey, job.output.zarr])
    traces = _identified([url for files in surveys for url in files], known, changed)
    navigation = _identified([url for source in settings.sources for url in find_files(source.sps)], known, changed)
    options = _reading_options(job.input)
    grid = _given_grid(job)
    reading = {"input": options, "grid": grid, "method.gather": job.method.domain}
    key = digest(_digests(traces), _digests(navigation), options, grid, job.method.domain)
    for (name, source), files in zip(job.input.surveys.items(), surveys, strict=False):
        key = digest(key, name, _reading_options(source), len(files))
        reading[f"input.surveys.{name}"] = _reading_options(source) | {"files": len(files)}
    if job.grid.line_table:
        key = digest(key, read_line(job.grid.line_table, layouts[0].unit).tolist())
    return Prepared(
        job=job,
        overwrite=overwrite,
        layouts=layouts,
        survey=Folder(job.output.survey),
        survey_key=key,
        inputs=[file.url for file in traces + navigation],
        names=list(job.input.surveys),
        members=[number for number, files in enumerate(surveys) for _ in files],
        sources=traces + navigation,
        reading=_flattened(reading),
    )


def _with_tables(prepared: Prepared, unit: str, changed: Collection[str]) -> Prepared:
    """Return it with the job's other files. Small tables count by their values, so a remark in one changes nothing."""
    job = prepared.job
    tables = {}
    if job.velocity:
        picks = read_picks(job.velocity, unit)
        field = picks.functions
        tables["velocity"] = digest(picks.placed_by, *map(_values, (field.points, field.times, field.values)))
        prepared = replace(prepared, picks=picks)
    listed: list[InputFile] = []
    if job.target.kind == "traces":
        urls = find_files(job.target.positions)
        files = WantedFiles.open(tuple(urls), unit, job.target.headers)
        listed = _identified(urls, _known_files([job.output.zarr]), changed)
        tables["target.positions"] = digest(_digests(listed))
        is_short = sum(file.size for file in listed) <= SHORT_LIST_BYTES
        prepared = replace(prepared, wanted_files=files, wanted=files.check() if is_short else None)
    if job.live.outline:
        tables["live.outline"] = _values(read_outline(job.live.outline, unit))
    if job.grid.line_table:
        tables["grid.line"] = _values(read_line(job.grid.line_table, unit))
    others = identify(side_inputs(job))
    inputs = prepared.inputs + [file.url for file in listed + others]
    return replace(prepared, tables=tables, listed=listed, others=others, inputs=inputs)


def _known_files(stores: list[str]) -> list[InputFile]:
    origins = filter(None, map(Origin.of, stores))
    return [file for origin in origins for file in origin.files]


def _identified(urls: list[str], known: list[InputFile], changed: Collection[str]) -> list[InputFile]:
    recognized = identify(urls, known)
    if not changed:
        return recognized
    return [new if new.url in changed else old for old, new in zip(recognized, identify(urls), strict=True)]


def _digests(files: list[InputFile]) -> list[str]:
    return [file.digest for file in files]


def _values(table: Array) -> str:
    return hashlib.sha256(table.astype("<f8").tobytes()).hexdigest()


def _reading_options(source: Source) -> dict[str, Any]:
    return source.model_dump(mode="json", exclude=_NOT_READING, exclude_defaults=True)


def _given_grid(job: Job) -> dict[str, Any]:
    """Return the job's `grid`. Once its bins are placed nothing else is inferred, and a default says nothing."""
    given = job.grid.given
    if not given.keys() >= {"origin", "inline_azimuth", "bin_size"}:
        return given
    defaults = {field.name: field.default for field in fields(Grid) if field.name not in ("inlines", "crosslines")}
    return {name: value for name, value in given.items() if value != defaults.get(name)}


def _result_settings(job: Job) -> dict[str, Any]:
    """Return the settings by their effect. Without defaults, so that a key outlasts a new setting in the schema."""
    paths: Any = {"velocity": True, "target": {"positions"}, "live": {"outline"}}
    apart = dict.fromkeys(["input", "output", "cluster"], True)
    settings = job.model_dump(mode="json", exclude=paths | apart, exclude_defaults=True)
    settings |= {
        "input": job.input.model_dump(include={"combine", "match", "statics_sign"}, exclude_defaults=True),
        "grid": _given_grid(job),
        "target.kind": job.target.kind,
        "method.name": job.method.name,
        "condition": job.conditioning.model_dump(exclude_defaults=True),
    }
    if job.input.applies_statics:
        settings["input.statics"] = job.input.statics
    if job.nmo.left_on == job.nmo.in_input:
        settings.get("nmo", {}).pop("in_output", None)
    return _flattened(settings)


def _flattened(sections: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return each setting under its whole name, such as `area.inlines`, and as JSON would give it back."""
    flat: dict[str, Any] = {}
    for name, value in sections.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = json.loads(json.dumps(value))
    return flat


def _guard_outputs(prepared: Prepared) -> None:
    job = prepared.job
    outputs = [job.output.zarr, job.output.segy, prepared.survey.url if prepared.layouts else None]
    outputs += [job.output.zarr.removesuffix(".zarr") + ending for ending in _BESIDE_RESULT]
    refuse_overlap(prepared.guarded, [url for url in (*outputs, job.cluster.performance_report) if url])
    if job.output.segy and job.output.sort != "cmp":
        refuse_numbered(prepared.inputs, job.output.segy)


def without_outputs(job: Job) -> Job:
    """Return the job, with no glob that takes seisreg's output for more of the recorded data."""
    stem = os.path.splitext(job.output.segy or job.output.zarr)[0]

    def recorded(source: Any) -> Any:
        files = tuple(url for pattern in source.files for url in _recorded_files(pattern, stem))
        return source.model_copy(update={"files": files})

    surveys = {name: recorded(source) for name, source in job.input.surveys.items()}
    return job.model_copy(update={"input": recorded(job.input).model_copy(update={"surveys": surveys})})


def _recorded_files(pattern: str, stem: str) -> list[str]:
    """Return the pattern, or its files without those under the job's own name. Refuse another job's among them."""
    urls = find_files([pattern])
    if len(urls) == 1:
        return [pattern]
    outputs = [url for url, key in zip(urls, storage.for_each(job_key_of, urls), strict=True) if key]
    own = {url for url in outputs if url.startswith((f"{stem}.", f"{stem}-"))}
    foreign = [url for url in outputs if url not in own]
    if foreign and len(outputs) < len(urls):
        raise UserError(
            f"{foreign[0]}: is seisreg's output, and {storage.split(pattern)[1]} matches it beside recorded data. "
            "Move it away or narrow the pattern; if it is meant as input, list it by its name."
        )
    return [url for url in urls if url not in own] if 0 < len(own) < len(urls) else [pattern]


def with_checked_list(client: Client, prepared: Prepared) -> Prepared:
    """Return the job with its list of wanted positions checked, if that was too long for `prepare`."""
    if prepared.wanted or not (files := prepared.wanted_files):
        return prepared
    return replace(prepared, wanted=files.check(readers_of(client, files.urls)))
