"""REML and prediction error variances from their definitions, with V dense and the derivatives written out."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg


@dataclass(frozen=True)
class DenseModel:
    """Rows are the observed cells. `effects` pairs each name with Z and K; Z's columns go by level and coefficient."""

    y: np.ndarray
    x: np.ndarray
    effects: dict

    def covariance(self, variances):
        return sum(z @ np.kron(k, variances[name]) @ z.T for name, (z, k) in self.effects.items())

    def projection(self, variances):
        contrasts = linalg.null_space(self.x.T, 1e-10)
        return contrasts @ np.linalg.solve(contrasts.T @ self.covariance(variances) @ contrasts, contrasts.T)

    def log_likelihood(self, variances):
        """Of orthonormal contrasts, which lacks the constant -log|X'X| / 2."""
        contrasts = linalg.null_space(self.x.T, 1e-10)
        v, y = contrasts.T @ self.covariance(variances) @ contrasts, contrasts.T @ self.y
        return -(np.linalg.slogdet(2 * np.pi * v)[1] + y @ np.linalg.solve(v, y)) / 2

    def derivatives(self, variances, elements):
        """The score and the average information of these (name, row, column)."""
        p, slopes = self.projection(variances), []
        for name, i, j in elements:
            unit = {key: np.zeros(np.shape(matrix)) for key, matrix in variances.items()}
            unit[name][i, j] = unit[name][j, i] = 1
            slopes.append(self.covariance(unit))
        py = p @ self.y
        working = np.array([slope @ py for slope in slopes])
        return (working @ py - [(p * slope).sum() for slope in slopes]) / 2, working @ p @ working.T / 2

    def prediction(self, variances, name):
        """The prior and the error variances of one effect, as levels x coefficients."""
        z, k = self.effects[name]
        prior = np.kron(k, variances[name])
        error = prior - prior @ z.T @ self.projection(variances) @ z @ prior
        return np.diag(prior).reshape(len(k), -1), np.diag(error).reshape(len(k), -1)
