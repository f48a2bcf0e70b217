"""Splitters: which recorded traces of a window a blind test withholds, and which of those it scores."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from seisreg.arrays import Floats, Indices, Mask, subset
from seisreg.geometry.positions import Positions, nearest_distance
from seisreg.validation import policy
from seisreg.validation.lattice import aliasing_step, chessboard
from seisreg.validation.places import Surroundings
from seisreg.validation.splits import Split, Units, decimated, holes, twins
from seisreg.validation.strips import likest_strip


@dataclass(frozen=True)
class Geometry:
    """All that a splitter knows of a window."""

    recorded: Positions
    wanted: Positions
    is_live: Mask  # by recorded trace
    tolerance: float  # within which two positions are one
    is_line: bool = False
    wavelength: float = 0.0  # of the dominant frequency, if there is a velocity to tell it by
    reach: tuple[float, float] | None = None  # of one patch from its centre, in midpoint and offset, if it has patches


class Splitter(Protocol):
    def splits(self, geometry: Geometry) -> list[Split]:
        """Return the splits of a window, which are none if it has too few traces."""


@dataclass(frozen=True)
class LikeTheJob:
    """Poses the job's own problem: whole shots if new shots are wanted, and else holes as wide as the real gaps."""

    def splits(self, geometry: Geometry) -> list[Split]:
        recorded = geometry.recorded
        wanted = geometry.wanted
        if np.count_nonzero(geometry.is_live) < policy.TRIAL_TRACES:
            return []
        units = Units.of(recorded, wanted)
        regions = list(_regions(geometry))
        batches = [near for near, _ in regions]
        interpolates = np.median(nearest_distance(recorded, wanted, False)) > geometry.tolerance
        is_small = not units.are_gathers and len(units.places) < policy.SMALL_GATHER
        is_even = units.in_even_row and interpolates
        if is_small or is_even:
            step = 2 if is_even else policy.SMALL_GATHER_STEP
            turns = policy.TURNS if is_small else 1
            hidden = [decimated(units, step, turn * step // turns) for turn in range(turns)]
            return [split for one in hidden for split in _split(geometry, units, one, batches)]
        least_step = aliasing_step(geometry.wavelength, geometry.tolerance)
        if not units.are_gathers and (board := chessboard(recorded.midpoint, wanted.midpoint, least_step)):
            return [replace(split, widening=board[1]) for split in _split(geometry, units, board[0], batches)]
        random = np.random.default_rng(0)
        return _split(geometry, units, np.any([holes(units, *region, random) for region in regions], axis=0), batches)


@dataclass(frozen=True)
class WidestGap:
    """Poses what the run meets and the holes lack: the edge that it reaches past, or a strip as wide as its gaps."""

    is_whole_job: bool  # an area within a larger survey cannot know of the gaps elsewhere, so its strip is wider

    def splits(self, geometry: Geometry) -> list[Split]:
        recorded = geometry.recorded
        wanted = geometry.wanted[subset(len(geometry.wanted), policy.PLACED_TRACES)]
        widths = Surroundings.of(recorded, wanted, True, 0.0).width
        least_width = np.median(widths) * policy.STRIP_WIDTHS[0 if self.is_whole_job else 1]
        width = float(max(np.quantile(widths, policy.WIDEST_GAPS), least_width))
        reach = np.full(2, geometry.tolerance / policy.TWIN_BINS)
        least = policy.CORE_TRACES
        if geometry.reach and not geometry.is_line:  # the probes then take one patch
            reach = np.array(geometry.reach)
            least = policy.BATCH_TRACES
            width = min(width, geometry.reach[0])
        # Wanted traces much further out will be dead, whatever the trial shows.
        alike = np.argsort(np.abs(widths - width), kind="stable")[: int(policy.STRIP_LIKE_SHARE * len(widths)) + 1]
        if not (strip := likest_strip(recorded, wanted[alike], max(width, geometry.tolerance), reach, least)):
            return []
        inside = np.flatnonzero(strip.hidden & strip.near & geometry.is_live)
        if not len(probes := inside[subset(len(inside), policy.MOST_PROBES // 2)]):
            return []
        hidden = strip.hidden | twins(recorded[probes], recorded, geometry.tolerance)
        if np.sum(geometry.is_live & ~hidden) < policy.SEEN_TRACES:
            return []
        return [Split(hidden, probes, [np.arange(len(probes))])]


def _near_offset(positions: Positions, anchor: Floats, reach: float) -> Mask:
    return np.abs(positions.offset - anchor).max(axis=1) <= reach


def _regions(geometry: Geometry) -> Iterator[tuple[Mask, Indices]]:
    """Yield the recorded traces among which a batch of probes is drawn, and the wanted traces that it stands for."""
    recorded = geometry.recorded
    wanted = geometry.wanted
    away = np.abs(recorded.midpoint - np.median(wanted.midpoint, axis=0)).max(axis=1)
    count = policy.CORE_TRACES // policy.PROBE_BATCHES if geometry.is_line else policy.CORE_TRACES
    central = away <= np.sort(away)[min(count, len(away) - 1)]
    found = 0
    if geometry.reach and not geometry.is_line:
        free = central & (away <= geometry.reach[0])
        reach = geometry.reach[1]
        covered = wanted.distance.clip(max=recorded.distance.max() - reach / 2)
        shortest, longest = np.quantile(covered, [policy.NEAREST_BATCH, policy.FURTHEST_BATCH])
        lengths = np.linspace(shortest, longest, int(np.clip(np.ptp(covered) / reach + 1, 2, policy.PROBE_BATCHES)))
        for anchor in wanted.offset[np.abs(wanted.distance - lengths[:, None]).argmin(axis=1)]:
            near = free & (_near_offset(recorded, anchor, reach) | _near_offset(recorded, -anchor, reach))
            if near.sum() >= policy.BATCH_TRACES:
                free &= ~near
                found += 1
                yield near, np.flatnonzero(_near_offset(wanted, anchor, reach))
    if not found:
        yield central, np.arange(len(wanted))


def _split(geometry: Geometry, units: Units, hidden: Mask, regions: list[Mask]) -> list[Split]:
    """Return the split that scores the `hidden` traces in these regions, if there are any and some are left."""
    recorded = geometry.recorded
    tolerance = geometry.tolerance
    usable = np.flatnonzero(hidden & np.any(regions, axis=0) & geometry.is_live)
    probes = np.sort(usable[subset(len(usable), policy.MOST_PROBES)])
    if not len(probes):
        return []
    # The reciprocals of a lost shot may well have been recorded. They stay as near to the probes as to wanted traces.
    distances = nearest_distance(recorded, geometry.wanted, False)
    usual_gap = np.median(distances)
    reciprocal_gap = np.median(nearest_distance(recorded, geometry.wanted.swapped(), False))
    hidden = hidden | twins(recorded[probes], recorded, tolerance, reciprocity=False)
    if not units.are_gathers or reciprocal_gap > tolerance:
        radius = policy.HOLE * min(usual_gap, reciprocal_gap) if units.are_gathers else 0
        hidden |= twins(recorded[probes].swapped(), recorded, max(radius, tolerance), False)
    if not geometry.is_live[~hidden].any():
        return []
    widening = 1.0
    if usual_gap > tolerance:
        posed_gap = np.median(nearest_distance(recorded[~hidden], recorded[probes], False))
        ratio = float(posed_gap / np.median(distances[distances > tolerance]))
        widening = min(ratio, policy.MOST_WIDENING) if ratio >= policy.HARDER else 1.0
    lone = _lone_traces(geometry, hidden, regions)
    if len(lone):
        probes = np.concatenate([probes, lone])
        hidden = hidden | twins(recorded[lone], recorded, tolerance)
    batches: list[Indices] = [batch for near in regions if len(batch := np.flatnonzero(near[probes]))]
    return [Split(hidden, probes, batches, widening, len(lone))]


def _lone_traces(geometry: Geometry, hidden: Mask, regions: list[Mask]) -> Indices:
    """Return traces to withhold singly. A single gather has no sentinels in its run, and few traces to spare."""
    count = policy.LONE_TRACES // len(regions) if len(geometry.recorded) >= policy.SMALL_GATHER else 0
    spare = [np.flatnonzero(near & ~hidden & geometry.is_live) for near in regions]
    return np.concatenate([rows[subset(len(rows), min(count, int(policy.LONE_SHARE * len(rows))))] for rows in spare])
