"""A strip of withheld traces that poses the job's widest gaps: a lost sail line, a run of lost shots, or an edge.

It is either opened among the traces or peeled off their edge: whichever makes its deepest traces lie among the rest
as the wanted ones do.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Floats, Mask, Points, subset
from seisreg.geometry.positions import Positions
from seisreg.validation import policy
from seisreg.validation.places import AZIMUTH_STEP, SURROUNDING, Surroundings

THINNING = 16  # among one trace in so many, a wanted one's neighbours reach across a wide hole


@dataclass(frozen=True)
class Strip:
    hidden: Mask  # by recorded trace
    near: Mask  # the traces about the strip's axis, of which the hidden ones can be scored


@dataclass(frozen=True)
class _Axis:
    """Where each recorded trace lies from a centre, in the measure of `geometry.positions.nearest_distance`."""

    along: Floats
    aside: Floats  # as a share of the reach in midpoint and in offset

    @classmethod
    def through(cls, recorded: Positions, centre: Points, direction: Points, reach: Floats) -> _Axis:
        either = np.stack([recorded.table, recorded.swapped().table]) - centre
        moves = either[np.linalg.norm(either, axis=2).argmin(axis=0), np.arange(len(recorded))]
        aside = Positions.from_table(moves - np.outer(moves @ direction, direction))
        lengths = np.column_stack([np.abs(part).max(axis=1) for part in (aside.midpoint, aside.offset)])
        return cls(moves @ direction / np.sqrt(2), (lengths / reach).max(axis=1))

    def peeled(self, near: Mask, width: float) -> Mask:
        """Return the edge at the centre, to this width. Most of the traces `near` the axis stay."""
        return self.along > max(-width, float(np.quantile(self.along[near], 2 / 3)))

    def opened(self, near: Mask, width: float) -> Mask:
        """Return a strip of this width on each side, where it leaves most traces beside its poorer side."""
        along = np.sort(self.along[near])
        middles = np.quantile(along, np.linspace(0, 1, SURROUNDING))
        ends = np.searchsorted(along, middles + width * np.array([[-2], [-1], [1], [2]]))
        counts = np.diff(ends, axis=0).min(axis=0)
        return np.abs(self.along - middles[counts.argmax()]) < width


def _way_out(recorded: Positions, wanted: Positions) -> tuple[Points, Points]:
    """Return a recorded trace that faces these wanted ones, and the direction to them.

    Of all such traces it is one in dense data, since a thin corner has too few to withhold.
    """
    known = np.vstack([recorded.table, recorded.swapped().table])
    asked = wanted.table[subset(len(wanted), SURROUNDING)]
    tree = cKDTree(known, balanced_tree=False)
    facing = known[tree.query(asked)[1]]
    best = int(tree.query(facing, [min(policy.STRIP_TRACES, len(known))])[0].argmin())
    away = asked - facing
    alike = away[np.abs(away @ away[best]) >= np.linalg.norm(away, axis=1) * np.linalg.norm(away[best]) / 2]
    # The spread of the traces breaks a tie, as where the wanted ones are the recorded ones.
    direction = np.linalg.eigh(alike.T @ alike + 1e-9 * np.cov(recorded.table.T, ddof=0))[1][:, -1]
    direction *= 1 if direction @ away[best] >= 0 else -1
    # A change of azimuth counts for little, so the strip lies across the rest of the way.
    x, y = asked[best, 2:] - asked[best, :2]
    turning = np.array([y, -x, -y, x]) / (np.sqrt(2) * np.hypot(x, y) + 1e-9)
    direction -= (1 - AZIMUTH_STEP) * (direction @ turning) * turning
    return facing[best], direction / np.linalg.norm(direction)


def _setting(recorded: Positions, wanted: Positions) -> Floats:
    """Return the logarithms of the width and of the leverage from afar, for the most remote of these traces."""
    wanted = wanted[subset(len(wanted), policy.STRIP_TRACES)]
    widths = Surroundings.of(recorded, wanted, True, 0.0).width
    remote = widths >= np.quantile(widths, 1 - policy.REMOTE_SHARE)
    thinned = recorded[subset(len(recorded), max(len(recorded) // THINNING, SURROUNDING))]
    return np.log(
        [np.median(widths[remote]), 1 + np.median(Surroundings.of(thinned, wanted[remote], True, 0.0).leverage)]
    )


def likest_strip(recorded: Positions, wanted: Positions, gap: float, reach: Floats, least: int) -> Strip | None:
    """Return a strip with so wide a `gap`, like the `wanted` traces'. None, if it would leave no trace around.

    It is scored within `reach` of its axis, in midpoint and in offset, or on the `least` traces nearest to that.
    """
    target = np.array([np.log(gap), _setting(recorded, wanted)[1]])
    found = []
    axis = _Axis.through(recorded, *_way_out(recorded, wanted), reach)
    limit = max(np.sort(axis.aside)[:least][-1], 1)
    near = axis.aside <= limit
    around = axis.aside <= 3 / 2 * limit
    for shape in (axis.opened, axis.peeled):
        width = gap
        for _ in range(2):  # real gaps beside a strip add to its width, so that is adjusted once
            hidden = shape(near, width)
            if not (hidden & near).any() or np.sum(near & ~hidden) < policy.SEEN_TRACES:
                break
            misfit = _setting(recorded[around & ~hidden], recorded[hidden & near]) - target
            found.append((np.abs(misfit).sum(), Strip(hidden, near)))
            width /= np.exp(misfit[0])
    return min(found, key=lambda one: one[0])[1] if found else None
