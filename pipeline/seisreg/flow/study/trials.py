"""Blind trials: traces are withheld once, and every rival predicts the same ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Floats, Indices, Mask, Samples
from seisreg.flow.study.lattice import chessboard
from seisreg.flow.study.withholding import FEW_TRACES, TWIN_BINS, Units, holes, one_in, twins, units_of
from seisreg.geometry.positions import Positions, gaps, nearest_distance
from seisreg.methods.auto.settings import Auto
from seisreg.methods.protocol import Estimate, Method, Window
from seisreg.methods.subwindows import assembled, in_own_windows
from seisreg.methods.wrap import apply_method
from seisreg.signal.mute import untapered
from seisreg.signal.quality import energies
from seisreg.signal.spectrum import filtered

LEAST_TRACES = 8  # for a trial to mean anything
MOST_PROBES = 1200  # in one site
MOST_CONTROLS = 200  # as many traces as probes are scored without being withheld, up to this
FOLDS = 8  # of a gather, which gives up one trace in so many at each turn
TURN_TRACES = 300  # it is fitted until so many traces have gone into the fits, for the cost's sake
CORE_TRACES = 5000  # the probes lie among so many, about one window of the method with the smallest
BATCH_REACH = 0.38  # of a patch, each way: a batch then takes one patch
MOST_BATCHES = 4
ANCHORS = 1, 92  # percentiles of the wanted offsets, between which the batches are spread
HARDER = 1.6  # a trial whose gaps are this much wider than the job's is scored at lower frequencies
MOST_BOOST = 4.0  # of those frequencies
DIRECT_SECONDS, DIRECT_SHARE = 0.2, 0.5  # how long the direct wave lasts: at most, and as a share of its time
LOUD = 95  # percentile of the probes' energy; a louder one counts for no more, since it may be a burst


@dataclass(frozen=True)
class Trial:
    window: Window  # what a method may see. It wants the probes, and then the controls
    truth: Samples
    weights: Floats  # of the truth, by its noise
    is_probe: Mask
    batches: list[Indices]  # of the wanted traces, each close together in offset
    stretch: float  # its gaps over the job's
    solved: dict[tuple[str, int], Estimate] = field(default_factory=dict)  # by method and first trace of a batch

    def glanced(self) -> Trial:
        """With the probes of its two fullest batches alone. What is solved for it is not solved again for the whole."""
        fullest = sorted(self.batches, key=len)[-2:]
        inside = np.isin(np.arange(len(self.is_probe)), np.concatenate(fullest))
        return replace(self, batches=fullest, is_probe=self.is_probe & inside)


def pose(window: Window, patch: tuple[float, float] | None) -> list[Trial]:
    """The trials of one site."""
    if np.count_nonzero(window.traces.any(axis=1)) < LEAST_TRACES:
        return []
    units, random = units_of(window), np.random.default_rng(0)
    interpolates = np.median(nearest_distance(window.recorded, window.wanted, False)) > _tolerance(window)
    alternate = units.in_even_row and interpolates
    in_folds = units.name == "traces" and len(units.places) < FEW_TRACES
    folds = 2 if alternate else FOLDS
    turns = int(np.clip(TURN_TRACES / len(units.places), 2, folds)) if in_folds else 1
    regions = list(_regions(window, patch))
    trials = []
    for turn in range(turns):
        if alternate or in_folds:
            hidden = [one_in(folds, units, turn * folds // turns)]
        else:
            hidden = [holes(units, *region, random) for region in regions]
        trials += _trial(window, units, np.any(hidden, axis=0), [near for near, _ in regions], random)
    return trials


def pose_between_midpoints(window: Window, patch: tuple[float, float] | None) -> list[Trial]:
    """The trial of a site whose wanted traces lie between the points of a coarse lattice; else none."""
    units = units_of(window)
    if units.name != "traces" or len(units.places) < FEW_TRACES or not (board := chessboard(window)):
        return []
    hidden, stretch = board
    regions = [near for near, _ in _regions(window, patch)]
    return [replace(one, stretch=stretch) for one in _trial(window, units, hidden, regions, np.random.default_rng(0))]


def _tolerance(window: Window) -> float:
    return TWIN_BINS * min(window.bin_size)


def _near_offset(positions: Positions, anchor: Floats, reach: float) -> Mask:
    return np.abs(positions.offset - anchor).max(axis=1) <= reach


def _regions(window: Window, patch: tuple[float, float] | None) -> Iterator[tuple[Mask, Indices]]:
    """The recorded traces among which each batch of probes is drawn, and the wanted traces that it stands for."""
    recorded, wanted = window.recorded, window.wanted
    away = np.abs(recorded.midpoint - np.median(wanted.midpoint, axis=0)).max(axis=1)
    is_line = window.sampling is not None and min(window.sampling.bins) <= 2
    count = CORE_TRACES // 3 if is_line else CORE_TRACES
    central = away <= np.sort(away)[min(count, len(away) - 1)]
    free, found = central.copy(), 0
    if patch and not is_line:
        free &= away <= BATCH_REACH * patch[0]
        reach = BATCH_REACH * patch[1]
        batches = int(np.clip(np.ptp(wanted.distance) / reach + 1, 2, MOST_BATCHES))
        shortest, longest = np.percentile(wanted.distance, ANCHORS)
        lengths = np.linspace(shortest, longest, batches)
        for anchor in wanted.offset[np.abs(wanted.distance - lengths[:, None]).argmin(axis=1)]:
            near = free & (_near_offset(recorded, anchor, reach) | _near_offset(recorded, -anchor, reach))
            if near.sum() >= 3 * LEAST_TRACES:
                free &= ~near
                found += 1
                yield near, np.flatnonzero(_near_offset(wanted, anchor, reach))
    if not found:
        yield central, np.arange(len(wanted))


def _trial(window: Window, units: Units, hidden: Mask, regions: list[Mask], random: np.random.Generator) -> list[Trial]:
    usable = np.any(regions, axis=0) & window.traces.any(axis=1)
    probes = random.permutation(np.flatnonzero(hidden & usable))[:MOST_PROBES]
    if not len(probes):
        return []
    hidden = hidden | twins(window.recorded[probes], window.recorded, _tolerance(window))
    if not window.trace_weights()[~hidden].any():
        return []
    controls = random.permutation(np.flatnonzero(~hidden & usable))[: min(len(probes), MOST_CONTROLS)]
    rows = np.concatenate([probes, controls])
    seen = replace(window.with_recorded(~hidden), wanted=window.recorded[rows], per_site=1)
    own = nearest_distance(window.recorded, window.wanted, True)
    own = own[own > _tolerance(window)]
    stretch = (
        np.median(nearest_distance(seen.recorded, seen.wanted[: len(probes)], True)) / np.median(own) if len(own) else 1
    )
    stretch = min(stretch, 2.0) if stretch >= HARDER and units.in_even_row else 1.0
    batches: list[Indices] = [batch for near in regions if len(batch := np.flatnonzero(near[rows]))]
    return [
        Trial(
            seen,
            window.traces[rows],
            window.trace_weights()[rows],
            np.arange(len(rows)) < len(probes),
            batches,
            float(stretch),
        )
    ]


def _predict(method: Method, trial: Trial) -> Estimate:
    window, method = trial.window, method.for_wider_gaps(trial.stretch)
    in_batches = method.patch_size and len(trial.batches) > 1
    parts = []
    for batch in trial.batches if in_batches else [np.arange(len(window.wanted))]:
        if (key := (repr(method), int(batch[0]))) not in trial.solved:
            trial.solved[key] = _as_in_a_run(method, _around(window, batch, method) if in_batches else window)
        parts.append((batch, np.ones(len(batch), np.float32), trial.solved[key]))
    return assembled(window, parts)


def _around(window: Window, batch: Indices, method: Method) -> Window:
    """The window for these wanted traces alone, with the offsets that their patches reach."""
    assert method.patch_size
    offsets, margin, wanted = window.recorded.distance, method.patch_size[1] / 2, window.wanted[batch]
    near = (offsets >= wanted.distance.min() - margin) & (offsets <= wanted.distance.max() + margin)
    return replace(window.with_recorded(near) if window.trace_weights()[near].any() else window, wanted=wanted)


def _as_in_a_run(method: Method, window: Window) -> Estimate:
    if isinstance(method, Auto):  # which cuts the window for each of its parts
        return apply_method(method, window)
    return in_own_windows(method, window, partial(apply_method, method))


class Trials:
    """All trials of a study, with a row for each probe and control. Every array of traces here is as it is scored."""

    def __init__(self, trials: list[Trial]) -> None:
        self.trials = trials
        self.axis = trials[0].window.axis
        self.stretch = float(np.median([trial.stretch for trial in trials]))
        self.is_probe = np.concatenate([trial.is_probe for trial in trials])
        self.offsets = np.concatenate([trial.window.wanted.distance for trial in trials])
        raw = np.vstack([trial.truth for trial in trials])
        self._scale = _counted(raw, trials[0].window.taper)
        self._scale *= np.vstack([_below_first_arrivals(trial.window) for trial in trials])
        self._scale *= np.sqrt(np.concatenate([trial.weights for trial in trials]))[:, None]
        self._posed = trials
        if self.stretch > 1:
            shaping = _shaping(raw * self._scale, self.axis.interval, self.stretch)
            self._posed = [_at_lower_frequencies(trial, *shaping) for trial in trials]
        self.truth = np.vstack([trial.truth for trial in self._posed]) * self._scale
        self._predictions: dict[str, Estimate] = {}

    def predict(self, method: Method) -> Samples:
        return self._estimate(method).traces * self._scale

    def predicted_by(self, other: Trials, method: Method) -> Samples:
        """By trials on the same traces with other weights, but as it is scored here."""
        return other._estimate(method).traces * self._scale

    def fit_db(self, method: Method) -> Floats | None:
        return self._estimate(method).fit_db

    def _estimate(self, method: Method) -> Estimate:
        if (key := repr(method)) not in self._predictions:
            parts = [_predict(method, trial) for trial in self._posed]
            fits = [part.fit_db for part in parts if part.fit_db is not None]
            traces = np.vstack([part.traces for part in parts])
            self._predictions[key] = Estimate(traces, fit_db=np.concatenate(fits) if len(fits) == len(parts) else None)
        return self._predictions[key]

    def gaps(self, reciprocity: bool) -> Floats:
        """As wide as those of the job that each stands for."""
        return (
            np.concatenate([gaps(t.window.recorded, t.window.wanted, reciprocity) for t in self.trials]) / self.stretch
        )

    def q_db(self, predicted: Samples) -> float:
        truth, error = energies(self.truth)[self.is_probe], energies(predicted - self.truth)[self.is_probe]
        return float(10 * np.log10((truth.sum() + 1e-30) / (error.sum() + 1e-15 * truth.sum() + 1e-30)))

    def score(self, method: Method) -> float:
        return self.q_db(self.predict(method))


def _counted(truth: Samples, taper: float) -> Samples:
    """The factor on each sample: 0 in a mute and its taper, and such that the typical trace has unit energy."""
    first, stop = untapered(truth, taper)[1].T[:, :, None]
    sample = np.arange(truth.shape[1])
    counted = (sample >= first + (first > 0) * int(taper)) & (sample < stop)
    energy = np.square(truth * counted, dtype=float).sum(axis=1)
    return (counted / np.sqrt(np.maximum(energy, np.percentile(energy, LOUD)) + 1e-70)[:, None]).astype(np.float32)


def _below_first_arrivals(window: Window) -> Mask:
    """(wanted, time). A job with a velocity is after reflections, and the direct wave would outweigh them."""
    times = window.axis.times
    if window.velocity is None:
        return np.ones((len(window.wanted), len(times)), bool)
    direct = window.wanted.distance[:, None] / window.velocity.at(window.wanted.midpoint, np.zeros(1))
    return times > direct + np.minimum(DIRECT_SECONDS, DIRECT_SHARE * direct)


def _shaping(truth: Samples, interval: float, stretch: float) -> tuple[Floats, Floats]:
    """A filter that gives frequency f the weight that the data have at f times `stretch`, for which it stands."""
    hertz = scipy.fft.rfftfreq(truth.shape[1], interval)
    power = uniform_filter1d((np.abs(scipy.fft.rfft(truth)) ** 2).sum(axis=0, dtype=float), len(hertz) // 40 + 1)
    power = np.maximum(power, 1e-9 * power.max() + 1e-30)
    return hertz, np.minimum(np.sqrt(np.interp(stretch * hertz, hertz, power, right=0) / power), MOST_BOOST)


def _at_lower_frequencies(trial: Trial, hertz: Floats, gains: Floats) -> Trial:
    def shaped(traces: Samples) -> Samples:
        return filtered(traces, trial.window.axis.interval, hertz, gains) * (traces != 0)

    window = replace(trial.window, traces=shaped(trial.window.traces))
    return replace(trial, window=window, truth=shaped(trial.truth), solved={})
