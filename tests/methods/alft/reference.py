"""The plain forms that the tuned kernels must agree with."""

import numpy as np


def atoms(coordinates, wavenumbers):
    """(trace, coefficient): exp(2πi k·x)."""
    return np.exp(2j * np.pi * coordinates @ wavenumbers.T)


def plain_alft(matrix, weights, data, picks):
    """Xu et al.: transform, take the strongest coefficient, subtract it at the traces, and repeat."""
    model, residual, adjoint = np.zeros(matrix.shape[1], complex), data.astype(complex), matrix.conj().T
    for _ in range(picks):
        spectrum = adjoint @ (weights * residual)
        strongest = np.abs(spectrum).argmax()
        model[strongest] += spectrum[strongest]
        residual -= spectrum[strongest] * matrix[:, strongest]
    return model
