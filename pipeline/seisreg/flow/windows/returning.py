"""The work of one tile of leakage: from its windows' residuals to a piece for each shard that it touches."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Array, Indices, Samples, add_rows
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.window import as_written, residuals_url, returned_url, working_axis
from seisreg.formats import storage
from seisreg.geometry.velocity import VelocityField
from seisreg.leakage.returning import returned
from seisreg.methods.auto.settings import picked_velocity
from seisreg.steps.rate import decimated, interpolated
from seisreg.store import pieces


@dataclass(frozen=True)
class TileWork:
    number: int
    windows: tuple[int, ...]  # that feed it
    shards: tuple[int, ...]  # that still wait for it
    name: str
    threads: int = 1

    def __str__(self) -> str:
        return self.name.replace("window", "tile of leakage")


def in_tiles(plan: Plan) -> Plan:
    """Return the plan with its tiles of leakage as its windows."""
    assert plan.tiles
    return replace(plan, tiling=plan.tiles.tiling)


def leakage_url(plan: Plan, shard: int, tile: int) -> str:
    return plan.result.folder.work("pieces", shard, f"leakage-{tile}")


def imaging_velocity(plan: Plan) -> VelocityField:
    assert plan.recipe.leakage
    return plan.velocity or picked_velocity(plan.recipe.leakage.velocity)


def blended_residuals(parts: Iterable[dict[str, Array]]) -> tuple[Indices, Samples]:
    """Return rising rows of the survey and their residuals, averaged over the windows as the output is."""
    parts = [part for part in parts if len(part["rows"])]
    if not parts:
        return np.empty(0, int), np.empty((0, 0), np.float32)
    rows = np.unique(np.concatenate([part["rows"] for part in parts]))
    sums = np.zeros((len(rows), parts[0]["left"].shape[1]), np.float32)
    weights = np.zeros(len(rows), np.float32)
    while parts:
        part = parts.pop(0)
        at = np.searchsorted(rows, part["rows"])
        add_rows(sums, at, part["left"], part["weights"])
        weights[at] += part["weights"]
    counted = weights > 0  # an edited trace has no weight
    sums /= np.where(counted, weights, 1)[:, None]
    return (rows, sums) if counted.all() else (rows[counted], sums[counted])


def estimate_tile(plan: Plan, tile: int, parts: Iterable[dict[str, Array]], threads: int = 1) -> dict[str, Array]:
    """Return the tile's sites, and what each array of samples gets back there, if anything."""
    sites, weights, wanted = in_tiles(plan).wanted(tile)
    rows, residuals = blended_residuals(parts)
    arrays: dict[str, Array] = {"sites": sites}
    if not (len(sites) and len(rows)):
        return arrays
    assert plan.recipe.leakage
    to_local = plan.result.grid.to_local
    recorded = plan.survey.positions(rows).mapped(to_local)
    wanted = wanted.mapped(to_local)
    axis = working_axis(plan, plan.survey.longest_offset)
    residuals, coarse = decimated(residuals, axis, plan.recipe.coarsening)
    velocity = imaging_velocity(plan)
    balance = plan.recipe.balance
    if balance:  # or the noise of loud times would spread over the quiet ones
        residuals *= balance.gains(recorded.distance, coarse)
    # A change between vintages may be too weak to stand out, so each gets back all that its traces agree on.
    everywhere = bool(plan.vintages)
    for vintage, name in enumerate(plan.result.samples_names):
        own = np.flatnonzero(plan.survey.members(rows) == vintage) if plan.vintages else slice(None)
        traces = returned(
            plan.recipe.leakage, residuals[own], recorded[own], wanted, coarse, velocity, everywhere, threads
        )
        if traces is not None:
            if balance:
                traces /= balance.gains(wanted.distance, coarse)
            traces = interpolated(traces, axis, plan.recipe.coarsening)
            traces = as_written(plan, traces, wanted, axis).reshape(len(sites), -1)
            arrays[name] = np.multiply(traces, weights.astype(np.float32)[:, None], out=traces)
    return arrays


def run_tile(plan: Plan, work: TileWork) -> None:
    if not storage.exists(returned_url(plan, work.number)):
        parts = (pieces.load(residuals_url(plan, work.number, window)) for window in work.windows)
        arrays = estimate_tile(plan, work.number, parts, work.threads)
        owners = plan.result.shard_of(arrays["sites"])
        for shard in work.shards:
            piece = {name: values[owners == shard] for name, values in arrays.items()}
            pieces.save(leakage_url(plan, shard, work.number), piece)
        storage.write(returned_url(plan, work.number), b"", lasting=False)
    storage.remove(residuals_url(plan, work.number))
