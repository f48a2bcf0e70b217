"""The Gaussian process of a gather's spectra, and the learning of its prior.

A slice d, of one frequency and frame, has the covariance K = Σ p a aᴴ + noise, summed over the atoms a. The power p of
an atom is shared by all frequencies, which tells an event from its alias. It is found by MacKay's fixed point for the
greatest likelihood, p ← p |aᴴ K⁻¹ d|² / aᴴ K⁻¹ a. Atoms are local, so K is a band and the cost is linear in traces.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d

from seisreg.arrays import Array, Floats
from seisreg.methods.alft.gather import banded
from seisreg.methods.alft.gather.atoms import Atoms, Scale

FIRST_NOISE = 0.1  # as a share of the power at a trace
LEAST_NOISE = 2e-4  # float32 solves no cleaner
MOST_NOISE = 1e4
ENERGY_WEIGHT_EXPONENT = 0.7  # a slice counts with this power of its energy
UPDATE_EXPONENT = 2  # the power of the update, which halves the passes
MOST_RATIO = 1e3  # of an update, whose denominator is mostly rounding where the data are far stronger than the noise
LEAKS = {0: 0.015, 2: 0.08, 3: 0.015}  # of an atom's power to its neighbours, by axis: window, dip and frame
FAINTEST = 1e-7  # of a frame's strongest atom: one that is weaker could never come back
STRIDE = 2  # until the last pass, one frequency in so many is learnt from: the frames' taper makes them much alike
SETTLED = 3  # passes, after which what is missed says more of the data than of the prior
MOST_MISSED = 0.95  # of a slice's energy
MISS_EXPONENT = 3  # the power of that share: a small miss is mostly the gap's, and a large one mostly noise
DRIFT = 3.0  # the most by which a frame's powers may differ from its data's: the accelerated update could run away


@dataclass(frozen=True)
class _Slice:
    """One frequency, solved in all frames."""

    atoms: list[Array]  # of each scale, (window, row, atom)
    factors: Floats  # of K
    duals: Array  # K⁻¹ d, (trace, frame)
    noise: Floats  # on the diagonal of K, (trace, frame)


def _split(values: Array) -> Floats:
    """Return the real and imaginary parts, on a new axis before the last."""
    return np.stack([values.real, values.imag], axis=-2)


class Process:
    """`spectra` is (frequency, trace, frame), `weights` (trace, frame), and the traces are sorted by their `places`."""

    def __init__(
        self, scales: list[Scale], places: Floats, hertz: Floats, spectra: Array, weights: Floats, noise: float = 0.0
    ) -> None:
        self.scales = scales
        self.hertz = hertz
        self.weights = weights
        self.atoms = [Atoms(scale, places, hertz) for scale in scales]
        energy = (np.abs(spectra) ** 2 * weights).sum(axis=1) / weights.sum(axis=0) + np.float32(1e-20)
        self.sizes = np.sqrt(energy)  # (frequency, frame)
        self.data = spectra / self.sizes[:, None]
        self.slice_weights = (energy / energy.max(axis=0)) ** ENERGY_WEIGHT_EXPONENT
        self.least_noise = max(LEAST_NOISE, noise**2)
        self.noise = np.full(energy.shape, max(FIRST_NOISE, self.least_noise), np.float32)
        self.powers = [np.ones((*scale.shape, energy.shape[1]), np.float32) for scale in scales]
        for power in self.powers:  # (window, bend, dip, frame)
            power /= 2 * len(scales) * power[0, ..., 0].size

    def learn(self, passes: int) -> None:
        for turn in range(passes):
            found = [np.zeros_like(_by_atom(power)) for power in self.powers]
            expected = [np.zeros_like(part) for part in found]
            stride = min(STRIDE, len(self.hertz)) if turn < passes - 1 else 1
            frequencies = range(turn % stride, len(self.hertz), stride)
            for frequency, solved in zip(frequencies, self._slices(frequencies), strict=True):
                weight = self.slice_weights[frequency]
                inverse = banded.inverse(solved.factors)
                self._learn_noise(frequency, solved, inverse[:, 0, 0])
                if turn >= SETTLED:
                    self._raise_noise_to_misses(frequency, solved.duals / inverse[:, 0, 0])
                inverse *= weight
                for number, atoms in enumerate(solved.atoms):
                    found[number] += np.abs(self._matches(solved, number)) ** 2 * weight
                    expected[number] += banded.forms(_split(atoms), self.atoms[number].spans, inverse)
            self._learn_powers(found, expected)

    def _slices(self, frequencies: range) -> Iterator[_Slice]:
        lags = max(atoms.rows.shape[1] for atoms in self.atoms)
        level = self._level() / self.weights
        for frequency, atoms in enumerate(zip(*self.atoms, strict=True)):
            if frequency not in frequencies:
                continue
            band = np.zeros((len(level), lags, 2, level.shape[1]), np.float32)
            for values, layout, power in zip(atoms, self.atoms, self.powers, strict=True):
                banded.add_covariance(band, _split(values), layout.spans, _by_atom(power))
            noise = level * self.noise[frequency]
            band[:, 0, 0] += noise
            banded.factor(band, noise)
            duals = _split(self.data[frequency])
            banded.solve(band, duals)
            yield _Slice(list(atoms), band, duals[:, 0] + 1j * duals[:, 1], noise)

    def _level(self) -> Floats:
        """Return the power that the atoms give each trace, (trace, frame), to which its noise is proportional."""
        level = np.zeros_like(self.weights)
        for atoms, power in zip(self.atoms, self.powers, strict=True):
            np.add.at(level, atoms.rows, atoms.taper[..., None] ** 2 * power.sum(axis=(1, 2))[:, None])
        return level + np.float32(1e-12)

    def _matches(self, solved: _Slice, number: int) -> Array:
        """Return aᴴ K⁻¹ d for the atoms of a scale, (window, atom, frame)."""
        return solved.atoms[number].conj().swapaxes(1, 2) @ solved.duals[self.atoms[number].rows]

    def _learn_noise(self, frequency: int, solved: _Slice, diagonal: Floats) -> None:
        found = (np.abs(solved.duals) ** 2 * solved.noise).sum(axis=0)
        expected = (diagonal * solved.noise).sum(axis=0)
        self.noise[frequency] = np.clip(self.noise[frequency] * found / expected, self.least_noise, MOST_NOISE)

    def _raise_noise_to_misses(self, frequency: int, errors: Array) -> None:
        """Raise the noise to what left-out traces show. The likelihood cannot tell it from atoms of all dips.

        `errors` are those of each trace, as the others predict it.
        """
        missed = (np.abs(errors) ** 2 * self.weights).sum(axis=0) / self.weights.sum(axis=0)
        missed = missed.clip(max=MOST_MISSED)
        self.noise[frequency] = np.maximum(self.noise[frequency], missed**MISS_EXPONENT / (1 - missed))

    def _learn_powers(self, found: list[Floats], expected: list[Floats]) -> None:
        for number, power in enumerate(self.powers):
            ratio = found[number] / np.maximum(expected[number], found[number] / MOST_RATIO + 1e-30)
            power = power * ratio.reshape(power.shape) ** UPDATE_EXPONENT
            for axis, leak in LEAKS.items():
                power = correlate1d(power, [leak, 1 - 2 * leak, leak], axis)
            self.powers[number] = power + FAINTEST * power.max(axis=(0, 1, 2)) + np.float32(1e-14)
        level = (self._level() * self.weights).sum(axis=0) / self.weights.sum(axis=0)
        for power in self.powers:
            power *= level.clip(1 / DRIFT, DRIFT) / level

    @property
    def noise_share(self) -> float:
        """Of the data's energy."""
        return float(np.average(self.noise / (1 + self.noise), weights=np.square(self.sizes, dtype=float)))

    def predict(self, places: Floats, gains: Callable[[Scale, Array], Floats] | None = None) -> Array:
        """Return spectra (frequency, place, frame) at sorted places. `gains` scales the coefficients of a scale."""
        layouts = [Atoms(scale, places, self.hertz) for scale in self.scales]
        result = np.zeros((len(self.hertz), len(places), self.weights.shape[1]), np.complex64)
        for out, solved, *asked in zip(result, self._slices(range(len(result))), *layouts, strict=True):
            for number, atoms in enumerate(asked):
                model = self._matches(solved, number) * _by_atom(self.powers[number])
                if gains:
                    model *= gains(self.scales[number], model)
                np.add.at(out, layouts[number].rows, atoms @ model)
        return result * self.sizes[:, None]


def _by_atom(power: Floats) -> Floats:
    return power.reshape(len(power), -1, power.shape[-1])
