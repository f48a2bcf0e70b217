"""A job on arrays in memory: the same plan and windows, without files or a cluster."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray

from seisreg.arrays import Array, Samples
from seisreg.errors import UserError
from seisreg.flow.ingest.held import held_survey
from seisreg.flow.study.journal import Journal
from seisreg.flow.study.stage import serially, study
from seisreg.flow.targets.wanted import Listed, extremes
from seisreg.flow.trust.recipe import Recipe
from seisreg.flow.windows.blend import blend_sites
from seisreg.flow.windows.planning import make_plan
from seisreg.flow.windows.returning import estimate_tile
from seisreg.flow.windows.window import WindowWork, estimate_window, find_unreachable, never_recorded, residuals_in
from seisreg.formats.velocities import Picks
from seisreg.geometry.grid import Grid
from seisreg.geometry.positions import Domain, Positions
from seisreg.geometry.tiles import TileIndex, Tiles
from seisreg.geometry.velocity import VelocityField
from seisreg.job.prepared import Prepared
from seisreg.job.schema import Job
from seisreg.methods.protocol import Method
from seisreg.signal.axis import TimeAxis
from seisreg.store.held import HeldFolder
from seisreg.version import __version__

log = logging.getLogger(__name__)


def reconstruct_arrays(
    method: Method,
    traces: Samples,
    recorded: Positions,
    wanted: Positions,
    axis: TimeAxis,
    velocity: VelocityField | None,
) -> xarray.Dataset:
    """Return the wanted traces in their order, from `traces` (recorded, time). Places are map coordinates."""
    in_place = np.array_equal(recorded.table, wanted.table)
    if method.write == "removed" and not (in_place or method.separates):
        raise UserError("`write: removed` needs the recorded positions as the wanted ones, or a rejected region.")
    survey = held_survey(traces, recorded, axis, method.domain)
    prepared = Prepared(
        job=_job(method, in_place, velocity is not None),
        overwrite=False,
        layouts=[],
        survey=survey.folder,
        picks=Picks("velocity", velocity) if velocity else None,
        survey_key="",
    )
    plan = make_plan(prepared, survey, None if in_place else partial(_listed, wanted, method.domain))
    assert plan.listed
    order = survey.folder.get("order") if in_place else np.argsort(plan.listed.tiles.number(wanted), kind="stable")
    plan = plan.writing_to(HeldFolder("wanted", arrays={"position": wanted.table[order]}))
    plan = study(serially, plan, prepared.job.conditioning, Journal())
    windows = range(len(plan.tiling))
    checks = (find_unreachable(plan, WindowWork(number, (), "")) for number in windows)
    if plan.method.within_gathers and (error := never_recorded(plan, checks)):
        raise error
    sites = np.arange(plan.result.sites)
    residuals: list[dict[str, Array]] = []

    def pieces() -> Iterator[dict[str, Array]]:
        for number in windows:
            solved = estimate_window(plan, number)
            residuals.append(solved.residuals)
            yield solved.arrays

    tiles = range(len(plan.tiles.tiling) if plan.tiles else 0)
    leakage = (estimate_tile(plan, tile, (residuals_in(plan, tile, one) for one in residuals)) for tile in tiles)
    blended, tally = blend_sites(plan, sites, pieces(), leakage)
    recipe = plan.recipe.but(outcome=tally.outcome())
    for warning in recipe.all_warnings:
        log.warning("%s", warning)
    as_wanted = np.argsort(order)
    return _dataset({name: values[as_wanted] for name, values in blended.items()}, wanted, axis, recipe)


def _dataset(arrays: dict[str, Array], wanted: Positions, axis: TimeAxis, recipe: Recipe) -> xarray.Dataset:
    """Return the arrays under the names of a result store, so that the same code reads both."""
    variables = {name: (("trace", "time"), arrays[name]) for name in ("amplitude", *recipe.method.volumes)}
    variables["position"] = ("trace", "coordinate"), wanted.table
    by_trace = {name: ("trace", arrays[name].ravel()) for name in ("live", "expected_q", "distance")}
    described = {"version": __version__, "recipe": recipe.model_dump(mode="json")}
    dataset = xarray.Dataset(variables | by_trace, {"time": axis.times}, {"seisreg": described})
    dataset["expected_q"].attrs["units"] = "dB"
    return dataset


def _listed(wanted: Positions, domain: Domain, grid: Grid) -> Listed:
    extent = extremes(grid, wanted.key(domain))
    return Listed(TileIndex.of(Tiles.covering(grid, domain, extent), wanted), extent, np.abs(wanted.table).max())


def _job(method: Method, in_place: bool, has_velocity: bool) -> Job:
    """Return the job that these arrays would be as files. Its paths name the arguments, and are never opened."""
    job = {
        "input": "traces",
        "velocity": "velocity" if has_velocity else None,
        "target": "input" if in_place else {"kind": "traces", "positions": "wanted"},
        "method": method,
        "output": "wanted.zarr",
    }
    return Job.model_validate(job)
