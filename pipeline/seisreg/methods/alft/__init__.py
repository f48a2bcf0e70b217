"""The anti-leakage Fourier transform at true positions, in the 5D and 6D model spaces of Poole et al."""

from seisreg.methods.alft.settings import Alft5d, Alft6d

METHODS = (Alft6d, Alft5d)
