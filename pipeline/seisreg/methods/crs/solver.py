"""One window from recorded to wanted traces, in the paper's order: stack, attributes, super-gathers, sums."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Points
from seisreg.geometry.positions import Positions
from seisreg.methods.crs.attributes.crossing import second_dip
from seisreg.methods.crs.attributes.refinement import blurred, refine
from seisreg.methods.crs.attributes.stack import Stack, bin_means
from seisreg.methods.crs.attributes.tensors import dominant_period, tensor_surfaces
from seisreg.methods.crs.calibration import Calibration, calibrate, first_variogram, with_refractions
from seisreg.methods.crs.gathers import equal_weights, select
from seisreg.methods.crs.recording import Recording
from seisreg.methods.crs.settings import VOLUMES, Crs
from seisreg.methods.crs.summation import missing_part, sum_along
from seisreg.methods.crs.surfaces import HOP, Surfaces
from seisreg.methods.protocol import Estimate, Window
from seisreg.numerics.kriging import Covariance, kriging_weights
from seisreg.signal.wiener import with_gain

FINE_HOP = 8  # samples between blocks
COARSE_HOP = 12  # blocks that overlap less are a third cheaper, and follow changes of dip less closely
REPORTED = ("midpoint_range", "offset_range", "azimuth_range", "nugget")


def volumes_at(sites: Points, samples: int, stack: Stack, peak: float, surfaces: Surfaces) -> dict[str, Array]:
    """Return the stack and attributes, each (site, time), in these midpoints' bins and the stack's last `samples`."""
    cells, site_cells = np.unique(stack.lattice.nearest(sites), return_inverse=True)
    theta, coherence = surfaces.at(stack.lattice.centres[cells])
    node, lane = np.divmod(np.arange(stack.axis.samples)[-samples:], HOP)
    late = (lane / HOP).astype(np.float32)
    following = np.minimum(node + 1, surfaces.axis.samples - 1)
    nodal = [coherence, *np.concatenate(surfaces.attributes(theta), dtype=np.float32)]
    parts = [part[:, node] * (1 - late) + part[:, following] * late for part in nodal]
    parts.insert(0, stack.amplitude[cells, -samples:] * np.float32(peak))
    return {name: part[site_cells] for name, part in zip(VOLUMES, parts, strict=True)}


def solve(settings: Crs, window: Window) -> Estimate:
    wanted = window.wanted
    velocity = window.velocity
    high = settings.quality == "high"
    assert velocity is not None
    recording = Recording.of(window, FINE_HOP if high else COARSE_HOP)
    means = bin_means(recording, velocity)
    stack = means.stack()
    period = dominant_period(stack.amplitude)
    surfaces = estimated = tensor_surfaces(stack, velocity, period)
    if high:
        estimated = refine(surfaces, recording, period)
        surfaces = blurred(estimated)
    surfaces = with_refractions(surfaces, recording, wanted, settings.aperture, float(velocity.values.min()))
    found, members, weights = _stencils(surfaces, recording, wanted, settings)
    traces = sum_along(surfaces, recording, wanted, members, weights)
    if high:
        traces += second_dip(estimated, recording, velocity, period).missed(surfaces, wanted, members, weights)
    if window.live is not None:
        traces += missing_part(surfaces, recording, wanted, members, weights)
    if found.gain is not None:
        # The gain was learnt from traces left out; it does not hold for the share that a coincident trace brings.
        traces = with_gain(traces, found.gain, (1 - weights.max(axis=1)).clip(0, 1))
    traces *= np.float32(recording.peak)
    chosen = {name: getattr(found.variogram, name) for name in REPORTED if settings.summation == "weighted"}
    chosen["unfilled_share"] = float(np.mean(members[:, 0] < 0))
    if not settings.attributes:
        return Estimate(traces, chosen)
    sites = wanted.midpoint[window.asked][:: window.per_site]
    return Estimate(
        traces, chosen, volumes_at(sites, window.axis.samples, means.stack(surfaces), recording.peak, estimated)
    )


def _stencils(
    surfaces: Surfaces, recording: Recording, wanted: Positions, settings: Crs
) -> tuple[Calibration, Array, Array]:
    """Return the calibration, the recorded traces that make each wanted one, and their weights."""
    binned = recording.binned
    aperture = settings.aperture
    weighted = settings.summation == "weighted"
    found = Calibration(first_variogram(binned, settings.reciprocal), None)
    if weighted:
        found = calibrate(surfaces, recording, wanted, aperture)
    known = found.variogram.coordinates(binned.positions)
    asked = found.variogram.coordinates(wanted)
    members = select(binned, known, wanted, asked, aperture)
    if not weighted:
        return found, members, equal_weights(members)
    nuggets = np.float32(found.variogram.nugget) * recording.noisiness[members]
    return found, members, kriging_weights(known, asked, members, nuggets, Covariance.HYPERBOLIC)
