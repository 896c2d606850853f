"""A trial by the textbook: V over the observations, from the model as it is read and matrices over the responses."""

from itertools import product

import numpy as np
from scipy import linalg


class DenseTrial:
    def __init__(self, model):
        self.model, records = model, model.records
        self.row, self.trait = np.nonzero(~np.isnan(records.values))
        self.y = records.values[self.row, self.trait]
        environment = np.zeros(len(records.values), int) if records.environment is None else records.environment
        pairs, self.response = np.unique(np.c_[self.trait, environment[self.row]], axis=0, return_inverse=True)
        self.trait_of = pairs[:, 0]
        self.member = np.eye(len(pairs))[self.response]
        columns = [self.incidence(term) * inside[:, None] for term in model.fixed for inside in self.member.T]
        self.X = linalg.orth(np.hstack(columns))
        self.K = {effect.name: effect.structure.covariance(np.eye(effect.structure.size)) for effect in model.effects}

    def incidence(self, term):
        covariate = 1.0 if term.covariate is None else term.covariate[self.row, None]
        return (term.level[self.row, None] == np.arange(len(term.levels))) * term.traits[self.trait, None] * covariate

    def V(self, variances):
        weights = self.model.records.weights
        spread = np.ones(len(self.y)) if weights is None else weights[self.row, self.trait] ** -0.5
        between, size = np.ix_(self.response, self.response), len(self.trait_of)
        total = (self.row[:, None] == self.row) * np.outer(spread, spread) * variances["residual"][between]
        for effect in self.model.effects:
            for (a, left), (b, right) in product(enumerate(map(self.incidence, effect.terms)), repeat=2):
                total += left @ self.K[effect.name] @ right.T * variances[effect.name][a * size :, b * size :][between]
        return total

    def P(self, variances):
        inverse = np.linalg.inv(self.V(variances))
        return inverse - inverse @ self.X @ np.linalg.solve(self.X.T @ inverse @ self.X, self.X.T @ inverse)

    def log_likelihood(self, variances):
        """Up to a constant."""
        contrasts = linalg.null_space(self.X.T)
        V, y = contrasts.T @ self.V(variances) @ contrasts, contrasts.T @ self.y
        return -(np.linalg.slogdet(V)[1] + y @ np.linalg.solve(V, y)) / 2

    def predicted(self, variances, names, weights):
        """Per level, for the sum of these effects' first terms over the responses so weighted: BLUP, PEV, variance."""
        covariance, prior = 0, 0
        for effect in (effect for effect in self.model.effects if effect.name in names):
            K, matrix = self.K[effect.name], variances[effect.name]
            by_term = (matrix[:, : len(weights)] @ weights).reshape(len(effect.terms), -1)
            for term, products in zip(effect.terms, by_term, strict=True):
                covariance = covariance + K @ self.incidence(term).T * (self.member @ products)
            prior = prior + np.diag(K) * (weights @ by_term[0])
        gain = covariance @ self.P(variances)
        return gain @ self.y, prior - (gain * covariance).sum(axis=1), prior
