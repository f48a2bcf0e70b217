"""Plain interpolation between neighbouring traces: what every method has to beat."""

from seisreg.methods.neighbours.settings import Neighbours

METHODS = (Neighbours,)
