"""Whether NMO is applied to the input: its reflections then keep their time from one offset to the next.

Pairs of traces with like midpoints are correlated in short stretches of time. Between the two of a pair, a reflection
moves by dip · Δmidpoint + sqrt(t² + q Δ(offset²)) - t, where q is 1 / velocity². A stretch votes for flat gathers or
for moveout only if one explains its correlations clearly better than the other, each at its best dip. Short offsets,
deep times and noise give no vote.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter

from seisreg.arrays import Array, Floats, Samples, subset
from seisreg.cluster.tasks import Each
from seisreg.errors import UserError
from seisreg.flow.ingest.areas import areas_in_files, areas_of, nearest
from seisreg.formats.claims import NMO_APPLIED
from seisreg.formats.doubt import name_of
from seisreg.formats.segy.layout import Layout
from seisreg.formats.tables import METRES
from seisreg.formats.velocities import Picks
from seisreg.geometry.positions import Positions
from seisreg.signal.axis import TimeAxis
from seisreg.signal.spectrum import SAMPLED_TRACES, dominant_period
from seisreg.store.survey import Survey

FLAT = "flat"
MOVEOUT = "moveout"
OPEN = "open"
AREAS = 4
STRETCHES = 12  # of time, at most
STRETCH_PERIODS = 4
NEIGHBOURS = 24  # by midpoint, among which a trace finds its partners
MOST_PAIRS = 192  # in a stretch, to bound the cost
FEWEST_PAIRS = 16  # for a standard error to mean anything
TELLING_PERIODS = 0.4, 2.0  # the moveout of a pair: less cannot be told from none, and more stretches the wavelet
LAG_PERIODS = 4  # either way
STEPS_A_PERIOD = 16  # at which correlations are kept
EXPECTED_VELOCITIES = 1400.0, 3000.0, 4500.0  # the slowest, usual and fastest m/s, where the job has no velocities
FASTEST = 7000.0  # m/s: no reflection has less moveout, whatever the job's velocities say
RESIDUAL = 0.1  # of the moveout, which NMO leaves with a velocity that is 5% off
SLACK = 1.5  # times a job's velocity, or under it, that dip or a poor pick may give
VELOCITIES = 16  # that are tried for each of flat gathers, fast reflections and usual ones
STEEPEST_DIP = 4e-4  # s/m along the midpoints: 30 degrees at 2500 m/s
DIPS = 9  # along each direction
QUIET = 1e-4  # of the loudest stretch's energy: a fainter one holds only the tails of wavelets
HUM = 2.0  # times the median of the spectrum around it, above which a line is no reflection's
HUM_WIDTH = 0.1  # of the spectrum, over which that median is taken
STANDARD_ERRORS = 4
LEAST_GAIN = 0.1  # of correlation
QUORUM = 0.3  # of the stretches, that must be flat; a few straight flanks of diffractions are
MAJORITY = 3  # times the other side's votes


@dataclass(frozen=True)
class _Pairs:
    """Pairs of traces in one stretch of time."""

    correlations: Array  # (pair, lag), from -LAG_PERIODS to LAG_PERIODS
    times: Floats  # (pair,): where the first trace of each has its energy
    squares: Floats  # (pair,): the second's squared offset, less the first's
    steps: Array  # (pair, 2): from the first's midpoint to the second's, in metres
    period: float  # seconds

    def best(self, squared_slownesses: Floats) -> Floats:
        """Return each pair's correlation under that of these moveouts, and that dip, which suits all pairs best."""
        arrivals = np.sqrt(np.maximum(self.times**2 + np.outer(squared_slownesses, self.squares), 0))
        lags = (arrivals - self.times)[:, None] + self._dip_lags()
        columns = np.rint((lags / self.period + LAG_PERIODS) * STEPS_A_PERIOD).astype(int)
        columns = columns.reshape(-1, len(self.times)).clip(0, self.correlations.shape[1] - 1)
        found = self.correlations[np.arange(len(self.times)), columns]
        return found[found.mean(axis=1).argmax()]

    def _dip_lags(self) -> Array:
        """Return (dip, pair), for dips along the principal directions of the steps."""
        lags = np.zeros((1, len(self.times)))
        for steps in np.linalg.svd(self.steps, full_matrices=False)[2] @ self.steps.T:
            reach = STEEPEST_DIP * np.sqrt(np.mean(steps**2))
            count = min(2 * int(4 * reach / self.period + 0.5) + 1, DIPS)  # a quarter of a period apart
            dips = np.linspace(-STEEPEST_DIP, STEEPEST_DIP, count) if count > 1 else np.zeros(1)
            lags = (lags[:, None] + np.outer(dips, steps)).reshape(-1, len(steps))
        return lags


def _beats(first: Floats, second: Floats) -> bool:
    gains = first - second
    return bool(gains.mean() > max(STANDARD_ERRORS * gains.std() / np.sqrt(len(gains)), LEAST_GAIN))


def _vote(pairs: _Pairs, slowest: float, usual: float, fastest: float) -> str:
    """Return FLAT, MOVEOUT or OPEN. Without NMO, the pairs' velocity would lie between the slowest and the fastest."""
    residual = min(RESIDUAL / usual**2, 1 / FASTEST**2)
    least = max(1 / fastest**2, residual)
    flat = pairs.best(np.linspace(-residual, residual, VELOCITIES + 1))
    fast = pairs.best(np.linspace(residual, least, VELOCITIES + 1)[1:])
    expected = pairs.best(np.linspace(least, 1 / slowest**2, VELOCITIES))
    if _beats(flat, expected) and flat.mean() > fast.mean():
        return FLAT
    return MOVEOUT if _beats(expected, flat) else OPEN


def _without_hum(traces: Samples) -> Samples:
    """Return the traces without spectral lines, which are in step on all of them whatever their offset."""
    length = scipy.fft.next_fast_len(traces.shape[1], real=True)
    spectra = scipy.fft.rfft(traces, length)
    sizes = np.abs(spectra).mean(axis=0) + np.finfo(np.float32).tiny
    usual = median_filter(sizes, int(HUM_WIDTH * len(sizes)) | 1, mode="mirror")
    return scipy.fft.irfft(spectra * (sizes <= HUM * usual), length)[:, : traces.shape[1]]


def _correlations(first: Samples, second: Samples, period: float) -> Array:
    """Return (pair, lag): the correlation of each stretch with the other, which is LAG_PERIODS longer at both ends."""
    length = scipy.fft.next_fast_len(second.shape[1], real=True)
    cross = scipy.fft.rfft(first, length).conj() * scipy.fft.rfft(second, length)
    cross *= np.exp(-np.square(scipy.fft.rfftfreq(length) * period / 2))  # against noise above the band
    upsampling = int(np.ceil(STEPS_A_PERIOD / period))
    products = upsampling * scipy.fft.irfft(cross, upsampling * length)
    margin = (second.shape[1] - first.shape[1]) // 2
    lags = margin + period * np.linspace(-LAG_PERIODS, LAG_PERIODS, 2 * LAG_PERIODS * STEPS_A_PERIOD + 1)
    sums = np.cumsum(np.pad(np.square(second, dtype=float), ((0, 0), (1, 0))), axis=1)
    energies = (sums[:, first.shape[1] :] - sums[:, : -first.shape[1]])[:, np.rint(lags).astype(int)]
    own = np.square(first, dtype=float).sum(axis=1, keepdims=True)
    # Against the greater energy, so that the tail of a wavelet does not pass for all of it.
    norms = np.sqrt(own * np.maximum(energies, own)) + np.finfo(float).tiny
    return products[:, np.rint(upsampling * lags).astype(int)] / norms


def _stretches(traces: Samples, length: int) -> list[slice]:
    """Return stretches of this length, half overlapping, that hold more than silence."""
    starts = np.arange(0, max(traces.shape[1] - length // 2, 1), max(length // 2, 1))
    power = np.median(np.square(traces[subset(len(traces), SAMPLED_TRACES)]), axis=0)
    energies = np.array([power[start : start + length].sum() for start in starts])
    starts = starts[energies > QUIET * energies.max()]
    chosen = np.linspace(0, len(starts) - 1, min(STRETCHES, len(starts))).round().astype(int)
    return [slice(start, min(start + length, traces.shape[1])) for start in starts[chosen].tolist()]


def moveout_votes(
    traces: Samples, positions: Positions, axis: TimeAxis, unit: str, picks: Picks | None
) -> Counter[str]:
    """Return the votes of some neighbouring traces' stretches of time."""
    votes = Counter[str]()
    midpoints = positions.midpoint * METRES[unit]
    squares = np.square(positions.distance * METRES[unit])
    if len(traces) < FEWEST_PAIRS or not np.ptp(squares):
        return votes
    traces = _without_hum(traces / np.maximum(np.abs(traces).max(axis=1, keepdims=True), np.finfo(np.float32).tiny))
    period = dominant_period(traces)
    margin = int(np.ceil(LAG_PERIODS * period))
    padded = np.pad(traces, ((0, 0), (margin, margin)))
    partners = nearest(midpoints, NEIGHBOURS)
    owners = np.broadcast_to(np.arange(len(traces))[:, None], partners.shape)
    for stretch in _stretches(traces, int(np.ceil(STRETCH_PERIODS * period))):
        power = np.square(traces[:, stretch], dtype=float)
        energies = power.sum(axis=1)
        times = np.maximum(power @ axis.times[stretch] / (energies + np.finfo(float).tiny), 0)
        slowest, usual, fastest = _velocities(picks, float(axis.times[stretch].mean()), unit)
        later = np.sqrt(np.maximum(times[:, None] ** 2 + (squares[partners] - squares[owners]) / usual**2, 0))
        periods = np.abs(later - times[:, None]) / (period * axis.interval)
        tells = (periods > TELLING_PERIODS[0]) & (periods < TELLING_PERIODS[1]) & (later > 0)
        tells &= (energies > QUIET * energies.max())[:, None]
        if tells.any(axis=1).sum() < FEWEST_PAIRS:
            continue
        chosen = subset(int(tells.sum()), MOST_PAIRS)
        first = owners[tells][chosen]
        second = partners[tells][chosen]
        wider = padded[second, stretch.start : stretch.stop + 2 * margin]
        pairs = _Pairs(
            correlations=_correlations(traces[first, stretch], wider, period),
            times=times[first],
            squares=squares[second] - squares[first],
            steps=midpoints[second] - midpoints[first],
            period=period * axis.interval,
        )
        votes[_vote(pairs, slowest, usual, fastest)] += 1
    return votes


def _velocities(picks: Picks | None, time: float, unit: str) -> tuple[float, float, float]:
    """Return the slowest, the usual and the fastest m/s that reflections at this time are expected to have."""
    if picks is None:
        return EXPECTED_VELOCITIES
    functions = picks.functions
    usual = METRES[unit] * float(np.interp(time, functions.times, np.median(functions.values, axis=0)))
    return usual / SLACK, usual, usual * SLACK


def has_nmo(votes: Iterable[Counter[str]], text: Sequence[str]) -> bool | None:
    """Return what the traces say; where they leave it open, True if the text header says so, and else None."""
    total = sum(votes, Counter[str]())
    if total[FLAT] > max(MAJORITY * total[MOVEOUT], QUORUM * total.total()):
        return True
    if total[MOVEOUT] > MAJORITY * total[FLAT]:
        return False
    return True if NMO_APPLIED.line_in(text) else None


def files_have_nmo(layouts: Sequence[Layout], picks: Picks | None) -> bool | None:
    """Return whether NMO is applied to these files; None if neither their traces nor their text header tell."""
    votes = []
    for records, traces in areas_in_files(layouts):
        layout = records.layout
        axis = TimeAxis(layout.samples, layout.interval, float(records.delays()[0]))
        votes.append(moveout_votes(traces, records.positions(), axis, layout.unit, picks))
    return has_nmo(votes, layouts[0].text)


def _test_area(shared: tuple[Survey, Picks], area: range) -> Counter[str]:
    survey, picks = shared
    rows = np.asarray(area)
    return moveout_votes(survey.amplitudes(rows), survey.positions(rows), survey.axis, survey.unit, picks)


def refuse_second_nmo(each: Each, survey: Survey, picks: Picks) -> None:
    """Refuse velocities that would be applied to flat gathers, for a job that does not say whether NMO is applied."""
    votes = each("moveout", _test_area, (survey, picks), areas_of(survey.traces, survey.axis.samples, AREAS))
    text = survey.record.heritage.text
    if not has_nmo(votes, text):
        return
    evidence = (
        "its reflections are flat" if has_nmo(votes, ()) else f"its text header says {NMO_APPLIED.line_in(text)!r}"
    )
    fault = f"{name_of(survey.record.files)}: NMO seems to be applied already, since {evidence}."
    raise UserError(f"{fault} Set `nmo: {{in_input: true}}`, or false if the traces are as recorded.")
