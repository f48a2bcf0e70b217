"""How the time of a dipping event changes with azimuth, where the traces cannot show it.

On streamers the offset across the cables goes with the midpoint, so a fit takes its effect for structure. But after
NMO an event of slope p arrives (p·h)² / 2t early at the half offset h, and that settles what the traces leave open.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from seisreg.arrays import Floats, Points
from seisreg.signal.axis import TimeAxis

PROBES = 128  # places in the patch, at which the law is asked to hold
EARLIEST_SECONDS = 0.25  # above it the law breaks down, since NMO itself does


class AzimuthMoveout:
    """`basis` gives φ at places of a narrow layout, and `directions` has its two axes of offset as columns."""

    def __init__(self, basis: Callable[[Points], Floats], recorded: Points, directions: Floats, axis: TimeAxis) -> None:
        places = np.random.default_rng(0).uniform(recorded.min(axis=0), recorded.max(axis=0), (PROBES, 4))
        self._axis = axis
        self._times = basis(places).astype(float)
        slopes = np.array([basis(places + step) - self._times for step in np.eye(4)[:2]])
        self._turning = self._times - basis(places * [1, 1, 1, 0])
        lengths = places[:, 2]
        across = places[:, 3].clip(-np.abs(lengths), np.abs(lengths))
        along = np.sign(lengths) * np.sqrt(lengths**2 - across**2)
        offsets = np.array([np.column_stack([along, across]) @ directions.T, np.outer(lengths, directions[:, 0])])
        self._along = np.einsum("wpa,apf->wpf", offsets / 2, slopes)
        seen = basis(recorded[: 2 * PROBES]).astype(float)
        self._seen = seen.T @ seen / len(seen)
        self._solvers: dict[tuple[int, float], Floats] = {}

    def turned(self, surfaces: Floats, first_sample: float, loyalty: float) -> Floats:
        """Return the surfaces, (event, function), changed to follow the law. The axis starts at their `first_sample`.

        `loyalty` is what a change at the recorded traces counts for, beside a breach of the law.
        """
        count = surfaces.shape[1]
        zero = self._axis.delay / self._axis.interval - first_sample
        times = np.maximum(self._times[:, :count] @ surfaces.T + zero, EARLIEST_SECONDS / self._axis.interval)
        turned, unturned = self._along[:, :, :count] @ surfaces.T  # p·h, with the offset across and without
        turning = self._turning[:, :count]
        breach = (unturned**2 - turned**2) / (2 * times) - turning @ surfaces.T
        if (count, loyalty) not in self._solvers:
            normal = turning.T @ turning / PROBES + loyalty * self._seen[:count, :count] + 1e-4 * np.eye(count)
            self._solvers[count, loyalty] = np.linalg.solve(normal, turning.T / PROBES)
        return surfaces + (self._solvers[count, loyalty] @ breach).T.astype(np.float32)
