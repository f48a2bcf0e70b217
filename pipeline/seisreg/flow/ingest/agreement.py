"""Whether files that are listed as one survey agree where they meet: in level, polarity, phase and time.

Each trace is compared with the nearest of every other file. Dip and moveout move the two apart, but by as much one way
as the other where the files overlap, and they turn no phase.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Floats, Indices, Samples
from seisreg.cluster.tasks import Each
from seisreg.errors import UserError
from seisreg.flow.ingest.areas import FEWEST_TRACES, areas_of, arrival_places
from seisreg.formats.segy.layout import Layout
from seisreg.formats.tables import METRES
from seisreg.store.survey import Survey

MOST_AREAS = 128
MOST_FILES = 8  # in an area, the fullest; each is compared with all the others
FEWEST_PAIRS = 40
FEWEST_SHOTS = 2.5  # of a file, where it meets another: what one or two have is left to the conditioning
REACH = 2.0  # times the usual distance between a file's own neighbours, within which another file's trace is one
SLOWEST_WAVE = 1400.0  # m/s, at which an event may move between neighbours
LEAST_COHERENCE = 0.5  # of what a file's own neighbours have, for another file's to be the same wavefield
LEAST_CORRELATION = 0.2  # a correlation between a file's own neighbours, below which they show nothing
WIDEST_PHASE = 45.0  # degrees at the dominant frequency; field files of one survey reach 35 by their statics
STEADY_CORRELATION = (
    0.4  # below this a file's own shots are out of step, and only opposed phases tell of another survey
)
WIDEST_GAIN = 1.6  # blending across more leaves an error of over -13 dB
SEARCHED = 12  # neighbours of a trace, for one of another shot
UPSAMPLING = 8  # of a correlation, to find its peak
_CURE = (
    "If they are different surveys, name each under `input.surveys` to have them matched. To blend them as they are, "
    "set `match: none` in `input`."
)
Pair = tuple[int, int]


@dataclass(frozen=True)
class _Comparison:
    """Sums over pairs of neighbours, of which the first is from one file and the second from another."""

    pairs: int
    shots: Floats  # (2,): how many shots of each they amount to
    cross: Array  # (frequency,): the cross-spectrum of the two, each of unit energy
    own: Floats  # (2,): the correlation of each with the nearest trace of another shot in its own file
    levels: Floats  # (2,): the logarithm of each one's energy
    step: Floats  # (3,): from the first to the second, in `arrival_places`

    def __add__(self, other: _Comparison) -> _Comparison:
        return _Comparison(**{name: value + getattr(other, name) for name, value in vars(self).items()})


def _from_other_shots(tree: cKDTree, shots: Indices) -> tuple[Floats, Indices]:
    """Return the distance and the row of each trace's nearest neighbour that is from another shot."""
    distances, rows = tree.query(tree.data, min(SEARCHED, tree.n))
    first = np.arange(tree.n), (shots[rows] != shots[:, None]).argmax(axis=1).clip(1)
    return distances[first], rows[first]


def _compared(traces: Samples, places: Array, shots: Indices, first: Indices, second: Indices) -> _Comparison | None:
    """Return the comparison of these two files' rows, if they have neighbours."""
    tree = cKDTree(places[first])
    gaps, own_first = _from_other_shots(tree, shots[first])
    other_gaps, own_second = _from_other_shots(cKDTree(places[second]), shots[second])
    distances, partners = tree.query(places[second])
    near = distances <= REACH * max(np.median(gaps), np.median(other_gaps))
    if not near.any():
        return None
    rows = np.array([first[partners[near]], second[near]])
    neighbours = np.array([first[own_first[partners[near]]], second[own_second[near]]])
    energies = np.square(traces, dtype=float).sum(axis=1) + np.finfo(float).tiny
    units = (traces / np.sqrt(energies)[:, None]).astype(np.float32)
    spectra = scipy.fft.rfft(units[rows], 2 * scipy.fft.next_fast_len(traces.shape[1], real=True))
    return _Comparison(
        pairs=int(near.sum()),
        shots=np.array([1 / np.square(np.bincount(of_file) / len(of_file)).sum() for of_file in shots[rows]]),
        cross=(spectra[0].conj() * spectra[1]).sum(axis=0),
        own=np.einsum("fpt,fpt->f", units[rows], units[neighbours]),
        levels=np.log(energies[rows]).sum(axis=1),
        step=(places[rows[1]] - places[rows[0]]).sum(axis=0),
    )


def _compare_area(survey: Survey, area: range) -> dict[Pair, _Comparison]:
    rows = np.asarray(area)
    files = survey.folder.rows("file", rows)
    positions = survey.positions(rows)
    numbers, counts = np.unique(files, return_counts=True)
    fullest = [number for number in numbers[np.argsort(-counts)].tolist() if (files == number).sum() >= FEWEST_TRACES]
    shots = np.unique(positions.source, axis=0, return_inverse=True)[1].ravel()
    present = [number for number in fullest if np.ptp(shots[files == number])][:MOST_FILES]
    if len(present) < 2:
        return {}
    spans = survey.recorded_spans(rows)
    members = survey.members(rows)
    places = arrival_places(positions) * METRES[survey.unit]
    traces = survey.amplitudes(rows)
    found = {}
    for pair in itertools.combinations(sorted(present), 2):
        first, second = (np.flatnonzero(files == file) for file in pair)
        if members[first[0]] != members[second[0]]:  # named surveys are matched
            continue
        both = np.r_[first, second]
        times = np.arange(survey.axis.samples)
        shared = (times >= spans[both, 0].max()) & (times < spans[both, 1].min())
        if comparison := _compared(traces * shared, places, shots, first, second):
            found[pair] = comparison
    return found


def _difference(sums: _Comparison, interval: float) -> str:
    """Return how the second file differs from the first; an empty text if it does not, or nothing can be told."""
    own = sums.own / sums.pairs
    if sums.pairs < FEWEST_PAIRS or sums.shots.min() < FEWEST_SHOTS or own.min() < LEAST_CORRELATION:
        return ""
    length = 2 * (len(sums.cross) - 1)
    analytic = 2 * UPSAMPLING * scipy.fft.ifft(sums.cross, UPSAMPLING * length) / sums.pairs
    peak = int(np.abs(analytic).argmax())
    if np.abs(analytic[peak]) < LEAST_COHERENCE * np.sqrt(own.prod()):
        return ""
    shift = ((peak / UPSAMPLING + length / 2) % length - length / 2) * interval
    phase = float(np.degrees(np.angle(analytic[peak])))
    # Where files only meet, one's traces all lie to one side of the other's, and that much of a shift is the earth's.
    explained = np.linalg.norm(sums.step / sums.pairs) / SLOWEST_WAVE
    reach = int(min(explained / interval, length / 2) * UPSAMPLING)
    unshifted = analytic.real[np.arange(-reach, reach + 1)].max() / np.abs(analytic[peak])
    is_turned = unshifted < (np.cos(np.radians(WIDEST_PHASE)) if own.min() > STEADY_CORRELATION else 0)
    # Noise raises a file's energy and not its signal's, so both must differ.
    gain = np.exp(np.diff(sums.levels)[0] / sums.pairs / 2)
    gains = np.array([gain, gain * np.sqrt(own[1] / own[0])])
    if not is_turned and gains.min() < WIDEST_GAIN and gains.max() > 1 / WIDEST_GAIN:
        return ""
    return f"a gain of {gains[1]:.2g}, a shift of {1000 * shift:+.0f} ms and a phase of {phase:+.0f}°"


def refuse_disagreement(each: Each, survey: Survey) -> None:
    """Refuse a survey of which any two files disagree."""
    files = survey.record.files
    if len(files) <= max(len(survey.record.names), 1):
        return
    sums: dict[Pair, _Comparison] = {}
    for found in each("files", _compare_area, survey, areas_of(survey.traces, survey.axis.samples, MOST_AREAS)):
        sums |= {pair: sums[pair] + more if pair in sums else more for pair, more in found.items()}
    for (first, second), comparison in sorted(sums.items()):
        if difference := _difference(comparison, survey.axis.interval):
            raise UserError(f"{files[second]} and {files[first]} disagree where they meet, by {difference}. {_CURE}")


def refuse_both_polarities(layouts: Sequence[Layout]) -> None:
    urls = {dict(layout.codes).get("impulse_polarity"): layout.url for layout in layouts}
    if {1, 2} <= urls.keys():
        raise UserError(f"{urls[2]} and {urls[1]} disagree in polarity, by bytes 3257-3258. {_CURE}")
