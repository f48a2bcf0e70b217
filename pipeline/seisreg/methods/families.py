"""The one list of methods. A family is a package with `METHODS`, a module `solver` and a module `candidates`."""

from __future__ import annotations

from seisreg.methods import alft, crs, neighbours, radon
from seisreg.methods.protocol import Method

FAMILIES = alft, crs, radon, neighbours  # the first has the likeliest winner of `auto`, and the last the plainest
NAMED: tuple[type[Method], ...] = tuple(method for family in FAMILIES for method in family.METHODS)
