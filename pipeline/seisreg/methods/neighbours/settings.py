"""The settings of `neighbours`."""

from __future__ import annotations

from typing import Literal

from seisreg.methods.protocol import Method, Sampling, WindowShape

Along = Literal["midpoint", "offset", "shot", "receiver"]


class Neighbours(Method):
    name: Literal["neighbours"] = "neighbours"
    gather: Along | None = None  # the neighbours are sought first within a gather of this kind

    def window_shape(self, sampling: Sampling) -> WindowShape:
        side = 128 if sampling.is_line else 16
        return WindowShape((side, side), halo=(side / 4, side / 4))
