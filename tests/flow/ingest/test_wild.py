"""Samples that are no signal, or not in their stated form: each is named, and each remedy works."""

import numpy as np
import pytest

from seisreg.errors import UserError
from seisreg.flow.ingest import first_pass
from tests.formats.craft import doubts, read, sample_bytes, scan, segy

SHOT, CHANNEL = np.divmod(np.arange(320), 20)
OFFSET = 5 + 50.0 * CHANNEL
LINE = np.column_stack([5e5 + 25 * SHOT, 6e6 + 0 * SHOT, 5e5 + 25 * SHOT + OFFSET, 6e6 + 0 * SHOT])
WORDS = {9: ("i", 101 + SHOT), 13: ("i", 1 + CHANNEL)}
PHASE = np.square(np.pi * 20 * (0.004 * np.arange(120) - np.hypot(0.1 + 0.001 * SHOT, OFFSET / 3000)[:, None]))
CLEAN = ((1 - 2 * PHASE) * np.exp(-PHASE) + np.random.default_rng(0).normal(0, 0.01, PHASE.shape)).astype("f4")
ALL = slice(None)


def changed(rows, times, value=None, gain=1.0, bias=0.0):
    traces = CLEAN.copy()
    traces[rows, times] = gain * traces[rows, times] + bias if value is None else value
    return traces


@pytest.fixture
def write(tmp_path):
    return lambda traces, name="line.sgy", **parts: segy(tmp_path / name, traces, LINE, words=WORDS, **parts)


@pytest.mark.parametrize(
    ("traces", "reason", "count"),
    [
        (changed(47, 60, 1e6), "with a spike", 1),
        (changed(47, 0, -10), "with a spike", 1),
        (changed(40, [9, 70], [300, -200]), "with a spike", 1),  # at the nearest offset
        (changed(CHANNEL == 7, slice(100, None), 1e30), "with undefined samples", 16),
        (changed(CHANNEL == 7, slice(100, None), 1e7), "with undefined samples", 16),
        (changed(CHANNEL == 7, slice(0, 12), -1.5), "with undefined samples", 16),  # the least of some whole numbers
        (changed(47, [60, 61], [20, -18]), "with a spike", 1),
        (changed(47, [118, 119], [12, 20]), "with a spike", 1),
        (changed(47, slice(60, 63), [14, -9, 11]), "with a spike", 1),
        (changed(47, slice(80, 92), np.random.default_rng(1).normal(0, 8, 12)), "with a spike", 1),
        (changed(CHANNEL == 7, slice(90, 100), bias=15), "with a spike", 16),
        (changed(CHANNEL == 7, slice(70, None), 1), "constant", 16),
        (np.where(changed(47, slice(50, 60), 0), 5000 * CLEAN, -999.25), "with undefined samples", 1),
        (changed(47, ALL, gain=100), "far too loud", 1),
        (changed(CHANNEL == 7, ALL, gain=1e3), "far too loud", 16),
        (changed(SHOT == 2, ALL, gain=1e3), "far too loud", 20),
        (changed(CHANNEL == 7, ALL, 0.3), "constant", 16),
        (changed(SHOT < 4, ALL, -2), "constant", 80),
        (changed(CHANNEL == 7, ALL, bias=0.5), "with a bias", 16),
    ],
)
def test_wild_traces_are_left_out_by_name_unless_the_job_decides(write, traces, reason, count):
    path = write(traces)
    found = scan(path)
    assert found["left_out"] == {reason: count}
    assert f"{count} of 320 traces" in doubts(found, stopping=False)
    assert (scan(path, wild_traces="omit")["doubts"], scan(path, wild_traces="keep")["left_out"]) == ([], {})


def test_the_first_wild_trace_is_named(write):
    assert "trace 48 (record 103, channel 8) of" in doubts(scan(write(changed([47, 200], 60, 1e6))))


@pytest.mark.parametrize(
    "traces",
    [
        CLEAN * (1000 / OFFSET[:, None]) ** 2,  # 92 dB from the nearest trace to the furthest
        (CLEAN * (1000 / OFFSET[:, None]) ** 2).clip(-50, 50),
        (1000 * CLEAN * (np.abs(CLEAN) > 0.05)).clip(-50, 50),
        changed(SHOT == 2, ALL, gain=20),
        changed(SHOT < 8, ALL, gain=20),
        changed(47, ALL, gain=20) + changed(47, ALL, np.random.default_rng(1).normal(0, 8, 120)),  # noisy throughout
        np.exp(-PHASE),
        np.rint(3 * CLEAN),
        np.eye(120)[CHANNEL] * (1 + SHOT[:, None] % 3),
        np.exp(-np.square(np.arange(120) - 100 - 1.5 * CHANNEL[:, None])),  # cut off before most arrivals
    ],
)
def test_strong_clipped_coarse_and_faint_arrivals_stay(write, traces):
    found = scan(write(traces))
    assert (found["live_traces"], found["doubts"]) == (320, [])


def test_a_loud_shot_that_fills_its_block_is_told_by_the_others(write, monkeypatch):
    monkeypatch.setattr(first_pass, "BLOCK_BYTES", 20 * (240 + 4 * 120))
    assert scan(write(changed(SHOT == 2, ALL, gain=1e7)))["left_out"] == {"far too loud": 20}


def test_files_in_unlike_units_stop_a_job(write, tmp_path):
    write(CLEAN, "a.sgy")
    segy(tmp_path / "b.sgy", 1e6 * CLEAN, LINE + 10)
    assert "b.sgy: its amplitudes are 1e+06 times those of" in doubts(scan(tmp_path / "*.sgy"), stopping=True)


@pytest.mark.parametrize("shots", [5, 13])
def test_shots_in_unlike_units_that_are_too_many_to_leave_out_stop_a_job(write, shots):
    path = write(changed(shots > SHOT, ALL, gain=1e4))
    assert f"about {shots / 16:.0%} of the traces" in doubts(scan(path), stopping=True)
    assert "amplitudes 1e+04 times those of the rest" in doubts(scan(path))
    assert not doubts(scan(path, wild_traces="keep"))


def test_no_remedy_is_offered_that_cannot_work(write):
    assert "omit" not in doubts(scan(write(changed(ALL, 0, 1e4))), stopping=True)
    swapped = doubts(scan(write(changed(SHOT == 2, ALL, CLEAN[SHOT == 2].byteswap()))))
    assert "swapped bytes" in swapped and "no_value" not in swapped


@pytest.mark.parametrize(
    ("mark", "code"), [(1e30, 5), (1e30, 1), (-999.25, 5), (-3.4028235e38, 5), (5e4, 5), (np.nan, 5), (np.inf, 5)]
)
def test_marks_in_every_trace_stop_a_job_until_they_are_read_as_zeros(write, mark, code):
    path = write(changed(ALL, slice(0, 10), mark), code=code)
    named = doubts(scan(path), stopping=True).split("`no_value: ")[1].split("`")[0]
    assert not doubts(scan(path, no_value=named))
    np.testing.assert_allclose(read(path, no_value=named).samples(), changed(ALL, slice(0, 10), 0), atol=1e-6)


@pytest.mark.parametrize("bias", [0.2 + 0.1 * CHANNEL, 0.5 * (SHOT > 10), -0.5 * (CHANNEL % 2)])
def test_a_bias_in_many_traces_is_removed_with_a_warning(write, bias):
    path = write(biased := (CLEAN + bias[:, None]).astype("f4"))
    found = scan(path)
    assert (found["live_traces"], doubts(found, stopping=True)) == (320, "")
    assert "`remove_bias: true`" in doubts(found)
    assert not doubts(scan(path, remove_bias=True))
    for options in {}, {"remove_bias": True}:
        np.testing.assert_allclose(read(path, **options).samples(), CLEAN, atol=0.005)
    np.testing.assert_array_equal(read(path, wild_traces="keep").samples(), biased)


def test_a_muted_first_arrival_beside_the_source_is_no_burst(tmp_path):
    traces = CLEAN[:20] * (PHASE[:20] < 0.3) * (1000 / (OFFSET[:20, None] + 100)) ** 2
    assert scan(segy(tmp_path / "shot.sgy", traces, LINE))["left_out"] == {}


def relabelled(path, traces, code, order, start=3600):
    """The file's headers over samples of this form."""
    content = path.read_bytes()
    headers = np.frombuffer(content, np.uint8, offset=start).reshape(len(traces), -1)[:, :240]
    body = (header.tobytes() + sample_bytes(trace, code, order) for header, trace in zip(headers, traces, strict=True))
    path.write_bytes(content[:start] + b"".join(body))
    return path


@pytest.mark.parametrize(
    ("label", "code", "order", "setting"),
    [
        *((code, code, "<", {"sample_byte_order": "little"}) for code in (1, 2, 3, 5, 6)),
        *((label, 2, ">", {"sample_format": 2}) for label in (1, 5, 3)),
        *((label, 5, ">", {"sample_format": "ieee"}) for label in (2, 6, 8, 11)),
        (2, 1, ">", {"sample_format": "ibm"}),
        (1, 3, ">", {"sample_format": 3}),
        (4, 5, ">", {"sample_format": "ieee"}),
        (6, 8, ">", {"sample_format": 8}),
    ],
)
def test_samples_in_another_form_are_refused_with_the_setting_that_reads_them(write, label, code, order, setting):
    traces = {8: np.rint(100 * CLEAN), 2: np.rint(2e4 * CLEAN), 3: np.rint(2e4 * CLEAN)}.get(code, CLEAN)
    path = relabelled(write(np.abs(traces), binary={3225: ("H", label)}), traces, code, order)
    with pytest.raises(UserError, match="`{}: {}`".format(*next(iter(setting.items())))):
        scan(path)
    assert not doubts(scan(path, **setting))
    np.testing.assert_allclose(read(path, **setting).samples(), traces, rtol=1e-5)


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("swapped", [[3225], [3217, 3221, 3225]])
def test_a_format_word_or_a_binary_header_in_the_other_byte_order(write, order, swapped):
    content = bytearray((path := write(CLEAN, order=order)).read_bytes())
    for byte in swapped:
        content[byte - 1], content[byte] = content[byte], content[byte - 1]
    path.write_bytes(content)
    assert scan(path)["doubts"] == []
    assert read(path).layout.interval == 0.004
    np.testing.assert_array_equal(read(path).samples(), CLEAN)


def test_whole_numbers_under_the_wrong_sign_are_read_under_the_right_one(write):
    path = write(np.rint(2e4 * CLEAN), code=3, binary={3225: ("H", 11)})
    assert "`sample_format: 3`" in doubts(scan(path), stopping=False)
    np.testing.assert_array_equal(read(path).samples(), np.rint(2e4 * CLEAN))
    assert not doubts(scan(path, sample_format=3))


def test_whole_numbers_as_floats_in_the_other_byte_order_of_an_su_file(write):
    traces = np.rint(300 * CLEAN)
    path = relabelled(write(traces, order="<", su=True), traces, 5, ">", start=0)
    with pytest.raises(UserError, match="`sample_byte_order: big`"):
        scan(path)
    np.testing.assert_array_equal(read(path, sample_byte_order="big").samples(), traces)
