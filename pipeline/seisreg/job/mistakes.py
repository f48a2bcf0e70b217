"""What is wrong with a setting, in a user's words and not in pydantic's."""

from __future__ import annotations

import itertools
import re
from typing import get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from seisreg.job.target import Target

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
