"""The few pairs of velocity and asymptote shift that a gather needs.

Stolt migrations of the low frequencies propose hyperbolas. The strongest is fitted to the traces and subtracted, then
the next, and events that one pair can serve share it. A hyperbola is the array (v, τ0, τ, *apex).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisreg.arrays import Array, Samples
from seisreg.methods.radon.spread import Band, Coarse, Spread
from seisreg.methods.radon.transforms.stolt import ApexGrid, Stolt
from seisreg.signal.axis import TimeAxis
from seisreg.signal.resample import resample

SCANS = 3
EVENTS_A_SCAN = 6
WEAKEST = 1e-3  # of the strongest event's energy
FAINT = 3e-3  # of all events' energy: a pair that serves less is dropped
SERVED = 0.85  # of an event's energy that another's pair must stack, to stand in for its own


def traveltimes(hyperbolas: Array, positions: Array) -> Array:
    """Return the times of equation 2, (..., position)."""
    v, shift, tau = (hyperbolas[..., n, None] for n in range(3))
    return shift + np.sqrt(tau**2 + np.square(positions - hyperbolas[..., None, 3:]).sum(axis=-1) / v**2)


@dataclass(frozen=True)
class _Residual:
    traces: Samples
    positions: Array
    axis: TimeAxis
    half: int  # samples either side of an event that belong to its wavelet

    def _samples(self, hyperbolas: Array) -> Array:
        return ((traveltimes(hyperbolas, self.positions) - self.axis.delay) / self.axis.interval).astype(np.float32)

    def flattened(self, hyperbola: Array) -> Array:
        lags = np.arange(-self.half, self.half + 1, dtype=np.float32)
        return resample(self.traces, self._samples(hyperbola)[:, None] + lags)

    def energy(self, hyperbola: Array) -> float:
        return float(np.square(self.flattened(hyperbola).sum(axis=0)).sum())

    def strongest(self, hyperbolas: Array, count: int) -> Array:
        stacks = resample(self.traces, np.ascontiguousarray(self._samples(hyperbolas).T)).sum(axis=0)
        return hyperbolas[np.argsort(-np.abs(stacks), kind="stable")[:count]]

    def fitted(self, hyperbola: Array, free: Array) -> tuple[float, Array]:
        """Return the stack's energy and the hyperbola, after damped Gauss-Newton steps of its `free` parameters."""
        energy = self.energy(hyperbola)
        damping = 1e-5
        for _ in range(12):
            flat, pilot, amplitudes = self._matched(hyperbola)
            slope = np.gradient(pilot) / self.axis.interval
            v, _, tau = hyperbola[:3]
            away = self.positions - hyperbola[3:]
            root = np.sqrt(tau**2 + np.square(away).sum(axis=1) / v**2) + 1e-6
            columns = [-np.square(away).sum(axis=1) / (v**3 * root), np.ones(len(root)), tau / root]
            jacobian = np.column_stack([*columns, -away / (v**2 * root[:, None])])[:, free]
            normal = jacobian.T @ (jacobian * amplitudes[:, None]) * (slope @ slope)
            pull = -jacobian.T @ (flat @ slope)
            for _ in range(4):
                trial = hyperbola.copy()
                trial[free] += np.linalg.solve(normal + np.diag(damping * normal.diagonal() + 1e-30), pull)
                if trial[1] < 0:
                    trial[1:3] = 0, trial[1] + trial[2]
                if 0.7 * v < trial[0] < 1.4 * v and (gained := self.energy(trial) - energy) > 0:
                    break
                damping *= 20
            else:
                break
            hyperbola = trial
            energy = energy + gained
            damping = max(damping / 20, 1e-9)
            if gained < 1e-3 * energy:
                break
        return energy, hyperbola

    def _matched(self, hyperbola: Array) -> tuple[Array, Array, Array]:
        """Return the traces along it, their mean wavelet, and the amplitude of that in each."""
        flat = self.flattened(hyperbola)
        pilot = flat.mean(axis=0)
        return flat, pilot, np.maximum(flat @ pilot, 0) / (pilot @ pilot + 1e-30)

    def subtract(self, hyperbola: Array) -> None:
        _, pilot, amplitudes = self._matched(hyperbola)
        at = np.arange(self.axis.samples, dtype=np.float32) - self._samples(hyperbola)[:, None] + self.half
        self.traces[:] -= resample(np.outer(amplitudes, pilot).astype(np.float32), at)


def _proposals(gather: _Residual, band: Band, steepest: float, trials: Array) -> Array:
    """Return the best-focused points of a migration with each trial pair."""
    coarse = Coarse.up_to(band.dominant, gather.axis)
    grid = ApexGrid.around(gather.positions, 0.5 / (band.dominant * steepest), gather.axis.times[-1] / steepest)
    operator = Stolt(grid, trials, gather.positions, coarse.axis)
    spectra = operator.spectra(coarse.down(gather.traces))
    found = []
    for pair in trials:
        image = np.abs(operator.migrate(spectra, pair)).reshape(-1, spectra.shape[-1] - 1)
        peaks = image.max(axis=0)
        apexes = image.argmax(axis=0)
        for _ in range(4):
            tau = int(peaks.argmax())
            apex = grid.origin + grid.spacing * np.array(np.unravel_index(apexes[tau], grid.shape))
            found.append([*pair, tau * coarse.axis.interval, *apex])
            peaks[max(tau - 3, 0) : tau + 4] = 0
    return np.array(found)


def find_pairs(
    spread: Spread, steepest: float, velocities: Sequence[float] | None, shifts: Sequence[float] | None, most: int
) -> Array:
    """Return rows of (v, τ0), strongest first, keeping to given values. `steepest` is the largest slowness."""
    if velocities and shifts:
        return np.array([(v, shift) for v in velocities for shift in shifts])
    positions = spread.x
    count = int(np.clip(spread.band.dominant * steepest * np.ptp(positions, axis=0).max(), 12, 40))
    speeds = velocities or 1 / (steepest * np.linspace(0.15, 1.15, count))
    delays = shifts or spread.axis.times[-1] * np.array([0, 0.08, 0.18, 0.3, 0.45])
    trials = np.array([(v, shift) for v in speeds for shift in delays])
    free = np.r_[not velocities, not shifts, np.ones(1 + positions.shape[1])].astype(bool)
    placed = np.arange(len(free)) >= 2
    gather = _Residual(spread.traces.copy(), positions, spread.axis, int(0.9 * spread.period) + 2)
    pairs: list[Array] = []
    energies: list[float] = []
    for _ in range(SCANS):
        proposals = _proposals(gather, spread.band, steepest, trials)
        for _ in range(EVENTS_A_SCAN):
            fits = [gather.fitted(start, free) for start in gather.strongest(proposals, 3)]
            energy, event = max(fits, key=lambda fit: fit[0])
            if energy <= WEAKEST * max(energies, default=0):
                break
            served = [gather.fitted(_with_pair(event, pair, positions), placed)[0] for pair in pairs]
            if served and max(served) > SERVED * energy:
                energies[int(np.argmax(served))] += energy
            else:
                pairs.append(event[:2])
                energies.append(energy)
            gather.subtract(event)
        if np.square(gather.traces).sum() < 0.01 * np.square(spread.traces).sum():
            break
    if not pairs:
        return trials[:1]
    order = np.argsort(energies)[::-1][:most]
    return np.array([pairs[n] for n in order if energies[n] > FAINT * sum(energies)])


def _with_pair(hyperbola: Array, pair: Array, positions: Array) -> Array:
    """Return the hyperbola of that pair, with the same apex, whose times are nearest."""
    lateral = np.square(positions - hyperbola[3:]).sum(axis=1) / pair[0] ** 2
    square = np.mean((traveltimes(hyperbola, positions) - pair[1]) ** 2 - lateral)
    return np.r_[pair, np.sqrt(max(square, 1e-4)), hyperbola[3:]]
