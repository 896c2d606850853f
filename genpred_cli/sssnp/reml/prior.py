"""Shrinkage of the genetic matrix within REML, by empirical Bayes.

Each correlation varies about the mean of its class, and each response's log(genetic / residual variance) about that of
its trait. With d the contrasts within those groups and tau their spread, the climb is on

    log-likelihood - sum of d^2 / (2 tau^2).

Each of the two tau is its posterior mean under a half-normal prior, with the likelihood taken as quadratic.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from genpred_cli.arrays import Floats, Ints
from genpred_cli.sssnp.reml.likelihood import Point, Projection, Route
from genpred_cli.sssnp.reml.parameters import Parameters

# The scales of those priors. They are rough choices: two tau either way span correlations of 0.1 to 0.9, and
# heritabilities of 0.1 to 0.6.
_SCALES = np.array([0.2, 0.6])
_GRID = np.linspace(0.1, 3, 30)  # the values that a tau may take, in its scale


@dataclass(frozen=True)
class Classes:
    of_pair: Ints  # responses x responses
    of_response: Ints


class Prior:
    """Of a genetic effect with one term."""

    def __init__(self, parameters: Parameters, classes: Classes) -> None:
        genetic, residual = parameters.components[parameters.problem.genetic], parameters.components[-1]
        place, diagonal = np.arange(parameters.size), genetic.rows == genetic.columns
        self._variances, self._covariances = place[genetic.span][diagonal], place[genetic.span][~diagonal]
        self._residuals = place[residual.span][residual.rows == residual.columns]  # none where they are known
        rows, columns = genetic.rows[~diagonal], genetic.columns[~diagonal]
        self._pairs = self._variances[rows], self._variances[columns]
        contrasts = _contrasts(classes.of_pair[rows, columns]), _contrasts(classes.of_response)
        self._contrasts = linalg.block_diag(*contrasts)
        self._kind = np.repeat([0, 1], [len(part) for part in contrasts])
        self.spreads = 0.8 * _SCALES  # the priors' means

    def added_to(self, point: Point) -> Point:
        deviations, slopes = self._deviations(point.vector)
        weights = self.spreads[self._kind] ** -2
        logarithm = point.log_likelihood
        if logarithm is not None:
            logarithm -= float(weights @ deviations**2) / 2
        score = point.score - slopes.T @ (weights * deviations)
        return Point(point.vector, score, point.information + slopes.T * weights @ slopes, logarithm)

    def update(self, optimum: Point) -> None:
        """From the optimum under the present spreads, where d has the mean m and the covariance C.

        Another prior precision multiplies that by exp(-d' D d / 2), for the diagonal change D. The mean of this factor,
        with the prior's own constant, is the evidence for the change.
        """
        m, slopes = self._deviations(optimum.vector)
        ridge = 1e-6 * np.eye(len(optimum.vector))
        C = slopes @ np.linalg.solve(optimum.information + ridge, slopes.T)
        for kind in np.unique(self._kind):
            members, candidates = self._kind == kind, _SCALES[kind] * _GRID
            variances, vectors = np.linalg.eigh(C[np.ix_(members, members)])
            change = (candidates**-2 - self.spreads[kind] ** -2)[:, None]
            widening = 1 + change * variances
            evidence = -(np.log(widening) + change * (vectors.T @ m[members]) ** 2 / widening).sum(axis=1) / 2
            evidence -= members.sum() * np.log(candidates) + _GRID**2 / 2
            self.spreads[kind] = np.average(candidates, weights=np.exp(evidence - evidence.max()))

    def _deviations(self, vector: Floats) -> tuple[Floats, Floats]:
        """d, and its derivatives by the vector."""
        first, second = self._pairs
        scale = np.sqrt(vector[first] * vector[second])
        correlations, ratios = vector[self._covariances] / scale, np.log(vector[self._variances])
        pairs, responses = np.arange(len(scale)), len(scale) + np.arange(len(ratios))
        slopes = np.zeros((len(pairs) + len(responses), len(vector)))
        slopes[pairs, self._covariances] = 1 / scale
        for variance in self._pairs:
            slopes[pairs, variance] = -correlations / (2 * vector[variance])
        slopes[responses, self._variances] = 1 / vector[self._variances]
        if len(self._residuals):
            ratios -= np.log(vector[self._residuals])
            slopes[responses, self._residuals] = -1 / vector[self._residuals]
        return self._contrasts @ np.append(correlations, ratios), self._contrasts @ slopes


class Penalised(Route):
    def __init__(self, route: Route, prior: Prior, tolerance: float) -> None:
        self.name, self.parameters = route.name, route.parameters
        self.tolerance = max(tolerance, route.tolerance)
        self._route, self._prior = route, prior

    def projection(self, vector: Floats) -> Projection:
        return self._route.projection(vector)

    def point(self, vector: Floats) -> Point:
        return self._prior.added_to(self._route.point(vector))


def _contrasts(classes: Ints) -> Floats:
    """Orthonormal rows that span the differences within classes."""
    members = 1.0 * (np.unique(classes)[:, None] == classes)
    return linalg.null_space(members).T if len(classes) else np.zeros((0, 0))
