"""From a job file, or a mapping of the same form, to a checked job; or to its mistake, in a user's words.

The file is YAML 1.2, in which 045 is not octal and 12:30:00 is text.
"""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Mapping
from typing import Any, get_args

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails
from yamlcore import CoreLoader

from seisreg.errors import UserError
from seisreg.formats.limits import MOST_JOB_BYTES, MOST_JOB_DEPTH, MOST_JOB_VALUES
from seisreg.formats.storage import resolve
from seisreg.formats.text import read_text
from seisreg.job.input import Input
from seisreg.job.schema import Job
from seisreg.job.target import Target

JobSource = str | os.PathLike[str] | Mapping[str, Any] | Job
_TARGETS = [get_args(target.model_fields["kind"].annotation)[0] for target in get_args(get_args(Target)[0])]
_KINDS = {  # by the start of the name of pydantic's error
    "int": "a whole number",
    "float": "a number",
    "finite_number": "a finite number",
    "bool": "true or false",
    "string": "text",
    "list": "a list, as in [1, 2]",
    "tuple": "a list, as in [1, 2]",
    "dict": "keys with values, as in {key: value}",
    "model": "keys with values, as in {key: value}",
    "dataclass": "keys with values, as in {key: value}",
    "none": "nothing",
}
_BOUNDS = {
    "gt": "a number above",
    "ge": "at least",
    "lt": "a number below",
    "le": "at most",
    "multiple_of": "a multiple of",
}
# Among the keys that lead to a mistake, pydantic names the member of a union that it was trying.
_TYPE_LABEL = re.compile(r"(constrained-)?(int|float|str|bool|none)|.*\[.*|[A-Z][a-z]+")


class _FiledJob(Job):
    _file: str = ""


def job_file(job: Job) -> str | None:
    """Return the file that a job was read from, which is one of its inputs."""
    return job._file if isinstance(job, _FiledJob) else None


def load_job(source: JobSource) -> Job:
    if isinstance(source, Job):
        return source
    name = "job" if isinstance(source, Mapping) else os.fspath(source)
    try:
        if isinstance(source, Mapping):
            return Job.model_validate(dict(source), context={"folder": "."})
        if not isinstance(content := read_yaml(name), dict):
            raise UserError(f"{name}: a job is a mapping with at least the keys input, method and output.")
        job = _FiledJob.model_validate(content, context={"folder": os.path.dirname(os.path.abspath(name))})
    except ValidationError as error:
        raise UserError(f"{name}: {explain(error)}") from None
    job._file = resolve(name, ".")
    return job


def load_input(files: Any, overrides: Mapping[str, Any]) -> Input:
    """Return an `input:` section by itself. A mapping names several surveys."""
    try:
        return Input.model_validate({"surveys" if isinstance(files, Mapping) else "files": files, **overrides})
    except ValidationError as error:
        raise UserError(explain(error)) from None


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


def _path(mistake: ErrorDetails) -> str:
    steps = itertools.pairwise(("", *mistake["loc"]))
    # The keys under `carry` are the user's own, and may look like anything.
    keys = [key for before, key in steps if before == "carry" or not _TYPE_LABEL.fullmatch(str(key))]
    if keys[:1] == ["target"]:
        del keys[1:2]  # its kind
    if mistake["type"] == "missing" and keys and isinstance(keys[-1], int):
        keys.pop()
    return "".join(f", value {key + 1}" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")


def _choices(listed: str) -> str:
    return listed.replace("'", "").replace(" or ", ", ")


def _wanted(mistake: ErrorDetails) -> str | None:
    """Return what would have been right, for a value of the wrong kind or size."""
    kind = mistake["type"]
    facts = mistake.get("ctx", {})
    if kind in ("literal_error", "enum"):
        choices = _choices(facts["expected"])
        return f"one of {choices}" if "," in choices else choices
    if bound := next((name for name in _BOUNDS if name in facts), None):
        return f"{_BOUNDS[bound]} {facts[bound]:g}"
    if "min_length" in facts or "max_length" in facts:
        side, count = ("at least", facts["min_length"]) if "min_length" in facts else ("at most", facts["max_length"])
        return f"{side} {count} {'character' if kind.startswith('string') else 'value'}{'s' * (count != 1)}"
    if "pattern" in facts:
        return f"text of the form {facts['pattern']}"
    return next((text for start, text in _KINDS.items() if kind.startswith(start)), None)


def _shown(value: object) -> str:
    """Return the wrong value for a message, if it is short and plain: text may be a secret in the wrong place."""
    if isinstance(value, bool | int | float) or (isinstance(value, str) and re.fullmatch(r"[\w .,+-]{0,16}", value)):
        return f", not {str(value).lower() if isinstance(value, bool) else repr(value)[:20]}"
    return ", and is empty" if value is None else ""


def _message(mistake: ErrorDetails, alternatives: list[ErrorDetails]) -> str:
    kind = mistake["type"]
    facts = mistake.get("ctx", {})
    if kind in ("value_error", "assertion_error"):
        return str(facts["error"])
    if kind == "missing":
        return "has too few values; add the rest" if isinstance(mistake["loc"][-1], int) else "is required; add it"
    if kind == "extra_forbidden":
        return "is no known key; remove it"
    if kind.startswith("union_tag"):
        return f"needs `kind`, one of {', '.join(_TARGETS)}{_shown(facts['tag']) if 'tag' in facts else ''}"
    wanted = dict.fromkeys(filter(None, map(_wanted, alternatives)))
    return f"needs {' or '.join(wanted) or 'another kind of value'}{_shown(mistake['input'])}"


def explain(error: ValidationError) -> str:
    """Return the first mistake, under the path of its key."""
    mistakes = error.errors()
    path = _path(mistakes[0])
    # Of the members of a union, the one that got furthest says most.
    deeper = [other for other in mistakes if _path(other).startswith((f"{path}.", f"{path},"))]
    own = [other for other in mistakes if _path(other) == path]
    is_wrong_kind = mistakes[0]["type"].endswith(("_type", "literal_error"))
    first = next(
        (other for other in own if other["type"] == "value_error"), deeper[0] if deeper and is_wrong_kind else own[0]
    )
    path = _path(first)
    message = _message(first, [other for other in mistakes if _path(other) == path])
    return f"{path}: {message}" if path else message
