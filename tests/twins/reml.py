"""REML and prediction error variances from their definitions, with V dense and the derivatives written out."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg


@dataclass(frozen=True)
class DenseModel:
    """Rows are the observations. `effects` pairs each name with Z and K; Z's columns go by level and coefficient."""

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


def dense_model(model, relationships, bases):
    """From the terms of a model, K by the effect's name (else I), and the genetic covariates Q of the individuals."""
    values, weights = model.records.values, model.records.weights
    (rows, traits), seen = values.shape, ~np.isnan(values).ravel()

    def design(terms):
        z = np.zeros((rows, traits, len(terms[0].levels), len(terms), traits))
        for k, term in enumerate(terms):
            for row in np.flatnonzero(term.level >= 0):
                covariate = 1 if term.covariate is None else term.covariate[row]
                z[row, :, term.level[row], k] = covariate * np.diag(term.traits)
        return z.reshape(rows * traits, -1)[seen]

    effects = {
        e.name: (design(e.terms), relationships.get(e.name, np.eye(len(e.terms[0].levels)))) for e in model.effects
    }
    spread = np.ones(seen.sum()) if weights is None else weights.ravel()[seen] ** -0.5
    effects["residual"] = spread[:, None] * np.eye(rows * traits)[seen], np.eye(rows)
    x = [np.zeros((seen.sum(), 0)), *(design([term]) for term in model.fixed)]
    if bases is not None:
        x.append(effects[model.genetic.name][0] @ np.kron(bases, np.eye(len(model.genetic.terms) * traits)))
    return DenseModel(values.ravel()[seen], np.hstack(x), effects)
