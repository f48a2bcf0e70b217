"""The client's side of the trials: it hands (candidate, trial, probes) to the workers, and scores what comes back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Floats, Indices, Mask, Samples, subset
from seisreg.cluster.tasks import Each
from seisreg.flow.study.posing import FEW_TRACES, Trial
from seisreg.flow.study.predicting import Areas, Candidate, Screens, in_area, outline, predict, shaped, truth_of
from seisreg.geometry.positions import Positions
from seisreg.methods.auto.candidates import cost
from seisreg.methods.protocol import Method, Window
from seisreg.methods.subwindows import within_halo
from seisreg.signal.quality import energies
from seisreg.validation.places import Places
from seisreg.validation.scoring import Score, decibels, noise_share, sample_factors, steady_shares
from seisreg.validation.search import RACED
from seisreg.validation.splits import FEWEST, SHARE, neighbourhoods

Value = TypeVar("Value")
OVERHEAD_SECONDS = 4.0  # of any job, in starting, reading and writing
REPORTED = 4  # one group of probes in so many has no say in any choice, and gives the figure that is reported


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __str__(self) -> str:
        named = [argument.method.name for argument in self.arguments if isinstance(argument, Candidate)]
        return f"a trial of {named[0]}" if named else "a test area"


def _answer(areas: Areas, call: _Call) -> Any:
    return call.function(areas, *call.arguments)


@dataclass(frozen=True)
class Workers:
    each: Each
    areas: Areas

    def map(self, function: Callable[..., Value], arguments: Sequence[tuple[Any, ...]]) -> list[Value]:
        """`function` takes the areas first."""
        return self.each("study", _answer, self.areas, [_Call(function, one) for one in arguments]) if arguments else []

    def ask(self, function: Callable[..., Value], *arguments: Any) -> Value:
        """Of the first area, whose window `function` takes last."""
        return self.map(in_area, [(0, function, *arguments)])[0]

    @cached_property
    def outlines(self) -> list[Window]:
        return self.map(outline, [(number,) for number in range(len(self.areas.areas))])

    def wanted_places(self, reciprocity: bool) -> Places:
        """Of some of the wanted traces in every area."""
        some = [replace(w, wanted=w.wanted[subset(len(w.wanted), FEW_TRACES)]) for w in self.outlines]
        return Places.joined([window.places(reciprocity) for window in some])


@dataclass(frozen=True)
class _Piece:
    """One task's worth of probes."""

    trial: int
    probes: Indices  # of that trial
    rows: Indices  # the same, among the probes of all trials
    seconds: float


class TrialSet:
    """Trials whose probes are scored together. Every array of traces here has a row a probe, as it is scored."""

    def __init__(self, workers: Workers, in_holes: list[Trial], in_strips: list[Trial], screens: Screens) -> None:
        self.workers, self.trials, self.screens, self.in_holes = (
            workers,
            [*in_holes, *in_strips],
            screens,
            len(in_holes),
        )
        windows = [workers.outlines[trial.area] for trial in self.trials]
        self.seen = [
            replace(w.with_recorded(~t.hidden), wanted=w.recorded[t.probes])
            for w, t in zip(windows, self.trials, strict=True)
        ]
        self.axis, self.widening = windows[0].axis, float(np.median([trial.widening for trial in in_holes]))
        self.positions = Positions.from_table(np.vstack([window.wanted.table for window in self.seen]))
        self.is_in_strip = np.arange(len(self.positions)) >= sum(len(trial.probes) for trial in in_holes)
        self.is_lone = np.concatenate([np.arange(len(t.probes))[::-1] < t.sentinels for t in self.trials])
        self.is_in_hole = ~self.is_in_strip & ~self.is_lone
        self._places: dict[bool, Places] = {}

        truths, by_trial, clear = zip(*workers.map(truth_of, [(trial, screens) for trial in self.trials]), strict=True)
        self.recorded, holes = np.vstack(truths), self.is_in_hole
        weights = np.concatenate(by_trial)
        self.factors = sample_factors(self.recorded, self.axis.interval, windows[0].taper, weights > 0)
        self.factors *= np.vstack(clear)
        self._shaping = (
            _shaping((self.recorded * self.factors)[holes], self.axis.interval, self.widening)
            if self.widening > 1
            else None
        )
        if self._shaping:
            self.recorded[~self.is_in_strip] = shaped(
                self.recorded[~self.is_in_strip], self.axis.interval, self._shaping
            )
        self.truth = self.recorded * self.factors
        self.groups = neighbourhoods(self.positions, int(np.clip(holes.sum() // FEWEST**2, 1, FEWEST)))
        self.reporting = holes & (self.groups % REPORTED == REPORTED - 1)
        self._strip_share, in_strip = self._strip_in_job()
        self.say = (holes * ~self.reporting + in_strip) * weights  # in the choices
        self._predicted: dict[Candidate, Samples] = {}
        self._done: dict[Candidate, Mask] = {}
        self._steady: dict[Candidate, Floats] = {}
        self._pieces: dict[Method, list[_Piece]] = {}
        self._job_costs: dict[Method, float] = {}

    def places(self, reciprocity: bool) -> Places:
        """With gaps as wide as those of the job that each probe stands for."""
        if reciprocity not in self._places:
            places = Places.joined([window.places(reciprocity) for window in self.seen])
            self._places[reciprocity] = places.narrowed(np.where(self.is_in_strip, 1, self.widening))
        return self._places[reciprocity]

    def _strip_in_job(self) -> tuple[float, Floats]:
        """The share of the wanted traces that are more isolated than the holes, and the probes that speak for them.

        The more isolated a probe is, the larger its error, and the less it counts.
        """
        wanted, own = self.workers.wanted_places(True).isolation, self.places(True).isolation
        least, most = np.quantile(own[self.is_in_hole], 1 - SHARE), np.quantile(wanted, 1 - SHARE)
        speaks = self.is_in_strip & (own > least) & (own < most) & (self.widening == 1)
        share = max(float(np.mean(wanted > least)) - SHARE, 0) * (speaks.sum() >= FEWEST)
        return share, speaks * (share > 0) * np.square(least / own)

    def _balance(self, first: Candidate) -> None:
        """Once: the strip gets its share of the first candidate's error, which would else drown that in the holes."""
        errors = energies((self._predicted[first] - self.recorded) * self.factors) * self.say + 1e-300
        odds = self._strip_share / (1 - self._strip_share)
        self.say[self.is_in_strip] *= odds * errors[self.is_in_hole].sum() / errors[self.is_in_strip].sum()
        self._strip_share = 0.0

    def run(self, candidates: Sequence[Candidate], racing: Candidate | None = None, whole: bool = False) -> None:
        """`whole`: also the trials that have no say."""
        work = [
            (candidate, piece)
            for candidate in dict.fromkeys(candidates)
            for piece in self._left(candidate, racing, whole)
        ]
        work.sort(key=lambda task: -task[1].seconds)  # so that the workers finish together
        calls = [
            (
                self.trials[piece.trial],
                self.screens,
                candidate,
                piece.probes,
                self._shaping if piece.trial < self.in_holes else None,
            )
            for candidate, piece in work
        ]
        for (candidate, piece), traces in zip(work, self.workers.map(predict, calls), strict=True):
            self._predicted.setdefault(candidate, np.zeros_like(self.truth))[piece.rows] = traces
            self._done.setdefault(candidate, np.zeros(len(self.truth), bool))[piece.rows] = True
            self._steady.pop(candidate, None)
        if self._strip_share and not racing and candidates:
            self._balance(candidates[0])

    def trial_cost(self, candidate: Candidate, racing: Candidate | None = None) -> float:
        return sum(piece.seconds for piece in self._left(candidate, racing))

    def job_cost(self, candidates: Sequence[Candidate]) -> float:
        areas, window = self.workers.areas, self.workers.outlines[self.trials[0].area]
        wanted = areas.areas[self.trials[0].area].wanted_traces
        for method in {candidate.method for candidate in candidates} - self._job_costs.keys():
            self._job_costs[method] = cost(method, window, wanted) * max(areas.plan.result.traces / wanted, 1)
        return OVERHEAD_SECONDS + sum(self._job_costs[candidate.method] for candidate in candidates)

    def predicted(self, candidate: Candidate) -> Samples:
        """Unscaled, as `recorded` is."""
        return self._predicted[candidate]

    def score(self, candidate: Candidate, like: Candidate | None = None) -> Score:
        """On the probes that have a say."""
        misfits, done = self._predicted[candidate] - self.recorded, self._done[candidate]
        if candidate not in self._steady:
            self._steady[candidate] = np.zeros(len(done))
            self._steady[candidate][done] = steady_shares(misfits[done], self.factors[done], self.axis.interval)
        rows = self._done[like or candidate] & (self.say > 0)
        errors = energies(misfits[rows] * self.factors[rows]) * self.say[rows]
        noise = noise_share(self._steady[candidate][rows] @ errors / (errors.sum() + 1e-300))
        return Score(energies(self.truth[rows]) * self.say[rows], errors, self.groups[rows], float(noise))

    def blind_db(self, predicted: Samples, rows: Mask | None = None) -> float:
        """Q of the probes that have no say, or of others."""
        if rows is None:
            rows = self.reporting if self.truth[self.reporting].any() else self.is_in_hole
        misfits = (predicted[rows] - self.recorded[rows]) * self.factors[rows]
        return decibels(energies(self.truth[rows]).sum(), energies(misfits).sum())

    def _left(self, candidate: Candidate, racing: Candidate | None, whole: bool = False) -> list[_Piece]:
        """A race is held where the current candidate has most of its error."""
        pieces = [piece for piece in self._cut(candidate.method) if whole or self.say[piece.rows].any()]
        if racing:
            errors = energies((self._predicted[racing] - self.recorded) * self.factors) * self.say
            pieces = sorted(pieces, key=lambda piece: -errors[piece.rows].sum() / (piece.seconds + 1e-9))[
                : -(-len(pieces) // RACED)
            ]
        return [piece for piece in pieces if candidate not in self._done or not self._done[candidate][piece.rows].all()]

    def _cut(self, method: Method) -> list[_Piece]:
        if method not in self._pieces:
            self._pieces[method] = [
                piece for number in range(len(self.trials)) for piece in self._cut_trial(method, number)
            ]
        return self._pieces[method]

    def _cut_trial(self, method: Method, number: int) -> list[_Piece]:
        """By offset for a method that fits patches. Else the middle comes apart, if it costs far less than all."""
        trial, window = self.trials[number], self.seen[number]
        first, wider = (
            sum(len(earlier.probes) for earlier in self.trials[:number]),
            method.for_wider_gaps(trial.widening),
        )

        def piece(probes: Indices) -> _Piece:
            part = replace(window, wanted=window.wanted[probes])
            part = part if wider.patch_size else part.with_recorded(within_halo(wider, part))
            return _Piece(number, probes, first + probes, cost(wider, part, len(probes)))

        if method.patch_size and not window.is_line:
            # Without reciprocity, opposite offsets lie in patches of their own.
            offsets = window.wanted.offset
            sides = [(offsets[batch] @ offsets[batch[0]] >= 0) | method.reciprocal for batch in trial.batches]
            halves = (
                batch[side == which]
                for batch, side in zip(trial.batches, sides, strict=True)
                for which in (True, False)
            )
            return [piece(half) for half in halves if len(half)]
        midpoints = window.wanted.midpoint
        order = np.argsort(np.abs(midpoints - np.median(midpoints, axis=0)).max(axis=1), kind="stable")
        middle, rest = (np.sort(rows) for rows in np.split(order, [len(order) // RACED]))
        whole = piece(np.arange(len(order)))
        return (
            [piece(middle), piece(rest)]
            if len(middle) >= FEWEST and piece(middle).seconds < whole.seconds / 2
            else [whole]
        )


def _shaping(truth: Samples, interval: float, widening: float) -> tuple[Floats, Floats]:
    """A filter that gives frequency f the weight that the data have at f times `widening`, for which it stands."""
    hertz = scipy.fft.rfftfreq(truth.shape[1], interval)
    power = uniform_filter1d((np.abs(scipy.fft.rfft(truth)) ** 2).sum(axis=0, dtype=float), len(hertz) // 40 + 1)
    power = np.maximum(power, 1e-9 * power.max() + 1e-30)
    return hertz, np.minimum(np.sqrt(np.interp(widening * hertz, hertz, power, right=0) / power), 4)
