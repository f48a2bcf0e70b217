"""Integration weights: the share of the sampled space that each trace stands for."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from seisreg.geometry.positions import Array

NEIGHBOURS = 4
MOST_RATIO = 3.0  # beyond this, a lone trace's noise costs more than its weight gains


def integration_weights(points: Array) -> Array:
    """Estimated Voronoi volumes of (trace, dimension) points, as float32 that sum to one.

    A cell's volume goes with the volumes of the balls that reach its nearest neighbours. Traces at one position share
    their cell.
    """
    places, owner, repeats = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    volumes = np.ones(len(places))
    if len(places) > NEIGHBOURS and points.shape[1]:
        radii = cKDTree(places, balanced_tree=False).query(places, NEIGHBOURS + 1, eps=0.2)[0][:, 1:]
        volumes = radii.mean(axis=1) ** points.shape[1]
        volumes = np.clip(volumes / np.median(volumes), 1 / MOST_RATIO, MOST_RATIO)
    weights = (volumes / repeats)[owner.ravel()]
    return (weights / weights.sum()).astype(np.float32)
