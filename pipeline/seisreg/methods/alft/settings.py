"""The settings of `alft6d` and `alft5d`."""

from __future__ import annotations

from typing import Literal

import numpy as np

from seisreg.methods.protocol import Estimate, Method, Sampling, Window, WindowShape


class Alft6d(Method):
    name: Literal["alft6d"] = "alft6d"

    def window_shape(self, sampling: Sampling) -> WindowShape:
        side = int(np.clip(np.sqrt(7000 / sampling.fold), 8, 24))
        return WindowShape((side, side), (4, 4), (1, 1))

    def reconstruct(self, window: Window) -> Estimate:
        from seisreg.methods.alft.solver import solve

        return solve(window, "elliptic", self.reciprocity)


class Alft5d(Alft6d):
    name: Literal["alft5d"] = "alft5d"  # type: ignore[assignment]
