"""The manual against the product: its keys, defaults, commands and links."""

import re
from typing import get_args

import pytest
import yaml

import seisreg
from seisreg.cli.main import app
from seisreg.job.controls import Condition
from seisreg.job.load import load_job
from seisreg.job.schema import Job
from seisreg.job.target import Target
from seisreg.methods.registry import METHODS
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
GUIDES = sorted(ROOT.glob("docs/guides/*.md"))
TARGETS = get_args(get_args(Target)[0])


def section(name):
    return [Job.model_fields[name].annotation]


def family(prefix):
    return [method for name, method in METHODS.items() if name.startswith(prefix)]


TABLES = {
    ("job-file", "Sections"): [Job],
    ("job-file", "Target"): TARGETS,
    **{("job-file", name): section(name.lower()) for name in ("Grid", "Area", "NMO", "Live", "Output")},
    ("inputs", "Settings"): section("input"),
    ("clusters", "Keys"): section("cluster"),
    ("conditioning", "Steps"): [Condition],
    ("choosing-a-method", "Settings"): family("auto"),
    ("choosing-a-method", "Plain interpolation"): family("neighbours"),
    ("alft", "Settings"): family("alft"),
    ("crs", "Settings"): family("crs"),
    ("radon", "Settings"): family("radon"),
}


def documented(page, heading):
    """Each key of the table under this heading, with the text of its default."""
    text = (ROOT / f"docs/{page}.md").read_text().split(f"\n## {heading}\n")[1]
    table = re.search(r"^\| Key \|.*?\n(?!\|)", text, re.MULTILINE | re.DOTALL)[0]
    names, _, *rows = ([cell.strip() for cell in line.split("|")[1:]] for line in table.splitlines())
    cells = [dict(zip(names, row, strict=True)) for row in rows]
    return {key: row.get("Default", "") for row in cells for key in re.findall(r"`(\w+)`", row["Key"])}


@pytest.mark.parametrize(("page", "heading"), TABLES)
def test_the_reference_has_the_keys_and_defaults_of_the_schema(page, heading):
    table, models = documented(page, heading), TABLES[page, heading]
    assert set(table) == {key for model in models for key in model.model_fields} - {"name"}
    for key, text in table.items():
        if literal := re.fullmatch(r"`([^`]+)`", text):
            defaults = {model.model_fields[key].default for model in models if key in model.model_fields}
            assert defaults == {yaml.safe_load(literal[1])}, key


def test_the_reference_covers_every_section_kind_and_method():
    text = (ROOT / "docs/job-file.md").read_text()
    kinds = [get_args(target.model_fields["kind"].annotation)[0] for target in TARGETS]
    assert [name for name in [*kinds, *METHODS] if f"`{name}`" not in text] == []
    assert set(METHODS.values()) <= {model for models in TABLES.values() for model in models}


def test_the_readme_names_every_command_function_and_page():
    text = (ROOT / "README.md").read_text()
    names = [f"seisreg {command.callback.__name__}" for command in app.registered_commands]
    names += [name for name in seisreg.__all__ if name[0] != "_"] + [f"docs/{page.name}" for page in PAGES[1:]]
    assert [name for name in names if name not in text] == []


@pytest.mark.parametrize("page", PAGES + GUIDES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / path if path else page
        assert file.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("path", sorted(ROOT.glob("workflows/*.yaml")), ids=lambda path: path.name)
def test_every_workflow_is_a_valid_job(path):
    assert load_job(path).output.segy
