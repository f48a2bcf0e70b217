"""A window, gather by gather and line by line."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Samples
from seisreg.methods.protocol import Estimate, Window
from seisreg.methods.radon.fits import Fit, fit_fx, fit_local, fit_nearest, fit_stolt
from seisreg.methods.radon.gathers import Line, by_distance, gather_numbers, lines_of, members
from seisreg.methods.radon.settings import FrequencyDomain, Radon, RadonLocal, RadonStolt
from seisreg.methods.radon.spread import Band, Spread, slope_range
from seisreg.methods.radon.transforms.stolt import ApexGrid, apex_samples
from seisreg.signal.axis import TimeAxis
from seisreg.signal.mute import apply_mute, live_ranges

SAME_PLACE = 0.02  # length units: what rounding to the centimetres of a header can do
MOST_CELLS = 6_000_000  # in one Stolt panel on two axes; a larger gather goes line by line


def solve(method: Radon, window: Window) -> Estimate:
    """Return the wanted traces. Those outside every recorded gather stay zero."""
    known, asked = map(members, gather_numbers(window.recorded, window.wanted, method.domain, window.bin_size))
    sign = -1 if method.gather == "receiver" else 1
    recorded = sign * window.recorded.offset
    wanted = sign * window.wanted.offset
    result = np.zeros((len(wanted), window.axis.samples), np.float32)
    chosen = defaultdict(list)
    for number, sites in asked.items():
        rows = known.get(number, sites[:0])
        rows = rows[window.traces[rows].any(axis=1)]  # a trace of zeros is a hole, not a measurement
        if not len(rows):
            continue
        peak = np.abs(window.traces[rows]).max()
        traces = window.traces[rows] / peak
        distance, twin = cKDTree(recorded[rows]).query(wanted[sites])
        twin[distance > SAME_PLACE] = -1
        band = Band.of(traces, window.axis.interval)
        gather = Spread(traces, window.trace_weights()[rows], recorded[rows], window.axis, band)
        for line, fit in _fits(method, gather, wanted[sites]):
            result[sites[line.sites]] = peak * _written(method, fit, line, traces, twin[line.sites], window.axis)
            for name, value in fit.chosen.items():
                chosen[name].append(value)
    return Estimate(result, {name: float(np.median(values)) for name, values in chosen.items()})


def _written(method: Radon, fit: Fit, line: Line, traces: Samples, twin: Array, axis: TimeAxis) -> Array:
    """Return the kept or the removed part. `twin` is the recorded trace at each wanted place, or -1.

    What the job's region names is modelled. The other part, where a trace was recorded, is all the rest of that trace.
    """
    if method.region is None:
        return fit.predict(line.wanted, fit.kept)
    terms = fit.kept if method.keep else ~fit.kept
    gate = method.region.gate(axis.times)
    named = (method.write == "kept") == (method.keep is not None)
    part = gate * fit.predict(line.recorded, terms)
    if not named:
        part = traces[line.rows] - part
    apply_mute(part, live_ranges(traces[line.rows]))
    place = np.full(len(traces) + 1, -1)
    place[line.rows] = np.arange(len(line.rows))
    result = part[place[twin]]
    new = place[twin] < 0
    if new.any() and fit.interpolate:
        result[new] = fit.interpolate(part, line.wanted[new])
    elif new.any():
        part = gate * fit.predict(line.wanted[new], terms)
        result[new] = part if named else fit.predict(line.wanted[new], np.array(True)) - part
    return result


def _lines(method: Radon, recorded: Array, wanted: Array) -> list[Line]:
    if method.gather == "cmp" and method.reciprocal:
        return by_distance(recorded, wanted)
    if isinstance(method, FrequencyDomain):
        return lines_of(recorded, wanted, outward=method.curved or not method.wants_nmo)
    return lines_of(recorded, wanted, outward=isinstance(method, RadonLocal) and not method.wants_nmo)


def _has_aperture(line: Line) -> bool:
    return len(line.rows) > 2 and np.ptp(line.recorded) > max(SAME_PLACE, 1e-3 * np.abs(line.recorded).max())


def _fits(method: Radon, gather: Spread, wanted: Array) -> Iterator[tuple[Line, Fit]]:
    """Yield the fit of each line that has wanted traces, or one of the whole gather. Its `x` are offset vectors."""
    lines = [(line, replace(gather[line.rows], x=line.recorded)) for line in _lines(method, gather.x, wanted)]
    ranges = [slope_range(spread) for line, spread in lines if isinstance(method, RadonStolt) and _has_aperture(line)]
    steepest = float(np.quantile(np.abs(ranges).max(axis=1), 0.75)) if ranges else 0.0
    if isinstance(method, RadonStolt) and len(lines) > 1 and steepest:
        spacing = 0.5 / (gather.band.highest * steepest)
        apexes = ApexGrid.around(np.vstack([gather.x, wanted]), spacing, gather.axis.times[-1] / steepest)
        if np.prod(apexes.shape) * apex_samples(gather.coarse.axis) <= MOST_CELLS:
            whole = Line(np.arange(len(gather.x)), np.arange(len(wanted)), gather.x, wanted)
            yield whole, fit_stolt(method, gather, wanted, steepest)
            return
    for line, spread in lines:
        if not len(line.sites):
            continue
        if not _has_aperture(line):
            yield line, fit_nearest(spread)
        elif isinstance(method, RadonStolt):
            line = replace(line, recorded=line.recorded[:, None], wanted=line.wanted[:, None])
            yield line, fit_stolt(method, replace(spread, x=line.recorded), line.wanted, steepest)
        elif isinstance(method, RadonLocal):
            yield line, fit_local(method, spread)
        elif isinstance(method, FrequencyDomain):
            yield line, fit_fx(method, spread)
