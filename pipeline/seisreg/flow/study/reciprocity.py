"""Whether source and receiver can change places: a first look, and a trial if that leaves a doubt."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Indices
from seisreg.conditioning.comparison import Match
from seisreg.flow.study.bench import Bench
from seisreg.flow.study.rivals import CLEARLY_DB, WORTHWHILE_DB
from seisreg.flow.study.trust import noise_share
from seisreg.geometry.positions import Positions, gaps, nearest_distance
from seisreg.methods.protocol import Window
from seisreg.methods.wrap import flattened
from seisreg.signal.quality import energies
from seisreg.signal.spectrum import dominant_period

MOST_PAIRS, FEWEST_PAIRS = 300, 10
MOST_WANTED = 2000  # traces, over which a mean distance is taken
PARTNER = 3.0  # times the distance to a trace's nearest neighbour: the farthest reciprocal that says anything
OUT_OF_REACH = 3.0  # times as far from the recorded traces
LOSS_DB = 8.0  # for each doubling of the gaps, where that takes a fit from interpolating to extrapolating
SOUND_DB = 20.0  # a blind score that a failure of reciprocity would not allow
DOUBTFUL = 1.3  # times the misfit between ordinary neighbours as far apart
HOLDS = "Reciprocity holds, and is used."


def settle_reciprocity(bench: Bench) -> tuple[Bench, str]:
    """The bench with `reciprocity` as the data have it, and what was found."""
    window, trials = bench.windows[0], bench.trials
    assert trials
    if _is_needed(window):
        return bench, "Reciprocity is assumed: the wanted traces lie where only the reciprocals of recorded ones do."
    looks = _looks_reciprocal(window)
    if looks is None:
        return bench, "Reciprocity is assumed: no trace lies near the reciprocal of another, to test it by."
    if looks:
        return bench, HOLDS
    # Behind a boat that sails to and fro, a withheld trace has neighbours of its own direction. A wanted one may not.
    doublings = _widening(window) - np.mean([_widening(trial.window) for trial in trials.trials])
    if doublings > 1 and trials.score(bench.lead) > SOUND_DB:
        return bench, "Reciprocity is used: withheld traces are predicted well with it, and the wanted traces need it."
    without = replace(bench, given=bench.given.model_copy(update={"reciprocity": False}))
    loss = trials.score(without.lead) - trials.score(bench.lead)
    if loss < max(CLEARLY_DB * (1 - noise_share(trials, trials.predict(without.lead))), WORTHWHILE_DB):
        return bench, HOLDS
    if loss < LOSS_DB * doublings:
        return bench, f"Reciprocity is used: it cost {loss:.1f} dB in the trial, but reaches far more wanted traces."
    return without, f"Reciprocity does not hold, and is not used: it cost {loss:.1f} dB in the trial."


def _some(positions: Positions) -> Positions:
    return positions[np.random.default_rng(0).permutation(len(positions))[:MOST_WANTED]]


def _is_needed(window: Window) -> bool:
    """Whether the wanted traces are out of reach without it, which no trial among the recorded ones would show."""
    without, with_it = (nearest_distance(window.recorded, _some(window.wanted), used).mean() for used in (False, True))
    return bool(without > OUT_OF_REACH * (with_it + min(window.bin_size)))


def _widening(window: Window) -> float:
    """How many times the gaps of the wanted traces double without it."""
    without, with_it = (gaps(window.recorded, _some(window.wanted), used).mean() for used in (False, True))
    return float(np.log2(without / with_it))


def _looks_reciprocal(window: Window) -> bool | None:
    """None where no trace has another near its reciprocal position, as behind a streamer boat."""
    table = window.recorded.table
    tree = cKDTree(table, balanced_tree=False)
    rows = np.random.default_rng(0).permutation(len(table))[: 10 * MOST_PAIRS]
    spacings, neighbours = tree.query(table[rows], np.arange(2, 10))
    apart, partners = tree.query(window.recorded[rows].swapped().table)
    paired = np.flatnonzero((apart <= PARTNER * spacings[:, 0]) & (partners != rows) & np.isfinite(spacings[:, -1]))
    if len(paired) < FEWEST_PAIRS:
        return None
    paired = paired[np.argsort(apart[paired], kind="stable")[:MOST_PAIRS]]
    ordinary = neighbours[paired, np.abs(spacings[paired] - apart[paired, None]).argmin(axis=1)]
    usual, without_statics = _misfits(window, rows[paired], ordinary)
    # Near neighbours share a station, and so differ by the static and the gain of one end. Reciprocals differ by both.
    expected = usual + max(usual - without_statics, 0)
    return _misfits(window, rows[paired], partners[paired])[0] <= DOUBTFUL * expected


def _misfits(window: Window, first: Indices, second: Indices) -> tuple[float, float]:
    """The median energy of the difference between two traces, as a share of theirs: as they are, and once aligned."""
    pairs = replace(window.with_recorded(np.concatenate([first, second])), live=None)
    traces = (flattened(pairs) if window.velocity else pairs).traces
    one, other = np.split(traces, 2)
    misfits = energies(one - other) / (energies(one) + energies(other) + 1e-300)
    aligned = 1 - Match.of(one, other, dominant_period(traces)).correlations
    return float(np.median(misfits)), float(np.median(aligned))
