"""Interpolation along common-reflection surfaces, after Zhao et al."""

from seisreg.methods.crs.settings import Crs

METHODS = (Crs,)
