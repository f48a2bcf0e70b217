"""How the time of a dipping event changes with azimuth, where the traces cannot show it.

On streamers the offset across the cables goes with the midpoint, so a fit takes its effect for structure. But after
NMO an event of slope p arrives (p·h)² / 2t early at the half offset h, and that settles what the traces leave open.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from seisreg.arrays import Floats, Points
from seisreg.signal.axis import TimeAxis

PROBES = 256  # places in the patch, at which the law is asked to hold
EARLIEST_SECONDS = 0.25  # above it the law breaks down, since NMO itself does


class AzimuthMoveout:
    """`basis` gives φ at places of a narrow layout, and `directions` has its two axes of offset as columns."""

    def __init__(self, basis: Callable[[Points], Floats], recorded: Points, directions: Floats, axis: TimeAxis) -> None:
        places = np.random.default_rng(0).uniform(recorded.min(axis=0), recorded.max(axis=0), (PROBES, 4))
        self._axis = axis
        self._times = basis(places).astype(float)
        self._slopes = [basis(places + step) - self._times for step in np.eye(4)[:2]]
        self._turning = self._times - basis(places * [1, 1, 1, 0])
        lengths = places[:, 2]
        across = places[:, 3].clip(-np.abs(lengths), np.abs(lengths))
        along = np.sign(lengths) * np.sqrt(lengths**2 - across**2)
        self._half_offsets = np.column_stack([along, across]) @ directions.T / 2
        self._unturned = np.outer(lengths, directions[:, 0]) / 2
        seen = basis(recorded[:PROBES]).astype(float)
        self._seen = seen.T @ seen / len(seen)

    def turned(self, surfaces: Floats, first_sample: float, loyalty: float) -> Floats:
        """Return the surfaces, (event, function), changed to follow the law. The axis starts at their `first_sample`.

        `loyalty` is what a change at the recorded traces counts for, beside a breach of the law.
        """
        count = surfaces.shape[1]
        slopes = np.stack([part[:, :count] @ surfaces.T for part in self._slopes], axis=1)
        zero = self._axis.delay / self._axis.interval - first_sample
        times = np.maximum(self._times[:, :count] @ surfaces.T + zero, EARLIEST_SECONDS / self._axis.interval)
        turned, unturned = (np.einsum("pa,pae->pe", half, slopes) for half in (self._half_offsets, self._unturned))
        turning = self._turning[:, :count]
        breach = (unturned**2 - turned**2) / (2 * times) - turning @ surfaces.T
        normal = turning.T @ turning / PROBES + loyalty * self._seen[:count, :count] + 1e-4 * np.eye(count)
        return surfaces + np.linalg.solve(normal, turning.T @ breach / PROBES).T.astype(np.float32)
