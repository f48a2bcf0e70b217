"""The YAML of a job file, within limits. It is YAML 1.2, in which 045 is not octal and 12:30:00 is text."""

from __future__ import annotations

import re
from typing import Any

import yaml
from yamlcore import CoreLoader

from seisreg.errors import UserError
from seisreg.formats.limits import MOST_JOB_BYTES, MOST_JOB_DEPTH, MOST_JOB_VALUES
from seisreg.formats.text import read_text


def _check_size(name: str, text: str) -> None:
    """Refuse a job that is too large, before it is built: a few aliases can stand for billions of values."""
    values = 0
    sizes: dict[str | None, int] = {}  # by anchor
    opened: list[tuple[str | None, int]] = []  # the anchor of each open collection, and the values before it
    for event in yaml.parse(text, CoreLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            sizes[event.anchor] = MOST_JOB_VALUES  # until it is closed, an alias of it would hold itself
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        values += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > MOST_JOB_DEPTH:
            raise UserError(f"{name}: is nested deeper than the limit of {MOST_JOB_DEPTH}. Check its brackets.")
        if values > MOST_JOB_VALUES:
            raise UserError(f"{name}: holds over {MOST_JOB_VALUES:,} values, aliases included. Use globs and ranges.")


def _fault(text: str, error: yaml.MarkedYAMLError) -> str:
    mark = error.problem_mark or error.context_mark
    number = mark.line if mark else 0
    line = [*text.split("\n"), ""][number]
    if mark and error.problem == "found duplicate key":
        key = line[mark.column :].partition(":")[0].strip()
        return f"not valid YAML at line {number + 1}: the key {key!r} comes twice. Keep one."
    cure = "Check the indentation, colons and brackets up to there."
    if "\t" in line:
        cure = "Use spaces, not tabs."
    elif "\\" in line and '"' in line:
        cure = "Write a Windows path with / or in single quotes."
    return f"not valid YAML at line {number + 1}: {error.problem}. {cure}"


def read_yaml(name: str) -> Any:
    text = read_text(name, MOST_JOB_BYTES).replace("\u00a0", " ")  # as pasted from a web page
    for number, line in enumerate(text.split("\n"), 1):
        if "\ufffd" in (setting := re.sub(r"(^|\s)#.*", "", line)):
            raise UserError(f"{name}: line {number} is not UTF-8 text. Save the file as UTF-8.")
        if re.search(r"(^|[\s\[{,])[\u2018\u201c\u201e]", setting):
            raise UserError(f"{name}: line {number} has typographic quotes. Use ' or \".")
    try:
        _check_size(name, text)
        return yaml.load(text, CoreLoader)
    except yaml.MarkedYAMLError as error:
        raise UserError(f"{name}: {_fault(text, error)}") from None
    except UserError:
        raise
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError) as error:  # a tag on the wrong value
        raise UserError(f"{name}: not valid YAML: {' '.join(str(error).split())}. Remove that.") from None
