"""The trials of one test area: which traces are withheld, and which of them are scored."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from seisreg.arrays import Floats, Indices, Mask, subset
from seisreg.geometry.positions import Positions, nearest_distance
from seisreg.methods.alft.events.solver import wavelength
from seisreg.methods.alft.settings import PATCH_REACH
from seisreg.methods.protocol import Window
from seisreg.signal.spectrum import dominant_period
from seisreg.validation.lattice import chessboard
from seisreg.validation.places import Surroundings
from seisreg.validation.sentinels import NEAREST
from seisreg.validation.splits import FEWEST, HOLE, SHARE, TWIN_BINS, Units, decimated, holes, twins
from seisreg.validation.strips import likest_strip

CORE_TRACES = 5000  # the probes lie among so many, about one window of the method with the smallest
FEW_TRACES = 600  # give up their traces in turns, until half as many have gone into the fits
ALIASING_STEP = 0.38  # wavelengths: the finest lattice of midpoints that aliases
BATCHES = 3
HARDER = 1.4  # a trial whose gaps are this much wider than the job's is scored at lower frequencies


@dataclass(frozen=True)
class Trial:
    area: int
    hidden: Mask  # by recorded trace of the area: what no candidate may see
    probes: Indices  # the hidden traces that are scored
    batches: list[Indices]  # of the probes, each close together in offset
    widening: float = 1.0  # the median gap in the trial divided by that in the job
    sentinels: int = 0  # so many of the last probes are lone traces


def pose(area: int, window: Window, patch: tuple[float, float] | None) -> list[Trial]:
    if np.count_nonzero(window.traces.any(axis=1)) < FEWEST:
        return []
    units, random = Units.of(window.recorded, window.wanted), np.random.default_rng(0)
    regions = list(_regions(window, patch))
    batches = [near for near, _ in regions]
    interpolates = np.median(nearest_distance(window.recorded, window.wanted, False)) > _tolerance(window)
    is_small = not units.are_gathers and len(units.places) < FEW_TRACES
    if is_small or (units.in_even_row and interpolates):
        step = 2 if units.in_even_row and interpolates else FEWEST
        turns = int(np.clip(FEW_TRACES / 2 / len(units.places), 2, step)) if is_small else 1
        hidden = [decimated(units, step, turn * step // turns) for turn in range(turns)]
        return [trial for one in hidden for trial in _trial(area, window, units, one, batches)]
    least_step = max(ALIASING_STEP * wavelength(window, dominant_period(window.traces)), _tolerance(window))
    if not units.are_gathers and (board := chessboard(window.recorded.midpoint, window.wanted.midpoint, least_step)):
        return [replace(trial, widening=board[1]) for trial in _trial(area, window, units, board[0], batches)]
    return _trial(area, window, units, np.any([holes(units, *region, random) for region in regions], axis=0), batches)


def pose_widest_gap(area: int, is_whole_job: bool, window: Window, patch: tuple[float, float] | None) -> list[Trial]:
    """What the run meets that the holes lack: the edge that it reaches past, or a strip as wide as its widest gaps.

    An area within a larger survey cannot know of those elsewhere, so there the strip is wider.
    """
    some = subset(len(window.wanted), FEW_TRACES)
    recorded, own = window.recorded, Surroundings.of(window.recorded, window.wanted[some], True, 0.0).width
    width = max(np.quantile(own, 1 - SHARE / FEWEST), np.median(own) * (HARDER if is_whole_job else FEWEST / 2))
    reach, least = np.array(window.bin_size), CORE_TRACES
    if patch and not window.is_line:  # the probes then take one patch
        reach, least = PATCH_REACH * np.array(patch), NEAREST
        width = min(width, reach[0])
    # Wanted traces much further out will be dead, whatever the trial shows.
    widest = window.wanted[some][np.argsort(np.abs(own - width), kind="stable")[: int(SHARE * len(own)) + 1]]
    if not (strip := likest_strip(recorded, widest, max(float(width), _tolerance(window)), reach, least)):
        return []
    heard = window.traces.any(axis=1)
    inside = np.flatnonzero(strip.hidden & strip.near & heard)
    if not len(probes := inside[subset(len(inside), FEW_TRACES // 2)]):
        return []
    hidden = strip.hidden | twins(recorded[probes], recorded, _tolerance(window))
    return [Trial(area, hidden, probes, [np.arange(len(probes))])] if np.sum(heard & ~hidden) >= FEWEST / 2 else []


def _tolerance(window: Window) -> float:
    return TWIN_BINS * min(window.bin_size)


def _near_offset(positions: Positions, anchor: Floats, reach: float) -> Mask:
    return np.abs(positions.offset - anchor).max(axis=1) <= reach


def _regions(window: Window, patch: tuple[float, float] | None) -> Iterator[tuple[Mask, Indices]]:
    """The recorded traces among which each batch of probes is drawn, and the wanted traces that it stands for."""
    recorded, wanted = window.recorded, window.wanted
    away = np.abs(recorded.midpoint - np.median(wanted.midpoint, axis=0)).max(axis=1)
    count = CORE_TRACES // BATCHES if window.is_line else CORE_TRACES
    central = away <= np.sort(away)[min(count, len(away) - 1)]
    free, found = central.copy(), 0
    if patch and not window.is_line:
        free &= away <= PATCH_REACH * patch[0]
        reach = PATCH_REACH * patch[1]
        covered = wanted.distance.clip(max=recorded.distance.max() - reach / 2)
        shortest, longest = np.quantile(covered, [SHARE / FEWEST, 1 - SHARE])
        lengths = np.linspace(shortest, longest, int(np.clip(np.ptp(covered) / reach + 1, 2, BATCHES)))
        for anchor in wanted.offset[np.abs(wanted.distance - lengths[:, None]).argmin(axis=1)]:
            near = free & (_near_offset(recorded, anchor, reach) | _near_offset(recorded, -anchor, reach))
            if near.sum() >= NEAREST:
                free &= ~near
                found += 1
                yield near, np.flatnonzero(_near_offset(wanted, anchor, reach))
    if not found:
        yield central, np.arange(len(wanted))


def _trial(area: int, window: Window, units: Units, hidden: Mask, regions: list[Mask]) -> list[Trial]:
    recorded, tolerance = window.recorded, _tolerance(window)
    usable = np.flatnonzero(hidden & np.any(regions, axis=0) & window.traces.any(axis=1))
    probes = np.sort(usable[subset(len(usable), FEW_TRACES)])
    if not len(probes):
        return []
    # The reciprocals of a lost shot may well have been recorded. They stay as near to the probes as to wanted traces.
    distances = nearest_distance(recorded, window.wanted, False)
    own, swapped = np.median(distances), np.median(nearest_distance(recorded, window.wanted.swapped(), False))
    hidden = hidden | twins(recorded[probes], recorded, tolerance, reciprocity=False)
    if not units.are_gathers or swapped > tolerance:
        hidden |= twins(
            recorded[probes].swapped(), recorded, max(HOLE * min(own, swapped) * units.are_gathers, tolerance), False
        )
    if not window.traces[~hidden].any():
        return []
    gap = np.median(distances[distances > tolerance]) if distances.max() > tolerance else tolerance  # of the unrecorded
    widening = np.median(nearest_distance(recorded[~hidden], recorded[probes], False)) / gap
    widening = min(widening, 2.0) if widening >= HARDER and own > tolerance else 1.0
    # Lone traces show what a run's sentinels may expect. A single gather has none, and few traces to spare.
    spare = [np.flatnonzero(near & ~hidden & window.traces.any(axis=1)) for near in regions]
    count = 2 * NEAREST // len(regions) * (len(recorded) >= FEW_TRACES)
    lone = np.concatenate([rows[subset(len(rows), min(count, len(rows) // FEWEST))] for rows in spare])
    if len(lone):
        probes, hidden = np.concatenate([probes, lone]), hidden | twins(recorded[lone], recorded, tolerance)
    batches: list[Indices] = [batch for near in regions if len(batch := np.flatnonzero(near[probes]))]
    return [Trial(area, hidden, probes, batches, float(widening), len(lone))]
