"""Filters over a small grid, as products with a matrix along each axis. SciPy's own loops take five times as long."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import ndimage

from seisreg.arrays import Array, Floats, Mask


@lru_cache(maxsize=32)
def _gaussian(size: int, width: float, mode: str) -> Floats:
    return ndimage.gaussian_filter1d(np.eye(size, dtype=np.float32), width, axis=0, mode=mode)


def smoothed(values: Array, widths: Sequence[float], modes: Sequence[str]) -> Array:
    """Return `scipy.ndimage.gaussian_filter` of single-precision values. Complex ones keep their last axis as it is."""
    result: Array = np.ascontiguousarray(values).view(np.float32)
    shape = result.shape
    for axis, (size, width, mode) in enumerate(zip(shape, widths, modes, strict=True)):
        if not width or size == 1:
            continue
        if axis == values.ndim - 1:
            result = result.reshape(-1, size) @ _gaussian(size, width, mode).T
        else:
            result = _gaussian(size, width, mode) @ result.reshape(math.prod(shape[:axis]), size, -1)
    return result.reshape(shape).view(values.dtype)


def widened(found: Mask, box: Sequence[int]) -> Mask:
    """Return the nodes that have one of these within a box of odd sides about them."""
    for axis, side in enumerate(box):
        before = np.moveaxis(found, axis, 0)
        found = found.copy()
        after = np.moveaxis(found, axis, 0)
        for step in range(1, side // 2 + 1):
            after[step:] |= before[:-step]
            after[:-step] |= before[step:]
    return found
