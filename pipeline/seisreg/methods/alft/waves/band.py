"""The slices of a few neighbouring frequencies, which share one operator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array
from seisreg.methods.alft.waves.axes import Axes
from seisreg.methods.alft.waves.kernels.operator import STEP, BandTransform
from seisreg.methods.alft.waves.kernels.pursuit import StopRules, inner, pursue, refit
from seisreg.methods.alft.waves.kernels.transform import synthesize, workspace

SIGNIFICANCE = 0.95  # of the highest power that chance would give: with nothing above it, the picking stops
SHRINKAGE = 0.6  # of the same: what is taken off each coefficient
LEAST_GAIN = 0.004
DAMPING = 3.0  # of the refit, in units of the residual's power in one coefficient
BLUR = 0.1
CLEAN = 0.02  # a slice with more of its energy left than this gets no gain: it would bring back noise


@dataclass(frozen=True)
class PursuitEffort:
    tolerance_db: float
    passes: int
    cells: int
    basis_loss: float
    refit_exponent: float = 1.0  # which turns the model's power into the refit's prior
    refit_steps: int = 0
    refit_below: float = 1.0  # only where the picks leave less than this share of the energy


@dataclass(frozen=True)
class SliceFit:
    """The model of one slice."""

    cells: Array
    model: Array  # (2 cells, terms), as in `transform`
    misfit: float  # the weighted energy left
    passes: int
    gain: Array  # of `Axes.gain_terms`, as rows of real and imaginary parts


def power_of(model: Array) -> Array:
    """Return the power of each coefficient, (cell, term)."""
    return model[::2] ** 2 + model[1::2] ** 2


class BandSolver:
    def __init__(self, operator: BandTransform, axes: Axes, weights: Array, effort: PursuitEffort) -> None:
        count = weights.shape[1]
        self.operator = operator
        self.axes = axes
        self.effort = effort
        self.recorded, self.order = operator.stencil(axes.gridded[:count], axes.compressed[:count], np.arange(count))
        self.wanted, self.places = operator.stencil(axes.gridded[count:], *axes.wanted_offsets(count))
        self.work = workspace(operator, self.recorded, self.wanted)
        self.weights = weights.take(self.order, axis=1)  # (frame, recorded)
        self.doubled = np.repeat(self.weights, 2, axis=1)
        self.known_terms = np.ascontiguousarray(axes.gain_terms[self.order].T)
        self.asked_terms = axes.gain_terms[count:][self.places]
        self.shape = 2 * operator.modes[1] + 1, 2 * operator.modes[0] + 1
        unknowns = self.shape[0] * self.shape[1] / 4 * min(len(operator.expansion), 2 * len(operator.terms) - 1)
        chance = float(np.log(unknowns + 2))  # the highest of that many random powers, over their mean
        self.rules = StopRules(
            effort.passes, effort.cells, SIGNIFICANCE * chance, SHRINKAGE * chance, axes.curved, LEAST_GAIN
        )

    def fit(
        self, frame: int, values: Array, energy: float, enough: float, cell_prior: Array, term_prior: Array
    ) -> SliceFit:
        weights = self.weights[frame]
        doubled = self.doubled[frame]
        size = np.float32(np.sqrt(energy))  # at unit size, no power is so small that it slows the arithmetic
        data = values.take(self.order) * (1 / size)
        residual = data.copy()
        given = (self.work, self.recorded, doubled)
        cells, model, passes = pursue(*given, residual, cell_prior, term_prior, self.rules, enough / energy)
        misfit = inner(doubled, residual, residual)
        if self.effort.refit_steps and len(cells) and misfit < self.effort.refit_below:
            prior = _prior(power_of(model), self.effort.refit_exponent)
            damping = DAMPING * float(misfit * (weights @ weights))
            model, residual = refit(*given, data, cells, prior, damping, self.effort.refit_steps)
            misfit = inner(doubled, residual, residual)
        gain = np.zeros((len(self.known_terms), 2), np.float32)
        if misfit < max(CLEAN, enough / energy):
            gain = self._gain(data - residual, residual, weights)
        return SliceFit(cells, model * size, energy * float(misfit), passes, gain)

    def _gain(self, fitted: Array, residual: Array, weights: Array) -> Array:
        """Return the gain on the model that best fits the residual, which leans with offset and would bias AVO."""
        weighted = fitted.conj() * weights
        normal = (self.known_terms * (weighted * fitted).real) @ self.known_terms.T
        right = self.known_terms @ (weighted * residual).view(np.float32).reshape(-1, 2)
        return np.linalg.solve(normal + np.eye(len(normal), dtype=np.float32) * 1e-4, right)

    def evaluate(self, fit: SliceFit, model: Array, out: Array) -> None:
        values = np.empty_like(out)
        synthesize(self.work, self.wanted, fit.cells, model, values)
        out[self.places] = values + values * (self.asked_terms @ fit.gain).view(np.complex64)[:, 0]

    def local_power(self, cells: Array, power: Array) -> Array:
        """Return the power around each coefficient, so that the flanks of a strong event do not count as weak."""
        by_cell, by_term = (
            np.exp(-np.minimum(((steps[:, None] - steps) ** 2).sum(axis=2) / 2.5, 30))
            for steps in (np.column_stack(np.divmod(cells, self.shape[1])), self.operator.both_terms)
        )
        return by_cell @ power @ by_term

    def dip_and_moveout(self, cells: Array, hertz: float) -> tuple[Array, Array]:
        """Return the dip in ms a length unit, and the moveout in ms at an offset of 1000, each (cell, term)."""
        axes = self.axes
        by_cell = np.column_stack(np.divmod(cells, self.shape[1])[::-1]) - self.operator.modes
        by_term = self.operator.both_terms
        delay = -STEP / max(hertz, 1e-3)  # seconds across the window, for one step
        linear = axes.to_physical[:, :2] if axes.curved or axes.to_physical[:, :2].any() else axes.to_physical[:, 2:]
        dip = np.linalg.norm((by_cell @ linear[:2])[:, None] + by_term @ linear[2:], axis=2) * -delay * 1e3
        return dip, np.add.outer(by_cell @ axes.moveout[:2], by_term @ axes.moveout[2:]) * delay * 1e9


def _prior(power: Array, exponent: float) -> Array:
    """Return the model's power, flattened by the exponent, and blurred by lending each cell the terms of the others."""
    prior = (power / power.max()) ** np.float32(exponent) + np.float32(1e-7)
    prior += BLUR * np.outer(prior.sum(axis=1), prior.sum(axis=0) / prior.sum())
    return np.repeat(prior * (power.sum() / prior.sum()), 2, axis=0)
