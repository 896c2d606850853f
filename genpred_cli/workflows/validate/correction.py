"""Hidden records of one response less their fixed effects, where those are estimated without any hidden breeding value.

The fit of all records cannot give them: in a small level, it hands the records back their own breeding values. Nor can
the training set alone, which may lack a level. So with z the records less their other random effects, p the training
set's breeding values, and q equal to p on the hidden rows and 0 elsewhere:

    z = X b + slope p + e
    slope = q'M z / q'M p          M projects out X. q is the instrument, as the other p hold their own records.
    corrected = slope p + c M (z - slope p) + a constant

Only differences within levels inform the slope. Estimating b takes some variance from e, and c gives it back, so that
the correlation with p is the one that the true fixed effects would give.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.workflows.validate.projection import Projection

_LEAST_WITHIN = 0.05  # the share of the predictions' variance within levels, below which the slope is noise
_COSTLY = 0.05  # levels per record, from which estimating a class adds notable noise
_CHANCE = 0.01  # the p-value above which levels do not differ
_MOST_EXACT = 500  # individuals. For more, the trace is sampled, with an error of under 1% in c.
_PROBES = 64
_BLOCK = 32  # columns solved at a time


@dataclass(frozen=True)
class Rows:
    """All records of one response."""

    terms: Sequence[sparse.csr_array]  # the columns of X for each fixed term, the mean first
    weights: Floats
    values: Floats
    predicted: Floats  # p
    adjusted: Floats  # z. On a training row it is the fitted X b + p, which carries that fit's estimate of b.
    hidden: Bools
    individual: Ints  # on the hidden rows alone, numbered from 0


def corrected_means(rows: Rows) -> Floats:
    """For each hidden individual, up to a constant. NaN where the fixed effects leave nothing to compare."""
    hidden = rows.hidden
    # The hidden rows get a mean of their own, so that a bias is not taken for a slope.
    projection = Projection([*_terms_that_matter(rows), sparse.csr_array(hidden[:, None] * 1.0)], rows.weights)
    z_within, p_within = projection.residuals(np.column_stack([rows.adjusted, rows.predicted]))[hidden].T
    p = rows.predicted[hidden]
    weights = rows.weights[hidden]
    informative = _MeanResiduals(projection, _averaging(rows.individual, weights), rows).vary()
    means = np.full(len(informative), np.nan)
    if informative.sum() < 2:
        return means

    q = p - np.average(p, weights=weights)
    slope = 0.0
    if p.std() > 1e-9 * np.abs(p).max():
        within = (weights * q) @ p_within
        if within < _LEAST_WITHIN * (weights * q) @ q:
            return means
        slope = (weights * q) @ z_within / within
    averaging = _averaging(rows.individual, np.ones(len(p)))[np.flatnonzero(informative)]
    widening = _MeanResiduals(projection, averaging, rows).kept_variance() ** -0.5
    means[informative] = averaging @ (slope * p + widening * (z_within - slope * p_within))
    return means


def _terms_that_matter(rows: Rows) -> list[sparse.csr_array]:
    """Without the classes of many levels that differ neither in their records nor in their breeding values (F test).

    Such a class cannot pass for the breeding value, and taking out its estimates would only add their noise.
    """
    terms, count = list(rows.terms), len(rows.values)
    columns = np.column_stack([rows.values, rows.predicted])

    def fitted(blocks: list[sparse.csr_array]) -> tuple[Floats, int]:
        projection = Projection(blocks, rows.weights)
        return rows.weights @ projection.residuals(columns) ** 2, count - projection.rank

    for term in reversed(rows.terms[1:]):
        if len(np.unique(term.indices)) <= max(1, _COSTLY * count):
            continue
        others = [other for other in terms if other is not term]
        squares, freedom = fitted(terms)
        squares_without, freedom_without = fitted(others)
        levels = freedom_without - freedom
        if levels and freedom and (squares > 0).all():
            ratio = np.maximum(squares_without - squares, 0) / levels / (squares / freedom)
            if (special.fdtrc(levels, freedom, ratio) > _CHANCE).all():
                terms = others
    return terms


def _averaging(individual: Ints, weights: Floats) -> sparse.csr_array:
    """From the hidden rows to their individuals' weighted means."""
    shares = weights / np.bincount(individual, weights)[individual]
    return sparse.csr_array((shares, (individual, np.arange(len(individual)))))


class _MeanResiduals:
    """With A an averaging and B = A X, the means of the errors have the covariance  D = A inv(W) A',

    and those of the residuals  D - B inv(X'WX) B'.
    """

    def __init__(self, projection: Projection, averaging: sparse.csr_array, rows: Rows) -> None:
        self._projection = projection
        self._errors = averaging.multiply(averaging) @ (1 / rows.weights[rows.hidden])
        self._design = averaging @ projection.design[np.flatnonzero(rows.hidden)]
        self._rng = np.random.default_rng(0)

    def vary(self) -> Bools:
        """False where a mean is zero by design."""
        probes = self._rng.normal(size=(len(self._errors), 4))
        return np.abs(self._covariance_times(probes)).max(axis=1) > 1e-6 * self._errors

    def kept_variance(self) -> float:
        """1 / c^2: their variance over that of the errors about their mean."""
        count = len(self._errors)
        if count <= _MOST_EXACT:
            probes = np.eye(count)
        else:
            probes = self._rng.choice([-1.0, 1.0], (count, _PROBES)) / np.sqrt(_PROBES)
        blocks = (probes[:, start : start + _BLOCK] for start in range(0, probes.shape[1], _BLOCK))
        trace = sum(np.vdot(block, self._covariance_times(block)) for block in blocks)
        return float(trace / (self._errors.sum() * (1 - 1 / count)))

    def _covariance_times(self, block: Floats) -> Floats:
        return self._errors[:, None] * block - self._design @ self._projection.solve(self._design.T @ block)
