"""Single-step BLUP as the textbooks write it, with every matrix dense."""

import numpy as np


def tabular(sire, dam):
    """A, for parents that precede their progeny."""
    size = len(sire)
    a = np.zeros((size + 1, size + 1))  # the last row is the unknown parent's
    for i, (s, d) in enumerate(zip(sire, dam, strict=True)):
        a[i, :i] = a[:i, i] = (a[s, :i] + a[d, :i]) / 2
        a[i, i] = 1 + a[s, d] / 2
    return a[:size, :size]


def group_shares(sire, dam, sire_group, dam_group, count):
    q = np.zeros((len(sire), count))
    for i in range(len(sire)):
        for parent, group in ((sire[i], sire_group[i]), (dam[i], dam_group[i])):
            if parent >= 0:
                q[i] += q[parent] / 2
            elif group >= 0:
                q[i, group] += 0.5
    return q


def imputation(a, genotyped):
    return np.linalg.solve(a[np.ix_(genotyped, genotyped)], a[genotyped]).T


def combined(a, genotyped, g):
    """H (Legarra, Aguilar and Misztal 2009)."""
    s = imputation(a, genotyped)
    return a + s @ (g - a[np.ix_(genotyped, genotyped)]) @ s.T


def scores(dosages, frequencies=None, weights=1.0):
    """Centred dosages with NaN at the mean, and each marker's share of the genetic variance."""
    mean = np.nanmean(dosages, axis=0)
    p = mean / 2 if frequencies is None else frequencies * np.ones(len(mean))
    weights = weights * np.ones(len(mean))
    return np.where(np.isnan(dosages), mean, dosages) - 2 * p, weights / (weights * 2 * p * (1 - p)).sum()


def tuning(g, a22):
    """a and b, such that a + b G has the mean diagonal and the mean of A22."""
    return np.linalg.solve([[1, np.diag(g).mean()], [1, g.mean()]], [np.diag(a22).mean(), a22.mean()])


def on_base(z, a22):
    """For scores with Z Z' = G: the scores from the founders' means, and the a and b of a + b Z Z'."""
    _, slope = tuning(z @ z.T, a22)
    ones = np.ones(len(z))
    error = 1 / (ones @ np.linalg.solve(a22, ones))
    founders = error * ones @ np.linalg.solve(a22, z)
    expected = a22.mean() - error
    shown = min(1, slope * founders @ founders / expected) if expected > 1e-9 else 0
    z = z - shown**2 * founders
    return z, max(error, a22.mean() - slope * (z @ z.T).mean()), slope


def dummies(labels):
    return (np.asarray(labels)[:, None] == np.unique(labels)).astype(float)


def legendre(x, order, low, high):
    x = 2 * (x - low) / (high - low) - 1
    return [np.sqrt(k + 0.5) * p for k, p in enumerate([np.ones(len(x)), x, (3 * x**2 - 1) / 2][: order + 1])]


def by_observation(terms, traits):
    """The design of an effect whose unknowns run by level, term and trait, from a rows x levels matrix per term."""
    return np.kron(np.stack(terms, axis=2).reshape(len(terms[0]), -1), np.eye(traits))


def residual_covariance(r0, weights):
    roots = np.sqrt(weights).ravel()
    return np.kron(np.eye(len(weights)), r0) / np.outer(roots, roots)


def blup(y, x, bases, effects, r):
    """For y = X b + F g + sum of Z u + e, where `effects` pairs each Z with Var(u), and NaN is a missing record.

    Returns X b, the g of least norm, and each effect's Z' P y. Its u is Var(u) times that.
    """
    seen = ~np.isnan(y)
    v = (r + sum(z @ covariance @ z.T for z, covariance in effects))[np.ix_(seen, seen)]
    whiten = np.linalg.inv(np.linalg.cholesky(v))
    wx, wf, wy = whiten @ x[seen], whiten @ bases[seen], whiten @ y[seen]
    x_inverse = np.linalg.pinv(wx, rcond=1e-10)
    left, singular, right = np.linalg.svd(wf - wx @ x_inverse @ wf, full_matrices=False)
    kept = singular > 1e-8
    g = right[kept].T @ (left[:, kept].T @ wy / singular[kept])
    b = x_inverse @ (wy - wf @ g)
    py = whiten.T @ (wy - wx @ b - wf @ g)
    return x @ b, g, [z[seen].T @ py for z, _ in effects]
