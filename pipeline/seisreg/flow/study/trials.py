"""The client's side of the trials: it hands (candidate, trial, probes) to the workers, and scores what comes back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Floats, Indices, Mask, Samples
from seisreg.flow.study.journal import Journal
from seisreg.flow.study.predicting import Shaping, Trial, Workers, predict, shaped, truth_of
from seisreg.geometry.positions import Positions
from seisreg.signal.quality import energies
from seisreg.steps.pipeline import Pipeline
from seisreg.steps.rate import coarsened
from seisreg.validation import policy
from seisreg.validation.gains import Knots
from seisreg.validation.places import Places
from seisreg.validation.scoring import Score, decibels, noise_share, steady_shares
from seisreg.validation.splits import neighbourhoods
from seisreg.validation.weights import Weights


@dataclass(frozen=True)
class _Piece:
    """One task's worth of probes."""

    trial: int
    probes: Indices  # of that trial
    rows: Indices  # the same, among the probes of all trials
    seconds: float


class TrialSet:
    """Trials whose probes are scored together. Every array of traces here has a row a probe.

    The truth gets all the conditioning of `steps`, and a candidate any part of it.
    """

    def __init__(
        self, workers: Workers, in_holes: list[Trial], in_strips: list[Trial], steps: Pipeline, journal: Journal
    ) -> None:
        self.workers = workers
        self.trials = [*in_holes, *in_strips]
        self.steps = steps
        self.journal = journal
        self.in_holes = len(in_holes)
        splits = [trial.split for trial in self.trials]
        windows = [workers.outlines[trial.area] for trial in self.trials]
        self.seen = [
            replace(window.with_recorded(~split.hidden), wanted=window.recorded[split.probes])
            for window, split in zip(windows, splits, strict=True)
        ]
        self.axis = coarsened(windows[0], steps.coarsening).axis
        self.widening = float(np.median([trial.split.widening for trial in in_holes]))
        self.positions = Positions.from_table(np.vstack([window.wanted.table for window in self.seen]))
        self.is_in_strip = np.arange(len(self.positions)) >= sum(len(trial.split.probes) for trial in in_holes)
        self.is_lone = np.concatenate([np.arange(len(split.probes))[::-1] < split.lone for split in splits])
        self.is_in_hole = ~self.is_in_strip & ~self.is_lone
        self._places: dict[bool, Places] = {}

        truths, by_trial, clear = zip(*workers.map(truth_of, [(trial, steps) for trial in self.trials]), strict=True)
        weights = np.concatenate(by_trial)
        self.recorded = np.vstack(truths)
        coarse = steps.but(mute_taper=steps.mute_taper / steps.coarsening)
        self.factors = coarse.score_factors(self.recorded, self.positions.distance, self.axis, weights > 0)
        self.factors *= np.vstack(clear)
        self._shaping = None
        if self.widening > 1:
            self._shaping = _shaping((self.recorded * self.factors)[self.is_in_hole], self.axis.interval, self.widening)
            rows = ~self.is_in_strip
            self.recorded[rows] = shaped(self.recorded[rows], self.axis.interval, self._shaping)
        self.truth = self.recorded * self.factors
        size = np.clip(self.is_in_hole.sum() // policy.GROUPS, 1, policy.GROUP_TRACES)
        self.groups = neighbourhoods(self.positions, int(size))
        self.reporting = self.is_in_hole & (self.groups % policy.REPORTED == policy.REPORTED - 1)
        self.selection_weights = self.is_in_hole * ~self.reporting * weights
        self._predicted: dict[Pipeline, Samples] = {}
        self._done: dict[Pipeline, Mask] = {}
        self._steady: dict[Pipeline, Floats] = {}
        self._pieces: dict[Pipeline, list[_Piece]] = {}
        self._job_costs: dict[Pipeline, float] = {}

    def places(self, reciprocity: bool) -> Places:
        """Return those of the probes, with gaps as wide as those of the job that each stands for."""
        if reciprocity not in self._places:
            places = Places.joined([window.places(reciprocity) for window in self.seen])
            self._places[reciprocity] = places.narrowed(np.where(self.is_in_strip, 1, self.widening))
        return self._places[reciprocity]

    def _errors(self, candidate: Pipeline) -> Floats:
        return energies((self._predicted[candidate] - self.recorded) * self.factors) * self.selection_weights

    def run(self, candidates: Sequence[Pipeline], racing: Pipeline | None = None) -> None:
        """Predict their probes, or those of a race."""
        self._predict(candidates, self._work(candidates, racing))

    def finish(self, chosen: Pipeline, beside: Sequence[Pipeline], raced: Sequence[Pipeline]) -> None:
        """Predict the chosen one's probes that have no say too. In the same round, run some others and race some."""
        self.run([chosen] if raced else [])
        work = self._work([chosen], None, whole=True) + self._work(beside, None) + self._work(raced, chosen)
        once = {(candidate, piece.trial, int(piece.probes[0])): (candidate, piece) for candidate, piece in work}
        self._predict([chosen, *beside, *raced], list(once.values()))

    def take_over(self, candidate: Pipeline, earlier: TrialSet) -> None:
        """Keep what it has predicted in the same trials with another truth, unless that shaped the traces."""
        if candidate in earlier._done and not self._shaping:
            self._predicted[candidate] = earlier._predicted[candidate].copy()
            self._done[candidate] = earlier._done[candidate].copy()

    def _work(
        self, candidates: Sequence[Pipeline], racing: Pipeline | None, whole: bool = False
    ) -> list[tuple[Pipeline, _Piece]]:
        return [(one, piece) for one in self._members(candidates) for piece in self._left(one, racing, whole)]

    def _predict(self, candidates: Sequence[Pipeline], work: list[tuple[Pipeline, _Piece]]) -> None:
        work.sort(key=lambda task: -task[1].seconds)  # so that the workers finish together
        names = [self._name(*task) for task in work]
        found = [self.journal.get(name) for name in names]
        missing = [number for number, arrays in enumerate(found) if arrays is None]
        for number, traces in zip(
            missing, self.workers.map(predict, [self._call(*work[n]) for n in missing]), strict=True
        ):
            self.journal.put(names[number], {"traces": traces})
            found[number] = {"traces": traces}
        for (candidate, piece), arrays in zip(work, found, strict=True):
            assert arrays
            self._predicted.setdefault(candidate, np.zeros_like(self.truth))[piece.rows] = arrays["traces"]
            self._done.setdefault(candidate, np.zeros(len(self.truth), bool))[piece.rows] = True
            self._steady.pop(candidate, None)
        for blend in (one for one in candidates if one.is_blend):
            self._add_up(blend)

    @staticmethod
    def _members(candidates: Sequence[Pipeline]) -> list[Pipeline]:
        return list(dict.fromkeys(member for candidate in candidates for member, _ in candidate.parts))

    def _add_up(self, blend: Pipeline) -> None:
        """Predict a blend from its parts, each at the frequencies that stand for the job's."""
        places = self.places(True)
        self._predicted[blend] = np.zeros_like(self.truth)
        for rows, widening in ((~self.is_in_strip, self.widening), (self.is_in_strip, 1.0)):
            for member, weights in blend.parts if rows.any() else ():
                traces = self._predicted.get(member, 0 * self.truth)[rows]
                self._predicted[blend][rows] += weights.raised(1 / widening).applied(traces, self.axis, places[rows])
        self._done[blend] = np.all([self._done[member] for member, _ in blend.parts], axis=0)
        self._steady.pop(blend, None)

    def best_weights(self, current: Pipeline, other: Pipeline) -> Weights:
        """Return the weights with which another candidate best mends the current one."""
        rows = self._done[other] & self._done[current] & (self.selection_weights > 0)
        factors = self.factors[rows] * np.sqrt(self.selection_weights[rows, None], dtype=np.float32)
        step = (self._predicted[other] - self._predicted[current])[rows] * factors
        misfit = (self.recorded - self._predicted[current])[rows] * factors
        knots = Knots.of(self.truth, self.axis)
        return knots.fitted(step, misfit, self.places(True)[rows], self.axis).raised(self.widening)

    def _call(self, candidate: Pipeline, piece: _Piece) -> tuple[object, ...]:
        shaping = self._shaping if piece.trial < self.in_holes else None
        return self.trials[piece.trial], self.steps, candidate, piece.probes, shaping

    def _name(self, candidate: Pipeline, piece: _Piece) -> list[object]:
        """Return all that a piece's traces depend on within one study."""
        trial = self.trials[piece.trial]
        rows = self.workers.areas.areas[trial.area].rows[trial.split.probes[piece.probes]]
        return [piece.trial, rows.tolist(), self.steps.model_dump_json(), candidate.model_dump_json()]

    def trial_cost(self, candidate: Pipeline, racing: Pipeline | None = None) -> float:
        return sum(piece.seconds for one in self._members([candidate]) for piece in self._left(one, racing))

    def job_cost(self, candidate: Pipeline) -> float:
        if candidate not in self._job_costs:
            areas = self.workers.areas
            number = self.trials[0].area
            wanted = areas.areas[number].wanted_traces
            of_area = candidate.cost(replace(self.workers.outlines[number], axis=areas.plan.survey.axis), wanted)
            self._job_costs[candidate] = of_area * max(areas.plan.result.traces / wanted, 1)
        return policy.JOB_OVERHEAD + self._job_costs[candidate]

    @property
    def tried(self) -> list[Pipeline]:
        """The single methods that have predicted any probes."""
        return [candidate for candidate in self._done if not candidate.is_blend]

    @property
    def finished(self) -> list[Pipeline]:
        """The candidates that have predicted all the probes in holes."""
        return [candidate for candidate, done in self._done.items() if done[self.is_in_hole].all()]

    def predicted(self, candidate: Pipeline) -> Samples:
        """Return its probes, unscaled as `recorded` is."""
        return self._predicted[candidate]

    def score_with_noise(self, candidate: Pipeline, like: Pipeline | None = None) -> Score:
        """Return its score on the probes that have a say, with their own noise counted as its error."""
        rows = self._scored_rows(candidate, like)
        weights = self.selection_weights[rows]
        errors = energies((self._as_faded(candidate)[rows] - self.recorded[rows]) * self.factors[rows]) * weights
        return Score(energies(self.truth[rows]) * weights, errors, self.groups[rows])

    def score(self, candidate: Pipeline, like: Pipeline | None = None) -> Score:
        """Return the same with the share of that noise."""
        if candidate not in self._steady:
            done = self._done[candidate] & ~self.is_in_strip
            misfits = (self._as_faded(candidate) - self.recorded)[done]
            self._steady[candidate] = np.zeros(len(done))
            self._steady[candidate][done] = steady_shares(misfits, self.factors[done], self.axis.interval)
        score = self.score_with_noise(candidate, like)
        steady = self._steady[candidate][self._scored_rows(candidate, like)]
        return replace(score, noise=float(noise_share(steady @ score.error / (score.error.sum() + 1e-300))))

    def _scored_rows(self, candidate: Pipeline, like: Pipeline | None) -> Mask:
        return self._done[like or candidate] & self._done[candidate] & (self.selection_weights > 0)

    def disagreement(self, candidate: Pipeline, current: Pipeline) -> float:
        """Return the energy of the difference between two predictions, over that of the current one's error."""
        ours = self._as_faded(current)
        weights = self.selection_weights * self._done[candidate]
        apart, error = (energies((ours - other) * self.factors) for other in (self._as_faded(candidate), self.recorded))
        return float(weights @ apart / (weights @ error + 1e-300))

    def _as_faded(self, candidate: Pipeline) -> Samples:
        """Return its probes, turned down at offsets where that helps. Else silence would beat what a fade can save."""
        predicted = self._predicted[candidate]
        scored = predicted * self.factors
        offsets = self.positions.distance
        classes = np.searchsorted(
            np.quantile(offsets, np.arange(1, policy.FADED_CLASSES) / policy.FADED_CLASSES), offsets
        )
        match, power = (
            np.bincount(classes, self.selection_weights * np.einsum("nk,nk->n", scored, other))
            for other in (self.truth, scored)
        )
        gains = np.maximum(match, 0) / (power + 1e-300)
        return predicted * np.where(gains < policy.FADED_GAIN, gains, 1).astype(np.float32)[classes, None]

    def blind_db(self, predicted: Samples, rows: Mask | None = None) -> float:
        """Return the Q of the probes that have no say, or of others."""
        if rows is None:
            rows = self.reporting if self.truth[self.reporting].any() else self.is_in_hole
        misfits = (predicted[rows] - self.recorded[rows]) * self.factors[rows]
        return decibels(energies(self.truth[rows]).sum(), energies(misfits).sum())

    def _left(self, candidate: Pipeline, racing: Pipeline | None, whole: bool = False) -> list[_Piece]:
        """Return the pieces that are still to do."""
        if candidate not in self._pieces:
            self._pieces[candidate] = [one for n in range(len(self.trials)) for one in self._cut(candidate, n)]
        pieces = [piece for piece in self._pieces[candidate] if whole or self.selection_weights[piece.rows].any()]
        if racing:
            pieces = _for_race(pieces, self._errors(racing))
        return [piece for piece in pieces if candidate not in self._done or not self._done[candidate][piece.rows].all()]

    def _cut(self, candidate: Pipeline, number: int) -> list[_Piece]:
        """Return a trial's pieces: by offset for a method that fits patches, and else its middle and the rest."""
        split = self.trials[number].split
        window = self.seen[number]
        first = sum(len(earlier.split.probes) for earlier in self.trials[:number])
        wider = candidate.for_wider_gaps(split.widening)

        def piece(probes: Indices) -> _Piece:
            return _Piece(
                number, probes, first + probes, wider.cost_of_few(replace(window, wanted=window.wanted[probes]))
            )

        if candidate.method.patch_size and not window.is_line:
            # Without reciprocity, opposite offsets lie in patches of their own.
            offsets = window.wanted.offset
            halves = []
            for batch in split.batches:
                ahead = (offsets[batch] @ offsets[batch[0]] >= 0) | candidate.method.reciprocal
                halves += [batch[ahead], batch[~ahead]]
            return [piece(half) for half in halves if len(half)]
        midpoints = window.wanted.midpoint
        order = np.argsort(np.abs(midpoints - np.median(midpoints, axis=0)).max(axis=1), kind="stable")
        middle, rest = (np.sort(rows) for rows in np.split(order, [len(order) // policy.RACED]))
        whole = piece(np.arange(len(order)))
        if len(middle) >= policy.RACED_PROBES and (inner := piece(middle)).seconds < whole.seconds / 2:
            return [inner, piece(rest)]
        return [whole]


def _for_race(pieces: list[_Piece], errors: Floats) -> list[_Piece]:
    """Return those in which the current candidate has most error for their cost. The dearest is the last resort."""
    most = policy.RACED_COST * sum(piece.seconds for piece in pieces)
    cheap = [piece for piece in pieces if piece.seconds <= most]
    is_enough = sum(errors[piece.rows].sum() for piece in cheap) > policy.RACED_ERROR * errors.sum()
    ranked = sorted(cheap if is_enough else pieces, key=lambda one: -errors[one.rows].sum() / (one.seconds + 1e-9))
    return ranked[: -(-len(pieces) // policy.RACED)]


def _shaping(truth: Samples, interval: float, widening: float) -> Shaping:
    """Return a filter that gives frequency f the weight that the data have at f times `widening`."""
    hertz = scipy.fft.rfftfreq(truth.shape[1], interval)
    power = uniform_filter1d((np.abs(scipy.fft.rfft(truth)) ** 2).sum(axis=0, dtype=float), len(hertz) // 40 + 1)
    power = np.maximum(power, 1e-9 * power.max() + 1e-30)
    return hertz, np.minimum(np.sqrt(np.interp(widening * hertz, hertz, power, right=0) / power), policy.MOST_BOOST)
