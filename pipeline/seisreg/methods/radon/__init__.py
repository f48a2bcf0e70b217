"""Radon transforms of shot, receiver and CMP gathers."""

from seisreg.methods.radon.settings import RadonLinear, RadonLocal, RadonParabolic, RadonStolt

METHODS = (RadonLinear, RadonParabolic, RadonStolt, RadonLocal)
