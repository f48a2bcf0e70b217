"""From the overlapping outputs of windows to one trace at each wanted position."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from seisreg.arrays import Array, Floats, Indices, Mask, Samples, add_rows, small_batches
from seisreg.errors import UserError
from seisreg.flow.trust.outcome import CAUSES, Tally
from seisreg.flow.windows.plan import Plan
from seisreg.geometry.fence import inside_polygon
from seisreg.geometry.positions import Positions
from seisreg.signal.mute import apply_mute
from seisreg.store.result import REPEATABILITY
from seisreg.timelapse.repeatability import nrms, predictability
from seisreg.validation.expected_q import fade_shares


def blend_sites(
    plan: Plan, sites: Indices, pieces: Iterable[dict[str, Array]], leakage: Iterable[dict[str, Array]]
) -> tuple[dict[str, Array], Tally]:
    """Return the result's arrays at these rising sites, from the pieces of its windows and its tiles in their order.

    Each is (site, values of it). The mean is weighted by the tapers, so they count as summing to one even beside a
    window without traces.
    """
    result = plan.result
    samples = plan.result.axis.samples
    widths = dict.fromkeys(result.samples_names, result.per_site * samples)
    widths |= dict.fromkeys(("expected_q", "replaced"), result.per_site)
    widths |= dict.fromkeys(REPEATABILITY[:2] if plan.vintages else (), plan.vintages - 1)
    widths |= dict.fromkeys(plan.method.volumes, samples)
    widths |= {"mute": 2 * result.per_site} if plan.tiles else {}
    means = {name: np.zeros((len(sites), width), np.float32) for name, width in widths.items()}
    distance = np.full((len(sites), result.per_site), np.inf, np.float32)
    supported = np.zeros(distance.shape, bool)
    weights = np.zeros(len(sites))
    for piece in pieces:
        if not len(piece["sites"]):
            continue
        at = np.searchsorted(sites, piece["sites"])
        distance[at] = np.minimum(distance[at], piece["distance"])
        supported[at] |= piece["supported"]
        if "amplitude" in piece:
            weights[at] += piece["weights"]
            share = (piece["weights"] / weights[at]).astype(np.float32)[:, None]
            for name, mean in means.items():
                _move_towards(mean, at, piece[name], share)
    if plan.tiles:
        _add_leakage(plan, sites, means, leakage)
    traces = means["amplitude"].reshape(*distance.shape, samples)
    expected = means["expected_q"]
    positions = result.binned.positions(sites) if result.binned else plan.listed_positions(sites)
    silent = ~np.asarray(traces.any(axis=2)) & (plan.method.write == "kept")  # of what is removed, silence is a result
    causes = dead_trace_reasons(plan, sites, positions, distance, supported, expected, silent)
    for name in result.samples_names:
        means[name].reshape(traces.shape)[causes > 0] = 0
    if plan.vintages:
        means |= repeatability(plan, [means[name] for name in result.samples_names], "after")
        for name in REPEATABILITY:
            means[name][causes.all(axis=1)] = np.nan
    expected[np.isinf(distance)] = np.nan
    places = np.column_stack([*result.grid.numbers(positions.midpoint), positions.distance, distance.ravel()])
    faded = (fade_shares(expected) > 0) & plan.recipe.fades
    tally = Tally.of(causes.ravel(), expected.ravel(), places, faded.ravel(), means.pop("replaced").ravel() > 0.5)
    return means | {"distance": distance, "live": causes == 0}, tally


def _move_towards(mean: Floats, rows: Indices, values: Floats, share: Floats) -> None:
    """Take new values into a running mean. Where the share is one, the mean is then exactly those values."""
    for batch in small_batches(values):
        mean[rows[batch]] += share[batch] * (values[batch] - mean[rows[batch]])


def _add_leakage(plan: Plan, sites: Indices, means: dict[str, Array], leakage: Iterable[dict[str, Array]]) -> None:
    """Give the samples among the `means` what comes back to them, under their mute."""
    mutes = np.rint(means.pop("mute"))
    sign = 1 if plan.method.write == "kept" else -1
    for piece in leakage:
        at = np.searchsorted(sites, piece["sites"])
        for name in piece.keys() & plan.result.samples_names if len(at) else ():
            returned = piece[name].reshape(-1, plan.result.axis.samples)
            apply_mute(returned, mutes[at].reshape(-1, 2), plan.recipe.mute_taper)
            add_rows(means[name], at, returned.reshape(len(at), -1), np.full(len(at), sign))


def repeatability(plan: Plan, vintages: list[Samples], when: str) -> dict[str, Floats]:
    """Return NRMS and predictability, (site, monitor), of the traces of whole sites in the job's gate."""
    result = plan.result
    base, *monitors = (traces.reshape(-1, result.per_site, result.axis.samples)[..., plan.gate] for traces in vintages)
    return {
        f"nrms_{when}": np.column_stack([nrms(base, monitor) for monitor in monitors]),
        f"predictability_{when}": np.column_stack(
            [predictability(base, one, result.axis.interval) for one in monitors]
        ),
    }


def dead_trace_reasons(
    plan: Plan, sites: Indices, positions: Positions, distance: Floats, supported: Mask, expected: Floats, silent: Mask
) -> Array:
    """Return for each (site, trace of it) 0, or the number of the first of the `CAUSES` that holds."""
    live = plan.live
    binned = plan.result.binned
    never = np.zeros(distance.shape, bool)
    too_far = (
        np.isinf(distance) | (~supported & live.kills_unsupported) | (~binned.within_spans(sites) if binned else never)
    )
    outside = never
    if plan.boundary is not None:
        outside = never | ~inside_polygon(plan.boundary, positions.midpoint[:: plan.result.per_site])[:, None]
    too_poor = ~(expected >= live.min_expected_q) if isinstance(live.min_expected_q, float) else never
    causes = [
        too_far,
        distance > (live.max_distance or np.inf),
        outside,
        too_poor,
        silent & (live.min_expected_q is not None),
    ]
    return np.select(causes, range(1, len(CAUSES)))


def nothing_live(plan: Plan) -> UserError:
    """Return the error for a result without one live trace."""
    live = plan.live
    expected = plan.recipe.expected_q_db
    causes = []
    if live.kills_unsupported:
        causes.append(
            "all may lie too far from recorded traces to beat silence (`live: {min_expected_q: null}` keeps them)"
        )
    elif live.min_expected_q is not None:
        found = "no trial could be held" if expected is None else f"about {expected:.1f} dB is expected"
        causes.append(f"`live.min_expected_q` may be too high: {found}")
    if live.max_distance:
        causes.append("`live.max_distance` may be too short")
    if live.outline:
        causes.append("`live.outline` may miss the survey")
    causes.append("the wanted positions may lie beside the recorded ones, or the input may be silent at these times")
    return UserError(
        f"{plan.result.folder.url}: the result has no live trace, so nothing was written. Likely causes: "
        f"{'; '.join(causes)}. Compare the job with what `seisreg scan` shows."
    )
