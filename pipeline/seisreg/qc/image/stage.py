"""`seisreg image`, from a finished job to four SEG-Y files."""

from __future__ import annotations

import contextlib
import hashlib
import json
import logging
import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from distributed import Client

from seisreg.cluster.stores import require_sound
from seisreg.cluster.workers import check_access, holding
from seisreg.errors import UserError
from seisreg.flow.export.destinations import check_destinations
from seisreg.flow.ingest.components import component_jobs
from seisreg.flow.ingest.prepare import prepare
from seisreg.flow.stages import ingested
from seisreg.flow.study.stored import with_recipe
from seisreg.flow.targets.wanted import cut_axis, cut_grid
from seisreg.flow.windows.listing import planned
from seisreg.formats import storage
from seisreg.formats.segy.words import FILE_HEADER_BYTES
from seisreg.formats.segy.write import trace_bytes
from seisreg.geometry.grid import Grid
from seisreg.job.controls import Area
from seisreg.job.places import refuse_overlap
from seisreg.job.prepared import Prepared
from seisreg.job.schema import Job
from seisreg.qc.image.blocks import NAMES, Imaging, fill, write_images
from seisreg.qc.image.scene import Box, line_places, scene_of
from seisreg.signal.axis import TimeAxis
from seisreg.store.folder import Folder
from seisreg.store.result import Result

log = logging.getLogger(__name__)
IMAGING = 1  # rises when the samples of an image change, so that old blocks never mix with new ones


@dataclass(frozen=True)
class Request:
    """Without lines, the whole area. Without an aperture, the default."""

    inlines: Sequence[int] = ()
    crosslines: Sequence[int] = ()
    aperture: float | None = None
    overwrite: bool = False


def image_job(job: Job, request: Request, client: Client | None = None) -> list[str]:
    """Return the names of the images' files, after writing them or what was left of them."""
    if job.velocity is None:
        raise UserError("An image needs a velocity. Add `velocity:` with a file of picks to the job, and run it again.")
    if request.aperture is not None and not 0 < request.aperture < math.inf:
        raise UserError(f"An aperture of {request.aperture} is no length. Give a positive one, in the survey's unit.")
    jobs = component_jobs(job, client)
    return [url for one in jobs for url in _image(one, request, client)]


def _image(job: Job, request: Request, client: Client | None) -> list[str]:
    """Return the files of one component. Whatever can be refused is refused before a queue is waited for."""
    prepared, result = _finished(job, request.overwrite)
    _check_extent(result, request.aperture)
    panels = _panels(result.grid, job.area, request)
    axis = cut_axis(job.area, result.axis)
    key = _key(prepared, panels, axis, request.aperture)
    stem = os.path.splitext(job.output.segy or job.output.zarr)[0]
    stem += ".lines" if request.inlines or request.crosslines else ""
    urls = {name: f"{stem}.{name}.sgy" for name in NAMES}
    store = Folder(f"{stem}.image.seisreg-partial", key)
    refuse_overlap(prepared.guarded, [*urls.values(), store.url])
    ours = [check_destinations(url, "cmp", key, request.overwrite, prepared.guarded) for url in urls.values()]
    size = FILE_HEADER_BYTES + sum(map(len, panels)) * trace_bytes(axis)
    with contextlib.ExitStack() as stack:
        lease = stack.enter_context(holding(store.url))
        store.check("image", key, request.overwrite)
        if request.overwrite or not (all(ours) and all(storage.size(url) == size for url in urls.values())):
            stack.enter_context(holding(result.folder.url, reading=True))
            client, prepared, survey = stack.enter_context(ingested(prepared, client))
            if prepared.result_key != result.record.key:  # a large input has proved to be another
                raise _other_job(result, prepared)
            check_access(client, [f"{result.folder.url}/zarr.json"], [lease])
            require_sound(client, result.folder)
            plan = stack.enter_context(planned(client, prepared, survey))
            plan = with_recipe(client, prepared, plan)
            scene = scene_of(client, plan, True, request.aperture)
            log.info("Imaging %s, with an aperture of %.0f %s", scene.described_offsets, scene.aperture, result.unit)
            store.claim("image", key, request.overwrite)
            imaging = Imaging(scene, panels, axis, store, key)
            fill(client, imaging)
            write_images(client, imaging, urls, request.overwrite)
        storage.remove(store.url)
    return list(urls.values())


def _finished(job: Job, overwrite: bool) -> tuple[Prepared, Result]:
    """Return the job whose result is there: this one, or the same without its `area`, which is then imaged."""
    folder = Folder(job.output.zarr)
    if not (folder.finished() or folder.claimed()):
        raise UserError(f"{folder.url}: there is no result to image yet. Make it with `seisreg run`.")
    result = Result.open(folder.url)
    for area in dict.fromkeys([job.area, Area()]):
        # Whether the survey store may be replaced matters only if the result is this job's.
        prepared = prepare(job.model_copy(update={"area": area}), overwrite=True)
        if prepared.result_key == result.record.key:
            return replace(prepared, overwrite=overwrite), result
    raise _other_job(result, prepared)


def _other_job(result: Result, prepared: Prepared) -> UserError:
    held = result.folder.held_instead("result", prepared.result_origin)
    return UserError(f"{held}. Make this job's with `seisreg run`.")


def _check_extent(result: Result, aperture: float | None) -> None:
    if result.grid.inlines * result.grid.crosslines == 1:
        raise UserError(f"{result.folder.url}: has a single bin, which gives no image. Use `seisreg qc` to see it.")
    if aperture is not None and aperture < min(result.grid.bin_size):
        raise UserError(f"An aperture of {aperture:g} is less than a bin. Give it in {result.unit}.")
    if result.axis.times[-1] <= 0:
        raise UserError(f"{result.folder.url}: its traces end before time zero. Check the input's delay.")


def _panels(grid: Grid, area: Area, request: Request) -> list[Box]:
    part = cut_grid(area, grid)
    left = grid.crossline_numbers.tolist().index(part.crossline_numbers[0])
    low = grid.inline_numbers.tolist().index(part.inline_numbers[0])
    columns = range(left, left + part.crosslines)
    rows = range(low, low + part.inlines)
    lines = [Box(columns, rows[n : n + 1]) for n in line_places("inline", request.inlines, part.inline_numbers)]
    lines += [
        Box(columns[n : n + 1], rows) for n in line_places("crossline", request.crosslines, part.crossline_numbers)
    ]
    return lines or [Box(columns, rows)]


def _key(prepared: Prepared, panels: list[Box], axis: TimeAxis, aperture: float | None) -> str:
    parts = prepared.result_key, [panel.edges.tolist() for panel in panels], asdict(axis), aperture and float(aperture)
    return hashlib.sha256(json.dumps([*parts, prepared.job.output.keep_recorded, IMAGING]).encode()).hexdigest()[:32]
