"""The share of a gas lens, a channel and diffractors that survives noise, with and without `preserve`.

With `--picture` it draws docs/images/features.png.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import seisreg
from seisreg.signal.nmo import apply_nmo
from seisreg.signal.quality import quality_db
from tests.models.gas_field import AXIS, BIN, CHANNEL_TIME, LENS_TIME, PICKS, GasField, mute, velocity
from tests.support import ROOT, read_segy

RUNS = {"preserve: false": {"name": "auto", "preserve": False}, "Default": "auto"}
OFFSETS = [150, 350, 550, 750, 950]
SHOWN_OFFSET = 350
OFFSET_REACH = 100  # within which a recorded trace is shown for that offset


def job_on(folder, model):
    bins = round(model.side / BIN)
    grid = {"origin": [BIN * (1 - bins) / 2] * 2, "inline_azimuth": 90, "bin_size": BIN}
    return {
        "input": str(folder / "survey.sgy"),
        "velocity": str(folder / "velocity.csv"),
        "grid": grid | {"inlines": bins, "crosslines": bins},
        "target": {"kind": "polar", "offsets": OFFSETS, "azimuths": [30, 90, 150]},
        "cluster": {"workers": 1},
    }


def views(model, positions, traces):
    """Return an inline of one offset, a time slice of the stack at the channel, and the gradient at the lens."""
    side = round(model.side / BIN)
    flat = apply_nmo(traces, positions, PICKS, AXIS, AXIS)
    x, y = np.floor(positions.midpoint / BIN + side / 2).astype(int).clip(0, side - 1).T
    by_bin = scipy.sparse.csr_array((np.ones(len(x)), (y * side + x, np.arange(len(x)))), (side**2, len(x)))

    def means(values):
        return (by_bin @ values / by_bin.sum(axis=1).clip(1)).reshape(side, side)

    section = np.full((AXIS.samples, side), np.nan)
    apart = np.abs(positions.distance - SHOWN_OFFSET)
    for row in np.argsort(-apart, kind="stable"):
        if y[row] == side // 2 and apart[row] < OFFSET_REACH:
            section[:, x[row]] = flat[row]
    sines = positions.distance**2 / (positions.distance**2 + (LENS_TIME * velocity(LENS_TIME)) ** 2)
    top = flat[:, round(LENS_TIME / AXIS.interval)]
    sine, square, amplitude, product = (gaussian_filter(means(one), 0.7) for one in (sines, sines**2, top, top * sines))
    return (
        section,
        means(flat[:, round(CHANNEL_TIME / AXIS.interval)]),
        (product - amplitude * sine) / (square - sine**2),
    )


def draw(model, results):
    figure = Figure((11, 8.6), layout="constrained")
    columns = figure.subplots(3, len(results), sharex=True, sharey="row", height_ratios=(1.3, 1, 1)).T
    half = model.side / 2
    true_slice = views(model, *results["The truth"])[1]
    for plots, (title, result) in zip(columns, results.items(), strict=True):
        section, time_slice, gradient = views(model, *result)
        extent = -half, half, 1000 * AXIS.times[-1], 0
        plots[0].imshow(section, "gray_r", vmin=-1.3, vmax=1.3, aspect="auto", extent=extent, interpolation="nearest")
        plots[0].set(title=title, ylim=(860, 270))
        limits = {"vmin": true_slice.min(), "vmax": true_slice.max()}
        plots[1].imshow(time_slice, "gray_r", origin="lower", aspect="auto", extent=[-half, half] * 2, **limits)
        image = plots[2].imshow(gradient, "magma_r", vmin=-2.2, vmax=0.2, origin="lower", extent=[-half, half] * 2)
        plots[2].set(xlabel="East (m)", aspect="auto")
    labels = f"One offset, {SHOWN_OFFSET} m\nTime (ms)", "Stack at the channel\nNorth (m)", "Gas lens\nNorth (m)"
    for plot, label in zip(columns[0], labels, strict=True):
        plot.set_ylabel(label)
    figure.colorbar(image, ax=columns[-1, -1], label="AVO gradient")
    figure.savefig(ROOT / "docs/images/features.png", dpi=85)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--noise", type=float, default=1.0, help="its RMS over that of the signal")
    parser.add_argument("--picture", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder for the files; jobs that are finished there are not rerun")
    options = parser.parse_args()
    model = GasField(options.seed, noise=options.noise)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).resolve() / f"seed-{model.seed}-noise-{model.noise:g}"
        if not folder.exists():
            folder.mkdir(parents=True)
            model.write(folder)
        results = {"Input": read_segy(folder / "survey.sgy")}
        print(f"{len(model.recorded):,} traces, with noise of {model.noise:g} times the signal")
        for number, (name, method) in enumerate(RUNS.items()):
            output = folder / f"run-{number}.sgy"
            seisreg.run(job_on(folder, model) | {"method": method, "output": str(output)})
            positions, traces = read_segy(output)
            traces *= mute(positions)
            truth = model.traces(positions)
            shares = ", ".join(f"{part} {share:.0%}" for part, share in model.surviving(positions, traces).items())
            print(f"  {name:16} Q {quality_db(truth, traces):5.1f} dB; {shares}", flush=True)
            results[name] = positions, traces
    if options.picture:
        draw(model, results | {"The truth": (positions, truth)})


if __name__ == "__main__":
    main()
