"""The methods and settings that `--compare` names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import yaml
from pydantic import ValidationError

from seisreg.errors import UserError
from seisreg.job.load import explain
from seisreg.job.schema import Job
from seisreg.methods.protocol import Method
from seisreg.methods.registry import METHODS, method_from
from seisreg.qc.leakage import LocalRun

Rivals = str | Sequence[str | Mapping[str, Any]]


@dataclass(frozen=True)
class Candidate:
    """How one of them did."""

    method: str
    holdout_q_db: float
    core_hours: float  # for the whole job
    local_run: LocalRun | None

    def scores(self) -> dict[str, Any]:
        """Return its row of the JSON."""
        leakage = self.local_run.leakage if self.local_run else None
        return {
            "method": self.method,
            "holdout_q_db": self.holdout_q_db,
            "leakage_q_db": leakage.q_db if leakage else None,
            "worst_leakage_percent": round(100 * leakage.worst, 1) if leakage else None,
            "core_hours": self.core_hours,
        }


def rival_jobs(job: Job, rivals: Rivals) -> list[Job]:
    """Return the job with each method in place of its own. Text has the form `alft6d,alft6d:quality=high,crs`."""
    if isinstance(rivals, str):
        rivals = [word for word in re.split(r",(?![^\[{]*[\]}])", rivals) if word.strip()]
    jobs: list[Job] = []
    for rival in rivals:
        try:
            changed = Job.model_validate({**dict(job), "method": _method(job.method, rival)})
        except (ValueError, yaml.YAMLError) as error:
            cause = explain(error) if isinstance(error, ValidationError) else " ".join(str(error).split())
            raise UserError(f"--compare {rival}: {cause}") from None
        if changed.method not in [other.method for other in jobs]:
            jobs.append(changed)
    return jobs


def _method(own: Method, rival: str | Mapping[str, Any]) -> Method:
    """Return the rival. The job's own method keeps the job's settings, and another only what describes the data."""
    settings = _parsed(rival) if isinstance(rival, str) else dict(rival)
    name = settings.get("name")
    known = METHODS[name].model_fields if isinstance(name, str) and name in METHODS else {}
    kept = own.model_fields_set & (known.keys() if name == own.name else known.keys() & {"reciprocity", "gather"})
    return method_from({**{key: getattr(own, key) for key in kept}, **settings})


def _parsed(text: str) -> dict[str, Any]:
    name, *pairs = (part.strip() for part in re.split(r":(?![^\[{]*[\]}])", text))
    settings = {"name": name}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        settings |= {key: yaml.safe_load(value)} if equals else {"quality": key}
    return settings


def label(method: Method) -> str:
    """Return its name, and the settings that are not the defaults, in the form that `--compare` takes."""
    settings = method.model_dump(mode="json", exclude_defaults=True, exclude={"name"})
    values = (
        yaml.safe_dump([value], default_flow_style=True, width=10**6).strip()[1:-1] for value in settings.values()
    )
    return ":".join([method.name, *(f"{key}={value}" for key, value in zip(settings, values, strict=True))])
