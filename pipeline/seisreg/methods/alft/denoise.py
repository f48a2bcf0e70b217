"""Attenuation in the model domain: of weak coefficients, and of a region of dip or moveout."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array
from seisreg.methods.alft.settings import Alft


def gains(settings: Alft, power: Array, dip: Array, moveout: Array) -> Array:
    """Return what to multiply coefficients by, for the part that the settings write.

    The last axis of `power` runs over one slice's coefficients. `dip` and `moveout` are in the settings' units.
    """
    kept = np.ones(power.shape, np.float32)
    if settings.attenuate_below:
        share = power / (settings.attenuate_below**2 * power.max(axis=-1, keepdims=True) + 1e-30)
        kept *= 1 - 1 / (1 + np.minimum(share, 1e6) ** 2)
    for limits, values in ((settings.reject_dip, dip), (settings.rejected_moveout, moveout)):
        if limits:
            kept *= (values < limits[0]) | (values > limits[1])
    return kept if settings.write == "kept" else 1 - kept
