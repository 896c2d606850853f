"""Bending: from a symmetric matrix with a positive diagonal to a positive definite one with the same diagonal."""

import numpy as np

from genpred_cli.arrays import Floats

FLOOR = 1e-3  # the least eigenvalue of the correlations, before they are scaled back to a unit diagonal


def correlations(covariance: Floats) -> Floats:
    deviation = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviation, deviation)


def bend(covariance: Floats) -> tuple[Floats, bool]:
    """The bent matrix, and whether it differs.

    Small eigenvalues of the correlations are raised to the floor. Units and signs therefore do not matter, and the
    result is continuous in the input, so an iteration that bends can still converge.
    """
    correlation = correlations(covariance)
    try:
        np.linalg.cholesky(correlation - FLOOR * np.eye(len(correlation)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(np.clip(correlation, -1, 1))
        root = vectors * np.sqrt(np.maximum(values, FLOOR))
        root *= np.sqrt(np.diag(covariance) / (root**2).sum(axis=1))[:, None]
        return root @ root.T, True
    return covariance, False
