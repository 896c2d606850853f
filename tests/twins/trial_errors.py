"""Reliabilities and standard errors with any random effects, from the explicit V of all observations."""

import numpy as np


class DenseModel:
    """In the responses' own units. Each part of V is a matrix over the responses times one over the observations."""

    def __init__(self, y, X, line, response, relationships, patterns, lines):
        """`patterns` has all parts but the genetic one, by name. `lines` names those that count in a total."""
        self.y, self.X, self.line, self.response, self.G, self.lines = y, X, line, response, relationships, lines
        self.patterns = {"genetic": relationships[np.ix_(line, line)], **patterns}

    def covariance(self, matrices):
        return sum(
            matrix[np.ix_(self.response, self.response)] * self.patterns[name] for name, matrix in matrices.items()
        )

    def projection(self, matrices):
        inverse = np.linalg.inv(self.covariance(matrices))
        weighted = inverse @ self.X
        return inverse - weighted @ np.linalg.pinv(self.X.T @ weighted, rcond=1e-12) @ weighted.T

    def reliabilities(self, matrices, contrasts, total):
        """Lines x contrasts."""
        P, S = self.projection(matrices), matrices["genetic"]
        L = sum(matrices[name] for name in self.lines) if total else 0 * S
        same = np.arange(len(self.G))[:, None] == self.line
        columns = []
        for c in contrasts:
            with_records = self.G[:, self.line] * (S @ c)[self.response] + same * (L @ c)[self.response]
            columns.append(np.diag(with_records @ P @ with_records.T) / (np.diag(self.G) * (c @ S @ c) + c @ L @ c))
        return np.column_stack(columns)

    def errors(self, matrices, changes, ratios):
        """Of `ratios(matrices)`. Each of the `changes` is a parameter: a matrix's name and its derivative."""
        P = self.projection(matrices)
        variates = np.array([self.covariance({name: change}) @ P @ self.y for name, change in changes])
        slopes = np.array(
            [
                np.subtract(*(ratios(matrices | {name: matrices[name] + step * change}) for step in (1e-6, -1e-6)))
                / 2e-6
                for name, change in changes
            ]
        )
        return np.sqrt(np.diag(slopes.T @ np.linalg.solve(variates @ P @ variates.T / 2, slopes)))
