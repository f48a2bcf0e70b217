"""The measure of fidelity."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Floats, Samples


def energies(traces: Samples) -> Floats:
    """Return that of each trace, in double precision, which holds the square of any amplitude."""
    return np.einsum("nk,nk->n", traces, traces, dtype=float)


def quality_db(truth: Samples, estimate: Samples) -> float:
    """Return Q = 10 log10(Σ truth² / Σ error²)."""
    error = max(float(np.square(truth - estimate).sum(dtype=float)), 1e-300)
    return float(10 * np.log10(max(float(np.square(truth).sum(dtype=float)), 1e-300)) - 10 * np.log10(error))
