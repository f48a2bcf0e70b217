"""A job that asks for several components in turn, as one job for each."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator

from distributed import Client

from seisreg.errors import UserError
from seisreg.flow.ingest.inventory import scan_files
from seisreg.flow.ingest.layouts import read_layouts
from seisreg.flow.ingest.prepare import without_outputs
from seisreg.formats.segy.options import UNLABELLED, component_name
from seisreg.job.schema import Job

log = logging.getLogger(__name__)
MOST_COMPONENTS = 16  # a word with more values than that labels something else


def component_jobs(job: Job, client: Client | None = None) -> Iterator[Job]:
    """Yield the job, or one for each component that it takes in turn, with outputs such as NAME-vertical.sgy."""
    if not job.input.in_turn:
        yield job
        return
    job = without_outputs(job)  # while all components' outputs still go by its name
    for name in job.input.component if isinstance(job.input.component, tuple) else _found(job, client):
        log.info("Component: %s", name)
        places = {key: _named(url, name) for key in ("zarr", "segy", "survey") if (url := getattr(job.output, key))}
        picked = job.input.model_copy(update={"component": name})
        yield job.model_copy(update={"input": picked, "output": job.output.model_copy(update=places)})


def _found(job: Job, client: Client | None) -> list[str]:
    numbers = sorted(scan_files(read_layouts(job.input), client, job.cluster).components)
    if len(numbers) > MOST_COMPONENTS:
        raise UserError(
            f"{job.input.first_file}: has {len(numbers)} components, over the limit of {MOST_COMPONENTS}. Check "
            "`component` in `words`, or list the components that you want."
        )
    # Without a live trace there is none, and the one job says why.
    return [component_name(number) for number in numbers or [UNLABELLED]]


def _named(url: str, component: str) -> str:
    ending = ".survey.zarr" if url.endswith(".survey.zarr") else os.path.splitext(url)[1]
    return f"{url.removesuffix(ending)}-{component}{ending}"
