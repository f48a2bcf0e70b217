"""A whole job."""

from __future__ import annotations

from typing import Annotated

from pydantic import BeforeValidator, SerializeAsAny, model_validator

from seisreg.job.cluster import Cluster
from seisreg.job.controls import Area, Condition, Live, Nmo, Timelapse
from seisreg.job.input import Input
from seisreg.job.output import Output
from seisreg.job.paths import Location
from seisreg.job.target import GridSettings, Polar, Target
from seisreg.methods.auto.settings import Auto
from seisreg.methods.protocol import Method
from seisreg.methods.registry import method_from
from seisreg.settings import Settings


class Job(Settings):
    input: Input
    velocity: Location | None = None
    grid: GridSettings = GridSettings()
    target: Target = Polar()
    method: Annotated[SerializeAsAny[Method], BeforeValidator(method_from)] = Auto()
    condition: Condition | None = None  # left out: `auto` with the method `auto`, and else `none`
    area: Area = Area()
    nmo: Nmo = Nmo()
    live: Live = Live()
    timelapse: Timelapse = Timelapse()
    output: Output
    cluster: Cluster = Cluster()

    @property
    def conditioning(self) -> Condition:
        return self.condition or Condition.model_validate("auto" if isinstance(self.method, Auto) else "none")

    @model_validator(mode="after")
    def _sections_agree(self) -> Job:
        method = self.method
        if (method.needs_velocity or (isinstance(method, Auto) and method.lacks_velocity)) and self.velocity is None:
            raise ValueError(f"the method {method.name} needs a velocity guide; add `velocity:` with a file of picks")
        if method.write == "removed" and not method.separates and self.target.kind != "input":
            raise ValueError("`write: removed` needs `target: input`, or method settings that reject part of the model")
        if method.domain != "midpoint" and self.target.kind in ("polar", "ovt"):
            raise ValueError(
                f"{method.name} on {method.domain} gathers cannot fill bins; use `gather: cmp`, or a target of "
                "kind `traces` or `input`"
            )
        return self

    @model_validator(mode="after")
    def _controls_agree(self) -> Job:
        output = self.output
        changes_nmo = self.nmo.left_on != self.nmo.in_input
        if changes_nmo and self.velocity is None:
            raise ValueError("nmo: applying or removing NMO needs `velocity:`")
        if output.sort != "cmp" and self.target.kind not in ("polar", "ovt"):
            raise ValueError(f"output: `sort: {output.sort}` needs a target of kind `polar` or `ovt`")
        if output.keep_recorded and (output.sort != "cmp" or changes_nmo or self.target.kind == "input"):
            raise ValueError(
                "output: `keep_recorded` needs `sort: cmp`, a target other than `input`, and the same NMO in and out"
            )
        return self

    @model_validator(mode="after")
    def _vintages_agree(self) -> Job:
        if self.input.combine != "timelapse":
            if self.timelapse.gate_ms:
                raise ValueError("`timelapse` needs `combine: timelapse` in `input`")
        elif self.output.keep_recorded or self.target.kind == "input":
            raise ValueError(
                "`combine: timelapse` gives every vintage the same positions, which recorded traces do not have; "
                "remove `keep_recorded`, and use a target other than `input`"
            )
        elif self.method.write != "kept" or self.method.volumes or self.method.within_gathers:
            raise ValueError("`combine: timelapse` needs `auto`, ALFT or CRS, without `write` or `attributes`")
        return self
