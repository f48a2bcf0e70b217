"""The one writer of a result shard, which sums its windows' pieces in the order of their numbers."""

from __future__ import annotations

import json
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from seisreg.arrays import Array
from seisreg.flow.windows.blend import blend_sites
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.returning import leakage_url
from seisreg.flow.windows.window import piece_url
from seisreg.formats import storage
from seisreg.store import pieces
from seisreg.store.writer import Done, Writer, write_once

COPIED_COLUMNS = ("position", "order", "header")  # from the survey, where the target is the input


@dataclass(frozen=True)
class MergeWork:
    shard: int
    windows: tuple[int, ...]
    tiles: tuple[int, ...] = ()  # of leakage

    def __str__(self) -> str:
        return f"shard {self.shard} of the result"


def merge_shard(plan: Plan, work: MergeWork) -> Done:
    folder = plan.result.folder
    done = write_once(folder, plan.result.record.key, "merge", work.shard, lambda writer: _merge(plan, work, writer))
    storage.remove(folder.work("pieces", work.shard))
    return done


def _merge(plan: Plan, work: MergeWork, writer: Writer) -> dict[str, Any]:
    """Return the median of what the method chose in the shard's windows, and its tally, once it is written."""
    result = plan.result
    region = result.region(work.shard)
    sites = result.sites_in(region)
    chosen = defaultdict(list)

    def load(window: int) -> dict[str, Array]:
        piece = pieces.load(piece_url(plan, work.shard, window))
        if len(piece["sites"]):
            for name, value in json.loads(str(piece["chosen"])).items():
                chosen[name].append(value)
        return piece

    leakage = (pieces.load(leakage_url(plan, work.shard, tile)) for tile in work.tiles)
    arrays, tally = blend_sites(plan, sites, map(load, work.windows), leakage)
    for name, values in arrays.items():
        writer.write(name, region, values)
    for name in COPIED_COLUMNS if plan.in_place else ():
        writer.write(name, region, plan.survey.folder.rows(name, sites))
    return {"chosen": {name: float(np.median(values)) for name, values in chosen.items()}, "tally": tally.packed()}
