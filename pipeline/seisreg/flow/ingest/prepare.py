"""Everything about a job that can be checked before any work: its files, and the places it will write to."""

from __future__ import annotations

import hashlib
import json
from dataclasses import replace
from functools import partial
from typing import Any

from distributed import Client

from seisreg.cluster.workers import readers_of
from seisreg.errors import UserError
from seisreg.flow.ingest.extent import refuse_given_grid
from seisreg.flow.ingest.surveys import read_surveys
from seisreg.formats import storage
from seisreg.formats.line import read_line
from seisreg.formats.outline import read_outline
from seisreg.formats.text import find_files
from seisreg.formats.velocities import read_picks
from seisreg.formats.wanted.files import WantedFiles
from seisreg.formats.wanted.parts import Unchecked
from seisreg.job.places import refuse_numbered, refuse_overlap
from seisreg.job.prepared import Prepared
from seisreg.job.schema import Job
from seisreg.store.folder import Folder
from seisreg.version import NUMERICS

_NOT_READING = {"files", "sps", "surveys", "statics", "statics_sign", "combine", "match"}  # keys of `input`
SHORT_LIST_BYTES = 1 << 25  # of wanted positions: checked in seconds, and so before a cluster is waited for


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def _contents(urls: list[str]) -> list[str]:
    """Small files count by their bytes, so that copying them or saving them again changes nothing."""
    if sum(map(storage.size, urls)) > 1 << 27:
        return [storage.stamp(url) for url in urls]
    return [hashlib.sha256(storage.read(url)).hexdigest() for url in urls]


def prepare(job: Job, overwrite: bool = False) -> Prepared:
    first = Folder(job.input.first_file)
    options = job.input.model_dump(mode="json", exclude=_NOT_READING, exclude_defaults=True)
    if len(job.input.files) == 1 and (first.finished() or storage.exists(first.work()) or first.has_lost_root()):
        stored = first.describe("survey")
        survey, layouts, survey_key = first, [], stored["key"]
        names, members = stored.get("names", []), []
        sources, unit, samples = [first.url], stored["unit"], stored["axis"]["samples"]
        if options or job.input.sps:
            raise UserError(
                f"{first.url}: is already ingested, so `input` takes only `statics`, `combine` and `match`. "
                "Remove the rest."
            )
    else:
        survey, surveys, names = Folder(job.output.survey), read_surveys(job.input), list(job.input.surveys)
        layouts = [layout for files in surveys for layout in files]
        members = [number for number, files in enumerate(surveys) for _ in files]
        sources, unit, samples = [layout.url for layout in layouts], layouts[0].unit, layouts[0].samples
        sps = [url for files in surveys for url in files[0].sps]
        survey_key = _digest(_contents(sources), _contents(sps), options, job.grid.given, job.method.domain)
        sources += sps
        for name, source in job.input.surveys.items():
            own = source.model_dump(mode="json", exclude=_NOT_READING, exclude_defaults=True)
            survey_key = _digest(survey_key, name, own, members.count(names.index(name)))
        if job.grid.line_table:
            survey_key = _digest(survey_key, read_line(job.grid.line_table, unit).tolist())
    if job.input.combine == "timelapse" and len(names) < 2:
        raise UserError("`combine: timelapse` needs a base and a monitor. Name each under `input.surveys`.")
    refuse_given_grid(job, samples)
    picks = read_picks(job.velocity, unit) if job.velocity else None
    listed, files, wanted = [], None, None
    if job.target.kind == "traces":
        listed = find_files(job.target.positions)
        files = WantedFiles.open(tuple(listed), unit, job.target.headers)
        wanted = files.check() if sum(map(storage.size, listed)) <= SHORT_LIST_BYTES else None
    if job.live.outline:
        read_outline(job.live.outline, unit)
    tables = [*listed, *filter(None, [job.velocity, job.live.outline, job.grid.line_table])]
    places: Any = {"input": True, "velocity": True, "output": True, "cluster": True, "target": {"positions"}}
    places |= {"grid": {"line"}}
    # Without defaults, so that the settings part of the key stays the same when the schema gains a setting.
    settings = job.model_dump(mode="json", exclude={**places, "live": {"outline"}}, exclude_defaults=True)
    settings = {section: values for section, values in settings.items() if values}
    settings |= {"statics": job.input.statics} if job.input.applies_statics else {}
    settings |= job.input.model_dump(include={"combine", "match", "statics_sign"}, exclude_defaults=True)
    result_key = _digest(survey_key, job.method.name, job.target.kind, settings, _contents(tables), NUMERICS)
    prepared = Prepared(job, overwrite, layouts, survey, picks, survey_key, result_key, sources + tables, files, wanted)
    prepared = replace(prepared, names=names, members=members)
    outputs = [job.output.zarr, *filter(None, [job.output.segy]), *([survey.url] if layouts else [])]
    refuse_overlap(prepared.inputs, outputs)
    if job.output.segy and job.output.sort != "cmp":
        refuse_numbered(prepared.inputs, job.output.segy)
    if layouts:
        survey.check("survey", survey_key, overwrite)
    return prepared


def with_checked_list(client: Client, prepared: Prepared) -> Prepared:
    """Go through a list of wanted positions that was too long for `prepare`."""
    if prepared.wanted or not (files := prepared.wanted_files):
        return prepared
    readers = readers_of(client, files.urls)
    return replace(prepared, wanted=files.check(partial(readers, "wanted", _examine, None)))


def _examine(_: None, part: Unchecked) -> Any:
    return part.examine()
