"""Whether the samples are in the form that the header states, by their size and by their values."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from seisreg.arrays import Array, Bytes
from seisreg.errors import UserError
from seisreg.formats.doubt import Doubt
from seisreg.formats.segy.framing import Framing
from seisreg.formats.segy.levels import LARGEST_SIGNAL
from seisreg.formats.segy.options import ReadOptions, remedy
from seisreg.formats.segy.samples import IBM, IEEE, SAMPLE_FORMATS, decode, distinct, likely_float_format

INT32 = 2
USUAL_FORMATS = {1: 8, 2: 3, 3: 7, 4: INT32, 8: 6}  # by the bytes of a sample
FEWEST_VALUES = 50  # distinct ones, that can show a form
MOST_ABSURD = 0.02  # of those; a quarter of all bit patterns are absurd as floats
SMALLEST_SIGNAL = 1e-30  # of a peak; whole numbers that are read as floats come out smaller
SMALL_WHOLE_NUMBER = 2**28  # the bits of the float 2.5e-29
SIGNAL = 0.5  # a correlation of successive samples: scrambled bytes have none
SMOOTHER = 0.3  # a difference of that correlation which decides
SAME_SMOOTHNESS = 0.01  # and one which is a tie
LESS_DISTORTED_DB = 6.0  # by which the right format's spectrum is less flat; chance gives under 1
LEAPS = 2  # times the sum of the steps between samples
ONE_BYTE = 200  # nearly the 256 by which a shift of one multiplies
OTHER_SIGN = {2: 10, 3: 11, 7: 15, 8: 16, 9: 12}  # the unsigned format of each signed one, and the reverse
OTHER_SIGN |= {unsigned: signed for signed, unsigned in OTHER_SIGN.items()}
ORDERS = {">": "big", "<": "little"}
NAMES = {IBM: "ibm", IEEE: "ieee"}


def true_format(framing: Framing, order: str) -> tuple[int, list[Doubt]]:
    """Return the format to read, and a doubt if the samples have the bit patterns of one that is like their label's.

    A wrong format distorts the samples, which fills the gaps in their spectrum. Where that shows, it decides.
    """
    code = framing.format
    if code not in (*OTHER_SIGN, *NAMES):
        return code, []
    raw = framing.probed_samples()
    if code in OTHER_SIGN:
        likely = OTHER_SIGN[code] if _has_other_sign(raw, code, order) else code
    else:
        likely = likely_float_format(raw.view(f"{order}u4").ravel()) or code
    if likely == code:
        return code, []
    fault = (
        f"{framing.url}: its samples are labelled {SAMPLE_FORMATS[code][2]}s, but their bit patterns are those of "
        f"{SAMPLE_FORMATS[likely][2]}s."
    )
    setting = remedy("sample_format", NAMES.get(likely, likely))
    if _flatness_db(raw, likely, order) < _flatness_db(raw, code, order) - LESS_DISTORTED_DB:
        return likely, [Doubt(f"{fault} Their spectrum agrees, and they are read so. To confirm, set {setting}.")]
    return code, [Doubt(f"{fault} Set {setting}, or {NAMES.get(code, code)} to confirm the label.", stops=True)]


def _flatness_db(raw: Bytes, code: int, order: str) -> float:
    """Return the mean of the traces' power spectrum in dB, less the dB of its mean; 0 for white noise."""
    samples = np.nan_to_num(decode(raw, code, order)).astype(float)
    samples -= samples.mean(axis=1, keepdims=True)
    power = np.square(np.abs(np.fft.rfft(samples * np.hanning(samples.shape[1])))).mean(axis=0) + np.finfo(float).tiny
    return float(10 * np.log10(power / power.mean()).mean())


def _has_other_sign(raw: Bytes, code: int, order: str) -> bool:
    """Return whether the traces leap across the whole range at each zero crossing, as under the wrong sign."""
    steps = [np.abs(np.diff(decode(raw, form, order))).sum(dtype=float) for form in (code, OTHER_SIGN[code])]
    return bool(steps[0] > LEAPS * steps[1] > 0)


def _are_floats(raw: Bytes, code: int, order: str) -> bool:
    """Return whether nearly all distinct values have a size that a recording can have."""
    patterns = distinct(raw.view(f"u{SAMPLE_FORMATS[code][1]}"))
    sizes = np.abs(decode(patterns.view(np.uint8)[None], code, order))
    possible = sizes < LARGEST_SIGNAL
    return bool(possible.mean() > 1 - MOST_ABSURD and sizes[possible].max() > SMALLEST_SIGNAL)


def _smoothness(raw: Bytes, code: int, order: str) -> float:
    """Return the correlation of successive samples."""
    samples: Array = decode(raw, code, order).astype(float)
    samples -= samples.mean(axis=1, keepdims=True)
    return float((samples[:, 1:] * samples[:, :-1]).sum() / max(np.square(samples).sum(), 1))


def _peak(raw: Bytes, code: int, order: str) -> float:
    return float(np.abs(decode(raw, code, order)).max())


def _are_whole_numbers(raw: Bytes, order: str) -> bool:
    """Return whether the samples are 32-bit integers. Floats read so are smooth too, but never small."""
    sizes = np.abs(decode(raw, INT32, order))
    return _smoothness(raw, INT32, order) > SIGNAL and bool(np.median(sizes[sizes > 0]) < SMALL_WHOLE_NUMBER)


def _likelier_form(raw: Bytes, code: int, order: str) -> tuple[int, str]:
    """Return this format and byte order; or others, if the samples make sense in those and none as they are."""
    kind, size, _ = SAMPLE_FORMATS[code]
    other = "<" if order == ">" else ">"
    if len(distinct(decode(raw, code, order) if size == 3 else raw.view(f"u{size}"))) < FEWEST_VALUES:
        return code, order
    if code == IBM or kind == "f":
        if sound := next((one for one in (order, other) if _are_floats(raw, code, one)), None):
            return code, sound
        return INT32 if size == 4 and _are_whole_numbers(raw, order) else code, order
    if size == 4 and _are_floats(raw, IEEE, order):
        return likely_float_format(raw.view(f"{order}u4").ravel()) or IEEE, order
    own = _smoothness(raw, code, order)
    swapped = _smoothness(raw, code, other)
    # Small numbers stay smooth when their bytes are swapped, but then fill only the high ones.
    shifted = swapped > own - SAME_SMOOTHNESS and _peak(raw, code, order) > ONE_BYTE * _peak(raw, code, other)
    return code, other if swapped > SIGNAL and (swapped > own + SMOOTHER or shifted) else order


def refuse_other_form(framing: Framing, order: str, options: ReadOptions) -> None:
    """Refuse samples that make sense only in another format or byte `order`, unless the job states theirs."""
    code, likelier = _likelier_form(framing.probed_samples(), framing.format, order)
    if likelier != order and not options.sample_byte_order:
        raise UserError(
            f"{framing.url}: its samples make sense only in another byte order than its headers', as "
            f"{ORDERS[likelier]}-endian. Set {remedy('sample_byte_order', ORDERS[likelier])}, or {ORDERS[order]} to "
            "read them as they are."
        )
    if code != framing.format and not options.sample_format:
        raise UserError(
            f"{framing.url}: its samples make sense as {SAMPLE_FORMATS[code][2]}s, and not as the "
            f"{SAMPLE_FORMATS[framing.format][2]}s of their label. Set "
            f"{remedy('sample_format', NAMES.get(code, code))}, or {NAMES.get(framing.format, framing.format)} "
            "to confirm the label."
        )


def refuse_other_size(framing: Framing) -> None:
    """Refuse a file whose trace headers lie as with samples of another size: vendors had codes of their own."""
    for code in USUAL_FORMATS.values():
        other = replace(framing, format=code)
        if other.stride == framing.stride or other.whole < 2 or not other.is_flawless:
            continue
        code, _ = _likelier_form(other.probed_samples(), code, other.order)
        size = SAMPLE_FORMATS[code][1]
        stated = SAMPLE_FORMATS[framing.format]
        raise UserError(
            f"{framing.url}: its sample format, {framing.format}, means {stated[2]}s, but its "
            f"trace headers lie as with {framing.samples} samples of {8 * size} bits. If those are "
            f"{SAMPLE_FORMATS[code][2]}s, set {remedy('sample_format', NAMES.get(code, code))}."
        )


def refuse_fixed_point(framing: Framing) -> None:
    """Refuse format 4, whose code vendors also used for floats. `framing` takes the samples for 32-bit integers."""
    fault = f"{framing.url}: sample format 4, fixed point with gain, is obsolete and is not read."
    has_traces = framing.samples and framing.whole
    code, _ = _likelier_form(framing.probed_samples(), INT32, framing.order) if has_traces else (INT32, None)
    setting = remedy("sample_format", NAMES.get(code, code))
    raise UserError(f"{fault} If its samples are really {SAMPLE_FORMATS[code][2]}s, set {setting}; else convert it.")
