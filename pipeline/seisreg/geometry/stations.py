"""The spacing, direction and phase of stations that were meant to lie on lines, measured through their scatter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from seisreg.arrays import Array, Floats, Indices, subset

PROBES = 400  # stations whose neighbours are looked up
SLANT = 0.45  # a step at up to about 66 degrees to a direction still samples it
MOST_STATIONS = 4000  # in a search over bearings
MOST_NEIGHBOURS = 1000  # of each probe
BEARING_BLUR = 10  # degrees: the scatter of steps between skidded stations
SAME_BEARING = 20  # degrees, within which such steps are of one direction
LEAST_ALIGNED = 0.4  # of the steps, that share a bearing where there are lines; at random, 0.22 would
LEAST_ROW_COHERENCE = 0.25  # above which stations stand abreast in rows
CHANCE_MULTIPLE = 3.5  # times the coherence that chance gives, which rows must exceed too
KEPT_SHARPNESS = 0.75  # of the lines', below which rows are not square to them
LEAST_LINE_COHERENCE = 0.45  # lines show clearly; less is chance, or the ends of the survey


def round_figure(value: float) -> float:
    """Return the nearest spacing that a survey designer would have chosen."""
    decade = 10.0 ** np.floor(np.log10(value))
    choices = decade * np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6.25, 7.5, 10])
    return float(choices[np.abs(np.log(choices / value)).argmin()])


def simplest(value: float, error: float) -> float:
    """Return the roundest number within `error` of a measured spacing."""
    units = 10.0 ** np.floor(np.log10(value)) * np.array([0.5, 0.25, 0.625, 1 / 3, 0.1, 0.05, 0.025, 0.01, 0.001])
    choices = [round_figure(value), *(np.rint(value / units) * units)]
    return round(float(next((choice for choice in choices if abs(choice - value) <= error), value)), 6)


def turned(vectors: Array, bearing: float) -> Array:
    """Return map vectors as components along a compass bearing and to its left."""
    east = np.sin(np.radians(bearing))
    north = np.cos(np.radians(bearing))
    return vectors @ np.array([[east, -north], [north, east]])


def bearing_of(vectors: Array) -> Array:
    """Return the bearings, from 0 to 180 degrees, of vectors whose sign means nothing."""
    return np.degrees(np.arctan2(vectors[..., 0], vectors[..., 1])) % 180


def mean_bearing(vectors: Array) -> float:
    """Return the mean direction of such vectors, in which the long ones count most."""
    return float(np.degrees(np.angle(((vectors[:, 1] + 1j * vectors[:, 0]) ** 2).sum()) / 2) % 180)


@dataclass(frozen=True)
class Spacing:
    value: float
    error: float
    share: float  # of the stations that have a neighbour in this direction


@dataclass(frozen=True)
class NearStations:
    """For some stations, the vectors to the others of the same gather, nearest first."""

    vectors: list[Array]

    @classmethod
    def of(cls, stations: Array, gathers: Array | None = None) -> NearStations:
        """Return the neighbours within gathers: runs of equal rows of `gathers`, or without it all stations."""
        table = distinct(np.hstack([np.zeros_like(stations) if gathers is None else gathers, stations]))
        owner = np.cumsum(np.diff(table[:, :2], axis=0, prepend=np.inf).any(axis=1))
        vectors = []
        for probe in subset(len(table), PROBES):
            start, stop = np.searchsorted(owner, [owner[probe], owner[probe] + 1])
            away = table[start:stop, 2:] - table[probe, 2:]
            lengths = np.einsum("ij,ij->i", away, away)
            near = np.argpartition(lengths, min(len(away) - 1, MOST_NEIGHBOURS))[:MOST_NEIGHBOURS]
            vectors.append(away[near[np.argsort(lengths[near])[1:]]])
        return cls(vectors)

    @property
    def nearest(self) -> Array:
        """Return the step from each station to its nearest neighbour, where it has one."""
        return np.array([away[0] for away in self.vectors if len(away)]).reshape(-1, 2)

    @property
    def step(self) -> float:
        """Return the typical length of that step; infinite if most stations are alone."""
        nearest = self.nearest
        return float(np.median(np.hypot(*nearest.T))) if 2 * len(nearest) >= len(self.vectors) else np.inf

    @property
    def interval(self) -> float:
        """Return the typical step along a line of any shape.

        Both sides count, since skids make the nearer one too short.
        """
        if np.isinf(self.step):
            return np.inf
        opposite = [away[away @ away[0] < 0][:1] for away in self.vectors if len(away)]
        return float(np.median(np.hypot(*np.vstack([self.nearest, *opposite]).T)))

    def direction(self) -> float | None:
        """Return the commonest bearing of a step, to a few degrees; None if the stations lie on no lines."""
        bearing, share = self.commonest_bearing()
        return bearing if share >= LEAST_ALIGNED else None

    def commonest_bearing(self) -> tuple[float, float]:
        """Return that bearing, and the share of the steps that have it."""
        trials = np.arange(180.0)
        apart = (bearing_of(self.nearest) - trials[:, None] + 90) % 180 - 90
        best = np.exp(-0.5 * (apart / BEARING_BLUR) ** 2).sum(axis=1).argmax()
        near = apart[best][np.abs(apart[best]) < SAME_BEARING]
        return float(trials[best] + np.median(near)), len(near) / apart.shape[1]

    def spacing(self, bearing: float, cone: float = 1.0) -> Spacing | None:
        """Return the advance to the next station ahead: the nearest whose advance exceeds `cone` times its sidestep."""
        found = []
        for away in self.vectors:
            ahead, aside = turned(away, bearing).T
            found += ahead[ahead > cone * np.abs(aside)][:1].tolist()
        if not found:
            return None
        # Missing stations leave multiples of the spacing, so climb to the first mode from below.
        gaps = np.array(found)
        value = np.percentile(gaps, 15, method="nearest")
        for _ in range(20):
            single = gaps[np.abs(gaps - value) < value / 2]
            value = single.mean()
        error = 3 * single.std() / np.sqrt(len(single)) + 0.003 * value
        return Spacing(float(value), float(error), len(gaps) / len(self.vectors))


def distinct(table: Array) -> Array:
    """Return the table's different rows, sorted."""
    table = table[np.lexsort(table.T[::-1])]
    return table[np.diff(table, axis=0, prepend=np.inf).any(axis=1)]


def group_means(groups: Indices, values: Array) -> Array:
    """Return the mean row of each group. The groups count from 0, and none is empty."""
    return np.column_stack([np.bincount(groups, column) for column in values.T]) / np.bincount(groups)[:, None]


def divided_numbers(gaps: Floats, factor: int, usual_gap: float | None = None) -> Indices:
    """Return numbers from 0 for stations or lines with these gaps, which leave room for new ones between them.

    The usual gap, by default the median, is divided by `factor`. Where some are missing, a gap gets as many more.
    """
    if factor == 1 or not len(gaps):
        return np.arange(len(gaps) + 1)
    steps = np.maximum(np.rint(gaps / (usual_gap or np.median(gaps))), 1).astype(np.int64)
    return factor * np.r_[0, np.cumsum(steps)]


def line_bearing(stations: Array, rough: float, step: float, neighbours: NearStations) -> float:
    """Return the bearing, within 12 degrees of `rough`, of the lines on which stations about `step` apart lie.

    Seen end on, lines are sharpest. Lines wander, though, and where stations also stand abreast from line to line,
    those rows give the bearing better.
    """
    stations = stations - np.median(stations, axis=0)
    stations = stations[np.argsort(np.hypot(*stations.T))[:MOST_STATIONS]]
    bearing = rough
    for reach in (12, 0.4, 0.02):
        trials = bearing + np.linspace(-reach, reach, 121 if reach > 1 else 41)
        sharpness = [_sharpness(stations, trial, step / 4) for trial in trials]
        bearing = float(trials[np.argmax(sharpness)])
    local = turned(stations, bearing)
    if local[:, 1].std() < step:  # one line: regression places it exactly
        if len(local) <= 2:
            return rough
        slope = np.polyfit(local[:, 0], local[:, 1], 1)[0]
        return bearing - float(np.degrees(np.arctan(slope)))
    if not (spacing := neighbours.spacing(bearing, SLANT)):
        return bearing
    # Of sources that fire in turn, the nearest ahead may be the second or third.
    coherence, tilt = max(_row_coherence(local, spacing.value / parts) for parts in (1, 2, 3))
    significant = coherence > max(LEAST_ROW_COHERENCE, CHANCE_MULTIPLE / np.sqrt(len(stations)))
    # Stations staggered from line to line form rows too, but not square to the lines.
    if significant and _sharpness(stations, bearing - tilt, step / 4) > KEPT_SHARPNESS * max(sharpness):
        return bearing - tilt
    return bearing


def _sharpness(stations: Array, bearing: float, width: float) -> float:
    """Return the energy of the stations' density across a bearing, each station blurred to `width`."""
    across = turned(stations, bearing)[:, 1]
    cell = max(width / 2, np.ptp(across) / 1e5)
    whole, part = np.divmod((across - across.min()) / cell + 10, 1)
    cells = whole.astype(int)
    size = int(whole.max()) + 12
    density = np.bincount(cells, 1 - part, size) + np.bincount(cells + 1, part, size)
    return float(np.square(gaussian_filter1d(density, 2.0)).sum())


def _row_coherence(local: Array, period: float) -> tuple[float, float]:
    """Return the peak of |mean exp(i k·r)| near k = (2π / period, 0), and that k's angle to the left in degrees."""
    local = local[np.argsort(np.hypot(*local.T))[:1500]]
    x, y = local[np.hypot(*local.T) <= max(300 * period, np.hypot(*local[0]))].T * (2 * np.pi / period)
    peak = np.array([1.0, 0.0])
    reach = np.array([0.04, 0.035])
    for counts in (np.ceil(reach * [np.ptp(x), np.ptp(y)]).astype(int) + 3, (20, 20)):
        kx, ky = (mid + np.linspace(-far, far, 2 * n + 1) for mid, far, n in zip(peak, reach, counts, strict=True))
        power = np.abs(np.exp(1j * np.outer(kx, x)) @ np.exp(1j * np.outer(y, ky))) / len(x)
        row, column = np.unravel_index(power.argmax(), power.shape)
        peak = np.array([kx[row], ky[column]])
        reach = reach / counts
    return float(power.max()), float(np.degrees(np.arctan2(peak[1], peak[0])))


def peg(coordinates: Array, spacing: float, multiples: int = 1) -> float | None:
    """Return where one of the evenly spaced pegs lies about which these coordinates cluster; None if they do not.

    Lines that wander by more than half the spacing still cluster at their own interval, one of its `multiples`.
    """
    coordinates = coordinates[:: len(coordinates) // 20_000 + 1]
    periods = spacing * np.arange(1, np.clip(np.ptp(coordinates) / (1.5 * spacing), 1, multiples) + 0.5)
    means = np.exp(2j * np.pi * coordinates / periods[:, None]).mean(axis=1)
    means[1:][np.abs(means[1:]) < LEAST_LINE_COHERENCE] = 0
    best = np.abs(means).argmax()
    if abs(means[best]) < np.clip(2.5 / np.sqrt(len(coordinates)), 0.1, 0.8):
        return None
    return float(np.angle(means[best]) * periods[best] / (2 * np.pi))
