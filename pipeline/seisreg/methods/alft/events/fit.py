"""Events, fitted one at a time to the residual at the true positions of the traces.

    d[n](start + τ[n] + k) = Σb φb[n] c[b, k],    τ[n] = Σb φb[n] θ[b]

φ are polynomials in the patch's coordinates, θ is the traveltime surface, and each c[b] is a waveform one gate long.
c[0] is the event itself; the others let it change with midpoint, offset and azimuth. Times are in samples.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seisreg.arrays import Array, Indices
from seisreg.methods.alft.events.dense import dot, inverse_root
from seisreg.methods.alft.events.shifts import Traces, arrivals, deposit, presence, project
from seisreg.numerics.compiled import inner_kernel, kernel

LONGEST_STEP = 0.15  # periods, RMS over the traces: beyond it a time shift no longer looks like a slope
LEAST_STEP = 0.01  # periods; the waveforms carry a smaller one, which saves moving the event
MOST_VARIED = 2.0  # the energy of the other waveforms over the first one's; steps were seen to diverge from 4 on
NOISE_VALUES = 4  # independent values in one period of band-limited noise
F = np.float32


class Events(NamedTuple):
    surfaces: Array  # (event, function): θ, with the start of the gate as θ[0]
    waveforms: Array  # (event, function, gate): c


class Rules(NamedTuple):
    period: float  # the dominant one
    roughness: Array  # (function,): how much less power is expected of each waveform than of c[0]; 0 for c[0]
    ramp: Array  # (gate,): how much of its correction each sample of a gate takes at one visit
    smoother: Array  # (gate, gate): a running mean over time, from the right
    chance: float  # Σw² / Σw: the power that unit noise gives a whitened waveform
    shrinkage: float  # a waveform counts only by what its power exceeds this multiple of the noise's
    ridge: float  # the least damping, as a share of Σw
    rooted: Array  # (trace, function): √w φ
    gram: Array  # (function, function): Σ w φa φb


@inner_kernel
def _gram(traces: Traces, times: Array, rules: Rules) -> Array:
    """Return Σ w φa φb over the traces that have any of the gate. A muted trace is no evidence of silence."""
    count, functions = rules.rooted.shape
    rooted = rules.rooted
    present = presence(traces, times, len(rules.ramp))
    absent = count - int(dot(present, present))
    if not absent:
        return rules.gram
    by_present = 2 * absent > count  # whichever are fewer
    rows = np.zeros((max(min(absent, count - absent), 1), functions), F)
    row = 0
    for n in range(count):
        if (present[n] > 0) == by_present:
            for b in range(functions):
                rows[row, b] = rooted[n, b]
            row += 1
    gram = np.dot(rows.T, rows)
    if not by_present:
        for a in range(functions):
            for b in range(functions):
                gram[a, b] = rules.gram[a, b] - gram[a, b]
    return gram


@inner_kernel
def _is_movable(stacks: Array, explained: Array) -> bool:
    """Return whether the event so far, `stacks` less `explained`, varies little enough over the patch.

    A step of the surface moves the others too, but reckons with the first alone. Where they far outweigh it, a step
    leaves a greater misfit than it mends, and the event grows without bound.
    """
    first = 0.0
    others = 0.0
    for k in range(stacks.shape[1]):
        first += (stacks[0, k] - explained[0, k]) ** 2
    for b in range(1, len(stacks)):
        for k in range(stacks.shape[1]):
            others += (stacks[b, k] - explained[b, k]) ** 2
    return others <= MOST_VARIED * first


@inner_kernel
def _shift(stacks: Array, noise: float, rules: Rules, lags: Array) -> bool:
    """Return whether a Gauss-Newton step of the surface is worth taking, and fill `lags` with it.

    That part is taken out of `stacks`.
    """
    first = stacks[0]
    slope = np.zeros(stacks.shape[1], F)
    for k in range(2, len(slope) - 2):
        slope[k] = rules.ramp[k] * (8 * (first[k + 1] - first[k - 1]) - (first[k + 2] - first[k - 2])) / 12
    steepness = dot(slope, slope) + 1e-30
    doubt = rules.period / NOISE_VALUES * noise / steepness  # the variance of a lag
    lags[0] = 0
    for b in range(1, len(lags)):
        lag = -dot(stacks[b], slope) / steepness
        lags[b] = lag * lag * lag / (lag * lag + 2 * doubt + 1e-30)
    size = np.sqrt(dot(lags, lags)) / rules.period
    if size < LEAST_STEP:
        return False
    for b in range(1, len(lags)):
        lags[b] *= min(1.0, LONGEST_STEP / size)
        for k in range(len(slope)):
            stacks[b, k] += lags[b] * slope[k]
    return True


@inner_kernel
def _solve(gram: Array, found: Array, power: Array, waveforms: Array, rules: Rules, surface: Array) -> Array:
    """Return the change of the waveforms, from the residual's moments Σ w φb r and its power. May move `surface`."""
    count, length = found.shape
    weight = gram[0, 0]
    moments = np.dot(gram, waveforms)
    left = 0.0
    for k in range(length):
        left += max(power[k] - found[0, k] ** 2 / weight, 0)
    for b in range(count):
        for k in range(length):
            moments[b, k] += found[b, k]

    # The less an event stands out, the less it may vary over the patch.
    damping = rules.chance * left * weight / (dot(moments[0], moments[0]) + 1e-30) + rules.ridge * weight
    ridge = np.empty(count)
    whiten = np.empty((count, count), F)
    for b in range(count):
        ridge[b] = rules.roughness[b] * damping
    inverse_root(gram, ridge, whiten)
    stacks = np.dot(whiten, moments)
    explained = np.dot(whiten, found)

    # Rows of squares, the noise's last, to be smoothed in one product.
    squares = np.empty((count + 1, length), F)
    total = 0.0
    freedom = max(weight / rules.chance - count, 0.5 * weight / rules.chance)
    for k in range(length):
        rest = power[k]
        for b in range(count):
            rest -= explained[b, k] ** 2
        squares[count, k] = max(rest, 0) / freedom
        total += squares[count, k]
    lags = np.empty(count, F)
    if _is_movable(stacks, explained) and _shift(stacks, total / length, rules, lags):
        for b in range(count):
            for a in range(count):
                surface[a] += np.sqrt(weight) * lags[b] * whiten[b, a]

    for b in range(count):
        for k in range(length):
            squares[b, k] = stacks[b, k] ** 2
    envelope = np.dot(squares, rules.smoother)
    for b in range(count):
        for k in range(length):
            stacks[b, k] *= max(F(1) - F(rules.shrinkage) * envelope[count, k] / (envelope[b, k] + F(1e-30)), F(0))
    change = np.dot(whiten.T, stacks)
    for b in range(count):
        for k in range(length):
            change[b, k] = (change[b, k] - waveforms[b, k]) * rules.ramp[k]
    return change


@kernel
def visit(traces: Traces, events: Events, which: Indices, rules: Rules, searches: int) -> None:
    """Refit these events in turn, and take each change out of the residual, `traces.samples`.

    New events first get some `searches`, which move their surface alone.
    """
    for step in range(len(which) * (searches + 1)):
        event = which[step // (searches + 1)]
        surface = events.surfaces[event]
        waveforms = events.waveforms[event]
        times = arrivals(traces, surface)
        gram = _gram(traces, times, rules)
        if gram[0, 0] < 2 * rules.chance:  # one trace is no event
            continue
        found, power = project(traces, times, len(surface), len(rules.ramp))
        before = dot(surface, surface)
        change = _solve(gram, found, power, waveforms, rules, surface)
        if step % (searches + 1) < searches:
            continue
        moved = dot(surface, surface) != before
        if moved and not searches:
            deposit(traces, times, waveforms, 1.0)
        for b in range(len(change)):
            for k in range(len(power)):
                waveforms[b, k] += change[b, k]
        deposit(traces, arrivals(traces, surface) if moved else times, waveforms if moved else change, -1.0)


@kernel
def evaluate(traces: Traces, events: Events) -> None:
    """Add the events to `traces.samples`."""
    for event in range(len(events.surfaces)):
        deposit(traces, arrivals(traces, events.surfaces[event]), events.waveforms[event], 1.0)


@kernel
def place_gates(traces: Traces, surface: Array, span: int, rules: Rules, limits: Array, starts: Array) -> int:
    """Return how many `starts` it set, where the stack along a surface stands out within `span` samples.

    `limits` are the least energy of a gate: outright, as a multiple of the noise's, and as a share of the best gate's.
    """
    length = len(rules.ramp)
    stacks, power = project(traces, arrivals(traces, surface), 1, span)
    stack = stacks[0]
    for k in range(span):
        stack[k] *= stack[k]
    first = 0.0
    for count in range(len(starts)):
        best = 0
        energy = 0.0
        for at in range(span - length + 1):
            here = dot(stack[at : at + length], rules.ramp)
            if here > energy:
                best = at
                energy = here
        noise = rules.chance * dot(power[best : best + length], rules.ramp)
        if energy <= limits[0] or energy <= limits[1] * noise or energy < limits[2] * first:
            return count
        if not count:
            first = energy
        starts[count] = surface[0] + best
        for k in range(length):
            stack[best + k] *= 1 - rules.ramp[k]
    return len(starts)
