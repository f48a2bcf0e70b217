"""Crooked land lines, and towed-streamer shots whose every group is known, also those that were never built."""

import numpy as np

from seisreg.geometry.positions import Positions

INTERVAL = 12.5


def towed(cables=1, groups=60, missing=8, shots=12, lines=2, feather=6.0, bend=0.0, fan=0.0, noise=0.0, spacing=50.0):
    """Positions (shot, cable, group), from the group abreast of the source on; and which of them were recorded.

    Two sources fire in turn where there are several cables, and every other line is sailed the other way.
    """
    random = np.random.default_rng(0)
    rows = []
    for line, shot in np.ndindex(lines, shots):
        astern = np.exp(0.4j) * (-1) ** line
        boat = np.exp(0.4j) * (line * cables * spacing / 2 * 1j) - astern * 25 * (shot - shots / 2)
        source = boat + astern * 1j * spacing / 4 * (-1) ** shot * (cables > 1) + random.normal(0, noise)
        behind = np.maximum(np.arange(groups) - missing, 0) / groups
        angles = np.radians(feather * np.sin(shot / 9 + line + 1) + bend * behind**2)
        shape = INTERVAL * (np.cumsum(np.exp(1j * angles)) - np.exp(1j * angles[0]))
        aside = spacing * (np.arange(cables) - (cables - 1) / 2)[:, None] * (1 + fan * behind)
        receivers = boat + astern * (shape + 1j * aside) + random.normal(0, noise, (cables, groups, 2)) @ [1, 1j]
        rows.append(np.column_stack([np.full(receivers.size, source), receivers.ravel()]).view(float))
    table = np.vstack(rows).round(2)
    return Positions.from_table(table), np.arange(len(table)) % groups >= missing


HEADINGS = {  # degrees from east, by the share of the road's length
    "straight": lambda share: 0 * share + 30,
    "corner": lambda share: 90.0 * (share > 0.5),
    "winding": lambda share: 50 * np.sin(7 * share),
    "horseshoe": lambda share: np.interp(share, [0.35, 0.65], [0, 180]),
    "spiral": lambda share: 420 * share**2,
}


def road(shape, stations=160):
    """Its stations, 25 apart."""
    headings = np.radians(HEADINGS[shape](np.arange(stations) / stations))
    return np.cumsum(25 * np.column_stack([np.cos(headings), np.sin(headings)]), axis=0).round(2)


def shot_along(stations, channels=range(-15, 17), every=2):
    """Shots between the stations and a little beside them."""
    random, rows = np.random.default_rng(0), []
    for shot in range(0, len(stations) - 1, every):
        spread = stations[[shot + channel for channel in channels if 0 <= shot + channel < len(stations)]]
        source = stations[shot : shot + 2].mean(axis=0) + random.normal(0, 3, 2)
        rows.append(np.column_stack([np.tile(source.round(2), (len(spread), 1)), spread]))
    return Positions.from_table(np.vstack(rows))


def sailed(
    lines=(0, 1, 2), sources=2, cables=4, groups=20, shots=18, bearing=0.0, opposed=False, feather=4.0, noise=0.0
):
    """Positions (line, shot, cable, group) behind a wandering boat, with cables 100 apart that start 100 astern.

    `lines` counts the passes, which are as far apart as one covers. Every line has the same shot points, 25 apart.
    """
    random = np.random.default_rng(0)
    rows = []
    for number, line in enumerate(lines):
        ahead = -1 if opposed and number % 2 else 1
        for shot in range(shots):
            along = ahead * 25 * (shot - (shots - 1) / 2)
            boat = along + 1j * (line * cables * 50 + 4 * np.sin(along / 200 + number))
            source = boat + 1j * ahead * 100 / sources * (shot % sources - (sources - 1) / 2)
            drift = np.exp(1j * np.radians(feather * np.cos(shot / 15 + 2 * number)))
            spread = 100j * (np.arange(cables) - (cables - 1) / 2)[:, None] - drift * (100 + 25 * np.arange(groups))
            receivers = (boat + ahead * spread).ravel() + random.normal(0, noise, (spread.size, 2)) @ [1, 1j]
            rows.append(np.column_stack([np.full(spread.size, source), receivers]))
    return Positions.from_table((np.vstack(rows) * np.exp(1j * np.radians(bearing))).view(float).round(2))
