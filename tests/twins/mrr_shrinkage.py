"""Empirical Bayes for a covariance matrix, pair by pair: by quadrature, numerical derivatives and linear solves."""

from itertools import combinations, product

import numpy as np
from scipy.integrate import quad
from scipy.linalg import sqrtm


def expected_update(truth, S, information, values, weights):
    """Of sum_j w_jk x_jk beta_jl in a balanced trial, where x_j is the least-squares effect of eigenvector j."""
    total = np.zeros(S.shape)
    for d, w in zip(values, weights / weights.sum(axis=0), strict=True):
        error = np.linalg.inv(d * information)
        total += w[:, None] * ((truth + error) @ np.linalg.solve(S + error, S))
    return total


def unshrunk(update, S, information, values, weights):
    """The matrix under which the symmetric part of `update` is as expected. That expectation is linear in it."""
    size = len(S)
    base = expected_update(np.zeros(S.shape), S, information, values, weights)
    slopes = [
        expected_update(unit.reshape(S.shape), S, information, values, weights) - base for unit in np.eye(size**2)
    ]
    matrix = np.column_stack([(slope + slope.reshape(S.shape).T).ravel() for slope in slopes])
    symmetric = (np.eye(size**2) + np.eye(size**2)[np.arange(size**2).reshape(S.shape).T.ravel()]) / 2
    return np.linalg.lstsq(matrix @ symmetric, (update - base + (update - base).T).ravel(), 1e-10)[0].reshape(S.shape)


def wishart(E):
    """The covariances of the elements, which run by row."""
    return (np.einsum("km,ln->klmn", E, E) + np.einsum("kn,lm->klmn", E, E)).reshape(E.size, E.size)


def prior_variance(deviations, errors, freedom):
    chi_square = (deviations**2 / errors).sum()
    mode = min(freedom / chi_square, 1) if chi_square else 1

    def density(B):
        return np.exp(freedom / 2 * np.log(B / mode) - (B - mode) * chi_square / 2)

    limits = 0, min(100 * mode, 1)
    mean = quad(lambda B: B * density(B), *limits, epsabs=0)[0] / quad(density, *limits, epsabs=0)[0]
    harmonic = len(errors) / (1 / errors).sum()
    return harmonic * (1 - mean) / mean


def _toward_means(values, errors, labels):
    """Generalised least squares for the means, then BLUP: the predictions, the means, and the weights of the means."""
    X = np.array([[label == each for each in sorted(set(labels))] for label in labels], float)
    if len(X) == X.shape[1]:
        return values, values, np.zeros(len(X))

    def fitted(variances):
        return X @ np.linalg.solve(X.T @ (X / variances[:, None]), X.T @ (values / variances))

    prior = prior_variance(values - fitted(errors), errors, len(X) - X.shape[1])
    means = fitted(errors + prior)
    return (values / errors + means / prior) / (1 / errors + 1 / prior), means, errors / (errors + prior)


def _correlations(matrix):
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def shrunk(estimate, E, S, trait, environment, lift=0.3):
    """The shrunk matrix, and the mean shrinkage of its correlations."""
    size = len(S)
    steps = 1e-6 * np.eye(size**2).reshape(-1, size, size)
    jacobian = np.stack([_correlations(S + step) - _correlations(S - step) for step in steps], axis=2) / 2e-6
    linear = _correlations(S) + jacobian @ (estimate - S).ravel()
    errors = np.einsum("kla,ab,klb->kl", jacobian, wishart(E), jacobian)

    label = {(k, m): (trait[k], trait[m], environment[k] == environment[m]) for k, m in combinations(range(size), 2)}
    result, shares = np.eye(size), {}
    groups = [[pair for pair in label if label[pair][:2] == (each, each)] for each in set(trait)]
    between = [pair for pair in label if label[pair][0] != label[pair][1]]
    for pairs in filter(None, [*groups, between]):
        index = tuple(np.transpose(pairs))
        result[index], means, share = _toward_means(linear[index], errors[index], [label[pair] for pair in pairs])
        shares |= dict(zip(pairs, share, strict=True))
        if pairs is between:
            classes = [[i for i, pair in enumerate(pairs) if label[pair] == each] for each in {label[p] for p in pairs}]
            of_means = np.array([1 / (1 / errors[index][members]).sum() for members in classes])
            prior = prior_variance(np.array([means[members[0]] for members in classes]), of_means, len(classes))
            for members, error in zip(classes, of_means, strict=True):
                for i in members:
                    result[pairs[i]] += means[i] * (prior / (prior + error) - 1)
                if len(members) == 1:
                    shares[pairs[members[0]]] = error / (prior + error)
    share = np.mean(list(shares.values()))

    variances = np.diag(estimate).copy()
    variance_errors = np.diag(wishart(E))[:: size + 1]
    for members in (np.flatnonzero(trait == each) for each in set(trait)):
        variances[members] = _toward_means(variances[members], variance_errors[members], [0] * len(members))[0]
    scale = np.sqrt(np.outer(*[np.maximum(variances, 1e-4)] * 2))

    root = sqrtm(E)
    values, vectors = np.linalg.eigh(
        np.linalg.inv(root) @ ((result + np.triu(result, 1).T) * scale) @ np.linalg.inv(root)
    )
    lifted = np.hypot(values.clip(0), np.sqrt(lift * (size - 1) * (1 - share)))
    return _correlations(root @ vectors @ np.diag(lifted) @ vectors.T @ root) * scale, share


def shrunk_residuals(R, freedom):
    pairs = [(k, m) for k, m in product(range(len(R)), repeat=2) if k < m and freedom[k, m] > 0]
    errors = np.array([1 / freedom[pair] for pair in pairs])
    prior = prior_variance(np.array([_correlations(R)[pair] for pair in pairs]), errors, len(pairs))
    result = R.copy()
    for (k, m), error in zip(pairs, errors, strict=True):
        result[k, m] = result[m, k] = R[k, m] * prior / (prior + error)
    return result
