"""Overlapping tiles of wanted traces, and a window solved in tiles of the size that a method likes."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from seisreg.arrays import Floats, Indices, Points, add_rows
from seisreg.methods.protocol import Estimate, Method, Window
from seisreg.signal.tapers import Partition

LEAST_TRACES = 2500  # about half of the smallest window of any method


class Tile(NamedTuple):
    rows: Indices  # the points under its taper, rising
    taper: Floats  # at each of them
    span: Points  # its lowest and its highest corner


def tiles(points: Points, size: ArrayLike, overlap: ArrayLike, covered: Points | None = None) -> Iterator[Tile]:
    """Yield the tiles that hold any of the points, (point, axis). Their tapers sum to one.

    They are the fewest equal ones within `size`, overlap included, that span the points or those given as `covered`.
    """
    covered = points if covered is None else covered
    limits = np.broadcast_arrays(covered.min(axis=0), covered.max(axis=0), size, overlap)
    axes = [Partition.even(*axis) for axis in zip(*limits, strict=True)]
    pieces = [
        [(axis.taper(number, along), axis.span(number)) for number in range(len(axis))]
        for axis, along in zip(axes, points.T, strict=True)
    ]
    for sides in itertools.product(*pieces):
        tapers, spans = zip(*sides, strict=True)
        taper = np.prod(tapers, axis=0)
        if len(rows := np.flatnonzero(taper > 0)):
            yield Tile(rows, taper[rows], np.transpose(spans))


def within_halo(method: Method, window: Window) -> Indices:
    """Return the recorded traces within half of the method's halo of the wanted ones. Those beyond add little."""
    if method.within_gathers or window.sampling is None:
        return np.arange(len(window.recorded))
    known = window.recorded.midpoint
    asked = window.wanted.midpoint
    beyond = np.maximum(asked.min(axis=0) - known, known - asked.max(axis=0)).max(axis=1)
    halo = max(np.multiply(method.window_shape(window.sampling).halo, window.bin_size))
    return np.flatnonzero(beyond <= max(halo / 2, np.sort(beyond)[min(LEAST_TRACES, len(beyond) - 1)]))


def in_own_windows(method: Method, window: Window, solve: Callable[[Window], Estimate]) -> Estimate:
    """Return the blend of what `solve` makes of each tile, from a full window of recorded traces around it."""
    if window.sampling is None or method.within_gathers:
        return solve(window)
    shape = method.window_shape(window.sampling)
    known, asked = (ends.midpoint / window.bin_size for ends in (window.recorded, window.wanted))
    traces = np.zeros((len(asked), window.axis.samples), np.float32)
    for here, taper, _ in tiles(asked, shape.size, shape.overlap, asked[window.asked]):
        checks = int(np.count_nonzero(here >= len(asked) - window.checks))
        own = asked[here[: len(here) - checks or None]]
        centre = (own.min(axis=0) + own.max(axis=0)) / 2
        inside = (np.abs(known - centre) <= np.array(shape.size) / 2 + shape.halo).all(axis=1)
        part = window.ignoring(~inside) if inside[window.counted].any() else window
        estimate = solve(replace(part, wanted=window.wanted[here], per_site=1, checks=checks))
        if len(here) == len(asked) and (taper == 1).all():
            return Estimate(estimate.traces)
        add_rows(traces, here, estimate.traces, taper)
    return Estimate(traces)
