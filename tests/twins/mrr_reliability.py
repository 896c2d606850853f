"""Reliabilities and standard errors of a `DenseTrial` by the textbook, from the explicit V of all observations."""

import numpy as np


def _inverses(twin, S, R, independent):
    """P, and the covariance of the solutions for the `independent` columns of X."""
    pairs, X = np.ix_(twin.response, twin.response), twin.X[:, independent]
    inverse = np.linalg.inv(S[pairs] * (twin.Z @ twin.Z.T) + R[pairs] * twin.same_row)
    fixed = np.linalg.inv(X.T @ inverse @ X)
    return inverse - inverse @ X @ fixed @ X.T @ inverse, fixed


def reliabilities(twin, S, R, contrasts, independent=slice(None)):
    """Lines x contrasts of Var(prediction) / Var(truth), and the standard errors of the fixed effects."""
    P, fixed = _inverses(twin, S, R, independent)
    columns = []
    for weights in contrasts:
        with_records = (twin.scores @ twin.Z.T) * (S @ weights)[twin.response]
        prior = (twin.scores**2).sum(axis=1) * (weights @ S @ weights)
        columns.append(np.diag(with_records @ P @ with_records.T) / prior)
    return np.column_stack(columns), np.sqrt(np.diag(fixed))


def parameter_errors(twin, S, R, ratios):
    """Of `ratios(S, R)`, by the average information of the nonzero elements and numerical derivatives."""
    P, pairs = _inverses(twin, S, R, slice(None))[0], np.ix_(twin.response, twin.response)
    variates, slopes = [], []
    for which, structure in enumerate((twin.Z @ twin.Z.T, twin.same_row)):
        matrix = (S, R)[which]
        for k, m in zip(*np.nonzero(np.tril(matrix)), strict=True):
            step = np.zeros((2, *S.shape))
            step[which, k, m] = step[which, m, k] = np.sqrt(matrix[k, k] * matrix[m, m])
            variates.append((step[which][pairs] * structure) @ P @ twin.y)
            slopes.append((ratios(*([S, R] + 1e-6 * step)) - ratios(*([S, R] - 1e-6 * step))) / 2e-6)
    variates, slopes = np.array(variates), np.array(slopes)
    return np.sqrt(np.diag(slopes.T @ np.linalg.solve(variates @ P @ variates.T / 2, slopes)))
