"""The anti-leakage iteration for one frequency slice, in stages.

The classical ALFT transforms the residual, takes the strongest coefficient, subtracts it at the recorded positions and
starts again. Here one transform serves all strong wavenumber cells at once: each gives its peak, weighed by how far it
stands below the strongest and above the leakage, and an exact line search scales what is subtracted.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seisreg.arrays import Array
from seisreg.methods.alft.waves.kernels.gridding import Stencil
from seisreg.methods.alft.waves.kernels.transform import Workspace, analyse, cell_energies, expand, synthesize
from seisreg.numerics.compiled import inner_kernel, kernel

# A cell is weighed by its share of the strongest cell's power, raised to a greed that falls from pass to pass. Early
# picks carry most of the energy and must not go to leakage; late ones are small, and many at once converge faster.
FIRST_GREED = 3.5
LAST_GREED = 0.7
GREED_DECAY = 0.7
SETTLED = 1e-3  # a refit's step that gains less than this share of the misfit is the last, as soon under noise


class StopRules(NamedTuple):
    passes: int  # at most
    cells: int  # picked from in one pass
    significance: float  # stop when no coefficient has this many times the power that a random residual would give
    shrinkage: float  # a coefficient counts only by what its power exceeds this multiple of the same
    compact: bool  # whether an event falls on a few neighbouring terms of a cell, or spreads over many
    least_gain: float  # stop when a pass removes less than this share of the residual


@kernel
def inner(weights: Array, left: Array, right: Array) -> np.float32:
    """Return Re Σ w conj(left) right. Each weight is given twice: for the real and imaginary part."""
    a = left.view(np.float32)
    b = right.view(np.float32)
    result = np.float32(0)
    for n in range(len(weights)):
        result += weights[n] * a[n] * b[n]
    return result


@inner_kernel
def add_scaled(target: Array, scale: float, source: Array) -> None:
    """target += scale source, for contiguous float32 or complex64 vectors."""
    a = target.view(np.float32)
    b = source.view(np.float32)
    factor = np.float32(scale)
    for n in range(len(a)):
        a[n] += factor * b[n]


@inner_kernel
def weigh(weights: Array, values: Array, out: Array) -> None:
    a = values.view(np.float32)
    b = out.view(np.float32)
    for n in range(len(weights)):
        b[n] = weights[n] * a[n]


@kernel
def _strongest(scores: Array, cells: Array, octaves: float) -> int:
    """Return how many `cells` were filled with the highest scores' indices, down to so many octaves below the top."""
    # The bits of a positive float rise with its logarithm: 8 classes to an octave.
    classes = scores.view(np.int32)
    counts = np.zeros(2048, np.int32)
    for cell in range(len(scores)):
        counts[classes[cell] >> 20] += 1
    level = 2047
    while level and not counts[level]:
        level -= 1
    taken = counts[level]
    lowest = max(level - 8 * octaves, 1)
    while level > lowest and taken + counts[level - 1] <= len(cells):
        level -= 1
        taken += counts[level]
    taken = 0
    for cell in range(len(scores)):
        if classes[cell] >> 20 >= level and taken < len(cells):
            cells[taken] = cell
            taken += 1
    return taken


@kernel
def _pick(
    coefficients: Array, cells: Array, favour: Array, term_favour: Array, leakage: float, greed: float, rules: StopRules
) -> bool:
    """Return whether any coefficient is significant, and if so turn the transform into picks, in place."""
    count = len(cells)
    terms = coefficients.shape[1]
    power = np.empty((count, terms), np.float32)
    peaks = np.empty(count, np.float32)
    compact = rules.compact
    strongest = loudest = np.float32(0)
    threshold = np.float32(rules.shrinkage * leakage)
    for c in range(count):
        real = coefficients[2 * c]
        imaginary = coefficients[2 * c + 1]
        row = power[c]
        for j in range(terms):
            row[j] = (real[j] * real[j] + imaginary[j] * imaginary[j]) * term_favour[j]
        bits = row.view(np.int32)  # as integers, the search for the peak vectorizes
        highest = np.int32(0)
        for j in range(terms):
            highest = max(highest, bits[j])
        peaks.view(np.int32)[c] = highest
        strongest = max(strongest, peaks[c] * favour[cells[c]])
        loudest = max(loudest, peaks[c])
    if not loudest > rules.significance * leakage:
        return False
    for c in range(count):
        real = coefficients[2 * c]
        imaginary = coefficients[2 * c + 1]
        row = power[c]
        scale = np.float32((max(peaks[c] * favour[cells[c]] / strongest, 1e-3)) ** greed)
        inverse = np.float32(1 / (peaks[c] + 1e-30))
        least = max(threshold, np.float32(0.1 if compact else 0.01) * peaks[c], np.float32(1e-30))
        for j in range(terms):
            # The fourth power of the share keeps the peak and the neighbours that an event between terms needs.
            share = max(row[j], least) * inverse
            share = (share * share) ** 2 if compact else share
            weight = scale * share * (np.float32(1) - threshold / max(row[j], least))
            weight = weight if row[j] > least else np.float32(0)
            real[j] *= weight
            imaginary[j] *= weight
    return True


@kernel
def pursue(
    work: Workspace,
    stencil: Stencil,
    weights: Array,
    residual: Array,
    prior: Array,
    term_prior: Array,
    rules: StopRules,
    enough: float,
) -> tuple[Array, Array, int]:
    """Return the model's cells, their coefficients, and the number of passes.

    `residual` is reduced in place, until its weighted energy is below `enough` or nothing stands out of it.
    `weights` sum to one, before they are doubled. `prior` (Ky, Kx) and `term_prior` favour cells and terms.
    """
    terms = work.expansion.shape[1]
    count = len(residual)
    cells = np.empty(rules.passes * rules.cells, np.int64)  # filled without gaps, pass after pass
    starts = np.zeros(rules.passes + 1, np.int64)
    picks = np.empty((2 * len(cells), terms), np.float32)
    shapes = np.empty((rules.passes, count), np.complex64)  # each pass's picks at the traces, made orthogonal
    norms = np.empty(rules.passes)
    steps = np.empty(rules.passes)
    overlaps = np.empty((rules.passes, rules.passes))
    weighted = np.empty(count, np.complex64)
    energies = np.empty(prior.shape, np.float32)
    scores = energies.reshape(-1)
    favour = prior.ravel()
    energy = inner(weights, residual, residual)
    done = 0
    while done < rules.passes and energy > enough:
        weigh(weights, residual, weighted)
        analyse(work, stencil, weighted)
        cell_energies(work.table, energies)
        for cell in range(len(scores)):
            scores[cell] *= favour[cell]
        greed = LAST_GREED + FIRST_GREED * GREED_DECAY**done
        chosen = cells[starts[done] :][: rules.cells]
        chosen = chosen[: _strongest(scores, chosen, 1 + 5 / greed)]  # weaker cells would get no weight
        starts[done + 1] = starts[done] + len(chosen)
        picked = picks[2 * starts[done] : 2 * starts[done + 1]]
        shape = shapes[done]
        expand(work, chosen, picked)
        leakage = float(np.vdot(weighted, weighted).real)
        if not _pick(picked, chosen, favour, term_prior, leakage, greed, rules):
            break
        synthesize(work, stencil, chosen, picked, shape)
        for earlier in range(done):
            overlaps[done, earlier] = inner(weights, shapes[earlier], shape) / norms[earlier]
            add_scaled(shape, -overlaps[done, earlier], shapes[earlier])
        norms[done] = inner(weights, shape, shape)
        if not norms[done] > 1e-30:
            break
        steps[done] = inner(weights, shape, residual) / norms[done]
        add_scaled(residual, -steps[done], shape)
        before = energy
        energy = inner(weights, residual, residual)
        done += 1
        if before - energy < rules.least_gain * before:
            break
    for later in range(done - 1, 0, -1):  # from steps along the orthogonal shapes to steps along the picks
        for earlier in range(later):
            steps[earlier] -= steps[later] * overlaps[later, earlier]
    used, model = _summed(cells[: starts[done]], picks, starts, steps[:done], prior.size)
    return used, model, done


@kernel
def _summed(cells: Array, picks: Array, starts: Array, steps: Array, all_cells: int) -> tuple[Array, Array]:
    """Return the distinct cells, and in each the sum of its picks times the steps of their passes."""
    slots = np.full(all_cells, -1)
    used = np.empty_like(slots)
    count = 0
    for cell in cells:
        if slots[cell] < 0:
            slots[cell] = count
            used[count] = cell
            count += 1
    model = np.zeros((2 * count, picks.shape[1]), np.float32)
    for turn in range(len(steps)):
        for row in range(2 * starts[turn], 2 * starts[turn + 1]):
            add_scaled(model[2 * slots[cells[row // 2]] + row % 2], steps[turn], picks[row])
    return used[:count], model


@kernel
def refit(
    work: Workspace,
    stencil: Stencil,
    weights: Array,
    data: Array,
    cells: Array,
    power: Array,
    damping: float,
    steps: int,
) -> tuple[Array, Array]:
    """Return the coefficients and the residual of the weighted refit, given the power P that the picks have found.

    With m = √P z, conjugate gradients minimize Σ w |d - A m|² + λ |z|², which shares the data among those coefficients
    all at once. `power` is repeated for real and imaginary parts.
    """
    residual = data.copy()
    weighted = np.empty_like(data)
    shape = np.empty_like(data)
    model = np.zeros_like(power)
    gradient = np.empty_like(power)
    direction = np.zeros_like(power)
    # The duals are m / P and direction / P, kept so that nothing is divided by a power of zero.
    dual = np.zeros(power.size, np.float32)
    dual_direction = np.zeros(power.size, np.float32)
    p = power.reshape(-1)
    g = gradient.reshape(-1)
    d = direction.reshape(-1)
    previous = np.float32(np.inf)
    penalty = np.float32(damping)
    for _ in range(steps):
        weigh(weights, residual, weighted)
        analyse(work, stencil, weighted)
        expand(work, cells, gradient)
        size = curvature = descent = np.float32(0)
        for i in range(len(p)):
            g[i] -= penalty * dual[i]
            size += p[i] * g[i] * g[i]
        if not size > 1e-30:
            break
        carried = size / previous
        previous = size
        for i in range(len(p)):
            dual_direction[i] = g[i] + carried * dual_direction[i]
            d[i] = p[i] * dual_direction[i]
            curvature += d[i] * dual_direction[i]
            descent += d[i] * g[i]  # equal to `size` in exact arithmetic; in float32 only this keeps steps downhill
        synthesize(work, stencil, cells, direction, shape)
        step = float(descent / (inner(weights, shape, shape) + penalty * curvature))
        add_scaled(model.reshape(-1), step, d)
        add_scaled(dual, step, dual_direction)
        add_scaled(residual, -step, shape)
        if step * descent < SETTLED * inner(weights, residual, residual):
            break
    return model, residual
