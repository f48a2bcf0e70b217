"""`seisreg scan`."""

from __future__ import annotations

import json
from typing import Annotated

import typer


def scan(files: list[str], as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False) -> None:
    """Say what is in SEG-Y files."""
    from seisreg.engine.inventory import take_inventory
    from seisreg.job.input import Input

    found = take_inventory(Input.model_validate(files))
    print(json.dumps(found, indent=1) if as_json else "\n".join(f"{key:16}{value}" for key, value in found.items()))


COMMANDS = (scan,)
