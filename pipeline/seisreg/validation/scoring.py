"""One score of predicted traces against withheld ones, and the gain of one prediction over another."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from seisreg.arrays import Floats, Indices, Mask, Samples
from seisreg.signal.mute import untaper
from seisreg.signal.quality import energies
from seisreg.signal.spectrum import phasors
from seisreg.validation import policy


def sample_factors(truth: Samples, interval: float, taper: float, sound: Mask | None = None) -> Samples:
    """Return the factor with which each sample is scored. It is 0 in a mute, its taper, or a trace not `sound`.

    The loudest gate of a trace counts for no more than the rest of it, or a first arrival that is easy to predict
    would hide what happens to the reflections. The traces then have about unit energy or less.
    """
    first, stop = untaper(truth.copy(), taper).T[:, :, None]
    sample = np.arange(truth.shape[1])
    gate = max(round(policy.GATE_SECONDS / interval), 1)
    counted = (sample >= first + (first > 0) * int(taper)) & (sample < stop)
    counted &= True if sound is None else sound[:, None]
    power = np.square(truth * counted, dtype=float)
    middle = uniform_filter1d(uniform_filter1d(power, gate // 2 + 1), gate // 2 + 1).argmax(axis=1)
    in_gate = np.clip(1.5 - 2 * np.abs(sample - middle[:, None]) / gate, 0, 1)
    loudest = (power * in_gate).sum()
    rest = (power * (1 - in_gate)).sum()
    shares = counted * (1 - in_gate * (1 - np.clip(rest / (loudest + 1e-300), policy.LEAST_GATE_SHARE, 1)))
    energy = (power * shares).sum(axis=1)
    level = np.maximum(energy, np.quantile(energy, policy.LOUD_TRACES)) + 1e-70
    return np.sqrt(shares / level[:, None]).astype(np.float32)


def decibels(signal: float, error: float) -> float:
    """Return Q. A perfect fit counts as 150 dB, the reach of 32-bit samples."""
    return float(np.clip(10 * (np.log10(max(signal, 1e-300)) - np.log10(max(error, 1e-300))), -150, 150))


def steady_shares(misfits: Samples, factors: Samples, interval: float) -> Floats:
    """Return the share of each trace's misfit that is as strong at one time as at another: its own noise, in the mean.

    A method's error comes and goes with the events. So the quiet times of a misfit are held against those of steady
    noise with the same spectrum. The misfits are unscaled, and `factors` say which samples count.
    """
    live = factors > 0
    width = max(round(policy.NOISE_GATE_SECONDS / interval), 2)
    misfits = misfits * live
    misfits /= np.abs(misfits).max(axis=1, keepdims=True) + 1e-35
    length = scipy.fft.next_fast_len(live.shape[1], real=True)
    spectra = scipy.fft.rfft(misfits, length)
    phases = phasors(np.random.default_rng(0).random(spectra.shape, np.float32))
    counts = np.maximum(uniform_filter1d(live.astype("f4"), width, mode="constant"), 1e-6)
    steady = scipy.fft.irfft(spectra * phases, length)[:, : live.shape[1]] * live
    found, steady = (_quiet_share(traces, live, counts, width) for traces in (misfits, steady))
    return found / (steady.mean() + 1e-30)


def _quiet_share(traces: Samples, live: Mask, counts: Floats, width: int) -> Floats:
    """Return the power at the quiet times of each trace, over its mean. `counts` is a running mean of `live`."""
    sums = uniform_filter1d(np.square(traces), width, mode="constant")
    power = np.sort(np.where(live, sums / counts, np.inf), axis=1)
    count = live.sum(axis=1)
    quiet = np.where(count, power[np.arange(len(power)), (policy.QUIET_TIMES * count).astype(int)], 0)
    return quiet * count / (energies(traces) + 1e-30)


def noise_share(steady: Floats) -> Floats:
    """Return the share of noise from a mean of `steady_shares`. Half of a method's error may look steady too."""
    return np.clip((2 * steady - 1) / policy.STEADY_NOISE, 0, 1 - policy.LEAST_ERROR)


@dataclass(frozen=True)
class Gain:
    db: float
    standard_error: float


@dataclass(frozen=True)
class Score:
    """Each array has a value a withheld trace."""

    signal: Floats  # the energy of the truth
    error: Floats  # that of the misfit
    groups: Indices  # the errors of different groups are independent
    noise: float = 0.0  # the share of the misfit that is the withheld traces' own, which no method should predict

    @property
    def q_db(self) -> float:
        return decibels(self.signal.sum(), self.error.sum())

    @property
    def noise_free_db(self) -> float:
        return decibels(self.signal.sum() - self.noise * self.error.sum(), (1 - self.noise) * self.error.sum())

    def over(self, other: Score) -> Gain:
        """Return the gain on the same traces. Their noise is taken out of both, or it would squeeze every gain."""
        better = min(self, other, key=lambda score: score.error.sum())
        own, others = (np.bincount(self.groups, score.error - better.noise * better.error) for score in (self, other))
        count = len(np.unique(self.groups))
        changes = own / (own.sum() + 1e-300) - others / (others.sum() + 1e-300)
        variance = np.square(changes).sum() * count / max(count - 1, 1)
        return Gain(decibels(others.sum(), own.sum()), float(10 / np.log(10) * np.sqrt(variance)))
