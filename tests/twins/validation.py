import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize_scalar


def gblup_by_reml(relationship, y, training):
    """Everyone's breeding values from the training rows, for each column of y alone, with a mean and REML variances."""
    contrasts = null_space(np.ones((1, training.sum())))
    eigenvalues, eigenvectors = np.linalg.eigh(contrasts.T @ relationship[np.ix_(training, training)] @ contrasts)
    rotation = contrasts @ eigenvectors

    def deviance(log_ratio, z):
        variances = eigenvalues + np.exp(log_ratio)
        return np.log(variances).sum() + len(z) * np.log((z**2 / variances).sum())

    duals = []
    for z in y[training].T @ rotation:
        ratio = np.exp(minimize_scalar(deviance, bounds=(-8, 8), args=(z,)).x)
        duals.append(rotation @ (z / (eigenvalues + ratio)))
    return relationship[:, training] @ np.column_stack(duals)


def corrected_records(design, weights, values, predicted, hidden, individual):
    """Each hidden individual's mean record less the fixed effects, about the mean of those that are not NaN.

    One instrumental-variable regression on dense matrices. `values` has the other random effects taken out.
    """
    design = np.column_stack([design, hidden])
    regressors, instruments = (np.column_stack([design, last]) for last in (predicted, predicted * hidden))
    weighted = instruments.T * weights
    solution = np.linalg.pinv(weighted @ regressors, 1e-11) @ weighted @ values
    averaging = (individual == np.unique(individual[hidden])[:, None]) & hidden
    averaging = averaging / averaging.sum(axis=1, keepdims=True)
    hat = design @ np.linalg.pinv(design.T * weights @ design, 1e-11) @ design.T * weights
    before, after = (np.square(rows) @ (1 / weights) for rows in (averaging, averaging - averaging @ hat))
    known = np.abs((averaging * weights) @ (np.eye(len(hat)) - hat)).max(axis=1) > 1e-8
    widening = np.sqrt(before[known].sum() * (1 - 1 / known.sum()) / after[known].sum())
    means = averaging @ (solution[-1] * predicted + widening * (values - regressors @ solution))
    return np.where(known, means - means[known].mean(), np.nan)
