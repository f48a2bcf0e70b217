"""Events, fitted one at a time to the residual at the true positions of the traces.

    d[n](start + τ[n] + k) = Σb φb[n] c[b, k],    τ[n] = Σb φb[n] θ[b]

φ are polynomials in the patch's coordinates, θ is the traveltime surface, and each c[b] is a waveform one gate long.
c[0] is the event itself; the others let it change with midpoint, offset and azimuth. Times are in samples.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seisreg.arrays import Array, Indices
from seisreg.methods.alft.events.dense import dot, inverse_root, matrix, product
from seisreg.methods.alft.events.shifts import Gates, Traces, deposit, place, project
from seisreg.numerics.compiled import inner_kernel, kernel
from seisreg.numerics.lanes import WIDTH, add, divide, load, multiply, positive, repeat, square_root, store, subtract

LONGEST_STEP = 0.15  # periods, RMS over the traces: beyond it a time shift no longer looks like a slope
LEAST_STEP = 0.01  # periods; the waveforms carry a smaller one, which saves moving the event
MOST_VARIED = 2.0  # the energy of the other waveforms over the first one's; steps were seen to diverge from 4 on
NOISE_VALUES = 4  # independent values in one period of band-limited noise
F = np.float32
FOUND, POWER, STACKS, SPARE, SLOPE, ENVELOPE, CHANGE = range(7)  # what each of `Work.waves` holds


class Events(NamedTuple):
    surfaces: Array  # (event, function): θ, with the start of the gate as θ[0]
    waveforms: Array  # (event, function, time): c, with zeros after the gate up to whole vectors
    changes: Array  # (event,): about the energy that its last visit took out of the residual


class Rules(NamedTuple):
    """All but `roughness` are matrices as `dense` has them."""

    period: float  # the dominant one
    roughness: Array  # (function,): how much less power is expected of each waveform than of c[0]; 0 for c[0]
    ramp: Array  # (1, gate): how much of its correction each sample of a gate takes at one visit
    smoother: Array  # (gate, gate): a running mean over time, from the right
    chance: float  # Σw² / Σw: the power that unit noise gives a whitened waveform
    shrinkage: float  # a waveform counts only by what its power exceeds this multiple of the noise's
    ridge: float  # the least damping, as a share of Σw
    rooted: Array  # (trace, function): √w φ
    gram: Array  # (function, function): Σ w φa φb


class Work(NamedTuple):
    """Room for one visit."""

    chosen: Array  # some rows of `Rules.rooted`
    gram: Array
    whiten: Array  # as `inverse_root` leaves it
    lags: Array  # (function,)
    waves: Array  # (7, function + 1, time)


def make_work(traces: int, functions: int, gate: int) -> Work:
    gram = matrix(functions, functions)
    waves = matrix(functions + 1, gate)
    return Work(
        chosen=matrix(traces // 2 + 2, functions),
        gram=gram,
        whiten=matrix(functions + 1, 2 * gram.shape[1]),
        lags=np.zeros(functions, F),
        waves=matrix(7 * len(waves), gate).reshape(7, *waves.shape),
    )


@inner_kernel
def _fill_gram(present: Array, count: int, absent: int, rules: Rules, work: Work) -> None:
    """Σ w φa φb over those of so many traces that have any of the gate. A muted trace is no evidence of silence."""
    chosen, gram, _, lags, _ = work
    side = gram.shape[1]
    by_present = 2 * absent > count  # whichever are fewer
    rows = 0
    for n in range(count if absent else 0):
        for k in range(0, side, WIDTH):
            store(chosen, rows * side + k, load(rules.rooted, n * side + k))
        rows += (present[n] > 0) == by_present
    product(chosen, 0, (1, side), chosen, rows, gram, len(lags), False)
    for at in range(0, 0 if by_present else gram.size, WIDTH):
        store(gram, at, subtract(load(rules.gram, at), load(gram, at)))


@inner_kernel
def _shift(stacks: Array, noise: np.float32, rules: Rules, slope: Array, lags: Array) -> bool:
    """Return whether a Gauss-Newton step of the surface is worth taking, and fill `lags` with it.

    That part is taken out of `stacks`.
    """
    width = stacks.shape[1]
    for k in range(width - 4):
        change = F(8) * (stacks[0, k + 3] - stacks[0, k + 1]) - (stacks[0, k + 4] - stacks[0, k])
        slope[0, k + 2] = rules.ramp[0, k + 2] * change / F(12)
    steepness = dot(slope, 0, slope, 0) + 1e-30
    doubt = rules.period / NOISE_VALUES * noise / steepness  # the variance of a lag
    squares = 0.0
    for b in range(1, len(lags)):
        lag = -dot(stacks, b, slope, 0) / steepness
        lags[b] = lag * lag * lag / (lag * lag + 2 * doubt + 1e-30)
        squares += lags[b] * lags[b]
    size = np.sqrt(squares) / rules.period
    if size < LEAST_STEP:
        return False
    for b in range(1, len(lags)):
        lags[b] *= LONGEST_STEP / size if size > LONGEST_STEP else 1.0
        for k in range(0, width, WIDTH):
            store(stacks, b * width + k, add(load(stacks, b * width + k), multiply(repeat(lags[b]), load(slope, k))))
    return True


@inner_kernel
def _whitened(waveforms: Array, rules: Rules, work: Work) -> tuple[np.float32, np.bool_]:
    """Return the noise's power in a gate, and whether the event so far varies little enough over the patch to be moved.

    A step of the surface moves the other waveforms too, but reckons with the first alone. Where they far outweigh it,
    a step leaves a greater misfit than it mends, and the event grows without bound.

    The residual's moments Σ w φb r and its power become the stacks of the data, and the noise by time after them.
    """
    _, gram, whiten, lags, waves = work
    found = waves[FOUND]
    power = waves[POWER]
    stacks = waves[STACKS]
    known = waves[SPARE]
    count = len(lags)
    side = gram.shape[1]
    width = found.shape[1]
    weight = gram[0, 0]
    product(gram, 0, (side, 1), waveforms, count, known, count, False)

    # The less an event stands out, the less it may vary over the patch.
    left = F(0)
    strength = F(1e-30)
    for k in range(width):
        left += np.maximum(power[0, k] - found[0, k] * found[0, k] / weight, F(0))
        strength += (known[0, k] + found[0, k]) * (known[0, k] + found[0, k])
    inverse_root(gram, rules.roughness, (rules.chance * left / strength + rules.ridge) * weight, whiten)

    product(whiten, side, (2 * side, 1), known, count, stacks, count, False)
    varied = F(0)
    for b in range(1, count):
        varied += dot(stacks, b, stacks, b)
    is_movable = varied <= MOST_VARIED * dot(stacks, 0, stacks, 0)

    explained = known
    product(whiten, side, (2 * side, 1), found, count, explained, count, False)
    freedom = np.maximum(weight / rules.chance - count, 0.5 * weight / rules.chance)
    for k in range(0, width, WIDTH):
        rest = load(power, k)
        for at in range(k, count * width, width):
            store(stacks, at, add(load(stacks, at), load(explained, at)))
            rest = subtract(rest, multiply(load(explained, at), load(explained, at)))
        store(stacks, count * width + k, square_root(positive(multiply(rest, repeat(1 / freedom)))))
    return dot(stacks, count, stacks, count), is_movable


@inner_kernel
def _shrunk(waveforms: Array, rules: Rules, work: Work) -> None:
    """Fill the change of the waveforms that brings them to the stacks, as far as those stand out of the noise."""
    _, gram, whiten, lags, waves = work
    stacks = waves[STACKS]
    squares = waves[SPARE]
    envelope = waves[ENVELOPE]
    change = waves[CHANGE]
    count = len(lags)
    side = gram.shape[1]
    width = stacks.shape[1]
    for at in range(0, (count + 1) * width, WIDTH):
        store(squares, at, multiply(load(stacks, at), load(stacks, at)))
    product(squares, 0, (width, 1), rules.smoother, width, envelope, count + 1, False)
    for at in range(0, count * width, WIDTH):
        noise = multiply(repeat(rules.shrinkage), load(envelope, count * width + at % width))
        gain = subtract(repeat(1), divide(noise, add(load(envelope, at), repeat(1e-30))))
        store(stacks, at, multiply(load(stacks, at), positive(gain)))
    product(whiten, side, (1, 2 * side), stacks, count, change, count, False)
    for at in range(0, count * width, WIDTH):
        store(change, at, multiply(subtract(load(change, at), load(waveforms, at)), load(rules.ramp, at % width)))


@kernel
def visit(
    traces: Traces, gates: Gates, events: Events, which: Indices, rules: Rules, work: Work, searches: int
) -> None:
    """Refit these events in turn, and take each change out of the residual, `traces.samples`.

    New events first get some `searches`, which move their surface alone.
    """
    _, gram, whiten, lags, waves = work
    count = len(traces.samples)
    for step in range(len(which) * (searches + 1)):
        event = which[step // (searches + 1)]
        surface = events.surfaces[event]
        waveforms = events.waveforms[event]
        _fill_gram(gates.present, count, count - place(traces, surface, gates), rules, work)
        if gram[0, 0] < 2 * rules.chance:  # one trace is no event
            continue
        project(traces, gates, len(lags), waves[FOUND], waves[POWER])
        noise, is_movable = _whitened(waveforms, rules, work)
        moved = is_movable and _shift(waves[STACKS], noise / gates.length, rules, waves[SLOPE], lags)
        for b in range(len(lags) if moved else 0):
            for a in range(b + 1):
                surface[a] += np.sqrt(gram[0, 0]) * lags[b] * whiten[b, gram.shape[1] + a]
        if step % (searches + 1) < searches:
            continue
        _shrunk(waveforms, rules, work)
        if moved:
            deposit(traces, gates, waveforms, 1.0)
            place(traces, surface, gates)
        change = waves[CHANGE, : len(lags)]
        for at in range(0, waveforms.size, WIDTH):
            store(waveforms, at, add(load(waveforms, at), load(change, at)))
        deposit(traces, gates, waveforms if moved else change, -1.0)
        events.changes[event] = np.inf if moved or searches else 0
        for b in range(len(lags)):
            events.changes[event] += gram[b, b] * dot(change, b, change, b)


@kernel
def evaluate(traces: Traces, gates: Gates, events: Events, sign: float) -> None:
    """Add the events to `traces.samples`, or subtract them."""
    for event in range(len(events.surfaces)):
        place(traces, events.surfaces[event], gates)
        deposit(traces, gates, events.waveforms[event], sign)


@kernel
def place_gates(
    traces: Traces, span: Gates, surface: Array, ramp: Array, limits: tuple[float, ...], work: Array, starts: Array
) -> int:
    """Return how many `starts` it set, where the stack along a surface stands out within the `span`.

    `limits` are the least energy of a gate: outright, as a multiple of the traces' power, and as a share of the best
    gate's. `work` is two matrices as wide as the span.
    """
    stack = work[0]
    power = work[1]
    place(traces, surface, span)
    project(traces, span, 1, stack, power)
    for at in range(0, stack.shape[1], WIDTH):
        store(stack, at, multiply(load(stack, at), load(stack, at)))
    first = F(0)
    for count in range(len(starts)):
        best = 0
        energy = F(0)
        for at in range(span.length - len(ramp) + 1):
            here = F(0)
            for k in range(len(ramp)):
                here += stack[0, at + k] * ramp[k]
            if here > energy:
                best = at
                energy = here
        noise = F(0)
        for k in range(len(ramp)):
            noise += power[0, best + k] * ramp[k]
            stack[0, best + k] *= F(1) - ramp[k]
        if energy <= limits[0] or energy <= limits[1] * noise or energy < limits[2] * first:
            return count
        if not count:
            first = energy
        starts[count] = surface[0] + best
    return len(starts)
