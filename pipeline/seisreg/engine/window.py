"""The work of one window: read its traces, run the method, and leave a piece for each shard that it touches."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numpy as np

from seisreg.engine.plan import Plan
from seisreg.formats import storage
from seisreg.geometry.positions import Array, Positions, nearest_distance
from seisreg.methods.protocol import Window
from seisreg.methods.wrap import apply_method
from seisreg.store import pieces


@dataclass(frozen=True)
class WindowWork:
    number: int
    shards: tuple[int, ...]  # those that still wait for it
    name: str

    def __str__(self) -> str:
        return self.name


def piece_url(plan: Plan, shard: int, window: int) -> str:
    return plan.result.folder.work("pieces", shard, window)


def as_window(plan: Plan, traces: Array, recorded: Positions, wanted: Positions, per_site: int = 1) -> Window:
    """From map positions to what a method is given."""
    grid = plan.result.grid
    ends = recorded.mapped(grid.to_local), wanted.mapped(grid.to_local)
    return Window(traces, *ends, plan.survey.axis, grid.bin_size, plan.velocity, per_site)


def estimate_window(plan: Plan, number: int) -> tuple[dict[str, Array], dict[str, float]]:
    """Arrays by site, none if the window is empty, and what the method chose."""
    sites, weights, wanted = plan.wanted(number)
    rows, recorded = plan.recorded(number)
    if not len(sites) or not len(rows):
        return {"sites": sites[:0]}, {}
    window = as_window(plan, plan.survey.amplitudes(rows), recorded, wanted, plan.result.per_site)
    estimate = apply_method(plan.method, window, np.searchsorted(rows, sites) if plan.in_place else None)
    if not np.isfinite(estimate.traces).all():
        raise FloatingPointError(f"{plan.method.name} gave samples that are not finite")
    distance = nearest_distance(window.recorded, window.wanted, plan.method.reciprocity)
    arrays = {
        "sites": sites,
        "weights": weights,
        "amplitude": estimate.traces.reshape(len(sites), -1),
        "distance": distance.reshape(len(sites), -1).astype(np.float32),
    }
    return arrays | estimate.volumes, estimate.chosen


def run_window(plan: Plan, work: WindowWork) -> None:
    urls = {shard: piece_url(plan, shard, work.number) for shard in work.shards}
    if all(storage.exists(url) for url in urls.values()):
        return
    arrays, chosen = estimate_window(plan, work.number)
    owners = plan.result.shard_of(arrays["sites"])
    for shard, url in urls.items():
        # An empty piece is written too: the merge can then tell a window without traces from one that was lost.
        piece = {name: values[owners == shard] for name, values in arrays.items()}
        pieces.save(url, piece | {"chosen": np.array(json.dumps({name: float(chosen[name]) for name in chosen}))})


def find_unreachable(plan: Plan, work: WindowWork) -> tuple[int, Array]:
    """How many of the window's wanted traces lie in gathers that were never recorded, and the first of them."""
    wanted, grid = plan.wanted(work.number)[2], plan.result.grid
    if not len(wanted):
        return 0, wanted.table
    ends = plan.recorded(work.number)[1].mapped(grid.to_local), wanted.mapped(grid.to_local)
    lost = plan.method.unreachable(*ends, grid.bin_size)
    return len(lost), wanted.table[lost[:1]]
