"""Bending: from a symmetric matrix to the nearest positive definite one."""

import numpy as np

from genpred_cli.arrays import Floats


def bend(covariance: Floats, floor: float) -> tuple[Floats, bool]:
    """Raise the eigenvalues to `floor`, and say whether any were below it. The rows must be in comparable units.

    This is a projection onto a convex set. It never moves two matrices apart, so an iteration that bends can converge.
    """
    try:
        np.linalg.cholesky(covariance - floor * np.eye(len(covariance)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(np.maximum(values, floor))
        return root @ root.T, True
    return covariance, False


def correlations(covariance: Floats) -> Floats:
    deviation = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviation, deviation)
