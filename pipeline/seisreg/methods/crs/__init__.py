"""Interpolation along common-reflection surfaces."""

METHODS = ()
