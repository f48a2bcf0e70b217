"""Filters that give every survey the wavelet and the level of the first, solved for all overlaps together.

Where survey a predicts the traces of survey b, those are T[a, b] times the prediction, at each frequency. The filters
F then obey F[a] = T[a, b] F[b], with F = 1 for the reference.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import shortest_path

from seisreg.arrays import Array, Floats
from seisreg.conditioning.cross_spectra import (
    FEWEST_TRACES,
    GROUPS,
    REACH,
    Noise,
    Spectra,
    cycles_of,
    envelope_peak,
    smoothed,
)
from seisreg.conditioning.pilot import predict_at
from seisreg.geometry.positions import gaps
from seisreg.methods.alft.settings import Alft
from seisreg.methods.protocol import Window
from seisreg.settings import Settings
from seisreg.signal.mute import apply_mute, live_ranges
from seisreg.signal.operator import Operator
from seisreg.signal.spectrum import filtered
from seisreg.validation.scoring import Gain, Score
from seisreg.validation.search import margin

Pair = tuple[int, int]  # the survey that predicts, and the one that is predicted
LEAST_COHERENCE = 0.2  # the share of the energy that a filtered prediction must explain, or it is no pilot
HALF_SECONDS = 0.3  # of an operator
DAMPING = 0.02  # of a survey's noise: a band with less signal than that is not passed
COMMON_BAND = 0.3, 0.6  # the product of the two directions' slopes, between which a frequency comes to count as common
KNOTS = 65  # frequencies at which a survey's weights in an overlap are kept
WORTH_MENDING = 0.01  # of the signal's energy: less noise or missing band is not worth a second prediction


class Overlap(Settings):
    """How a survey's traces give way, by frequency, to their prediction from another. From 0 Hz to Nyquist."""

    other: int
    reach: float  # the gap to the other's traces up to which that holds
    passed: tuple[float, ...]  # its signal over the other's, both matched
    weights: tuple[float, ...]  # of what the prediction leaves of its traces


class Match(Settings):
    survey: str
    operator: Operator = Operator()  # at the survey store's interval
    overlaps: tuple[Overlap, ...] = ()
    is_linked: bool = True  # to the reference, by an overlap or a chain of them
    # Of the filter, at the frequencies that hold the signal.
    gain: float = 1.0
    delay_ms: float = 0.0
    phase_degrees: float = 0.0
    blind_gain_db: float = 0.0  # by which it lessens the misfit of traces that it was not made from
    place: tuple[float, float] | None = None  # on the map, of its fullest overlap

    @property
    def is_filtered(self) -> bool:
        return self.operator != Operator()

    def described(self) -> str:
        shift = f"a shift of {self.delay_ms:+.1f} ms"
        return f"a gain of {self.gain:.3g}, {shift} and a phase of {self.phase_degrees:+.0f}°"


@dataclass(frozen=True)
class Overlaps:
    """All that was measured."""

    spectra: Mapping[Pair, Spectra]
    noise: Mapping[int, Noise]
    interval: float

    def transfer(self, pair: Pair, groups: slice = slice(None)) -> Array:
        """Return the regression of the recorded traces on the prediction."""
        predicted, cross, _ = self.spectra[pair].total(self.interval, groups)
        noise = self.noise[pair[0]].of_a_trace(self.interval) * self.spectra[pair].traces[groups].sum()
        return cross / (predicted + DAMPING * noise + 1e-7 * predicted.max() + 1e-300)

    def unbiased(self, pair: Pair, groups: slice = slice(None)) -> tuple[Array, Floats]:
        """Return T, and from 0 to 1 how far each frequency is common to both.

        An imperfect prediction lowers the slope in both directions alike, so their product is made one.
        """
        forth = self.transfer(pair, groups)
        loop = forth * self.transfer(pair[::-1], groups)
        common = np.interp(loop.real, COMMON_BAND, (0, 1))
        return forth / np.where(common > 0, loop, 1) ** (common / 2), common

    def coherence(self, pair: Pair) -> float:
        spectra = self.spectra[pair]
        return float(1 - spectra.misfits(self.transfer(pair)).sum() / (spectra.recorded.sum() + 1e-300))

    def signal(self, survey: int) -> Floats:
        """Return the power of one of a survey's traces, as it predicts the others'."""
        own = [spectra for (first, _), spectra in self.spectra.items() if first == survey]
        return np.sum([one.total(self.interval)[0] for one in own], axis=0) / sum(one.traces.sum() for one in own)

    def usable(self) -> Overlaps:
        """Return only the pairs of which each explains some of the other."""
        both = [pair for pair in self.spectra if pair[::-1] in self.spectra]
        kept = [pair for pair in both if max(self.coherence(pair), self.coherence(pair[::-1])) > LEAST_COHERENCE]
        return Overlaps({pair: self.spectra[pair] for pair in kept}, self.noise, self.interval)


def match_surveys(names: Sequence[str], overlaps: Overlaps) -> list[Match]:
    """Return a match for each survey. A filter that does not prove itself blind is left out."""
    overlaps = overlaps.usable()
    links = np.zeros((len(names),) * 2)
    for pair in overlaps.spectra:
        links[pair] = 1
    steps = shortest_path(links, unweighted=True, indices=0)
    free = [survey for survey in range(1, len(names)) if np.isfinite(steps[survey])]
    if not free:
        return [Match(survey=name, is_linked=not number) for number, name in enumerate(names)]

    gains = _blind_gains(overlaps, free, steps)
    proved = [survey for survey in free if margin(gains[survey]) > 0]
    filters = _solved(overlaps, proved, steps)
    matches = [Match(survey=name, is_linked=bool(np.isfinite(step))) for name, step in zip(names, steps, strict=True)]
    for survey in proved:
        matches[survey] = _as_match(names[survey], filters[survey], overlaps, survey, gains[survey].db)
    responses = [match.operator.response(cycles_of(filters)) for match in matches]
    return [
        match.model_copy(update={"overlaps": _overlaps_of(survey, overlaps, responses) if match.is_linked else ()})
        for survey, match in enumerate(matches)
    ]


def _solved(overlaps: Overlaps, free: list[int], steps: Floats, groups: slice = slice(None)) -> Array:
    """Return F, (survey, frequency): the weighted mean of its neighbours' word for a `free` survey, and else 1.

    Outside the band that it shares with any, a survey follows its neighbours on the way to the reference.
    """
    frequencies = next(iter(overlaps.spectra.values())).cross.shape[1]
    system = np.zeros((frequencies, len(steps), len(steps)), complex)
    for (own, other), spectra in overlaps.spectra.items():
        if own in free:
            transfer, common = overlaps.unbiased((own, other), groups)
            weights = spectra.traces.sum() * (common**2 + 1e-3 * (steps[other] < steps[own]))
            system[:, own, own] += weights
            system[:, own, other] -= weights * transfer
    is_fixed = ~np.isin(np.arange(len(steps)), free)
    system += np.diag(is_fixed)
    filters = np.linalg.solve(system, is_fixed[:, None].astype(complex))[..., 0].T
    for survey in free:
        filters[survey] = _without_lifted_noise(filters[survey], overlaps, survey)
    return filters


def _without_lifted_noise(response: Array, overlaps: Overlaps, survey: int) -> Array:
    """Return the response with a gain beyond its mean only where the survey's signal stands above its noise."""
    signal = overlaps.signal(survey)
    noise = overlaps.noise[survey].of_a_trace(overlaps.interval)
    size = np.abs(response) + 1e-300
    held = np.minimum(size, np.average(size, weights=signal + 1e-300))
    clear = signal**2 / (signal**2 + (noise + 1e-5 * signal.max()) ** 2 + 1e-300)
    return response / size * (held + clear * (size - held))


def _blind_gains(overlaps: Overlaps, free: list[int], steps: Floats) -> dict[int, Gain]:
    """Return what each survey's filter gains when it is made from half of the probes and scored on the others."""
    errors = {survey: np.zeros((2, GROUPS)) for survey in free}
    for half in (0, 1):
        filters = _solved(overlaps, free, steps, slice(half, None, 2))
        scored = slice(1 - half, None, 2)
        for (own, other), spectra in overlaps.spectra.items():
            inverse = filters[other].conj() / (np.abs(filters[other]) ** 2 + 1e-300)
            for row, response in enumerate((1.0, filters[own]) if own in free else ()):
                misfits = spectra.misfits(response * inverse) * np.abs(filters[other]) ** 2
                errors[own][row, scored] += misfits[scored].sum(axis=1)
    scores = {survey: [Score(both[0], error, np.arange(GROUPS)) for error in both] for survey, both in errors.items()}
    return {survey: matched.over(plain) for survey, (plain, matched) in scores.items()}


def _as_match(name: str, response: Array, overlaps: Overlaps, survey: int, gain_db: float) -> Match:
    signal = overlaps.signal(survey)
    cycles = cycles_of(response)
    weighted = signal**2 * np.abs(response) * response  # the envelope takes the root of its size
    lag = envelope_peak(weighted)
    half = min(round(HALF_SECONDS / overlaps.interval), len(response) - 2)
    return Match(
        survey=name,
        operator=Operator.of(response, round(lag), half),
        gain=float(np.sqrt(np.average(np.abs(response) ** 2, weights=signal))),
        delay_ms=round(1000 * lag * overlaps.interval, 2),
        phase_degrees=round(float(np.degrees(np.angle(weighted @ np.exp(2j * np.pi * cycles * lag)))), 1),
        blind_gain_db=round(gain_db, 1),
    )


def _overlaps_of(survey: int, overlaps: Overlaps, filters: Sequence[Array]) -> tuple[Overlap, ...]:
    """Return its overlaps with surveys that are so much cleaner, or wider in band, that it should give way."""
    found = []
    interval = overlaps.interval
    for (other, own), spectra in overlaps.spectra.items():
        if own != survey:
            continue
        count = spectra.traces.sum()
        sizes = [np.abs(filters[number]) ** 2 for number in (survey, other)]
        transfer = overlaps.unbiased((other, survey))[0]
        signal = sizes[1] * spectra.total(interval)[0] / count
        passed = ((transfer * filters[survey] * filters[other].conj()).real / (sizes[1] + 1e-300)).clip(0, 1)
        misfit = sizes[0] * smoothed(spectra.misfits(transfer).sum(axis=0), interval) / count
        noises = [size * overlaps.noise[n].of_a_trace(interval) for size, n in zip(sizes, (survey, other), strict=True)]
        # The misfit is its own noise and the error of the prediction. Only noise that the other lacks is turned down.
        weights = 1 - (np.maximum(noises[0] - noises[1], 0) / (misfit + 1e-300)).clip(0, 1)
        saved = (1 - passed) ** 2 * signal + (1 - weights) ** 2 * misfit
        if saved.sum() > WORTH_MENDING * signal.sum():
            knots = np.linspace(0, 0.5, KNOTS)
            passed, weights = (np.interp(knots, cycles_of(signal), values).round(3) for values in (passed, weights))
            reach = spectra.reach / count
            found.append(Overlap(other=other, reach=reach, passed=passed.tolist(), weights=weights.tolist()))
    return tuple(found)


def weighted_in_overlaps(window: Window, matches: Sequence[Match], pilot: Alft | None) -> Window:
    """Return the window with the noisier or narrower survey of each overlap giving way to the other, by frequency.

    A trace D with the prediction P becomes P + weights (D - passed P), less and less so beyond the overlap.
    """
    overlaps = [(survey, overlap) for survey, match in enumerate(matches) for overlap in match.overlaps]
    if not overlaps or window.surveys is None or pilot is None:
        return window
    traces = window.traces.copy()
    interval = window.axis.interval
    for survey, overlap in overlaps:
        rows = np.flatnonzero(window.surveys == survey)
        other = window.with_recorded(window.surveys == overlap.other)
        if not len(rows) or len(other.recorded) < FEWEST_TRACES:
            continue
        widths = gaps(other.recorded, window.recorded[rows], pilot.reciprocal) / overlap.reach
        shares = np.interp(widths, (1, REACH), (1, 0)).astype(np.float32)
        if not len(rows := rows[shares > 0]):
            continue
        predicted = predict_at(pilot, other, window.recorded[rows], closely=True)
        weights = np.array(overlap.weights)
        passed = np.array(overlap.passed)
        hertz = np.linspace(0, 0.5 / interval, len(weights))
        ranges = live_ranges(traces[rows])
        apply_mute(predicted, ranges, window.taper)
        change = filtered(predicted, interval, hertz, 1 - weights * passed)
        change -= filtered(traces[rows], interval, hertz, 1 - weights)
        apply_mute(change, ranges)
        traces[rows] += shares[shares > 0, None] * change
    return replace(window, traces=traces)
