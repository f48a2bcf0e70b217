"""Field statics in the output. The result store holds traces with them applied, under `apply` and `restore` alike."""

from __future__ import annotations

import numpy as np

from seisreg.arrays import Array, Bytes, Samples
from seisreg.conditioning.corrections import advanced
from seisreg.flow.export.stations import static_step, station_words
from seisreg.flow.stored_headers import records_under
from seisreg.formats.segy.words import STATICS, pending_statics, scaled, view
from seisreg.geometry.positions import Positions
from seisreg.store.result import Result


def new_samples(result: Result, positions: Positions, given: dict[str, Array], samples: Samples) -> Samples:
    """Return the samples of new traces; under `restore`, without the statics that their headers leave pending."""
    if result.record.statics != "restore":
        return samples
    words = dict.fromkeys(STATICS, np.zeros(len(samples))) | station_words(
        result, positions, given, static_step(result)
    )
    return _without(result, samples, pending_statics(words))


def own_traces(result: Result, headers: Bytes, samples: Samples) -> tuple[Bytes, Samples]:
    """Return the headers and samples of result traces that go out under the input's own headers."""
    if result.record.statics == "restore":
        return headers, _without(result, samples, pending_statics(records_under(result, headers).stations()))
    return counted_as_applied(result, headers), samples


def counted_as_applied(result: Result, headers: Bytes) -> Bytes:
    """Recorded headers whose total, under `apply`, has what was pending added to it."""
    if result.record.statics != "apply":
        return headers
    records = records_under(result, headers.copy())
    words = records.stations()
    place = records.layout.place("total_static")
    total = words["total_static"] + pending_statics(words)
    if not place[1].startswith("f"):  # a float holds its own scale
        total = np.rint(total / scaled(np.ones(len(total)), view(headers)["time_scalar"]))
    view(records.raw, {"total": place})["total"] = total
    return records.raw


def _without(result: Result, samples: Samples, statics_ms: Array) -> Samples:
    return advanced(samples, result.record.statics_sign * statics_ms / 1000 / result.axis.interval)
