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
