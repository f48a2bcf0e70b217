"""`seisreg scan`, and the flags by which a command takes the keys of a job's `input:`."""

from __future__ import annotations

import functools
import inspect
import json
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import typer

from seisreg.errors import UserError

_FLAGS: dict[str, tuple[Any, str, str]] = {  # key: type, placeholder, help
    "file_format": (str | None, "segy|su", "The kind of file."),
    "byte_order": (str | None, "big|little", "Its byte order."),
    "sample_byte_order": (str | None, "big|little", "That of its samples, if it is not its headers'."),
    "sample_format": (str | None, "ibm|ieee|CODE", "What the samples really are."),
    "samples": (int | None, "N", "Samples a trace."),
    "interval_ms": (float | None, "MS", "The sample interval."),
    "delay_ms": (float | None, "MS", "The time of every trace's first sample."),
    "allow_truncated": (bool, "", "Keep the whole traces of a file that is cut short."),
    "pad_traces": (bool, "", "Read traces of differing length."),
    "unit": (str | None, "m|ft", "The unit of length."),
    "words": (list[str] | None, "NAME=BYTE[:TYPE],...", "Header words at other bytes, as in SourceX=181:float32."),
    "ignore_words": (str | None, "NAME,...", "Header words that hold junk, as in weighting,data_use."),
    "component": (str | None, "NAME", "One of several components, as in vertical or 12; or each, or mixed."),
    "coordinate_scalar": (float | None, "N", "In place of bytes 71-72; a negative one divides."),
    "geometry": (str | None, "coordinates|offsets|shot_offsets", "What places the traces."),
    "gather_spacing": (float | None, "LENGTH", "From one gather number to the next, with offsets alone."),
    "keep_far_traces": (bool, "", "Keep traces that lie far off the survey."),
    "wild_traces": (str | None, "omit|keep", "What to do with spikes, constants and the like, without a warning."),
    "no_value": (float | None, "VALUE", "A mark for no value, such as 1e30 or nan, to be read as 0."),
    "remove_bias": (bool, "", "Subtract each trace's mean."),
    "statics": (str | None, "apply|restore|ignore", "What a job does with field statics that are not yet applied."),
    "statics_sign": (str | None, "delay|advance", "What a positive field static does to a trace."),
    "sps": (list[str] | None, "FILE", "An SPS or P1/90 file, or a glob of them; may be repeated."),
}


def _words(flags: list[str]) -> dict[str, dict[str, Any]]:
    words = {}
    for item in ",".join(flags).split(","):
        name, _, place = item.strip().partition("=")
        byte, _, kind = place.partition(":")
        if not byte:
            raise UserError(f"--words {item}: write a name, its first byte and any type, as in sx=181:float32.")
        words[name] = {"byte": byte, **({"type": kind} if kind else {})}
    return words


def with_input_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command with a flag for each key of `input:`. Those that were used reach it as `overrides`."""

    @functools.wraps(command)
    def flagged(**given: Any) -> None:
        overrides = {key: value for key in _FLAGS if (value := given.pop(key)) is not None and value is not False}
        if "words" in overrides:
            overrides["words"] = _words(overrides["words"])
        command(**given, overrides=overrides)

    parameters = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "overrides"]
    for key, (kind, placeholder, text) in _FLAGS.items():
        option = typer.Option(f"--{key.replace('_', '-')}", metavar=placeholder or None, help=text)
        default = False if kind is bool else None
        annotation = Annotated[kind, option]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        )
    vars(flagged)["__signature__"] = inspect.Signature(parameters)
    flagged.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flagged


@with_input_flags
def scan(
    files: list[str],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """Say what is in SEG-Y or SU files. The other flags are the keys of a job's `input:`."""
    from seisreg.flow.ingest.inventory import take_inventory
    from seisreg.job.load import load_input

    found = take_inventory(load_input(files, overrides))
    print(json.dumps(found, indent=1) if as_json else "\n".join(f"{name:13}{text}" for name, text in _report(found)))


def _report(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for url, layout in zip(found["files"], found["layouts"], strict=True):
        kind = f"{'SU' if layout['file_format'] == 'su' else 'SEG-Y'}, {layout['byte_order']}-endian"
        size = f"{layout['traces']:,} traces of {layout['samples']} samples at {layout['interval_ms']:g} ms"
        yield "File", f"{url}: {kind}, {layout['sample_type']}, {size}"
    left_out = "".join(f", {count:,} {reason}" for reason, count in found["left_out"].items())
    yield "Traces", f"{found['traces']:,}: {found['live_traces']:,} live{left_out}"
    if list(found["components"]) not in ([], ["seismic"]):
        yield "Components", ", ".join(f"{name}: {count:,}" for name, count in found["components"].items())
    yield "Time", f"{found['samples']} samples at {found['interval_ms']:g} ms from {found['delay_ms']:g} ms"
    yield "Peak", f"{found['peak_amplitude']:.6g}"
    for name, extent in (found["extents"] or {}).items():
        spans = ", ".join(f"{axis} {low:.2f} to {high:.2f}" for axis, (low, high) in extent.items())
        yield f"{name.capitalize()}s", f"{spans} {found['unit']}"
    if offsets := found["offsets"]:
        yield "Offsets", "{least:g} to {greatest:g} {0}, median {median:g}".format(found["unit"], **offsets)
        yield "Azimuths", ", ".join(f"{sector}: {share:.0%}" for sector, share in found["azimuths"].items() if share)
    for row, (name, word) in enumerate(found["words"].items()):
        yield "" if row else "Words", f"byte {word['byte']:3}  {name:22}{word['least']:.10g} to {word['greatest']:.10g}"
    if likely := found["likely_coordinates"]:
        words = ",".join(f"{name}={word['byte']}:{word['type']}" for name, word in likely.items())
        yield "Likely", f"coordinates at --words {words}"
    if likely := found["likely_line_number_bytes"]:
        yield "Likely", f"line or CDP numbers at bytes {', '.join(map(str, likely))}"
    for doubt in found["doubts"]:
        yield "Stops a job" if doubt["stops_a_job"] else "Doubt", doubt["text"]


COMMANDS = (scan,)
