"""One window, from traces to traces."""

from __future__ import annotations

import numpy as np

from seisreg.methods.alft.axes import Space, make_axes
from seisreg.methods.alft.operator import make_operator
from seisreg.methods.alft.pursuit import Rules, pursue
from seisreg.methods.alft.transform import synthesize, workspace
from seisreg.methods.alft.weights import integration_weights
from seisreg.methods.protocol import Estimate, Window
from seisreg.signal.frames import Frames


def solve(window: Window, space: Space, reciprocity: bool) -> Estimate:
    count = len(window.recorded)
    axes = make_axes(window.recorded, window.wanted, space, reciprocity)
    frames = Frames(window.axis.samples, 64, 32)
    spectra = frames.analyse(window.traces / np.abs(window.traces).max().clip(1e-30))
    weights = integration_weights(np.hstack([axes.gridded, axes.compressed[:, :2]])[:count])
    energy = (np.abs(spectra) ** 2).mean(axis=1)
    enough = 3e-4 * np.maximum(energy.max(axis=1), 1e-3 * energy.max())
    out = np.zeros((len(spectra), len(window.wanted), spectra.shape[2]), np.complex64)
    for low, high in (0, 4), (4, 7), (7, 11), (11, 17), (17, 33):
        reach = np.minimum(
            axes.spans * high * np.where(axes.is_offset, 0.35, 1.6) + 2 * (axes.spans > 0),
            np.where(np.arange(len(axes.spans)) < 2, 30, 6),
        )
        operator = make_operator(reach[:2], reach[2:], axes.compressed[:: len(axes.compressed) // 600 + 1], 1e-3)
        stencil, order = operator.stencil(axes.gridded[:count], axes.compressed[:count], np.arange(count))
        target, places = operator.stencil(axes.gridded[count:], axes.compressed[count:], np.arange(len(window.wanted)))
        work = workspace(operator, stencil, target)
        prior = np.ones((2 * operator.modes[1] + 1, 2 * operator.modes[0] + 1), np.float32)
        values = np.empty(len(places), np.complex64)
        for f in range(low, high):
            for frame in np.flatnonzero(energy[:, f] > enough):
                rules = Rules(12, 100, 0.75, 6.0, 0.01)
                cells, model, _ = pursue(
                    work, stencil, weights[order], spectra[frame, order, f], prior, rules, float(enough[frame])
                )
                if len(cells):
                    synthesize(work, target, cells, model, values)
                    out[frame, places, f] = values
    return Estimate(frames.synthesize(out) * np.abs(window.traces).max())
