"""Files as they come from the field: each gives what a clean one gives, or one message that names the cause."""

import numpy as np
import pytest
import xarray
from typer.testing import CliRunner

import seisreg
from seisreg.cli.main import app
from seisreg.errors import UserError
from seisreg.flow.ingest import first_pass
from seisreg.flow.ingest.components import component_jobs
from seisreg.flow.ingest.first_job import write_job
from seisreg.formats.segy.words import view
from seisreg.job.load import load_input, load_job
from tests.formats.craft import CHANNEL, OFFSETS, POSITIONS, SHOT, TRACES, cards, coordinates, doubts, read, scan, segy
from tests.support import Oracle

pytestmark = pytest.mark.usefixtures("ready_recipe")

REVISION_1 = {3501: ("B", 1)}
NUMBERS = {9: ("i", 1 + SHOT), 13: ("i", 1 + CHANNEL)}
GAINS = np.array([1.0, -0.7, 0.2])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "survey.sgy"


def three_components(path, words):
    traces = (TRACES[:, None] * GAINS[:, None]).reshape(72, -1)
    return segy(path, traces, POSITIONS.repeat(3, axis=0), words={9: ("i", 1 + SHOT.repeat(3)), **words})


@pytest.mark.parametrize("component", ["vertical", 12, "12"])
def test_components_are_refused_by_name_until_one_is_picked(path, client, component):
    three_components(path, {29: ("h", [11, 12, 14] * 24)})
    assert "pressure (24 traces), vertical (24 traces), inline (24" in doubts(scan(path), stopping=True)
    assert not doubts(scan(path, component="mixed"))
    assert "has no component radial" in doubts(scan(path, component="radial"), stopping=True)
    job = {"input": {"files": path, "component": component}, "method": Oracle(), "output": path.with_name("o.zarr")}
    survey = seisreg.ingest(job, client).sortby("order")
    np.testing.assert_allclose(survey.amplitude, -0.7 * TRACES, rtol=1e-6)
    assert survey.attrs["seisreg"]["left_out"] == {"of other components": 48}


@pytest.mark.parametrize(("ids", "message"), [((11, 12), "several components"), ((1, 1), "same source and receiver")])
def test_components_in_separate_files(tmp_path, ids, message):
    for name, kind, gain in zip("pz", ids, GAINS, strict=False):
        segy(tmp_path / f"{name}.sgy", gain * TRACES, words={29: ("h", kind), **NUMBERS})
    assert message in doubts(scan(tmp_path / "*.sgy"), stopping=True)
    assert not doubts(scan(tmp_path / "z.sgy"))


def test_unlabelled_components_are_found_in_a_sample_and_told_apart_by_a_vendor_s_word(path, monkeypatch):
    monkeypatch.setattr(first_pass, "BLOCK_BYTES", 1300)
    monkeypatch.setattr(first_pass, "SAMPLED_PLACES", 20)
    three_components(path, {233: ("h", [1, 2, 3] * 24)})
    assert "`component` in `words`" in doubts(scan(path), stopping=True)
    found = scan(path, words={"component": 233}, component=3)
    assert (found["live_traces"], found["doubts"]) == (24, [])
    assert found["peak_amplitude"] == pytest.approx(0.2 * np.abs(TRACES).max())


def test_a_shot_that_is_repeated_is_no_component(path):
    assert not doubts(scan(three_components(path, {9: ("i", np.tile([0, 1, 2], 24) + 3 * SHOT.repeat(3) + 1)})))


@pytest.mark.parametrize(("asked", "names"), [("each", ["pressure", "vertical", "inline"]), ([14, 11], ["14", "11"])])
def test_components_in_turn_are_jobs_with_outputs_of_their_own(path, asked, names):
    three_components(path, {29: ("h", [11, 12, 14] * 24)})
    job = load_job({"input": {"files": path, "component": asked}, "method": "alft5d", "output": path.parent / "o.sgy"})
    found = [(one.input.component, one.output.segy, one.output.survey) for one in component_jobs(job)]
    assert found == [(name, f"{path.parent}/o-{name}.sgy", f"{path.parent}/o-{name}.survey.zarr") for name in names]
    assert "Only `run` and `ingest`" in doubts(scan(path, component=asked), stopping=True)


def test_a_run_takes_each_component_in_turn_and_labels_its_traces(path, client):
    three_components(path, {29: ("h", [11, 12, 2] * 24)})
    given = {"files": path, "component": "each"}
    seisreg.run({"input": given, "target": "input", "method": Oracle(), "output": path.parent / "o.sgy"}, client)
    for name, kind, gain in (("pressure", 11, GAINS[0]), ("vertical", 12, GAINS[1])):
        survey = xarray.open_zarr(path.parent / f"o-{name}.survey.zarr").sortby("order")
        np.testing.assert_allclose(survey.amplitude, gain * TRACES, rtol=1e-6)
        assert read(path.parent / f"o-{name}.sgy").word("kind").tolist() == [kind] * 24


def test_test_shots_are_left_out_where_there_is_production(path):
    found = scan(segy(path, words={35: ("h", np.where(SHOT == 0, 2, 1))}))
    assert found["left_out"] == {"test": 8} and "test shots" in doubts(found, stopping=False)
    assert scan(path, ignore_words=["DataUse"])["live_traces"] == 24
    segy(alone := path.with_name("tests.sgy"), words={35: ("h", 2)})
    assert not scan(alone)["left_out"]
    assert scan([path, alone])["left_out"] == {"test": 32}
    assert not scan(segy(path, words={35: ("h", CHANNEL)}))["left_out"]


@pytest.mark.parametrize(
    ("words", "text", "stops"),
    [
        ({29: ("h", 25)}, "", True),
        ({}, "VERTICAL DOMAIN : DEPTH", True),
        ({}, "PSDM GATHERS, SAMPLE INTERVAL 4 M", True),
        ({}, "SOURCE DEPTH 6 M, WATER DEPTH 120 M, GROUP INTERVAL 25 M, MODEL DEPTH STEP 5 M", False),
        ({}, "DEPTH DOMAIN GATHERS STRETCHED TO TIME", False),
    ],
)
def test_traces_in_depth(path, words, text, stops):
    segy(path, words=words, text=cards([text]))
    assert ("in depth" in doubts(scan(path), stopping=True)) == stops
    assert not doubts(scan(path, interval_ms=4))


def test_picks_in_the_delay_word_stop_a_job_and_true_delays_do_not(path):
    segy(path, words={109: ("h", 8 + OFFSETS / 1.8)})
    assert "grow with offset" in doubts(scan(path), stopping=True)
    assert not doubts(scan(path, delay_ms=0)) and not doubts(scan(path, words={"delay": 109}))
    segy(path, words={109: ("h", np.random.default_rng(0).integers(-20, 20, 24))})
    assert "as statics do" in doubts(scan(path), stopping=True)
    assert not doubts(scan(segy(path, words={109: ("h", 4 * (CHANNEL * 3 % 8))})))  # a delay for each node


@pytest.mark.parametrize(("revision", "options", "delay"), [(0, {}, 60), (1, {}, 600), (0, {"time_scalar": 215}, 600)])
def test_the_time_scalar_is_the_vendor_s_before_revision_1(path, revision, options, delay):
    segy(path, words={109: ("h", 60), 215: ("h", 10), 99: ("h", 7)}, binary={3501: ("B", revision)})
    assert scan(path, words=options)["delay_ms"] == delay
    records = read(path, words=options)
    assert set(records.stations()["source_static"]) == {7 * delay / 60}
    assert set(view(records.headers())["time_scalar"]) == {0 if delay == 60 else 10}


@pytest.mark.parametrize("stated", [4, 40])
def test_an_interval_in_the_wrong_unit(path, stated):
    segy(path, words={117: ("H", stated)}, binary={3217: ("H", stated)})
    assert f"is {stated} microseconds" in doubts(scan(path), stopping=True)
    assert not doubts(scan(path, interval_ms=4))


@pytest.mark.parametrize(("code", "order"), [(3, ">"), (2, "<")])
def test_weighted_integers(path, code, order):
    factors = 9 + CHANNEL % 4
    segy(path, np.rint(TRACES * 2.0 ** factors[:, None]), code=code, order=order, words={169: ("h", factors)})
    np.testing.assert_allclose(read(path).samples(), TRACES, atol=2**-10)
    assert not view(read(path).headers())["weighting"].any() and not doubts(scan(path))
    assert np.abs(read(path, ignore_words="weighting").samples()).max() > 1000


def test_weighting_factors_that_are_junk_or_already_applied(path):
    counts = np.rint(100 * TRACES)
    for code, values, message in ((3, 400 + CHANNEL, "make no sense"), (5, CHANNEL, "samples are floats")):
        segy(path, counts, code=code, words={169: ("h", values)})
        np.testing.assert_array_equal(read(path).samples(), counts)
        assert message in doubts(scan(path), stopping=False)
    np.testing.assert_array_equal(read(path, words={"weighting": 169}).samples(), counts / 2.0 ** CHANNEL[:, None])
    segy(
        path,
        np.tile(counts, (9, 1)),
        np.tile(POSITIONS, (9, 1)),
        code=3,
        words={169: ("h", 999 * (np.arange(216) == 17))},
    )
    with pytest.raises(UserError, match="weighting word of trace 18"):
        scan(path)


@pytest.mark.parametrize(("binary", "applied"), [(REVISION_1, True), ({}, False)])
def test_transduction_constants(path, binary, applied):
    mantissas = np.where(CHANNEL % 2, 250, -4000)
    stored = TRACES / (mantissas[:, None] * 1e-3)
    segy(path, stored, words={205: ("i", mantissas), 209: ("h", -3), 211: ("h", 1)}, binary=binary)
    records = read(path)
    np.testing.assert_allclose(records.samples(), TRACES if applied else stored, rtol=1e-6)
    assert (set(view(records.headers())["transduction"]) == {1}) == applied
    assert not doubts(scan(path))
    assert scan(path)["peak_amplitude"] == np.abs(records.samples()).max()


def test_a_vendor_s_numbers_are_no_transduction_constants(path):
    segy(path, words={205: ("i", 5000 + CHANNEL)}, binary=REVISION_1)
    np.testing.assert_array_equal(read(path).samples(), TRACES)


@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
def test_a_tape_label(path, encoding):
    label = "   1SY1.0RECORDB1".ljust(128).encode(encoding)
    path.write_bytes(label + segy(path, extended=cards(["MORE"]), binary={3505: ("h", 1)}).read_bytes())
    np.testing.assert_array_equal(read(path).samples(), TRACES)
    assert scan(path)["text_header"][1] == "C 2 TEST"


@pytest.mark.parametrize("samples", [100, 90, 40])  # at 90 and at 40, file headers fill a whole number of traces
@pytest.mark.parametrize("options", [{}, {"allow_truncated": True}, {"pad_traces": True}])
def test_joined_files(path, samples, options):
    traces, positions = np.tile(TRACES[:, :samples], (10, 1)), np.tile(POSITIONS, (10, 1))
    first = segy(path, traces[:131], positions).read_bytes()
    path.write_bytes(first + segy(path, traces, positions).read_bytes())
    with pytest.raises(UserError, match=f"second file header follows trace 131.*first {len(first)} bytes"):
        scan(path, **options)


@pytest.mark.parametrize("start", [0, 3200])
def test_bytes_swapped_in_pairs(path, start):
    content = np.fromfile(segy(path, words=NUMBERS), "u2")
    content[start // 2 :].byteswap(inplace=True)
    content.tofile(path)
    with pytest.raises(UserError, match="swapped in pairs"):
        scan(path)


def test_a_sample_count_that_has_overflowed(path):
    counts = {115: ("H", 70_000 - 65_536)}
    segy(path, np.tile(TRACES[:3], 700), words=counts, binary={3221: counts[115], **REVISION_1})
    with pytest.raises(UserError, match=r"say 4,464 samples.*have 70,000"):
        scan(path, allow_truncated=True)


def test_words_go_by_segyio_s_names_too(path):
    segy(path, words={**coordinates(0 * POSITIONS), **coordinates(POSITIONS, 100, 181)})
    words = {"SourceX": 181, "sourcey": "CDP_Y", "GroupX": {"byte": "INLINE_3D"}, "gy": "xline"}
    np.testing.assert_array_equal(read(path, words=words).positions().table, POSITIONS)
    assert set(load_input(path, {"words": {"fldr": 17, "CDP_X": 201}}).words) == {"record", "cdp_x"}
    flags = ["--words", "SourceX=181,SourceY=CDP_Y,GroupX=189,GroupY=193"]
    assert "500100.50 to 500275.50" in CliRunner().invoke(app, ["scan", str(path), *flags]).output
    faults = {"did you mean 'SourceX'": {"SourceXX": 1}, "twice": {"sx": 1, "SourceX": 5}, "no use": {"GapSize": 1}}
    for message, wrong in faults.items():
        with pytest.raises(UserError, match=message):
            load_input(path, {"words": wrong})


def test_a_first_job_for_components_in_turn_and_velocities_in_feet(path):
    three_components(path, {29: ("h", [11, 12, 14] * 24)})
    (picks := path.with_name("v.csv")).write_text("time_ms,velocity\n0,9000\n900,12000\n")
    settings = load_input(path, {"component": "each", "unit": "ft", "ignore_words": "weighting"})
    job = write_job(settings, str(path.with_name("job.yaml")), str(picks))
    assert load_job(job).input == settings and "24 live traces" in path.with_name("job.yaml").read_text()
