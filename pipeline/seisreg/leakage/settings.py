"""What the study measures for the return of leakage. It is part of the recipe."""

from __future__ import annotations

from seisreg.settings import Settings


class LeakageScales(Settings):
    dominant_hz: float
    highest_hz: float
    wavelength: float  # of the dominant frequency, a third of the way down
    velocity: tuple[tuple[float, float], ...] = ()  # (ms, velocity) as estimated, for a job that has none
    is_noisy: bool = True  # anywhere in the survey
