"""The ALFT workflows, as they are shipped, on a small land survey."""

import shutil
from pathlib import Path

import numpy as np

import seisreg
from seisreg.signal.quality import quality_db
from seisreg.synthetic.earth import model_traces
from seisreg.synthetic.files import write_survey
from tests.support import AXIS, EARTH, WORKFLOWS, read_segy, small_job


def prepared(folder, name):
    small_job(folder)
    return Path(shutil.copy(WORKFLOWS / name, folder))


def inner_quality(positions, traces):
    inner = (np.abs(positions.midpoint).max(axis=1) < 140) & (positions.distance < 600)
    return quality_db(model_traces(EARTH, positions[inner], AXIS), traces[inner])


def test_land_to_tiles(tmp_path, client):
    seisreg.run(prepared(tmp_path, "land-to-tiles.yaml"), client)
    tiles = [read_segy(tmp_path / f"tile-{number:03d}.sgy") for number in range(1, 9)]
    vectors = [[x, y] for x in (-450, -150, 150, 450) for y in (150, 450)]
    for (positions, traces), vector in zip(tiles, vectors, strict=True):
        assert np.abs(positions.offset - vector).max() < 0.02
        if np.hypot(*vector) < 600:
            assert inner_quality(positions, traces) > 25


def test_shot_infill(tmp_path, client):
    seisreg.run(prepared(tmp_path, "shot-infill.yaml"), client)
    recorded, (positions, traces) = read_segy(tmp_path / "survey.sgy")[1], read_segy(tmp_path / "infilled.sgy")
    new = len(traces) - len(recorded)
    np.testing.assert_array_equal(traces[new:], recorded)
    assert new > 0.8 * len(recorded)
    assert inner_quality(positions[:new], traces[:new]) > 22


def test_denoising(tmp_path, client):
    job = prepared(tmp_path, "denoise.yaml")
    positions, clean = read_segy(tmp_path / "survey.sgy")
    noisy = clean + np.random.default_rng(0).normal(0, clean.std() / 2, clean.shape).astype(np.float32)
    write_survey(tmp_path / "survey.sgy", positions, noisy, AXIS)
    seisreg.run(job, client)
    kept = read_segy(tmp_path / "denoised.sgy")[1]
    assert quality_db(clean, kept) > quality_db(clean, noisy) + 10
    job.write_text(job.read_text().replace("write: kept", "write: removed"))
    seisreg.run(job, client, overwrite=True)
    np.testing.assert_allclose(kept + read_segy(tmp_path / "denoised.sgy")[1], noisy, atol=1e-5)
