"""From users' files to the output's headers."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import segyio
import yaml

import seisreg
from seisreg.errors import UserError
from seisreg.flow.ingest.prepare import prepare
from seisreg.flow.ingest.sorting import ingest
from seisreg.flow.windows.planning import make_plan
from seisreg.job.load import load_job
from tests.formats.craft import POSITIONS, SHOT, TRACES, point, read, relation, segy
from tests.formats.test_sps import CHANNEL, POINT, RECORD, TRUE, write_sps
from tests.support import WORKFLOWS, Oracle, read_segy

pytestmark = pytest.mark.usefixtures("ready_recipe")


def job(folder, **changes):
    usual = {"input": folder / "in.sgy", "target": "input", "method": Oracle(), "output": folder / "out.sgy"}
    return usual | changes


def words(path, *bytes_):
    with segyio.open(path, ignore_geometry=True) as file:
        return np.array([file.attributes(byte)[:] for byte in bytes_])


@pytest.mark.parametrize("order", "><")
def test_the_input_s_headers_and_order_come_back(tmp_path, client, order):
    random = np.random.default_rng(1)
    free = [*range(1, 29, 4), *range(41, 69, 4), *range(181, 201, 4), 205, 225]
    noise = {byte: ("i", random.integers(1, 2**31, 24)) for byte in free}
    noise |= {
        byte: ("h", random.integers(1, 2**15, 24)) for byte in (*range(91, 109, 2), *range(119, 181, 2), 211, 219)
    }
    kept = {**noise, 109: ("h", -120), 215: ("h", -10), 29: ("h", [2] + [1] * 23)}
    positions = random.permutation(POSITIONS)
    segy(
        tmp_path / "in.sgy",
        positions=positions,
        order=order,
        code=1,
        words=kept,
        binary={3255: ("H", 2), 3501: ("B", 1)},
    )
    seisreg.run(job(tmp_path), client)
    before = np.fromfile(segy(tmp_path / "big.sgy", positions=positions, words=kept), "u1")[3600:].reshape(24, -1)
    after = np.fromfile(tmp_path / "out.sgy", "u1")[3600:].reshape(23, -1)
    np.testing.assert_array_equal(after[:, :240], before[1:, :240])
    assert read(tmp_path / "out.sgy").layout.unit == "ft"


def test_differing_delays_are_aligned_and_written_back(tmp_path, client):
    segy(tmp_path / "in.sgy", su=True, words={109: ("h", -8 + 4 * SHOT), 215: ("h", 77)})
    survey = seisreg.ingest(job(tmp_path), client).sortby("order")
    expected = [np.pad(trace, (shot, 2 - shot)) for trace, shot in zip(TRACES, SHOT, strict=True)]
    np.testing.assert_array_equal(survey.amplitude, expected)
    seisreg.run(job(tmp_path), client)
    np.testing.assert_array_equal(words(tmp_path / "out.sgy", 109, 215, 115).T, [[-8, 0, 102]] * 24)


def ground(points):
    return 100 + 0.05 * (points[:, 0] - 5e5) - 0.1 * (points[:, 1] - 6e6)


@pytest.mark.parametrize("marine", [False, True])
def test_new_traces_get_elevations_from_the_result_store_alone(tmp_path, client, marine):
    heights = (0 * SHOT, 0 * SHOT - 8) if marine else (ground(POSITIONS[:, :2]), ground(POSITIONS[:, 2:]))
    segy(tmp_path / "in.sgy", words={45: ("i", 1000 * heights[0]), 41: ("i", 1000 * heights[1]), 69: ("h", -1000)})
    wanted = np.array([[500_080, 6e6 + 55, 500_150, 6e6 + 70], [500_025.25, 6e6 + 15, 500_113, 6e6 + 90]])
    np.savetxt(tmp_path / "wanted.csv", wanted, delimiter=",", header="sx,sy,gx,gy")
    target = {"kind": "traces", "positions": tmp_path / "wanted.csv"}
    seisreg.run(job(tmp_path, target=target, output=tmp_path / "out.zarr"), client)
    shutil.rmtree(tmp_path / "out.survey.zarr"), (tmp_path / "in.sgy").unlink()
    seisreg.export(tmp_path / "out.zarr", tmp_path / "out.sgy", client)
    source, receiver, scalar = words(tmp_path / "out.sgy", 45, 41, 69)
    expected = [[0, 0], [-8, -8]] if marine else [ground(wanted[:, :2]), ground(wanted[:, 2:])]
    np.testing.assert_allclose([source / -scalar, receiver / -scalar], expected, atol=0.01)


def test_sps_places_the_input_and_names_the_target(tmp_path, client):
    write_sps(tmp_path)
    segy(tmp_path / "in.sgy", TRACES[:14], np.zeros((14, 4)), words={9: ("i", RECORD), 13: ("i", CHANNEL)})
    given = {"files": tmp_path / "in.sgy", "sps": tmp_path / "a.?ps"}
    settings = job(tmp_path, input=given, target={"kind": "traces", "positions": tmp_path / "a.?ps"})
    np.testing.assert_array_equal(seisreg.ingest(settings, client).sortby("order").position, TRUE)
    seisreg.run(settings, client)
    np.testing.assert_array_equal(read_segy(tmp_path / "out.sgy")[0].table, TRUE)
    np.testing.assert_array_equal(words(tmp_path / "out.sgy", 9, 13, 41), [RECORD, CHANNEL, 100 * POINT])
    np.testing.assert_array_equal(read(tmp_path / "out.sgy").word("receiver_point"), POINT)
    with pytest.raises(UserError, match="would replace or change the input"):
        prepare(load_job(job(tmp_path, input=given, output={"segy": tmp_path / "a.rps"})), overwrite=True)
    write_sps(tmp_path, edit=lambda text: text.replace("500080.0", "500081.0"))
    with pytest.raises(UserError, match=r"a\.sps is new or has changed"):
        seisreg.ingest(job(tmp_path, input=given), client)


def test_picks_by_cdp_go_where_the_input_has_that_cdp(tmp_path, client):
    segy(tmp_path / "in.sgy", positions=POSITIONS * [1, 0, 1, 0], words={21: ("i", 700 + np.arange(24) % 8 + 2 * SHOT)})
    (tmp_path / "v.vel").write_text("CDP=700\nTIME=0 VEL=1500\nCDP=710\nTIME=0 VEL=2500\n")
    prepared = prepare(load_job(job(tmp_path, velocity=tmp_path / "v.vel")))
    plan = make_plan(prepared, ingest(client, prepared))
    at = plan.result.grid.to_local(np.array([[500_050.375 + 12.5 * 4, 0]]))
    assert plan.velocity.at(at, np.zeros(1)) == pytest.approx(1900)


@pytest.mark.parametrize("size", [0.001, 1e-300])
def test_an_absurd_grid_is_refused_before_the_copy_and_leaves_nothing(tmp_path, client, size):
    segy(tmp_path / "in.sgy")
    with pytest.raises(UserError, match=r"in\.sgy: .*limit of 200,000,000 bins.*unit and scalar"):
        seisreg.run(job(tmp_path, grid={"bin_size": size}), client)
    assert [path.name for path in tmp_path.iterdir()] == ["in.sgy"]


def workflow(name, folder, **changes):
    (folder / name).write_text(yaml.safe_dump(yaml.safe_load((WORKFLOWS / name).read_text()) | changes))
    return load_job(folder / name)


def test_the_sps_workflow(tmp_path, client):
    (tmp_path / "field").mkdir()
    segy(tmp_path / "field/1.sgy", TRACES[:14], np.zeros((14, 4)), words={9: ("i", RECORD), 13: ("i", CHANNEL)})
    for url in write_sps(tmp_path):
        Path(url).rename(tmp_path / f"postplot{Path(url).suffix}")
    design = [point("0", "S", 1, 1, 500_060, 6e6), *(point("0", "R", 2, n, 500_250 + n, 6e6 + 250) for n in (1, 2))]
    (tmp_path / "preplot.sps").write_text("\n".join([*design, relation("0", 1, (1, 1), (1, 2), 2, (1, 2))]))
    (tmp_path / "stacking.vel").write_text("TIME=0 VEL=1500\n")
    seisreg.run(workflow("sps.yaml", tmp_path).model_copy(update={"method": Oracle()}), client)
    np.testing.assert_array_equal(read_segy(tmp_path / "preplot.sgy")[0].receiver[:, 0], [500_251, 500_252])


@pytest.mark.parametrize(
    ("name", "channels", "recorded", "likeness"),
    [
        ("su-marine-cmp.yaml", 92, slice(None, None, -2), 0.95),
        ("su-land-cmp.yaml", 24, slice(None), 0.95),
        ("su-crooked-shot.yaml", 32, slice(None), 0.9),  # its far, noisy end: the whole shot takes a minute
    ],
)
@pytest.mark.usefixtures("real_study")
def test_the_public_gathers_come_back_from_their_workflows(tmp_path, data, client, name, channels, recorded, likeness):
    settings = workflow(name, tmp_path)
    path = Path(settings.input.files[0])
    original = read(data / "gathers" / path.name)
    original.raw[:channels].tofile(path)
    seisreg.run(settings, client)
    positions, traces = read_segy(settings.output.segy)
    np.testing.assert_allclose(positions.distance[recorded], np.abs(original.word("offset")[:channels]), atol=1.5)
    pairs = zip(original.samples()[:channels], traces[recorded], strict=True)
    assert np.median([np.corrcoef(*pair)[0, 1] for pair in pairs]) > likeness


def test_an_interval_finer_than_whole_microseconds_is_kept(tmp_path, client):
    segy(tmp_path / "in.sgy", words={117: ("H", 62)}, binary={3217: ("H", 62), 3273: ("d", 62.5), 3501: ("B", 2)})
    seisreg.run(job(tmp_path), client)
    assert read(tmp_path / "out.sgy").layout.interval == pytest.approx(62.5e-6)


def test_side_files_are_checked_early_and_never_written_over(tmp_path):
    segy(tmp_path / "in.sgy"), segy(tmp_path / "out-002.sgy")
    output = {"segy": tmp_path / "out.sgy", "sort": "offset"}
    with pytest.raises(UserError, match=r"out-002\.sgy: writing here"):
        prepare(load_job(job(tmp_path, input=tmp_path / "*.sgy", target="polar", output=output)))
    outline, keys = tmp_path / "outline.csv", set()
    for corners in ("0,0\n9,0\n0,9", "0,0\n8,0\n0,9"):
        outline.write_text(f"x,y\n{corners}")
        keys.add(prepare(load_job(job(tmp_path, live={"outline": outline}))).result_key)
    assert len(keys) == 2
    outline.write_text("x,y\n0,0\n9,0")
    with pytest.raises(UserError, match="no area"):
        prepare(load_job(job(tmp_path, live={"outline": outline})))


def test_a_default_that_is_written_out_is_the_same_job(tmp_path):
    segy(tmp_path / "in.sgy")
    methods = ["alft6d", {"name": "alft6d", "quality": "standard"}, {"name": "alft6d", "quality": "high"}, "alft5d"]
    keys = [prepare(load_job(job(tmp_path, method=method))).result_key for method in methods]
    assert keys[0] == keys[1] and len(set(keys)) == 3
