"""One window from recorded to wanted traces, in the paper's order: stack, attributes, super-gathers, sums."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Points
from seisreg.methods.crs.attributes.crossing import missed_second_dip
from seisreg.methods.crs.attributes.semblance import blurred, refine
from seisreg.methods.crs.attributes.stack import Stack, stacker
from seisreg.methods.crs.attributes.tensors import tensor_surfaces
from seisreg.methods.crs.calibration import calibrate, with_refractions
from seisreg.methods.crs.gathers import Variogram, equal_weights, select
from seisreg.methods.crs.recording import Recording
from seisreg.methods.crs.settings import VOLUMES, Crs
from seisreg.methods.crs.summation import missing_part, sum_along
from seisreg.methods.crs.surfaces import HOP, Surfaces
from seisreg.methods.protocol import Estimate, Window
from seisreg.numerics.kriging import Covariance, kriging_weights
from seisreg.signal.spectrum import dominant_period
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
    stacked = stacker(recording, velocity)
    stack = stacked(None)
    period = dominant_period(stack.amplitude)
    surfaces = estimated = tensor_surfaces(stack, velocity, period)
    if high:
        estimated = refine(surfaces, recording, period)
        surfaces = blurred(estimated)
    surfaces = with_refractions(surfaces, recording, wanted, settings.aperture, float(velocity.values.min()))
    variogram = Variogram.guessed(recording.binned, settings.reciprocal)
    gain = None
    if is_weighted := settings.summation == "weighted":
        variogram, gain = calibrate(surfaces, recording, wanted, settings.aperture)
    known, asked = map(variogram.coordinates, (recording.binned.positions, wanted))
    members = select(recording.binned, known, wanted, asked, settings.aperture)
    if is_weighted:
        nuggets = np.float32(variogram.nugget) * recording.noisiness[members]
        weights = kriging_weights(known, asked, members, nuggets, Covariance.HYPERBOLIC)
    else:
        weights = equal_weights(members)
    traces = sum_along(surfaces, recording, wanted, members, weights)
    if high:
        traces += missed_second_dip(estimated, surfaces, recording, velocity, period, (wanted, members, weights))
    if window.live is not None:
        traces += missing_part(surfaces, recording, wanted, members, weights)
    if gain is not None:
        # The gain was learnt from traces left out; it does not hold for the share that a coincident trace brings.
        traces = with_gain(traces, gain, (1 - weights.max(axis=1)).clip(0, 1))
    traces *= np.float32(recording.peak)
    chosen = {name: getattr(variogram, name) for name in REPORTED if is_weighted}
    chosen["unfilled_share"] = float(np.mean(members[:, 0] < 0))
    if not settings.attributes:
        return Estimate(traces, chosen)
    sites = wanted.midpoint[window.asked][:: window.per_site]
    volumes = volumes_at(sites, window.axis.samples, stacked(surfaces), recording.peak, estimated)
    return Estimate(traces, chosen, volumes)
