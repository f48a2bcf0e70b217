"""The trials of a study, with the settings that they begin with."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from seisreg.flow.study.contest import alone
from seisreg.flow.study.rivals import alft_for, first_guess
from seisreg.flow.study.trials import Trial, Trials, pose, pose_between_midpoints
from seisreg.methods.alft.settings import Alft
from seisreg.methods.auto.settings import Auto, Part
from seisreg.methods.protocol import Method, Window


@dataclass(frozen=True)
class Bench:
    windows: list[Window]
    given: Method  # the job's, without what only says what to write
    trials: Trials | None  # None where too little was recorded

    @classmethod
    def of(cls, method: Method, windows: list[Window]) -> Bench:
        plain = {key: type(method).model_fields[key].default for key in set_aside(method)}
        plain |= {"picks": "waves"} if isinstance(method, Alft) and method.separates else {}
        given = method.model_copy(update=plain | {"reciprocity": method.reciprocal})
        patch = _lead(given, windows[0]).patch_size
        return cls(windows, given, _scorable([trial for window in windows for trial in pose(window, patch)]))

    @cached_property
    def lead(self) -> Method:
        return _lead(self.given, self.windows[0])

    @cached_property
    def finals(self) -> Trials | None:
        """On which methods are ranked and trusted. Where they differ, `trials` are the steadier guide to settings."""
        posed = [trial for window in self.windows for trial in pose_between_midpoints(window, self.lead.patch_size)]
        return self.trials and (_scorable(posed) or self.trials)


def _scorable(posed: list[Trial]) -> Trials | None:
    trials = Trials(posed) if posed else None
    return trials if trials and trials.truth[trials.is_probe].any() else None


def _lead(method: Method, window: Window) -> Method:
    """The method with all that it needs to run; for `auto`, its likeliest winner alone."""
    if isinstance(method, Auto) and not method.blend:
        member = first_guess(alft_for(method, window), window)
        return alone(method, Part(method=member, flatten=window.velocity is not None))
    return first_guess(method, window) if isinstance(method, Alft) else method


def set_aside(method: Method) -> set[str]:
    """The settings that say what to write, and not how to predict."""
    keys = {"write", "attributes", "attenuate_below", "reject_dip", "reject_moveout", "keep", "reject"}
    return keys & type(method).model_fields.keys()
