"""The YAML of a job file, within limits and without YAML 1.1's surprises."""

from __future__ import annotations

import re
from typing import Any

import yaml

from seisreg.errors import UserError
from seisreg.formats.limits import MOST_JOB_BYTES, MOST_JOB_DEPTH, MOST_JOB_VALUES
from seisreg.formats.text import read_text

_TAG = "tag:yaml.org,2002:"
_NUMBERS = {"int": r"[-+]?\d{1,30}$", "float": r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"}


class _Loader(yaml.SafeLoader):
    """045 is forty-five, not octal; 1e3 is a number; 12:30:00 and 2024-01-02 are text; no key comes twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"the key {key.value!r} comes twice", problem_mark=key.start_mark)
            seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag.removeprefix(_TAG) in ("bool", "null", "merge")]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _kind, _pattern in _NUMBERS.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(_pattern), list("+-.0123456789"))
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))


def _check_size(name: str, text: str) -> None:
    """From the parser's events, before anything is built: a few aliases can stand for billions of values."""
    values, sizes, opened = 0, dict[str | None, float](), list[tuple[str | None, int]]()
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            sizes[event.anchor] = MOST_JOB_VALUES  # until it is closed, an alias of it would hold itself
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        values += int(sizes.get(event.anchor, 1)) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > MOST_JOB_DEPTH:
            raise UserError(f"{name}: is nested deeper than the limit of {MOST_JOB_DEPTH}. Check its brackets.")
        if values > MOST_JOB_VALUES:
            raise UserError(f"{name}: holds over {MOST_JOB_VALUES:,} values, aliases included. Use globs and ranges.")


def _fault(text: str, error: yaml.MarkedYAMLError) -> str:
    mark = error.problem_mark or error.context_mark
    number = mark.line if mark else 0
    line, cure = [*text.split("\n"), ""][number], "Check the indentation, colons and brackets up to there."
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
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        raise UserError(f"{name}: {_fault(text, error)}") from None
    except UserError:
        raise
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError) as error:  # a tag on the wrong value
        raise UserError(f"{name}: not valid YAML: {' '.join(str(error).split())}. Remove that.") from None
