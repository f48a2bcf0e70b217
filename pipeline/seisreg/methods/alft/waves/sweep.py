"""All frequency slices of a window, from low to high: each band takes its ranges and its dips from those below."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from seisreg.arrays import Array, Floats, Mask, Spectra, subset
from seisreg.methods.alft.denoise import gains
from seisreg.methods.alft.settings import Alft
from seisreg.methods.alft.waves.axes import Axes
from seisreg.methods.alft.waves.band import BandSolver, PursuitEffort, SliceFit, power_of
from seisreg.methods.alft.waves.kernels.operator import BandTransform, make_operator
from seisreg.methods.alft.waves.memory import Memory, Reach, Sidelobes

EFFORTS = {
    "standard": PursuitEffort(tolerance_db=36, passes=16, cells=100, basis_loss=4e-4),
    "sparse": PursuitEffort(
        tolerance_db=40, passes=12, cells=100, basis_loss=2e-4, refit_exponent=0.9, refit_steps=20, refit_below=0.01
    ),
    "high": PursuitEffort(tolerance_db=44, passes=16, cells=150, basis_loss=5e-5, refit_exponent=0.5, refit_steps=45),
}
FEW_TRACES = 1500  # with fewer, the refit costs little and is needed most, so standard quality has it too
TAIL = 0.1  # slices down to this share of the tolerance still get a pass or two, which keeps the wavelet sharp
LEAST_FIT = 0.3  # however weak a slice is, it is fitted until this share of its energy is left
BAND_RATIO = 1.4  # of a band's highest frequency to its lowest
COARSEST_BASIS = 0.02  # the share of the offset terms' energy that their compression may lose, at most
ONLY_NOISE = 0.02  # of a band's energy: where the picks explain less, the signal's band has ended
NEGLIGIBLE = 1e-4, 0.03  # the least and the most of a band's power that may lie beyond the next band's ranges
SAMPLED_RECORDED = 400  # offsets, from which the basis is made
SAMPLED_WANTED = 100
QUIET = 1e-3  # a frame this far below the loudest is held to no tighter a tolerance than that level
NEIGHBOURS = 5
CEILING = 0.3  # of the mean volume


def cell_volumes(points: Array) -> Array:
    """Return the estimated Voronoi volumes of (trace, dimension) points, up to a factor.

    A cell's volume goes with that of the ball that reaches its nearest neighbours, on average. Traces at one position
    share their cell.
    """
    keys = points @ np.exp(np.arange(points.shape[1]))
    _, first, owner, repeats = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    volumes = np.ones(len(first))
    if len(first) > NEIGHBOURS:
        radii = cKDTree(points[first], balanced_tree=False).query(points[first], NEIGHBOURS + 1, eps=0.5)[0]
        volumes = radii[:, 1:].mean(axis=1) ** points.shape[1]
    return (volumes / repeats)[owner]


def integration_weights(points: Array) -> Array:
    """Return weights that sum to one. Crowded traces count for less; lone ones no more, which would leak."""
    volumes = cell_volumes(points)
    weights = np.minimum(volumes, CEILING * np.minimum(volumes, np.percentile(volumes, 95)).mean())
    return (weights / weights.sum()).astype(np.float32)


def _bands(spectrum: Floats) -> Iterator[range]:
    """Yield the bands of frequencies that hold any energy."""
    live = np.flatnonzero(spectrum)
    low, high = (live[0], live[-1] + 1) if len(live) else (0, 0)
    while low < high:
        stop = min(max(low + 2, 3, round(low * BAND_RATIO)), high)
        if spectrum[low:stop].any():
            yield range(low, stop)
        low = stop


@dataclass(frozen=True)
class _Slices:
    """What is known of each slice before it is fitted. Arrays are (frame, frequency)."""

    energy: Floats  # weighted
    loudness: Floats  # (frame, 1): the energy of the frame's strongest slice
    enough: Floats  # the misfit at which the fit stops
    active: Mask

    @classmethod
    def of(cls, settings: Alft, spectra: Spectra, weights: Floats, duration: float, tolerance: float) -> _Slices:
        doubled = np.repeat(weights, 2, axis=1)  # for real and imaginary parts
        energy = np.array(
            [np.square(frame.view("f4")) @ row for frame, row in zip(spectra, doubled, strict=True)], float
        )
        loudness = np.maximum(energy.max(axis=1), QUIET * energy.max())[:, None] + 1e-30
        noise = (settings.noise or 0) ** 2 * energy.mean()
        enough = np.maximum(np.minimum(tolerance * loudness, LEAST_FIT * energy), noise)
        audible = energy > np.maximum(TAIL * tolerance * loudness, noise)
        in_band = settings.in_band(np.arange(spectra.shape[1]) / duration)
        return cls(energy, loudness, enough, audible & in_band)

    @property
    def spectrum(self) -> Floats:
        """(frequency,): the energy to be fitted, with all frames brought to one loudness."""
        return (self.energy / self.loudness * self.active).sum(axis=0)


@dataclass
class _Power:
    """Of the models of one band."""

    by_cell: Floats  # (Ky, Kx)
    by_term: Floats
    moment: float = 0.0  # the power times the frequency


class Sweep:
    """`spectra` is (frame, frequency, recorded), in frames of `duration` seconds, and `weights` (frame, recorded).

    Frequencies are counted in samples of a frame's spectrum. A cell is a pair of midpoint wavenumbers (Kx, Ky), and a
    term one combination of the offset axes' own.
    """

    def __init__(self, settings: Alft, axes: Axes, spectra: Spectra, duration: float, weights: Floats) -> None:
        frames, frequencies, recorded = spectra.shape
        self.settings = settings
        self.axes = axes
        self.spectra = spectra
        self.duration = duration
        effort = EFFORTS["sparse" if settings.quality == "standard" and recorded < FEW_TRACES else settings.quality]
        self.effort = replace(effort, passes=settings.passes or effort.passes)
        self.tolerance = 10 ** (-(settings.tolerance_db or effort.tolerance_db) / 10)
        self.weights = integration_weights(axes.place[:recorded]) * weights
        self.weights /= self.weights.sum(axis=1, keepdims=True)
        self.slices = _Slices.of(settings, spectra, self.weights, duration, self.tolerance)
        self.spectrum = self.slices.spectrum
        offsets = (axes.compressed[:recorded], SAMPLED_RECORDED), (axes.wanted_offsets(recorded)[0], SAMPLED_WANTED)
        self.sampled_offsets = np.vstack([rows[subset(len(rows), most)] for rows, most in offsets])

        # What one band hands on to the next, and what all of them fill in.
        self.reach = Reach(settings, axes, duration)
        self.memory = Memory(frames, axes.spans[2:])
        self.result = np.zeros((frames, frequencies, len(axes.gridded) - recorded), np.complex64)
        self.misfit = self.slices.energy.copy()
        self.passes = np.zeros((frames, frequencies))

    def run(self) -> tuple[Spectra, dict[str, float]]:
        """Return the spectra (frame, frequency, wanted), and what was chosen in the band that explained most."""
        sidelobes = Sidelobes(self.axes.gridded[: self.spectra.shape[2]])
        chosen: dict[str, float] = {}
        most_explained = 0.0
        for frequencies in _bands(self.spectrum):
            operator = self._operator(frequencies)
            aliasing = sidelobes.within(operator.modes)
            power = self._solve(operator, frequencies, aliasing)

            explained = self._explained(frequencies)
            if explained > most_explained:
                most_explained = explained
                chosen = self.reach.described() | {"basis rank": len(operator.expansion), "aliasing": aliasing}
            elif explained < ONLY_NOISE * self.spectrum[frequencies].max() and not self.settings.band_hz:
                break
            self._narrow_ranges(operator, power, frequencies.stop)
        return self.result, chosen | self._summary()

    def _operator(self, frequencies: range) -> BandTransform:
        steps = self.reach.steps(frequencies[-1])
        # A weak band adds little to the error, so its basis may be coarser.
        loss = min(self.effort.basis_loss * self.spectrum.max() / self.spectrum[frequencies].max(), COARSEST_BASIS)
        return make_operator(steps[:2], steps[2:], self.sampled_offsets, loss, self.axes.even)

    def _solve(self, operator: BandTransform, frequencies: range, aliasing: float) -> _Power:
        band = BandSolver(operator, self.axes, self.weights, self.effort)
        power = _Power(np.zeros(band.shape), np.zeros(2 * len(operator.terms)))
        energy = self.slices.energy
        enough = self.slices.enough
        for frequency in frequencies:
            self.memory.advance(frequency, operator)
            cell_prior = self.memory.cell_prior(aliasing)
            term_prior = self.memory.term_prior()
            if not self.settings.antialias:
                cell_prior.fill(1)
            for frame in np.flatnonzero(self.slices.active[:, frequency]).tolist():
                at = frame, frequency
                fit = band.fit(frame, self.spectra[at], energy[at], enough[at], cell_prior[frame], term_prior[frame])
                self.misfit[at] = fit.misfit
                self.passes[at] = fit.passes
                if fit.passes:
                    self._remember(fit, frame, frequency, power)
                    band.evaluate(fit, self._written_part(band, fit, frequency), self.result[at])
        return power

    def _remember(self, fit: SliceFit, frame: int, frequency: int, total: _Power) -> None:
        power = power_of(fit.model)
        by_cell = power.sum(axis=1) / self.slices.loudness[frame]
        by_term = power.sum(axis=0) / self.slices.loudness[frame]
        self.memory.remember(frame, fit.cells, by_cell, by_term)
        total.by_cell.reshape(-1)[fit.cells] += by_cell
        total.by_term += by_term
        total.moment += frequency * by_cell.sum()

    def _written_part(self, band: BandSolver, fit: SliceFit, frequency: int) -> Floats:
        if not self.settings.separates:
            return fit.model
        power = band.local_power(fit.cells, power_of(fit.model))
        dip, moveout = band.dip_and_moveout(fit.cells, frequency / self.duration)
        factors = gains(self.settings, power.ravel(), dip.ravel(), moveout.ravel()).reshape(power.shape)
        return fit.model * np.repeat(factors, 2, axis=0)

    def _explained(self, frequencies: range) -> float:
        """Return the energy that was fitted at the best of these frequencies, on the scale of `spectrum`."""
        explained = (self.slices.energy - self.misfit) / self.slices.loudness
        return float(explained[:, frequencies].sum(axis=0).max())

    def _narrow_ranges(self, operator: BandTransform, power: _Power, next_frequency: int) -> None:
        """The stronger the next band, the less of this one's power may be left outside them."""
        mean_frequency = power.moment / (power.by_cell.sum() + 1e-300)
        if mean_frequency <= 1 or next_frequency >= len(self.spectrum):  # 0 Hz says nothing of dip
            return
        ahead = self.spectrum[next_frequency : round(next_frequency * BAND_RATIO) + 1].max() + 1e-30
        negligible = float(np.clip(self.tolerance * len(self.spectra) / ahead, *NEGLIGIBLE))
        self.reach.learn(operator, power.by_cell, power.by_term, mean_frequency, negligible)

    def _summary(self) -> dict[str, float]:
        solved = np.flatnonzero(self.passes.any(axis=0))
        if not len(solved):
            return {}
        return {
            "band_hz from": solved[0] / self.duration,
            "band_hz to": solved[-1] / self.duration,
            "noise": np.sqrt(self.misfit.sum() / self.slices.energy.sum()),
            "passes": self.passes[self.passes > 0].mean(),
        }
