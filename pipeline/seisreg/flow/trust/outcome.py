"""What a whole result came to: its live and dead traces, their expected Q, and where the poor ones are."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from seisreg.arrays import Array, Floats
from seisreg.settings import Settings
from seisreg.validation.policy import BEST_DB, POOR_DB

CAUSES = (  # of death, by the number that the merge gives; 0 is a live trace
    "",
    "too far from recorded traces",
    "beyond `live.max_distance`",
    "outside `live.outline`",
    "below `live.min_expected_q`",
    "silent",
)
WORST = 0.1  # the share of the live traces that is reported apart
CLASSES_A_DB = 2
PLACES = "inline", "crossline", "offset", "distance"
REMEDIES = "Check the geometry and the velocity, remove surface waves first, or ask for traces nearer to recorded ones."


@dataclass(frozen=True)
class Tally:
    """Sums that add up from shard to shard."""

    causes: Array  # traces by `CAUSES`, and then those of the live ones that were faded, and that changed their blend
    classes: Floats  # (class of expected Q, 1 + 2 x place): live traces, and the sums of `PLACES` and their squares
    limits: Floats  # (2, place): the least and the greatest of `PLACES` among all live traces

    @classmethod
    def of(cls, causes: Array, expected_q: Floats, places: Floats, faded: Array, replaced: Array) -> Tally:
        """Return the tally of these arrays, each with a row a trace."""
        live = causes == 0
        counts = np.r_[np.bincount(causes, minlength=len(CAUSES)), np.sum(faded & live), np.sum(replaced & live)]
        rated = live & np.isfinite(expected_q)
        member = (CLASSES_A_DB * expected_q[rated].clip(0, BEST_DB)).astype(int)
        columns = np.vstack([np.ones(len(member)), places[rated].T, np.square(places[rated].T)])
        classes = np.column_stack([np.bincount(member, one, int(CLASSES_A_DB * BEST_DB) + 1) for one in columns])
        known = places[rated].astype(float)
        return cls(
            counts,
            classes.astype(float),
            np.array([known.min(axis=0, initial=np.inf), known.max(axis=0, initial=-np.inf)]),
        )

    @classmethod
    def total(cls, packed: Iterable[str]) -> Tally:
        sums: Floats = np.zeros(1)
        least = np.full(len(PLACES), np.inf)
        greatest = -least
        for text in packed:
            values = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8")
            low, high, more = np.split(values, [len(PLACES), 2 * len(PLACES)])
            least = np.minimum(least, low)
            greatest = np.maximum(greatest, high)
            sums = sums + more
        causes, classes = np.split(sums, [len(CAUSES) + 2])
        return cls(causes.astype(int), classes.reshape(-1, 1 + 2 * len(PLACES)), np.array([least, greatest]))

    def packed(self) -> str:
        """Return it as short text, since the client holds one for each shard."""
        values = np.r_[self.limits.ravel(), self.causes, self.classes.ravel()]
        return base64.b64encode(zlib.compress(values.astype("<f8").tobytes())).decode()

    def outcome(self) -> Outcome:
        live, *dead, faded, replaced = self.causes.tolist()
        found = Outcome(
            live=live,
            dead={cause: n for cause, n in zip(CAUSES[1:], dead, strict=True) if n},
            faded=faded,
            replaced=replaced,
        )
        counts = self.classes[:, 0]
        if not counts.sum():
            return found
        below = np.r_[0, np.cumsum(counts)] / counts.sum()
        worst, median = np.interp([WORST, 0.5], below, np.arange(len(below)) / CLASSES_A_DB).round(1).tolist()
        count, *sums = self.classes[below[:-1] < WORST].sum(axis=0)
        mean, square = np.split(np.array(sums) / count, 2)
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        ends = np.clip([mean - spread, mean + spread], *self.limits).T.tolist()
        ranges = {name: (round(low), round(high)) for name, (low, high) in zip(PLACES, ends, strict=True)}
        poor = int(counts[: int(CLASSES_A_DB * POOR_DB)].sum())
        return found.model_copy(
            update={"median_q_db": median, "worst_tenth_q_db": worst, "poor": poor, "worst_places": ranges}
        )


class Outcome(Settings):
    live: int
    dead: dict[str, int]  # by cause
    faded: int = 0
    replaced: int = 0  # traces at which the method failed the sentinels
    poor: int = 0
    median_q_db: float | None = None
    worst_tenth_q_db: float | None = None
    worst_places: dict[str, tuple[int, int]] = Field(
        default_factory=dict
    )  # the mean less and plus one standard deviation, by `PLACES`

    def summary(self, unit: str) -> list[str]:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in self.dead.items())
        lines = [
            f"Traces: {self.live:,} live, "
            + (f"{sum(self.dead.values()):,} dead ({causes})." if causes else "none dead.")
        ]
        if self.median_q_db is None:
            return lines
        inlines, crosslines, offsets, distances = (
            " to ".join(map(str, dict.fromkeys(self.worst_places[name]))) for name in PLACES
        )
        return [
            *lines,
            f"Expected Q: {self.median_q_db:.1f} dB in the median, and under {self.worst_tenth_q_db:.1f} in the "
            "worst tenth. `expected_q` in the result has each trace's.",
            f"Most of that tenth lie at inlines {inlines}, crosslines {crosslines} and offsets of {offsets} {unit}, "
            f"{distances} {unit} from the nearest recorded trace.",
        ]

    def warnings(self) -> list[str]:
        said = []
        far = self.dead.get(CAUSES[1], 0)
        if self.poor > WORST * self.live:
            said.append(
                f"{self.poor / self.live:.0%} of the live traces are expected to be poor, under {POOR_DB:g} dB. "
                + REMEDIES
            )
        if far > WORST * (self.live + far):
            said.append(
                f"{far / (self.live + far):.0%} of the wanted traces lie too far from recorded ones to beat "
                "silence, and are dead. Ask for less, or keep them with `live: {min_expected_q: null}`."
            )
        if self.faded:
            said.append(
                f"{self.faded:,} traces are faded, where withheld ones could not be predicted. Do not use them for "
                "AVO, or set `fade: false` in `method`."
            )
        if self.replaced:
            said.append(
                f"At {self.replaced:,} traces the method failed on withheld traces nearby, and was dropped "
                "for plain interpolation or for one part of its blend."
            )
        return said
