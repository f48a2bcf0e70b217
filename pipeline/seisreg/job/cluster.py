"""The `cluster:` section."""

from __future__ import annotations

from typing import Literal

from pydantic import PositiveInt

from seisreg.settings import Settings


class Cluster(Settings):
    kind: Literal["local"] = "local"
    workers: PositiveInt | None = None  # one a core
