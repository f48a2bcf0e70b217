"""Which steps of conditioning a survey calls for: suspected from the first trial, and then put to the proof."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Samples
from seisreg.conditioning.comparison import Match, faults
from seisreg.conditioning.roll import ground_roll
from seisreg.conditioning.screening import noise_weights
from seisreg.flow.study.bench import Bench
from seisreg.flow.study.rivals import is_gather
from seisreg.flow.study.statics import STEPS
from seisreg.flow.study.trials import Trials
from seisreg.methods.protocol import Method
from seisreg.signal.quality import energies
from seisreg.signal.spectrum import dominant_period

LEAST_PROBES = 60
LEAST_MATCH = 0.45  # the median correlation of a prediction that can serve as a pilot
LAG_PERIODS = 0.02  # the median lag at which statics alone would hold Q to about 15 dB
LEVEL_DB = 0.6  # likewise the median departure of level, to about 20 dB
EXPLAINED = 0.1  # of the misfit, at least, must be owed to either
FAULTY = 0.004  # of the traces
NOISY_DB = 12.0  # a blind score above this leaves too little noise to weigh
UNEVEN = 2.0  # the ratio of the quartiles of the weights
ROLL_SHARE = 0.02  # of the energy


def _can_tell(bench: Bench) -> bool:
    return bool(bench.trials and bench.trials.is_probe.sum() >= LEAST_PROBES and not is_gather(bench.windows[0]))


def has_roll(bench: Bench) -> bool:
    window = bench.windows[0]
    roll = ground_roll(window, ROLL_SHARE) if _can_tell(bench) else None
    return roll is not None and bool(energies(roll).sum() > ROLL_SHARE * energies(window.traces).sum())


def _compared(trials: Trials, lead: Method) -> tuple[Samples, Samples, float, Match] | None:
    """The probes, their prediction, its period and their match; None if it cannot serve as a pilot."""
    if trials.stretch > 1:
        return None
    truth, predicted = trials.truth[trials.is_probe], trials.predict(lead)[trials.is_probe]
    period = dominant_period(predicted)
    match = Match.of(truth, predicted, period)
    return (truth, predicted, period, match) if np.median(match.correlations) >= LEAST_MATCH else None


def station_troubles(bench: Bench, steps: set[str]) -> set[str]:
    """Statics and gains, if among the steps and called for. A glance shows them, and they make the rest useless."""
    if not steps & set(STEPS) or bench.trials is None or not _can_tell(bench):
        return set()
    glance = Trials([trial.glanced() for trial in bench.trials.trials])
    if not (compared := _compared(glance if glance.is_probe.sum() >= LEAST_PROBES else bench.trials, bench.lead)):
        return set()
    *_, period, match = compared
    misfit = float(np.median(match.misfits))
    lag = float(np.median(np.abs(match.lags))) / period
    level = float(np.median(np.abs(match.levels_db - np.median(match.levels_db))))
    if lag > LAG_PERIODS and (2 * np.pi * lag) ** 2 > EXPLAINED * misfit:
        return set(STEPS) & steps  # the pass that finds statics finds gains for nothing
    uneven = level > LEVEL_DB and (10 ** (level / 20) - 1) ** 2 > EXPLAINED * misfit
    return {"gains"} & steps if uneven else set()


def trace_troubles(bench: Bench, steps: set[str]) -> set[str]:
    """Edits and weights, likewise."""
    trials, found = bench.trials, set()
    if not steps or trials is None or not _can_tell(bench) or not (compared := _compared(trials, bench.lead)):
        return set()
    truth, predicted, period, _ = compared
    if np.mean(faults(truth, predicted, period) > 0) > FAULTY:
        found.add("edit")
    raw = np.vstack([trial.truth for trial in trials.trials])[trials.is_probe]
    scale = np.abs(raw * (truth != 0)).max(axis=1, keepdims=True) / (np.abs(truth).max(axis=1, keepdims=True) + 1e-30)
    low, high = np.percentile(noise_weights(truth * scale, predicted * scale), [25, 75])
    if high > UNEVEN * low and trials.score(bench.lead) < NOISY_DB:
        found.add("weights")
    return found & steps


def screening_gain(screened: Bench, plain: Bench) -> float:
    """The dB by which the windows' edits and weights improve the prediction of the same withheld traces."""
    if screened.trials is None or plain.trials is None or len(screened.trials.trials) != len(plain.trials.trials):
        return 0.0
    trials = screened.trials
    return trials.score(screened.lead) - trials.q_db(trials.predicted_by(plain.trials, plain.lead))
