"""The settings of ALFT that the study tries, and their cost."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Floats, Indices, some_rows
from seisreg.methods.alft.events.patch import Effort
from seisreg.methods.alft.events.solver import (
    DEGREE,
    boxes,
    effort_for,
    layout_of,
    measure,
    nearby,
    patch_sides,
    unscanned_dip,
    wavelength,
)
from seisreg.methods.alft.settings import EVENT_KEYS, WAVE_KEYS, Alft, Alft5d, Alft6d
from seisreg.methods.alft.waves.axes import make_line
from seisreg.methods.protocol import MOST_STRETCH, Method, Window
from seisreg.methods.subwindows import within_halo
from seisreg.signal.nmo import arrivals, below_stretch
from seisreg.signal.spectrum import SAMPLED_TRACES
from seisreg.validation import policy
from seisreg.validation.lattice import aliasing_step, chessboard

STRETCHES = 1.4, 5.0  # one that leaves refractions straight, and one that flattens a shallow sea floor to long offsets
STRETCHED_SHARE = 0.01  # of the energy must lie where NMO stretches more than usual, for the stretch to matter
ANY_STRETCH = 1000.0  # what arrives before a sample with less is no reflection
REFRACTED = 0.25  # of the traces must have half of their peak or more before the first reflection
# A patch's sides: scattered energy changes quickly with midpoint, and a shallow event with offset.
SHORTER = (0.75, 1.0), (1.0, 0.6)
LONGER = 1.33, 1.33  # on a coarse lattice, where it may take more midpoints to tell an event from its alias
OFFSET_WINDOWS = 1, 3, 8
WINDOW_TRACES = 40  # at least, in one of those
# Core-seconds for a million samples: of a patch's traces in one round, of wanted traces, and of a fit of plane waves.
ROUND_COST = 0.06
WANTED_COST = 0.2
WAVES_COST = 1.5
GATHER_COST = 20.0
PATCH_COST = 0.02  # core-seconds, whatever its size


def is_gather(window: Window) -> bool:
    return make_line(window.recorded, window.wanted, reciprocity=True) is not None


def entrants(job: Method, window: Window) -> list[Method]:
    """Return one: parabolas in offset suit what NMO leaves, and plane waves a gather as it was recorded."""
    kind = Alft5d if window.velocity is None else Alft6d
    return [kind(quality=job.quality, reciprocity=job.reciprocity)]


def _asked_picks(method: Alft) -> str | None:
    return method.picks or ("waves" if method.given(WAVE_KEYS) else "events" if method.given(EVENT_KEYS) else None)


def settled(method: Alft, window: Window) -> Alft:
    """Return it with events, unless the job or a single gather calls for plane waves."""
    picks = _asked_picks(method) or ("waves" if is_gather(window) else "events")
    guess = method.model_copy(update={"picks": picks})
    if not method.most_stretch and _has_stretched_energy(window):
        guess = guess.model_copy(update={"most_stretch": STRETCHES[0 if _has_refractions(window) else 1]})
    return measure(guess, window) if picks == "events" else guess


def variants(given: Alft, current: Alft, window: Window) -> list[Alft]:
    changes: list[dict[str, object]] = []
    if current.most_stretch and not given.most_stretch:
        changes += [{"most_stretch": stretch} for stretch in STRETCHES]
    if current.patch and not given.patch:
        factors = np.array([*SHORTER, LONGER] if _is_aliased(current, window) else SHORTER)
        changes += [{"patch": tuple(float(f"{side:.3g}") for side in sides)} for sides in factors * current.patch]
    if dip := unscanned_dip(current, window):
        changes.append({"max_dip": dip})
    found = [current.model_copy(update=change) for change in changes]
    # After NMO, plane waves have won trials, but never a job: events beat them by 4 dB or more on every survey tried.
    may_win = window.velocity is None or current.picks == "waves"
    if may_win and _asked_picks(given) != "events" and not is_gather(window):
        axes = 1 if window.is_line else 2
        most = 1 if window.is_stack else max((len(window.recorded) / WINDOW_TRACES) ** (1 / axes), 1)
        counts = [count for count in OFFSET_WINDOWS if count <= most]
        waves = given.model_copy(update={"picks": "waves", "most_stretch": current.most_stretch})
        found += [waves.model_copy(update={"offset_windows": given.offset_windows or count}) for count in counts]
    same = current.model_copy(update={"offset_windows": current.offset_windows or 1})
    return [variant for variant in dict.fromkeys(found) if variant != same]


def _is_aliased(method: Alft, window: Window) -> bool:
    """Return whether the midpoints lie on a coarse lattice, with wanted ones between them."""
    assert method.dominant_hz
    length = wavelength(window, 1 / (method.dominant_hz * window.axis.interval))
    least_step = aliasing_step(length, policy.TWIN_BINS * min(window.bin_size))
    return not window.is_line and chessboard(window.recorded.midpoint, window.wanted.midpoint, least_step) is not None


def _split_at(stretch: float, window: Window) -> tuple[Floats, Floats]:
    """Return the squares of some traces' samples: those that NMO would stretch more, and all."""
    some = some_rows(window.traces, SAMPLED_TRACES)
    squares = np.square(window.traces[some], dtype=float)
    if window.velocity is None:
        return 0 * squares, squares
    times = arrivals(window.recorded[some], window.velocity, window.axis)
    until = np.take_along_axis(times, below_stretch(times, 1 / stretch)[:, None], axis=1)
    return squares * (window.axis.times < until * window.axis.interval), squares


def _has_stretched_energy(window: Window) -> bool:
    above, squares = _split_at(MOST_STRETCH, window)
    return bool(above.sum() > STRETCHED_SHARE * squares.sum())


def _has_refractions(window: Window) -> bool:
    """Return whether many traces peak before any reflection. Energy would not do, since noise has it there too."""
    early, squares = _split_at(ANY_STRETCH, window)
    return bool(np.mean(early.max(axis=1) > squares.max(axis=1) / 4) > REFRACTED)


def _patch_rows(method: Alft, window: Window) -> tuple[Effort, list[Indices]]:
    """Return the recorded traces of each patch."""
    assert method.patch
    layout = layout_of(method, window)
    size = patch_sides(method.patch, layout)
    effort = effort_for(method, layout, window)
    centres = (box.centre for box in boxes(layout.wanted, size, effort.overlap))
    return effort, [layout.rows[nearby(layout.recorded, centre, size, window.is_line)] for centre in centres]


def reached(method: Alft, window: Window) -> Indices:
    return np.concatenate(_patch_rows(method, window)[1]) if method.patch else within_halo(method, window)


def cost(method: Alft, window: Window, wanted: int) -> float:
    millions = window.axis.samples / 1e6
    if method.patch:
        effort, patches = _patch_rows(method, window)
        counts = np.minimum([len(rows) for rows in patches], effort.most_traces)
        visits = effort.rounds * np.minimum(counts, effort.picking_traces).sum() + effort.last_refits * counts.sum()
        fitting = ROUND_COST * float(visits) * (method.degree or DEGREE) / DEGREE * millions + PATCH_COST * len(counts)
    else:
        rate = (GATHER_COST if is_gather(window) else WAVES_COST) * (3 if method.quality == "high" else 1)
        fitting = (
            rate * len(window.recorded) * (method.offset_windows or 1) ** (0.5 if window.is_line else 2) * millions
        )
    return fitting + WANTED_COST * wanted * millions
