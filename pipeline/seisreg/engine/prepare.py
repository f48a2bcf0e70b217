"""Everything about a job that can be checked before any work: its files, and the places it will write to."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import dataclass
from typing import Any

from seisreg.engine.scan import read_layouts
from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.formats.segy.layout import Layout
from seisreg.formats.velocities import Picks, read_picks
from seisreg.formats.wanted import Wanted, read_wanted
from seisreg.job.schema import Job
from seisreg.store.folder import Folder
from seisreg.version import __version__


@dataclass(frozen=True)
class Prepared:
    job: Job
    overwrite: bool
    layouts: list[Layout]  # none where the input is a survey store
    survey: Folder
    picks: Picks | None
    wanted: Wanted | None
    survey_key: str  # changes with anything that changes the survey store
    result_key: str  # likewise for the result
    inputs: list[str]


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def _contents(urls: list[str]) -> list[str]:
    """Small files count by their bytes, so that copying them or saving them again changes nothing."""
    if sum(map(storage.size, urls)) > 1 << 27:
        return [storage.stamp(url) for url in urls]
    return [hashlib.sha256(storage.read(url)).hexdigest() for url in urls]


def prepare(job: Job, overwrite: bool = False) -> Prepared:
    first = Folder(job.input.files[0])
    if len(job.input.files) == 1 and (first.finished() or storage.exists(first.work())):
        survey, layouts, survey_key = first, [], first.describe("survey")["key"]
        sources = [first.url]
    else:
        survey, layouts = Folder(job.output.survey), read_layouts(job.input)
        sources = [layout.url for layout in layouts]
        options = job.input.model_dump(mode="json", exclude={"files", "sps"}, exclude_defaults=True)
        sps = list(layouts[0].sps)
        survey_key = _digest(_contents(sources), _contents(sps), options, job.grid.given, job.method.domain)
        sources += sps
    picks = read_picks(job.velocity) if job.velocity else None
    listed = job.target.positions if job.target.kind == "traces" else ()
    wanted = read_wanted(listed) if listed else None
    tables = [*listed, *filter(None, [job.velocity])]
    places: Any = {"input": True, "velocity": True, "output": True, "cluster": True, "target": {"positions"}}
    settings = job.model_dump(mode="json", exclude=places)
    result_key = _digest(survey_key, settings, _contents(tables), __version__)
    prepared = Prepared(job, overwrite, layouts, survey, picks, wanted, survey_key, result_key, sources + tables)
    outputs = [job.output.zarr, *filter(None, [job.output.segy]), *([survey.url] if layouts else [])]
    refuse_overlap(prepared.inputs, outputs)
    if layouts:
        survey.check("survey", survey_key, overwrite)
    return prepared


def _within(inner: str, outer: str) -> bool:
    if storage.is_local(inner) and storage.is_local(outer):
        if os.path.exists(inner) and os.path.exists(outer) and os.path.samefile(inner, outer):
            return True
        inner, outer = os.path.realpath(inner), os.path.realpath(outer)
    return f"{inner}/".startswith(f"{outer}/")


def refuse_overlap(inputs: list[str], outputs: list[str]) -> None:
    """No output may be, hold or lie in an input or another output."""
    for number, output in enumerate(outputs):
        for role, others in (("the input", inputs), ("the output", outputs[:number])):
            for other in others:
                if _within(output, other) or _within(other, output):
                    raise UserError(
                        f"{output}: writing here would replace or change {role} {other}. Name another output."
                    )
