"""`seisreg init`, `seisreg qc` and `seisreg image`."""

from __future__ import annotations

import json
from typing import Annotated, Any

import typer

from seisreg.cli.scan import with_input_flags
from seisreg.cli.stages import JobFile, Scheduler, Workers, job_on, stoppable
from seisreg.cluster.imports import load
from seisreg.errors import UserError


@with_input_flags
def init(
    files: Annotated[
        list[str] | None, typer.Argument(metavar="FILE...", help="The survey: files or quoted patterns.")
    ] = None,
    survey: Annotated[
        list[str] | None, typer.Option(metavar="NAME=FILE", help="One of several surveys, the reference first.")
    ] = None,
    job: Annotated[str, typer.Option(metavar="FILE", help="The job file to write.")] = "job.yaml",
    velocity: Annotated[str | None, typer.Option(metavar="FILE", help="Velocity picks for the job.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing job file.")] = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """Write a commented job file, with a grid and a target inferred from the survey. Takes the flags of `scan`."""
    from seisreg.job.load import load_input

    if bool(files) == bool(survey):
        raise UserError("Give the files of one survey, or --survey NAME=FILE for each of several.")
    write_job = load("flow.ingest.first_job").write_job
    print(write_job(load_input(files or _surveys(survey or []), overrides), job, velocity, overwrite))


def _surveys(flags: list[str]) -> dict[str, list[str]]:
    """Return the files of each survey. A name that comes again adds to its files."""
    surveys: dict[str, list[str]] = {}
    for flag in flags:
        name, _, file = flag.partition("=")
        if not file:
            raise UserError(f"--survey {flag}: give a name and a file or a quoted pattern, as in old=1998/*.sgy.")
        surveys.setdefault(name, []).append(file)
    return surveys


def qc(
    job: JobFile,
    withhold: Annotated[str, typer.Option(metavar="traces|shots", help="What a tenth is withheld of.")] = "traces",
    compare: Annotated[
        str,
        typer.Option(metavar="METHODS", help="Rank these, as in alft6d,alft6d:quality=high,crs.", show_default=False),
    ] = "",
    windows: Annotated[
        int | None, typer.Option(min=1, help="How many to test. Default: a twentieth, at most 32.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Another one withholds other traces.")] = 0,
    inline: Annotated[int | None, typer.Option(help="Where the sections, leakage and AVO are taken.")] = None,
    crossline: Annotated[int | None, typer.Option(help="Likewise. Default: a tested window near the middle.")] = None,
    gate_ms: Annotated[
        str, typer.Option(metavar="FIRST,LAST", help="The times of the AVO maps, as in 820,880.", show_default=False)
    ] = "",
    report: Annotated[str | None, typer.Option(metavar="FILE", help="Default: report.html beside the result.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the survey store of other input, or a page that is no report.")
    ] = False,
) -> None:
    """Score a job by predicting withheld traces blind, and write a report. Works before a run too."""
    checks = load("qc.assessment")
    loaded = job_on(job, workers, scheduler)
    url = checks.report_place(loaded, report, overwrite)
    gate = _numbers("--gate-ms", gate_ms, "820,880") or None
    options = {"withhold": withhold, "windows": windows, "compare": compare, "seed": seed, "overwrite": overwrite}
    with stoppable():
        assessment = checks.assess(loaded, inline=inline, crossline=crossline, gate_ms=gate, **options)
    found = assessment.scores | {"report": assessment.write_report(url, overwrite=overwrite)}
    print(json.dumps(found, indent=1) if as_json else _summary(found))


def _summary(found: dict[str, Any]) -> str:
    tested = f"{found['withheld_traces']:,} traces in {found['windows_tested']} of {found['windows']:,} windows"
    lines = [f"Hold-out Q        {found['holdout_q_db']:5.1f} dB  {found['method']}, blind on {tested}"]
    if ceiling := found["ceiling_q_db"]:
        lines.append(f"Ceiling           {ceiling:5.1f} dB  about what the noise would allow a perfect method")
    lines.append(f"Neighbours        {found['inverse_distance_q_db']:5.1f} dB  on the same traces")
    if leakage := found["leakage"]:
        worst = f"at worst {leakage['worst_percent']:.0f}% of the usual reflections' amplitude is lost"
        said = worst if leakage["worst_place"] else "nothing that is lost stands out of the noise"
        lines.append(f"Leakage Q         {found['leakage_q_db']:5.1f} dB  {said}")
    if found["comparison"]:
        lines += ["", "Q (dB)  Leakage  Core-hours  Method", *map(_ranked, found["comparison"])]
    verdict = found["verdict"]["text"]
    notes = [note for note in found["notes"] if note not in verdict]
    return "\n".join([*lines, "", verdict, *notes, f"Report: {found['report']}"])


def _ranked(row: dict[str, Any]) -> str:
    leakage = "" if row["worst_leakage_percent"] is None else f"{row['worst_leakage_percent']:.0f}%"
    return f"{row['holdout_q_db']:6.1f}  {leakage:>7}  {row['core_hours']:10g}  {row['method']}"


def image(
    job: JobFile,
    inlines: Annotated[str, typer.Option(metavar="NUMBERS", help="These alone, as in 12,40.", show_default=False)] = "",
    crosslines: Annotated[str, typer.Option(metavar="NUMBERS", help="Likewise.", show_default=False)] = "",
    aperture: Annotated[
        float | None, typer.Option(metavar="LENGTH", help="A radius. Default: 30 degrees at the end of the traces.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace other images.")] = False,
) -> None:
    """Stack and migrate the input and the output of a finished job. Running it again resumes it."""
    lines = _numbers("--inlines", inlines), _numbers("--crosslines", crosslines)
    with stoppable():
        stage = load("qc.image.stage")
        files = stage.image_job(job_on(job, workers, scheduler), stage.Request(*lines, aperture, overwrite))
    print("\n".join(files))


def _numbers(flag: str, text: str, example: str = "12,40") -> list[int]:
    try:
        return [int(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise UserError(f"{flag} {text}: give whole numbers with commas between them, as in {example}.") from None


COMMANDS = (init, qc, image)
