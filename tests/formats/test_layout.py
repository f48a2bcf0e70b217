import re

import numpy as np
import pytest
import segyio

from seisreg.errors import UserError
from seisreg.formats.segy.samples import from_ibm
from tests.formats.craft import POSITIONS, TEXT, TRACES, doubts, read, scan, segy

REVISION_2 = {3501: ("B", 2)}
STANZA = "((SEG: Location Data ver 1.0))".ljust(3200)
END = "((SEG: EndText))".ljust(3200)
AS_STORED = {"wild_traces": "keep"}  # test patterns and unsigned samples have a bias
ORDINARY = {
    "little-endian": {"order": "<"},
    "su": {"su": True},
    "little-endian su": {"su": True, "order": "<"},
    "ascii text": {"text": TEXT.encode()},
    "no text": {"text": bytes(3200)},
    "extended text": {"binary": {3505: ("h", 2)}, "extended": 2 * STANZA.encode()},
    "uncounted extended text": {"binary": {3505: ("h", -1)}, "extended": (STANZA + END).encode("cp037")},
    "unannounced extended text": {"extended": STANZA.encode()},
    "junk for extended text": {"binary": {3505: ("h", 8224)}},
    "announced text that is not there": {"binary": {3505: ("h", 1)}},
    "extra headers": {"binary": {**REVISION_2, 3507: ("i", 1)}, "extra": bytes(240)},
    "extra headers of 2.1": {"binary": {**REVISION_2, 3507: ("H", 2)}, "extra": bytes(480)},
    "extra headers in revision 0": {"binary": {3507: ("i", 1)}, "extra": bytes(240)},
    "junk for extra headers": {"binary": {3507: ("i", 1), 3521: ("Q", 5520), 3529: ("i", 3)}},
    "trailer": {"binary": {**REVISION_2, 3529: ("i", 1)}, "trailer": END.encode()},
    "uncounted trailers": {"binary": {**REVISION_2, 3529: ("i", -1)}, "trailer": (STANZA + END).encode()},
    "stated first trace": {"binary": {**REVISION_2, 3521: ("Q", 3700)}, "extended": bytes(100)},
    "counts only in traces": {"binary": {3217: ("H", 0), 3221: ("H", 0)}},
    "counts only in the binary header": {"words": {115: ("H", 0), 117: ("H", 0)}},
    "long count": {"binary": {**REVISION_2, 3221: ("H", 0), 3269: ("I", 100)}, "words": {115: ("H", 0)}},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "line 7.dat"


@pytest.mark.parametrize("form", ORDINARY)
def test_an_ordinary_file_reads_as_a_clean_one(path, form):
    records = read(segy(path, **ORDINARY[form]))
    np.testing.assert_array_equal(records.samples(), TRACES)
    np.testing.assert_array_equal(records.positions().table, POSITIONS)
    assert (records.layout.interval, records.layout.doubts) == (0.004, ())


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 15, 16])
def test_every_sample_format(path, code, order):
    values = np.rint(25 * TRACES) + (128 if code in (10, 11, 12, 15, 16) else 0)
    values *= 1 if code in (8, 16) else 200
    np.testing.assert_array_equal(read(segy(path, values, code=code, order=order), **AS_STORED).samples(), values)


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("count", [1, 24])
def test_su_whose_sample_count_reads_alike_in_both_orders(path, order, count):
    traces = np.tile(TRACES, 3)[:count, :257]
    np.testing.assert_array_equal(read(segy(path, traces, su=True, order=order)).samples(), traces)


def test_counts_above_32767_are_unsigned(path):
    traces = np.tile(TRACES[:3], 400)
    records = read(segy(path, traces, binary={3217: ("H", 40_000)}, words={117: ("H", 40_000)}))
    np.testing.assert_array_equal(records.samples(), traces)
    assert records.layout.interval == 0.04


def test_a_wrong_count_that_divides_the_file_is_not_believed(path):
    records = read(segy(path, binary={3221: ("H", 20)}))
    np.testing.assert_array_equal(records.samples(), TRACES)
    assert "says 20 samples" in records.layout.doubts[0].text


@pytest.mark.parametrize(
    ("form", "message", "setting"),
    [
        ({"binary": {3221: ("H", 260)}}, "both 100 and 260", {"samples": 100}),
        ({"binary": {3221: ("H", 20)}, "words": {115: ("H", 0)}}, "`samples: 100`", {"samples": 100}),
        ({"binary": {3221: ("H", 0)}, "words": {115: ("H", 0)}}, "no sample count", {"samples": 100}),
        ({"binary": {3217: ("H", 2000)}}, "2 ms and the traces 4 ms", {"interval_ms": 4}),
        ({"binary": {3217: ("H", 0)}, "words": {117: ("H", 0)}}, "no header states", {"interval_ms": 4}),
        ({"words": {117: ("H", [4000] * 9 + [2000] + [4000] * 14)}}, "trace 10 has an interval", {"interval_ms": 4}),
        ({"binary": {3225: ("H", 0)}}, "no sample format", {"sample_format": "ieee"}),
        ({"binary": {3225: ("H", 4)}}, "format 4, fixed point", {"sample_format": 5}),
    ],
)
def test_a_conflict_asks_for_the_setting_that_resolves_it(path, form, message, setting):
    with pytest.raises(UserError, match=message) as refusal:
        scan(segy(path, **form))
    assert path.name in str(refusal.value) and f"`{next(iter(setting))}" in str(refusal.value)
    np.testing.assert_array_equal(read(path, **setting).samples(), TRACES)
    assert scan(path, **setting)["interval_ms"] == 4


@pytest.mark.parametrize(("code", "label", "name"), [(1, 5, "ibm"), (5, 1, "ieee")])
def test_mislabelled_floats_are_noticed(path, code, label, name):
    assert not doubts(scan(segy(path, code=code)))
    assert f"`sample_format: {name}`" in doubts(scan(segy(path, code=code, binary={3225: ("H", label)})))
    np.testing.assert_allclose(read(path, sample_format=name).samples(), TRACES, rtol=1e-6)


@pytest.mark.parametrize("su", [False, True])
@pytest.mark.parametrize("lost", [1, 300, 500])
def test_a_truncated_file_names_the_trace(path, su, lost):
    path.write_bytes(segy(path, su=su).read_bytes()[:-lost])
    with pytest.raises(UserError, match=r"truncated .* into trace 24.*allow_truncated"):
        read(path)
    np.testing.assert_array_equal(read(path, allow_truncated=True).samples(), TRACES[:23])


@pytest.mark.parametrize("su", [False, True])
@pytest.mark.parametrize("lengths", [{5: 60}, {23: 60}, {1: 90, 2: 80, 9: 70}, {6: 90, 7: 110}, {4: 20, 5: 20}])
def test_uneven_traces_are_named_or_padded(path, su, lengths):
    traces = [np.tile(trace, 2)[: lengths.get(row, 100)] for row, trace in enumerate(TRACES)]
    with pytest.raises(UserError, match=rf"trace {min(lengths) + 1} has .*pad_traces"):
        scan(segy(path, traces, su=su))
    records, longest = read(path, pad_traces=True), max(map(len, traces))
    np.testing.assert_array_equal(records.samples(), [np.pad(trace, (0, longest - len(trace))) for trace in traces])
    np.testing.assert_array_equal(records.positions().table, POSITIONS)


def test_padding_leaves_even_traces_alone(path):
    np.testing.assert_array_equal(read(segy(path), pad_traces=True).samples(), TRACES)


def test_obspy_files_give_their_known_samples(data):
    answers = sorted(data.glob("formats/obspy/*.npy"))
    assert len(answers) == 7
    for answer in answers:
        for file in filter(
            lambda file: file.exists(), (answer.with_suffix(""), answer.with_name(answer.stem.replace(".sgy", ".su")))
        ):
            labelled = {"sample_format": "ibm"} if "00001034" in file.name else {}
            np.testing.assert_array_equal(read(file, **labelled).samples(), np.load(answer).reshape(1, -1), file.name)


def test_a_field_file_of_ieee_floats_that_are_labelled_ibm(data):
    (trace,) = read(data / "formats/obspy/00001034.sgy_first_trace").samples().astype(float)
    power = np.abs(np.fft.rfft(trace * np.hanning(len(trace)))) ** 2
    assert power[-len(power) // 4 :].max() < 1e-10 * power.max()  # beyond the recorder's anti-alias filter


NO_ORDINARY_DATA = {
    "crement": "do not fit it",
    "interval-": "the binary header gives an interval",
    "Format4": "format 4",
    "text.sgy": "holds no traces",
    ".su": "no header states the sample interval",
}
TWINS = {  # forms that segyio misreads or refuses: a file with the same samples, and how many of its traces
    "rotated-small-rev2.sgy": ("small.sgy", 25),
    "stanzas-unknown-count.sgy": ("tiny.sgy", 6),
    "trace-header-extension1.sgy": ("tiny.sgy", 6),
    "trace-header-extensions.sgy": ("tiny.sgy", 2),
    **{f"Format7{order}.sgy": ("f3.sgy", 414) for order in ("lsb", "msb")},
    **{f"Format15{order}.sgy": ("f3.sgy", 414) for order in ("lsb", "msb")},
}


def test_segyio_files_give_segyio_s_samples_or_the_cause(data):
    files = [*data.glob("formats/segyio/**/*.s*"), *data.glob("formats/*.sgy")]
    assert len(files) > 70
    for file in files:
        cause = next((text for part, text in NO_ORDINARY_DATA.items() if part in file.name), None)
        if cause and file.name != "multi-text.sgy":
            with pytest.raises(UserError, match=cause):
                read(file)
            continue
        name, count = TWINS.get(file.name, (None, None))
        twin = data / "formats/segyio" / name if name else file
        with segyio.open(twin, ignore_geometry=True, endian="little" if "lsb" in twin.name else "big") as other:
            expected = other.trace.raw[:][:count].astype("f4")
        expected = expected % 2**24 if "Format15" in file.name else expected
        code = re.match(r"Format(\d+)", file.name)  # the unsigned ones hold signed numbers, and would be read so
        labelled = {"sample_format": code[1]} if code else {}
        np.testing.assert_array_equal(read(file, **AS_STORED, **labelled).samples(), expected, file.name)
        found = scan(file)
        assert (found["traces"], found["samples"]) == expected.shape
    for name in ("small.su", "small-lsb.su"):
        samples = read(data / "formats/segyio" / name, interval_ms=4, **AS_STORED).samples()
        np.testing.assert_allclose(samples, read(data / "formats/segyio/small.sgy", **AS_STORED).samples(), rtol=1e-6)


def test_little_endian_headers_are_turned_word_by_word(data):
    folder = data / "formats/segyio"
    np.testing.assert_array_equal(read(folder / "f3-lsb.sgy").headers(), read(folder / "f3.sgy").headers())
    # Every word of these two has its own value. Writers differ on the words in bytes 219-224 and 233-240.
    big, little = (read(folder / name, samples=4, interval_ms=4) for name in ("increment.sgy", "increment-lsb.sgy"))
    np.testing.assert_array_equal(little.headers()[0, np.r_[:218, 224:232]], big.headers()[0, np.r_[:218, 224:232]])


def test_ibm_fractions_that_are_not_normalized():
    bits = np.array([0x41010000, 0x40000000, 0xC276A000, 0x00000001])
    np.testing.assert_array_equal(from_ibm(bits), [0.0625, 0, -118.625, 0])
