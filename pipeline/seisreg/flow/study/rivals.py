"""Who takes part in the trials, and with which settings. Whatever the user set stays as it is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from seisreg.methods.alft.events.layout import WAVELENGTHS, make_layout
from seisreg.methods.alft.events.solver import measure, wavelength
from seisreg.methods.alft.settings import EVENT_KEYS, WAVE_KEYS, Alft, Alft5d, Alft6d
from seisreg.methods.alft.waves.axes import make_line
from seisreg.methods.auto.settings import Auto, Member
from seisreg.methods.crs.settings import Crs
from seisreg.methods.neighbours.settings import Neighbours
from seisreg.methods.protocol import Method, Window
from seisreg.methods.radon.gathers import gather_numbers
from seisreg.methods.radon.settings import RadonLinear, RadonLocal, RadonParabolic, RadonStolt

AnyAlft = TypeVar("AnyAlft", bound=Alft)
Judge = Callable[[Method], float]  # blind Q in dB

WORTHWHILE_DB = 0.3  # a setting that gains less is within the trial's scatter, or not worth its cost
CLEARLY_DB = 1.0  # by which a trial must be lost, to give up reciprocity or to warn of a named method
STRETCHED, GENTLE = 1.5, 1.25  # NMO stretches: one that bends a dipping event out of reach, and one that does not
STRETCHED_SHARE = 0.01  # of the energy, for a faster velocity to be worth a trial
WIDE_PATCH = 7.5  # wavelengths, from which on the smallest patch is worth a trial
GOOD_DB, SMALLER_DB = 25.0, 3.0  # it costs more and bridges holes less well, so it must mend a poor score clearly
FASTER = 1.03
POOR_DB = 12.0  # plane waves that score less may be unable to follow the moveout
LOST_DB = 5.0  # a method that scores less has not found the moveout at all
CURVED_DB = 3.0  # local operators gain this over straight lines on events that hyperbolas may fit better still
OFFSET_WINDOWS = 3, 8
WINDOW_TRACES = 40  # at least, in one of those
REACHED = 0.7  # of the wanted traces must lie in recorded gathers, for a method that works within them
GATHER_TRACES = 8


def is_gather(window: Window) -> bool:
    return make_line(window.recorded, window.wanted, reciprocity=True) is not None


def is_line(window: Window) -> bool:
    return window.sampling is not None and min(window.sampling.bins) <= 2


def first_guess(method: AnyAlft, window: Window) -> AnyAlft:
    """Events, measured on the window, unless the job or a single gather calls for plane waves."""
    asked = method.picks or ("waves" if method.given(WAVE_KEYS) else "events" if method.given(EVENT_KEYS) else None)
    picks = asked or ("waves" if is_gather(window) else "events")
    guess = method.model_copy(update={"picks": picks})
    return measure(guess, window) if picks == "events" else guess  # type: ignore[return-value]


def tuned_alft(given: AnyAlft, guess: AnyAlft, window: Window, judge: Judge, noise: float) -> list[AnyAlft]:
    """The best settings for each kind of pick that is worth a trial, the better kind first.

    `noise` is the share of the guess's blind misfit that is the withheld traces' own. It squeezes every gain.
    """

    def better(best: AnyAlft, by_db: float, **changes: object) -> AnyAlft:
        rival = best.model_copy(update=changes)
        return rival if judge(rival) >= judge(best) + by_db else best

    if guess.picks == "waves":
        return [_tuned_waves(guess, window, judge)]
    if not guess.least_velocity and (velocity := _gentler_velocity(window)):
        guess = better(guess, WORTHWHILE_DB * (1 - noise), least_velocity=velocity)
    # A fit that fails looks like noise too, so that counts only where conditioning has found noise to weigh.
    capped = window.weights is not None and noise > 10 ** (-SMALLER_DB / 10)
    if not (given.patch or capped) and judge(guess) < GOOD_DB and (patch := _smaller_patch(guess, window)):
        guess = better(guess, SMALLER_DB, patch=patch)
    # Without a velocity events may fail, as they do on scattered surface waves.
    if given.picks or given.given(EVENT_KEYS) or window.velocity is not None or judge(guess) >= LOST_DB:
        return [guess]
    changes = {"picks": "waves", "reciprocity": guess.reciprocity, "offset_windows": _offset_windows(window)[-1]}
    return sorted([guess, given.model_copy(update=changes)], key=judge, reverse=True)


def _smaller_patch(events: Alft, window: Window) -> tuple[float, float] | None:
    """At a low fold, a patch with enough traces is too wide for steep dips. Streamers need it, to bridge sail lines."""
    assert events.patch and events.dominant_hz
    length = wavelength(window, 1 / (events.dominant_hz * window.axis.interval))
    if not length or events.patch[0] < WIDE_PATCH * length:
        return None
    if make_layout(window.recorded, window.wanted, events.reciprocal).narrow:
        return None
    midpoint, offset = (round(side * WAVELENGTHS * length / events.patch[0]) for side in events.patch)
    return midpoint, offset


def _gentler_velocity(window: Window) -> float | None:
    """That at the time from which the long offsets are stretched little, if unmuted events are stretched much."""
    if window.velocity is None:
        return None
    some = np.random.default_rng(0).permutation(len(window.traces))[:200]
    offsets, times = window.recorded.distance[some], window.axis.times
    speeds = window.velocity.at(window.recorded.midpoint[:1], times)[0]
    depths = np.maximum.accumulate(speeds * times)  # the offset that has a stretch of √2 at each time
    stretched_until = STRETCHED * np.interp(offsets / np.sqrt(STRETCHED**2 - 1), depths, times)
    energy = np.square(window.traces[some], dtype=float)
    if energy[times < stretched_until[:, None]].sum() <= STRETCHED_SHARE * energy.sum():
        return None
    gentle = float(np.interp(np.percentile(offsets, 95) / np.sqrt(GENTLE**2 - 1), depths, speeds))
    return round(gentle) if gentle > FASTER * speeds.min() else None


def _offset_windows(window: Window) -> list[int]:
    """The counts that leave enough traces in each."""
    axes = 1 if is_line(window) else 2
    return [1, *(count for count in OFFSET_WINDOWS if len(window.recorded) >= WINDOW_TRACES * count**axes)]


def _tuned_waves(best: AnyAlft, window: Window, judge: Judge) -> AnyAlft:
    if best.offset_windows or is_gather(window) or judge(best) > POOR_DB:
        return best
    for count in _offset_windows(window)[1:]:
        rival = best.model_copy(update={"offset_windows": count})
        if judge(rival) >= judge(best) + WORTHWHILE_DB:
            best = rival
        elif judge(best) > LOST_DB:
            break
    return best


def alft_for(method: Auto, window: Window) -> Alft6d | Alft5d:
    """Parabolas in offset suit what NMO leaves, and plane waves a gather as it was recorded."""
    kind = Alft5d if window.velocity is None else Alft6d
    return kind(quality=method.quality, reciprocity=method.reciprocity)


def plain_rivals(reciprocity: bool | None) -> list[Neighbours]:
    return [Neighbours(gather=gather, reciprocity=reciprocity) for gather in ("midpoint", "offset", "shot", "receiver")]


def other_rivals(method: Auto, window: Window, judge: Judge) -> Iterator[Member]:
    """Beside ALFT and plain interpolation."""
    quality, reciprocity = method.quality, method.reciprocity
    if window.velocity is not None and not is_gather(window):
        yield Crs(quality="high", reciprocity=reciprocity)  # which still costs little beside ALFT
    if not (is_line(window) or is_gather(window) or window.velocity is None):
        return
    for gather in ("shot", "receiver", "cmp"):
        linear = RadonLinear(gather=gather, quality=quality, reciprocity=reciprocity)
        known, asked = gather_numbers(window.recorded, window.wanted, linear.domain, window.bin_size)
        sizes = np.append(np.bincount(known), 0)
        if np.mean(sizes[asked] >= GATHER_TRACES) < REACHED or (gather == "cmp" and not is_gather(window)):
            continue
        yield linear
        if is_gather(window):
            local = RadonLocal(gather=gather, quality=quality, reciprocity=reciprocity)
            yield local
            yield RadonParabolic(gather=gather, quality=quality, reciprocity=reciprocity)
            if quality == "high" or judge(local) > judge(linear) + CURVED_DB:  # it costs more than all the others
                yield RadonStolt(gather=gather, quality=quality, reciprocity=reciprocity)
