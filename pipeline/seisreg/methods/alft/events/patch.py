"""The anti-leakage iteration in one patch: pick the strongest events, subtract them, refit all, and look again."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from seisreg.arrays import Floats, Indices, Mask, Points, Samples, batches
from seisreg.methods.alft.events.aligned import Guide
from seisreg.methods.alft.events.azimuth import AzimuthMoveout
from seisreg.methods.alft.events.dense import as_matrix, matrix
from seisreg.methods.alft.events.fit import Events, Rules, evaluate, make_work, place_gates, visit
from seisreg.methods.alft.events.scan import AXES, Scan, has_aliases
from seisreg.methods.alft.events.shifts import OVERRUN, Traces, make_gates, make_traces
from seisreg.numerics.lanes import WIDTH, rounded_up

GATE_PERIODS = 4.2  # at least: it holds a wavelet whole; in a longer gate, events of different dip must share a surface
SMOOTHING_PERIODS = 1.5  # over which a waveform's power is compared with the noise's
SIGNIFICANCE = 0.25  # times the logarithm of the cells scanned: the power over the noise's that chance gives a stack
SHRINKAGE = 0.45  # of that
SIBLING_GATES = 0.2  # along one picked surface, gates down to this share of the best one's energy are taken
SEARCHES = 2  # Gauss-Newton steps from a pick's cell to its curved surface
RIDGE = 1e-5  # keeps the polynomials tame where a patch has no traces
ROUGHEST = 0.5 / RIDGE  # the least damping alone holds a rougher function down, as across a spread of streamers
QUIET = 1e-3  # a frame this far below the loudest is held to no tighter a tolerance than that level
NOISY = 0.1  # of the energy, if so much is left
NOISY_TRACES = 2  # times as many are then fitted, if the patch has them, since each averages some noise away
# What a change of time at the recorded traces counts for, beside the law of azimuth. A pick was scanned without that
# law, and may well move; a fitted event has been subtracted from the traces, and may not.
PICK_LOYALTY = 0.3
FITTED_LOYALTY = 30.0
SETTLED = 0.003  # of what is left of a frame: an event that changed by less sits out a round of refits
AGEING = 2  # and that change then counts so many times more, since others have changed around it
UNEXPLAINED = 0.006  # of the explained energy: what is left beyond it may be noise, which must not hide a gain


@dataclass(frozen=True)
class Effort:
    rounds: int  # of scanning and picking, at most
    least_share: float  # one scan gives picks down to this share of its strongest
    least_gain: float  # a frame is done when a round removes less than this share of what was left
    last_refits: int
    tolerance_db: float  # no event is picked this far below its frame
    frequencies: tuple[float, float, int]  # scanned: from, to, how many; in dominant frequencies
    picks: int = 4  # in one frame from one scan
    overlap: float = 0.0  # of patches, as a share of their side
    picking_traces: int = 1050  # on which events are found; all of a patch's join for the last refits
    picking_degree: int | None = None  # of the polynomials until the last refits, if it is lower
    most_traces: int = 2900  # of a patch: more add little, and the cost would follow the fold
    stiffness: float = 3.5  # how much less power a waveform is expected to have for each degree of its polynomial
    neighbours: int = 64  # from which the residual is carried to a wanted trace, at most; 0 to leave it
    noisy_refits: int = 0  # more of them on noisy data, where each is held back by its shrinkage


@dataclass(frozen=True)
class Patch:
    """Coordinates run from -1 to 1 on four axes, and are 0 on an axis without extent."""

    recorded: Points  # (trace, 4)
    wanted: Points  # (trace, 4)
    weights: Floats  # (recorded,) float32
    shifts: Floats  # (4,): the most periods by which an event may move across each axis
    stiffness: Floats  # (4,): how much less power a waveform is expected to have for each degree along the axis
    # Where the traces cannot show how events change with azimuth: makes the law for that, from φ on the four axes.
    azimuth_law: Callable[[Callable[[Points], Floats]], AzimuthMoveout] | None = None


class PatchTraces(NamedTuple):
    """A patch's traces, where they lie among a window's."""

    traces: Samples  # (trace, time) of the window
    rows: Indices
    live: Indices  # (row, 2): outside this range a trace is zero
    scale: float  # brings the samples to 1 at most, so that their powers fit float32


def exponents(present: Mask, degree: int) -> Indices:
    """Return (function, 4): the powers of the axes present, up to a degree; 1 and the linear ones first."""
    every = itertools.product(*(range(degree + 1 if here else 1) for here in present))
    return np.array(sorted((row for row in every if sum(row) <= degree), key=lambda row: (sum(row), [-n for n in row])))


def _roughness(powers: Indices, stiffness: Floats) -> Floats:
    """Return (function,): how much less power is expected of each waveform than of the first, for which it is 0."""
    return np.prod(stiffness**powers, axis=1) * powers.any(axis=1)


def _worth_fitting(powers: Indices, stiffness: Floats) -> Indices:
    """Return the powers that are not too rough. The linear ones always stay, for a pick's slownesses."""
    return powers[(_roughness(powers, stiffness) < ROUGHEST) | (powers.sum(axis=1) <= 1)]


def _basis(places: Points, powers: Indices) -> Floats:
    """Return (trace, function): φ."""
    polynomials = legvander(places.T.astype(np.float32), powers.max()).transpose(0, 2, 1)  # (axis, degree, trace)
    return np.ascontiguousarray(polynomials[np.arange(AXES), powers].prod(axis=1).T)


def _ramp(length: int, edge: float) -> Floats:
    """Return a taper that rises as a sine over `edge` samples at both ends."""
    inside = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(inside / edge, 1)).astype(np.float32)


class Pursuit:
    """`period` is in samples.

    The traces come in a random order, since events are picked on the first of them, and fitted to `most_traces`.
    """

    def __init__(self, patch: Patch, recorded: PatchTraces, period: float, degree: int, effort: Effort) -> None:
        self.patch = patch
        self.effort = effort
        self.samples = recorded.traces.shape[1]
        self.period = period
        live = recorded.live
        picking = slice(min(effort.picking_traces, effort.most_traces))
        self.gate = max(rounded_up(math.ceil(GATE_PERIODS * period), WIDTH // 2), WIDTH)
        # A frame outlasts the steepest event that it is scanned for.
        self.hop = int(max(2 * self.gate, patch.shifts.max() * period))
        self.span = self.hop + self.gate // 2  # in which the gates of one pick are placed
        self.margin = self.span + OVERRUN
        self.powers = _worth_fitting(exponents(patch.shifts > 0, degree), patch.stiffness)
        self.functions = int(np.sum(self.powers.sum(axis=1) <= (effort.picking_degree or degree)))  # in use so far
        self.residual = np.zeros((len(live), self.samples + 2 * self.margin), np.float32)
        self.live = live + self.margin
        for batch in batches(len(live)):
            inside = self.residual[batch, self.margin : -self.margin]
            np.multiply(recorded.traces[recorded.rows[batch]], np.float32(recorded.scale), out=inside)
        self.basis = _basis(patch.recorded, self.powers)
        self.wanted_basis = _basis(patch.wanted, self.powers)
        self.azimuth = patch.azimuth_law and patch.azimuth_law(lambda places: _basis(places, self.powers))
        self.frames = self.margin - self.gate // 2 + np.arange(live[:, 0].min(), live[:, 1].max(), self.hop)
        frequencies = np.linspace(*effort.frequencies) / period
        taper = _ramp(self.hop + self.gate, self.gate)
        frequencies = frequencies[frequencies < 0.5]
        shifts = patch.shifts * period
        aliases = has_aliases(patch.recorded, patch.wanted, shifts * frequencies.max())
        self.scan = Scan(patch.recorded[picking], patch.weights[picking], shifts, frequencies, taper, aliases)
        self.significance = SIGNIFICANCE * np.log(self.scan.cells + 1)
        self._fit_to(picking)
        self.starts = np.empty(self.span // self.gate + 1, np.float32)
        self.spans = make_gates(self.traces, self.span)
        most = len(self.frames) * effort.rounds * effort.picks * len(self.starts)
        shape = most, self.functions
        self.events = Events(
            np.zeros(shape, np.float32),
            np.zeros((*shape, rounded_up(self.gate, WIDTH)), np.float32),
            np.zeros(most, np.float32),
        )
        self.owners: list[int] = []  # the frame of each event

    def _traces(self, rows: slice) -> Traces:
        """Return these traces for the kernels. They share their samples with `residual`."""
        basis = self.basis[rows, : self.functions]
        return make_traces(self.residual[rows], self.live[rows], self.patch.weights[rows], basis)

    def _fit_to(self, rows: slice) -> None:
        """From here on, events are fitted to these traces."""
        self.traces = self._traces(rows)
        self.gates = make_gates(self.traces, self.gate)
        self.rules = self._rules(rows)
        self.work = make_work(len(self.traces.samples), self.functions, self.gate)

    def _rules(self, rows: slice) -> Rules:
        period = self.period
        basis = self.basis[rows, : self.functions]
        weights = self.patch.weights[rows]
        lags = np.abs(np.subtract.outer(np.arange(self.gate), np.arange(self.gate)))
        smoother = np.maximum(1 - lags / (SMOOTHING_PERIODS * period), 0)
        rooted = np.ascontiguousarray(basis * np.sqrt(weights)[:, None], np.float32)
        return Rules(
            period=float(period),
            roughness=_roughness(self.powers[: self.functions], self.patch.stiffness),
            ramp=as_matrix(_ramp(self.gate, self.gate / 4)[None] ** 2),
            smoother=as_matrix(np.pad(smoother / smoother.sum(axis=0), (0, -self.gate % WIDTH))),
            chance=float(weights @ weights / weights.sum()),
            shrinkage=float(SHRINKAGE * self.significance),
            ridge=RIDGE,
            rooted=as_matrix(rooted),
            gram=as_matrix(rooted.T @ rooted),
        )

    def run(self) -> Samples:
        """Return the wanted traces, (wanted, time)."""
        energies = np.array([self._stack_energy(start) for start in self.frames])
        at_first = energies.copy()
        least = np.maximum(energies, QUIET * energies.max(initial=0)) * 10 ** (-self.effort.tolerance_db / 10)
        busy: Indices = np.flatnonzero(energies > least)
        for _ in range(self.effort.rounds):
            if not len(busy):
                break
            power = self.scan.power(self.traces.samples, self.frames[busy])
            busy = self._pick(busy, power, least)
            self._refit(self._unsettled(busy, energies))
            left = np.array([self._stack_energy(start) for start in self.frames[busy]])
            signal_left = np.minimum(energies[busy], UNEXPLAINED * (at_first[busy] - left))
            gained = energies[busy] - left > self.effort.least_gain * np.maximum(signal_left, 0)
            energies[busy] = left
            busy = busy[gained]
        is_noisy = energies.sum() > NOISY * at_first.sum()
        fitted = slice(self.effort.most_traces * (NOISY_TRACES if is_noisy else 1))
        self._subtract(slice(len(self.traces.samples), fitted.stop))
        self._raise_degree()
        self._fit_to(fitted)
        for _ in range(self.effort.last_refits + is_noisy * self.effort.noisy_refits):
            self._refit(np.arange(len(self.owners)))
        self._subtract(slice(len(self.traces.samples), None))
        self.events.surfaces[:] = self._turned(self.events.surfaces, FITTED_LOYALTY)
        return self._evaluate()

    def _turned(self, surfaces: Floats, loyalty: float) -> Floats:
        return self.azimuth.turned(surfaces, self.margin - self.gate / 2, loyalty) if self.azimuth else surfaces

    def guide(self) -> Guide:
        """Return the events, and what they leave of all traces, once it has run."""
        surfaces = self.events.surfaces[: len(self.owners)].copy()
        surfaces[:, 0] += self.gate / 2
        energies = np.square(self.events.waveforms[: len(self.owners), 0]).sum(axis=1)
        return Guide(self.residual, self.margin, self.basis, surfaces, energies, self.gate)

    def _raise_degree(self) -> None:
        surfaces, waveforms, changes = (values[: len(self.owners)] for values in self.events)
        more = (0, len(self.powers) - self.functions)
        self.functions = len(self.powers)
        self.events = Events(np.pad(surfaces, ((0, 0), more)), np.pad(waveforms, ((0, 0), more, (0, 0))), changes)

    def _subtract(self, rows: slice) -> None:
        """The events so far, from traces that have had no part in the fit."""
        if len(self.residual[rows]):
            self._add_events(self._traces(rows), -1.0)

    def _add_events(self, traces: Traces, sign: float) -> None:
        found = Events(*(values[: len(self.owners)] for values in self.events))
        evaluate(traces, make_gates(traces, self.gate), found, sign)

    def _stack_energy(self, start: int) -> float:
        """Return what a frame's weighted stack would have if all its traces were alike."""
        frame = self.traces.samples[:, start : start + self.hop + self.gate]
        weights = self.traces.weights[: len(frame)]
        return float(weights @ np.vecdot(frame, frame) * weights.sum())

    def _pick(self, frames: Indices, power: Floats, least: Floats) -> Indices:
        """Return the frames that had new events, which are fitted and subtracted. `least` is an energy by frame."""
        before = len(self.owners)
        present = self.patch.shifts > 0
        scanned, slownesses = self.scan.picks(power, self.effort.picks, self.effort.least_share)
        surfaces = np.zeros((len(scanned), self.functions), np.float32)
        surfaces[:, 0] = self.frames[frames[scanned]] + self.gate // 4
        surfaces[:, 1 : 1 + present.sum()] = slownesses[:, present]
        ramp = self.rules.ramp[0, : self.gate]
        work = np.stack([matrix(1, self.span)] * 2)
        for frame, surface in zip(frames[scanned].tolist(), self._turned(surfaces, PICK_LOYALTY), strict=True):
            limits = float(least[frame]), float(self.significance * self.rules.chance), SIBLING_GATES
            if count := place_gates(self.traces, self.spans, surface, ramp, limits, work, self.starts):
                new = slice(len(self.owners), len(self.owners) + count)
                self.events.surfaces[new] = surface
                self.events.surfaces[new, 0] = self.starts[:count]
                self._visit(np.arange(new.start, new.stop), SEARCHES)
                self.owners += [frame] * count
        return np.unique(self.owners[before:]).astype(int)

    def _unsettled(self, frames: Indices, energies: Floats) -> Indices:
        """Return the events of these frames that are due for a refit. `energies` are the stacks' of all frames."""
        limits = np.full(len(self.frames), np.inf)
        limits[frames] = SETTLED * energies[frames] / self.traces.weights.sum()
        changes = self.events.changes[: len(self.owners)]
        changes *= AGEING
        return np.flatnonzero(changes > limits[self.owners])

    def _refit(self, events: Indices) -> None:
        """Frame by frame, so that the samples in use stay in the processor's cache."""
        self._visit(events[np.argsort(np.take(self.owners, events), kind="stable")], 0)

    def _visit(self, which: Indices, searches: int) -> None:
        visit(self.traces, self.gates, self.events, which, self.rules, self.work, searches)

    def _evaluate(self) -> Samples:
        count = len(self.patch.wanted)
        samples = np.zeros((count, self.traces.samples.shape[1]), np.float32)
        everywhere = np.tile([0, self.samples], (count, 1)) + self.margin
        self._add_events(make_traces(samples, everywhere, np.ones(count), self.wanted_basis), 1.0)
        return samples[:, self.margin : -self.margin]
