"""`report.html`: one file, without scripts or links to anything outside it."""

from __future__ import annotations

import base64
import io
from functools import partial
from typing import TYPE_CHECKING, Any

import jinja2
import yaml

from seisreg.errors import UserError
from seisreg.formats import storage
from seisreg.qc.evidence import Evidence
from seisreg.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OPENING = (  # of the template, by which an earlier report is known
    '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n<meta name="generator" content="seisreg">\n'
)
DOTS_AN_INCH = 100


def check_report_place(url: str, overwrite: bool) -> None:
    """Refuse to replace a file that is no report, unless it is a web page and that is asked for."""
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
    """Return the report's HTML."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("seisreg.qc", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters["yaml"] = partial(yaml.safe_dump, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return templates.get_template("report.html.j2").render(
        name=evidence.job.output.zarr.rpartition("/")[2],
        finished=evidence.finished,
        scores=evidence.scores,
        pictures={name: _encoded(figure) for name, figure in figures.items()},
        summary=evidence.plan.recipe.summary(),
        facts=_facts(evidence),
        job=_job_keys(evidence),
    )


def _encoded(figure: Figure) -> str:
    """Return it as a PNG in base64."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg  # Matplotlib takes a moment to load

    picture = io.BytesIO()
    figure.set_dpi(DOTS_AN_INCH)
    FigureCanvasAgg(figure).print_png(picture)  # `savefig` would draw it twice
    return base64.b64encode(picture.getvalue()).decode()


def _facts(evidence: Evidence) -> dict[str, str]:
    """Return the rows of the table of settings."""
    survey = evidence.plan.survey
    result = evidence.plan.result
    left_out = ", ".join(f"{count:,} {reason}" for reason, count in survey.record.left_out.items()) or "none"
    rows = {
        "Recorded": f"{survey.traces:,} live traces; left out: {left_out}",
        "Output": f"{result.traces:,} traces of {result.axis.samples} samples at {1000 * result.axis.interval:g} ms",
        "Grid": f"{result.grid} (lengths in {result.unit})",
    }
    if classes := result.binned:
        for name, values in zip(classes.axes, (classes.first, classes.second), strict=True):
            rows[f"Target {name}"] = ", ".join(f"{value:g}" for value in values)
    for name, (least, median, greatest) in (evidence.chosen or {}).items():
        rows[f"Chosen {name}"] = f"{median:.3g}" + f" ({least:.3g} to {greatest:.3g})" * (least < greatest)
    return rows | {"QC": f"--withhold {evidence.withhold} --seed {evidence.seed}", "Version": f"seisreg {__version__}"}


def _job_keys(evidence: Evidence) -> dict[str, Any]:
    job = evidence.job.model_dump(mode="json", exclude={"cluster"}, exclude_none=True)
    job["input"] = evidence.job.input.model_dump(mode="json", exclude_defaults=True)
    return {name: section for name, section in job.items() if section}
