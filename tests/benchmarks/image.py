"""The rate of the migration, and how close the images of a job's input and output come to that of the true traces."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import seisreg
from seisreg.geometry.positions import Positions
from seisreg.imaging.footprint import amplitude_map, footprint
from seisreg.imaging.kirchhoff import Image, Migration, migrate
from seisreg.qc.image.blocks import BLOCK_SIDE, NAMES
from seisreg.signal.axis import TimeAxis
from seisreg.signal.quality import quality_db
from seisreg.synthetic.files import guide_table, write_survey
from tests.imaging.test_kirchhoff import plain_migration
from tests.models.production import Production
from tests.support import read_segy

BIN = 25.0


def rates():
    """Every trace reaches every point, so each image sample of each trace is counted and none is skipped."""
    random, axis = np.random.default_rng(0), TimeAxis(1000, 0.004, 1.0)
    operator, samples = Migration(axis, (BIN, BIN), 3000.0), np.arange(axis.samples)
    points = BIN * np.indices((BLOCK_SIDE, BLOCK_SIDE)).reshape(2, -1).T
    positions = Positions.around(random.uniform(-300, 700, (2000, 2)), random.uniform(-1500, 1500, (2000, 2)))
    traces = random.normal(size=(len(positions), axis.samples)).astype("f4")
    velocities, shares = np.tile(1800 + 500 * axis.times, (len(points), 1)), np.ones_like(traces)
    seconds = []
    for _ in range(4):
        start = time.process_time()
        migrate(operator, traces, positions, shares, [Image.blank(points, samples, velocities)])
        seconds.append(time.process_time() - start)
    start = time.process_time()
    plain_migration(operator, traces[:4], positions[:4], shares[:4], points[:8], velocities[:8])
    plain = 4 * 8 * axis.samples / (time.process_time() - start)
    rate = traces.size * len(points) / min(seconds)
    print(f"{rate:.3g} contributions of a trace to an image sample a core-second, {rate / plain:,.0f} x the plain form")


def images(folder, name, positions, traces, survey, **changes):
    side = round(survey.side / BIN)
    write_survey(folder / f"{name}.sgy", positions, traces, survey.axis)
    grid = {"origin": [BIN * (1 - side) / 2] * 2, "inline_azimuth": 90, "bin_size": BIN}
    job = {
        "input": str(folder / f"{name}.sgy"),
        "velocity": str(folder / "velocity.csv"),
        "grid": grid | {"inlines": side, "crosslines": side},
        "target": {"kind": "ovt", "offset_x": [-1250, -750, -250, 250, 750, 1250], "offset_y": [250, 750, 1250]},
        "output": str(folder / f"{name}-out.sgy"),
    }
    seisreg.run(job | changes)
    start = time.process_time()
    files = seisreg.image(job | changes)
    return [read_segy(file)[1].reshape(side, side, -1) for file in files], time.process_time() - start


def whole_job(survey):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "velocity.csv").write_text(guide_table(survey.seconds))
        found, seconds = images(
            folder, "real", survey.recorded, survey.traces(survey.recorded), survey, method="alft6d"
        )
        wanted = read_segy(folder / "real-out.sgy")[0]
        truth = images(folder, "true", wanted, survey.traces(wanted), survey, method="neighbours")[0][::2]
    print(f"{len(survey.recorded):,} traces in and {len(wanted):,} out are imaged in {seconds:.0f} core-seconds")
    stacks = {"input": found[0], "output": found[1], "truth": truth[0]}
    for name, stack in stacks.items():
        print(f"Footprint of the {name}: {footprint(amplitude_map(stack, survey.axis.interval)):.1f}%")
    for name, image, true in zip(NAMES, found, np.repeat(truth, 2, axis=0), strict=True):
        print(f"Q of {name}: {quality_db(true, image):.1f} dB")


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    with threadpool_limits(1):
        rates()
        whole_job(Production(longest_offset=2000.0, seconds=2.0))


if __name__ == "__main__":
    main()
