"""A window that was cut for another purpose, solved in windows of the size that a method likes."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seisreg.arrays import Indices
from seisreg.methods.protocol import Estimate, Method, Window
from seisreg.signal.tapers import Partition

LEAST_TRACES = 2500  # about half of the smallest window of any method


def within_halo(method: Method, window: Window) -> Indices:
    """The recorded traces around the wanted ones, as far as half of the method's halo. Those beyond add little."""
    if method.within_gathers or window.sampling is None:
        return np.arange(len(window.recorded))
    known, asked = window.recorded.midpoint, window.wanted.midpoint
    beyond = np.maximum(asked.min(axis=0) - known, known - asked.max(axis=0)).max(axis=1)
    halo = max(np.multiply(method.window_shape(window.sampling).halo, window.bin_size))
    return np.flatnonzero(beyond <= max(halo / 2, np.sort(beyond)[min(LEAST_TRACES, len(beyond) - 1)]))


def in_own_windows(method: Method, window: Window, solve: Callable[[Window], Estimate]) -> Estimate:
    """However few the wanted traces, `solve` is given a full window of recorded ones around them."""
    if window.sampling is None or method.within_gathers:
        return solve(window)
    shape = method.window_shape(window.sampling)
    known, asked = (ends.midpoint / window.bin_size for ends in (window.recorded, window.wanted))
    first, second = (
        Partition.even(along.min(), along.max(), size, overlap)
        for along, size, overlap in zip(asked[window.asked].T, shape.size, shape.overlap, strict=True)
    )
    traces = np.zeros((len(asked), window.axis.samples), np.float32)
    for column, row in itertools.product(range(len(first)), range(len(second))):
        taper = (first.taper(column, asked[:, 0]) * second.taper(row, asked[:, 1])).astype(np.float32)
        if not len(here := np.flatnonzero(taper > 0)):
            continue
        checks = int(np.count_nonzero(here >= len(asked) - window.checks))
        own = asked[here[: len(here) - checks or None]]
        centre = (own.min(axis=0) + own.max(axis=0)) / 2
        inside = (np.abs(known - centre) <= np.array(shape.size) / 2 + shape.halo).all(axis=1)
        part = window.ignoring(~inside) if inside[window.counted].any() else window
        traces[here] += (
            taper[here, None] * solve(replace(part, wanted=window.wanted[here], per_site=1, checks=checks)).traces
        )
    return Estimate(traces)
