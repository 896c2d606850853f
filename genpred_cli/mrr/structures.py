"""Structures for the genetic covariances. Each takes the update of equations 5 and 6, and keeps its variances."""

import numpy as np

from genpred_cli.arrays import Floats, Ints
from genpred_cli.linalg.bending import bend, correlations
from genpred_cli.mrr.trial import FLOOR, Trial

_LEAST_SPECIFIC = 1e-3  # share of a response's genetic variance that the factors leave


class Pairs:
    """The pairs of responses, in the classes that are alike a priori.

    A class is the pairs of one trait's environments, or those of two traits in the same environment, or those of two
    traits in different ones. Changing a trait's sign changes the sign of whole classes, and so no other estimate.
    """

    def __init__(self, trial: Trial) -> None:
        self.size = len(trial.trait)
        self.left, self.right = np.triu_indices(self.size, 1)
        self.trait: Ints = np.where(trial.trait[self.left] == trial.trait[self.right], trial.trait[self.left], -1)
        together = trial.environment[self.left] == trial.environment[self.right]
        key = 2 * (trial.trait[self.left] * (trial.trait[-1] + 1) + trial.trait[self.right]) + together
        self.kind: Ints = np.unique(key, return_inverse=True)[1]

    def of(self, matrix: Floats) -> Floats:
        return matrix[self.left, self.right]

    def covariances(self, correlation: Floats, variances: Floats) -> Floats:
        matrix = np.eye(self.size)
        matrix[self.left, self.right] = matrix[self.right, self.left] = correlation
        return matrix * np.sqrt(np.outer(variances, variances))


def class_means(values: Floats, weights: Floats, kind: Ints) -> Floats:
    """For each value, the weighted mean of its class."""
    return np.bincount(kind, values * weights)[kind] / np.bincount(kind, weights)[kind]


def compound(update: Floats, pairs: Pairs, counts: Ints) -> Floats:
    """One correlation for each class. A pair counts by its records and by its variances."""
    variances = np.maximum(np.diag(update), FLOOR)
    scale = np.sqrt(pairs.of(np.outer(variances, variances)))
    weights = scale * pairs.of(np.sqrt(np.outer(counts, counts)))
    return pairs.covariances(class_means(pairs.of(update) / scale, weights, pairs.kind), variances)


class FactorAnalytic:
    """Correlations L L' + diag(specific), fitted by least squares (principal axes)."""

    def __init__(self, size: int, factors: int) -> None:
        self._factors = factors
        self._common = np.ones(size)  # Each fit starts from the last, so a few steps a call converge with the rest.

    def __call__(self, update: Floats) -> Floats:
        update = bend(update, FLOOR)[0]
        reduced = correlations(update)
        for _ in range(10):
            np.fill_diagonal(reduced, self._common)
            values, vectors = np.linalg.eigh(reduced)
            loadings = vectors[:, -self._factors :] * np.sqrt(np.maximum(values[-self._factors :], 0))
            explained, before = (loadings**2).sum(axis=1), self._common
            self._common = np.minimum(explained, 1 - _LEAST_SPECIFIC)
            if abs(self._common - before).max() < 1e-12:
                break
        loadings *= np.sqrt(np.diag(update) * self._common / np.maximum(explained, 1e-300))[:, None]
        result = loadings @ loadings.T
        np.fill_diagonal(result, np.diag(update))
        return result
