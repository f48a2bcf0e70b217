"""`report.html`: one file, without scripts or links to anything outside it."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import yaml

from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.qc.evidence import Evidence
from seisreg.qc.verdict import Blind, Verdict, judge
from seisreg.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OPENING = (
    '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n<meta name="generator" content="seisreg">\n'
)
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2329; background: white; max-width: 1150px; margin: 0 auto;
  padding: 1rem 1.5rem 4rem; }
h1 { margin-bottom: 0; overflow-wrap: anywhere; }
h2 { border-top: 1px solid #d5dade; padding-top: 1rem; margin: 2rem 0 0; }
p { max-width: 55rem; } nav a { margin-right: 1rem; color: #1b64a8; display: inline-block; }
img { width: 100%; height: auto; } section { break-inside: avoid; }
.cards { display: flex; flex-wrap: wrap; gap: 1rem; margin: 1.5rem 0; }
.cards div { flex: 1 1 14rem; background: #f1f4f7; border-radius: 6px; padding: .8rem 1.1rem; }
.cards b { display: block; font-size: 2rem; } .cards small { color: #4d5761; }
#verdict { font-size: 1.2rem; background: #f1f4f7; border-left: 8px solid #d1620a; padding: 1rem;
  max-width: none; }
#verdict[data-use="yes"] { border-color: #2e7d46; } #verdict[data-use="no"] { border-color: #b3261e; }
.note { border-left: 4px solid #d1620a; padding-left: .8rem; }
table { border-collapse: collapse; margin: 1rem 0; } td { overflow-wrap: anywhere; }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.5rem .25rem 0; border-bottom: 1px solid #e3e7ea; }
pre { background: #f1f4f7; padding: 1rem; white-space: pre-wrap; overflow-wrap: anywhere; font-size: .85rem; }
"""
CAPTIONS = {
    "scores": (
        "Blind scores",
        "Q is the energy of the withheld traces over that of the error: 20 dB is an error of a tenth in amplitude. "
        "Noise cannot be predicted and counts as error, so Q cannot much exceed the data's signal-to-noise ratio.",
    ),
    "contest": (
        "Candidates",
        "The methods that the study tried, each alone, on withheld traces that had no say. Blue ones are used.",
    ),
    "weights": ("Weights", "Each method's share of the blend. A fade applies only to traces of low expected Q."),
    "expected_q": (
        "Expected Q",
        "An estimate from blind tests, and from how far the recorded traces are. Left: the mean of each bin's live "
        "traces, and beige where there is none. Right: the traces that the verdict counts.",
    ),
    "surveys": ("Surveys", "Which survey feeds each bin. Beige bins have no recorded trace."),
    "overlaps": (
        "Overlaps",
        "Traces of two surveys at one place, each by offset, after NMO if there is a velocity. Where the match is "
        "good, events keep their time, polarity and strength across the line between them.",
    ),
    "repeatability": (
        "Repeatability",
        "Before: each vintage reconstructed alone, and not matched. After: as written. The vintages are made equal "
        "wherever the data show no change, so a low NRMS after is no measure of the recording. Note the scales.",
    ),
    "difference": ("Difference", "The vintages as written, where they differ most, all under one clip."),
    "stations": ("Stations", "The corrections that were applied, and each station's noise. North is up."),
    "conditioning": (
        "Conditioning",
        "A part of one shot, after NMO if there is a velocity. Beige traces were edited. Weights do not show.",
    ),
    "comparison": ("Comparison", "Every method predicts the same withheld traces, in its own windows."),
    "holdout": (
        "Withheld traces",
        "Some of them, by offset. The difference holds their noise, and any event that was missed.",
    ),
    "leakage": (
        "Leakage",
        "Recorded traces rebuilt from the output alone. The difference holds what the output does not carry, and also "
        "the error of the way back. With coarse offsets or tiles that error is large, and shows events even from a "
        "perfect output.",
    ),
    "fold": ("Fold", "Live traces in each bin, of all offsets. Beige is empty."),
    "rose": ("Offsets and azimuths", "Traces by offset, and by compass bearing from source to receiver."),
    "distance": (
        "Distance to the nearest trace",
        "How far the source and receiver of each output trace lie from those of a recorded one.",
    ),
    "gathers": (
        "Gathers",
        "Beige is no trace. Where the target has classes, a recorded trace is shown in the nearest one, so the "
        "difference includes what moving it there got wrong.",
    ),
    "migrated": (
        "Migrated sections",
        "Kirchhoff prestack time migrations over the same offsets, each weighted by its fold. The difference is what "
        "regularizing changed, for better or worse. Both dim where the aperture reaches past the grid, and "
        "the output also where its traces are faded.",
    ),
    "migrated_slices": ("Migrated time slices", "The same two migrations, at a strong shallow and a strong deep time."),
    "stacks": ("Stacks", "Over the same offsets, and muted where NMO stretches by more than half. Beige is no trace."),
    "time_slices": ("Stacked time slices", "The same two stacks, at a strong shallow and a strong deep time."),
    "footprint": (
        "Footprint",
        "The RMS amplitude of each stacked trace. The figure above a map is the size of its jumps from bin to bin. "
        "Fold and offsets make such jumps, and so do noise and faults. Stripes many bins wide are not counted.",
    ),
    "common_offset": (
        "Common offset",
        "In each bin, the trace that is nearest to one offset class. Beige is no trace. A recorded trace is not "
        "moved to the class, so the difference includes the effect of its other offset and azimuth.",
    ),
    "spectra": ("Spectra", "Left: the traces of the stacked line, before stacking. Right: the withheld traces."),
}


def check_report_place(url: str, overwrite: bool) -> None:
    """An earlier report is replaced; any other file only on request."""
    if not storage.exists(url):
        return
    if storage.is_folder(url):
        raise UserError(f"{url}: is a folder. Name a file for the report.")
    if storage.read(url, 0, len(OPENING)) == OPENING.encode():
        return
    if not overwrite or not url.lower().endswith((".html", ".htm")):
        remedy = ", or replace it with --overwrite" * url.lower().endswith((".html", ".htm"))
        raise UserError(f"{url}: exists and is not a seisreg report. Name another with --report{remedy}.")


def page(evidence: Evidence, figures: dict[str, Figure]) -> str:
    title = escape(f"QC of {evidence.job.output.zarr.rpartition('/')[2]}")
    headings = {name: CAPTIONS[name][0] for name in figures} | {"settings": "Settings"}
    verdict = _verdict(evidence)
    parts = [
        OPENING + '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<link rel="icon" href="data:,">\n<title>{title}</title>\n<style>{STYLE}</style>\n</head>\n<body>',
        f"<h1>{title}</h1>",
        f'<p id="verdict" data-use="{verdict.use}">{_marked(verdict.text)}</p>',
        *(f'<p class="note">{_marked(note)}</p>' for note in evidence.notes),
        "<nav>" + "".join(f'<a href="#{name}">{heading}</a>' for name, heading in headings.items()) + "</nav>",
        *(_section(evidence, name, figure) for name, figure in figures.items()),
        f'<section id="settings"><h2>Settings</h2>{_settings(evidence)}</section>',
        "</body>\n</html>\n",
    ]
    return "\n".join(parts)


def _marked(text: str) -> str:
    return re.sub("`([^`]+)`", r"<code>\1</code>", escape(text))


def _verdict(evidence: Evidence) -> Verdict:
    result, q = evidence.plan.result, evidence.holdout.q_db
    blind = Blind(q, None if _ceiling(evidence.scores) else q, evidence.baseline.q_db)
    return judge(
        evidence.after, None if evidence.job.method.separates else blind, result.grid, result.unit, evidence.finished
    )


def _ceiling(scores: dict[str, Any]) -> float | None:
    """The study's estimate, unless the withheld traces have beaten it."""
    ceiling: float | None = scores["ceiling_q_db"]
    return ceiling if ceiling and ceiling >= scores["holdout_q_db"] else None


def _cards(scores: dict[str, Any]) -> str:
    scores = scores | {"ceiling_q_db": _ceiling(scores)}
    what = "traces of whole shots" if scores["withhold"] == "shots" else "traces"
    tested = f"{scores['withheld_traces']:,} {what} in {scores['windows_tested']} of {scores['windows']:,} windows"
    cards = {
        "holdout_q_db": (f"Blind Q of {scores['method']}", tested),
        "ceiling_q_db": ("Ceiling of a blind Q", "estimated: noise cannot be predicted"),
        "expected_q_db": ("Expected Q", "the study's forecast for its test areas, dead traces included"),
        "inverse_distance_q_db": ("Blind Q of neighbours", "the same traces, by plain interpolation"),
        "leakage_q_db": ("Leakage Q", "at least: recorded traces, rebuilt from the output"),
    }
    shown = (
        f'<div>{escape(name)}<b id="{key}">{scores[key]:.1f} dB</b><small>{escape(remark)}</small></div>'
        for key, (name, remark) in cards.items()
        if scores[key] is not None
    )
    return f'<div class="cards">{"".join(shown)}</div>'


def _section(evidence: Evidence, name: str, figure: Figure) -> str:
    (heading, caption), picture, table = CAPTIONS[name], io.BytesIO(), ""
    figure.savefig(picture, format="png", dpi=120)
    if name in ("expected_q", "fold", "rose", "distance") and not evidence.finished:
        caption += " Before a run, the wanted traces of a large survey are shown for a sample of its windows."
    if name == "scores":
        table = _cards(evidence.scores)
    if name == "comparison":
        rows = [(row["method"], f"{row['holdout_q_db']:.1f}", f"{row['core_hours']:g}") for row in evidence.ranking]
        table = _table(rows, ("Method", "Blind Q (dB)", "Core-hours"))
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    image = f'<img src="{source}" alt="Plot: {heading}">'
    return f'<section id="{name}"><h2>{heading}</h2><p>{escape(caption)}</p>{table}{image}</section>'


def _table(rows: Iterable[Sequence[str]], heads: Sequence[str] = ()) -> str:
    lines = [f"<tr>{''.join(f'<th>{head}</th>' for head in heads)}</tr>"] if heads else []
    lines += [f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows]
    return f"<table>{''.join(lines)}</table>"


def _settings(evidence: Evidence) -> str:
    survey, result = evidence.plan.survey, evidence.plan.result
    left_out = ", ".join(f"{count:,} {reason}" for reason, count in survey.record.left_out.items()) or "none"
    axis, classes = result.axis, result.binned
    rows = {
        "Recorded": f"{survey.traces:,} live traces; left out: {left_out}",
        "Output": f"{result.traces:,} traces of {axis.samples} samples at {1000 * axis.interval:g} ms",
        "Grid": f"{result.grid} (lengths in {result.unit})",
    }
    for name, values in zip(classes.axes, (classes.first, classes.second), strict=True) if classes else ():
        rows[f"Target {name}"] = ", ".join(f"{value:g}" for value in values)
    for name, (least, median, greatest) in (evidence.chosen or {}).items():
        rows[f"Chosen {name}"] = f"{median:.3g}" + f" ({least:.3g} to {greatest:.3g})" * (least < greatest)
    rows |= {"QC": f"--withhold {evidence.withhold} --seed {evidence.seed}", "Version": f"seisreg {__version__}"}
    job = evidence.job.model_dump(mode="json", exclude={"cluster"}, exclude_none=True)
    job["input"] = evidence.job.input.model_dump(mode="json", exclude_defaults=True)
    job = {name: section for name, section in job.items() if section}
    text = yaml.safe_dump(job, sort_keys=False, default_flow_style=None, allow_unicode=True, width=80)
    recipe = evidence.plan.recipe
    chosen = yaml.safe_dump(recipe.job_keys(), sort_keys=False, default_flow_style=None, width=80)
    said = "".join(f"<p>{escape(line)}</p>" for line in (*recipe.summary(), "What the study chose, as a job's keys:"))
    return f"{_table(rows.items())}<pre>{escape(text)}</pre>{said}<pre>{escape(chosen)}</pre>"
