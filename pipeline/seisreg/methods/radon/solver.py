"""A window, gather by gather and line by line."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Floats, Samples
from seisreg.methods.protocol import Estimate, Window
from seisreg.methods.radon.band import Band, Coarse
from seisreg.methods.radon.dips import slope_range
from seisreg.methods.radon.fits import Fit, fit_fx, fit_local, fit_stolt
from seisreg.methods.radon.gathers import gather_numbers, members
from seisreg.methods.radon.lines import Line, by_distance, lines_of
from seisreg.methods.radon.settings import FrequencyDomain, Radon, RadonLocal, RadonStolt
from seisreg.methods.radon.transforms.stolt import ApexGrid, apex_samples
from seisreg.signal.axis import TimeAxis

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
        if number < 0:
            continue
        rows = known[number][window.traces[known[number]].any(axis=1)]  # a trace of zeros is a hole, not a measurement
        if not len(rows):
            continue
        peak = np.abs(window.traces[rows]).max()
        traces = window.traces[rows] / peak
        distance, twin = cKDTree(recorded[rows]).query(wanted[sites])
        twin[distance > SAME_PLACE] = -1
        for line, fit in _fits(
            method, traces, window.trace_weights()[rows], recorded[rows], wanted[sites], window.axis
        ):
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
    part *= _live_samples(traces[line.rows])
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


def _live_samples(traces: Samples) -> Array:
    """Return the mask from the first sample of each trace that is not zero to its last."""
    live = traces != 0
    return np.logical_or.accumulate(live, axis=1) & np.logical_or.accumulate(live[:, ::-1], axis=1)[:, ::-1]


def _lines(method: Radon, recorded: Array, wanted: Array) -> list[Line]:
    if method.gather == "cmp" and method.reciprocal:
        return by_distance(recorded, wanted)
    if isinstance(method, FrequencyDomain):
        return lines_of(recorded, wanted, outward=method.curved or not method.wants_nmo)
    return lines_of(recorded, wanted, outward=isinstance(method, RadonLocal) and not method.wants_nmo)


def _has_aperture(line: Line) -> bool:
    return len(line.rows) > 2 and np.ptp(line.recorded) > max(SAME_PLACE, 1e-3 * np.abs(line.recorded).max())


def _fits(
    method: Radon, traces: Samples, weights: Floats, recorded: Array, wanted: Array, axis: TimeAxis
) -> Iterator[tuple[Line, Fit]]:
    band = Band.of(traces, axis.interval)
    lines = _lines(method, recorded, wanted)
    steepest = _steepest(traces, lines, axis, band) if isinstance(method, RadonStolt) else 0.0
    if isinstance(method, RadonStolt) and len(lines) > 1 and steepest:
        reach = np.vstack([recorded, wanted])
        apexes = np.prod(ApexGrid.around(reach, 0.5 / (band.highest * steepest), axis.times[-1] / steepest).shape)
        if apexes * apex_samples(Coarse.up_to(band.highest, axis).axis) <= MOST_CELLS:
            whole = Line(np.arange(len(recorded)), np.arange(len(wanted)), recorded, wanted)
            yield whole, fit_stolt(method, traces, weights, recorded, axis, band, steepest, reach)
            return
    for line in lines:
        if not len(line.sites):
            continue
        if not _has_aperture(line):
            yield line, _nearest(method, traces[line.rows], line.recorded)
        elif isinstance(method, RadonStolt):
            line = Line(line.rows, line.sites, line.recorded[:, None], line.wanted[:, None])
            reach = np.vstack([line.recorded, line.wanted])
            yield (
                line,
                fit_stolt(method, traces[line.rows], weights[line.rows], line.recorded, axis, band, steepest, reach),
            )
        elif isinstance(method, RadonLocal):
            yield line, fit_local(method, traces[line.rows], weights[line.rows], line.recorded, axis, band)
        else:
            assert isinstance(method, FrequencyDomain)
            yield line, fit_fx(method, traces[line.rows], weights[line.rows], line.recorded, axis, band)


def _steepest(traces: Samples, lines: list[Line], axis: TimeAxis, band: Band) -> float:
    """Return the largest slowness along the lines; zero if none is long enough to tell."""
    ranges = [slope_range(traces[n.rows], n.recorded, axis.interval, band) for n in lines if _has_aperture(n)]
    return float(np.quantile(np.abs(ranges).max(axis=1), 0.75)) if ranges else 0.0


def _nearest(method: Radon, traces: Samples, x: Array) -> Fit:
    """Return a fit that repeats the nearest trace and rejects nothing, for too few traces to tell moveouts apart."""
    return Fit(lambda at, terms: traces[np.abs(at[:, None] - x).argmin(axis=1)] * terms, np.array(True), {})
