"""Do the records of one line share more than its markers show?

The test works on the means m of the most replicated lines over one trait's standardised records. With a_ik the share
of line i's records that is in response k, the fitted model and the alternative are

    Var(m) = genetic * K + residual * D + line * I,     K = G * (a S a') elementwise,     D = Var(mean of the errors)

with the factors genetic = residual = 1 and line = 0 in the first. All three are estimated by REML with Fisher
scoring. The records' scatter within lines adds its degrees of freedom to what is known of `residual`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.linalg.dense import invert
from genpred_cli.mrr.fit import Fit
from genpred_cli.mrr.trial import Trial

_FIRST_LOOK = 300  # lines. The time grows with their cube, and most sound trials stop here.
_SECOND_LOOK = 600
_FEWEST = 30  # degrees of freedom among the lines
_STEPS = 6  # of Fisher scoring, at most
_PROMISING = (0.5, 1.3)  # standard errors of the line variance at each look, below which the test ends
_FITTED = np.array([1.0, 1.0, 0.0])
_ABSORBED = 0.1  # A contrast of lines is left out if the fixed effects take more than about this share of it.


@dataclass(frozen=True)
class LineVariance:
    lines: int  # in the test
    share: float  # line / (line + genetic)
    genetic: float  # the genetic variance beside it, as a multiple of the fit's
    z: float  # the root of the likelihood ratio statistic


def line_variance(fit: Fit, trial: Trial, responses: Bools) -> LineVariance | None:
    """Among these responses of one trait. None where the data show none, or cannot tell it from the residual."""
    likelihood = _likelihood(fit, trial, responses, _FIRST_LOOK) if responses.any() else None
    if likelihood is None or likelihood.at(_FITTED).line_score() < _PROMISING[0]:
        return None
    likelihood = _likelihood(fit, trial, responses, _SECOND_LOOK) or likelihood
    start = likelihood.at(_FITTED)
    if start.line_score() < _PROMISING[1]:
        return None
    full = likelihood.maximised(start, free=3)
    null = likelihood.maximised(start, free=2)
    genetic, _, line = full.factors
    share = line / (line + genetic * likelihood.genetic.diagonal().mean())
    return LineVariance(len(likelihood.means), share, genetic, np.sqrt(2 * max(full.value - null.value, 0)))


def _likelihood(fit: Fit, trial: Trial, responses: Bools, count: int) -> "_Likelihood | None":
    variances = fit.system.solution.variances
    weights = trial.cell_weights * responses
    totals = weights.sum(axis=1)
    lines = _most_replicated(weights, totals, count)
    observed = np.flatnonzero(responses[trial.response] & np.isin(trial.individual, lines))
    if len(observed) == len(lines) and np.ptp(trial.root_weight[observed]) < 0.01:
        return None
    shares = weights[lines] / totals[lines, None]
    line = np.searchsorted(lines, trial.individual[observed])
    averaging = sparse.csr_array(
        (trial.root_weight[observed] / totals[lines][line], (line, observed)), shape=(len(lines), len(trial.y))
    )
    absorbed = _absorbed(averaging, trial.fixed.design, totals[lines])
    if len(lines) - absorbed.shape[1] < _FEWEST:
        return None
    relationships = _relationships(fit.system.equations.genotypes.take(lines))
    genetic = relationships * (shares @ variances.genetic @ shares.T)
    errors = shares @ np.diag(variances.residual) / totals[lines]
    return _Likelihood(averaging @ trial.y, absorbed, genetic, errors, len(observed) - len(lines))


def _most_replicated(weights: Floats, totals: Floats, count: int) -> Ints:
    """Among equals, lines that share environments stay together, and so in most files do families."""
    order = np.lexsort((weights.argmax(axis=1), -np.count_nonzero(weights, axis=1), totals == 0))
    return np.sort(order[: min(count, np.count_nonzero(totals))])


def _absorbed(averaging: sparse.csr_array, design: sparse.csr_array, totals: Floats) -> Floats:
    """Columns that span the contrasts of the means which the estimated fixed effects have shrunk."""
    means = averaging @ design
    levels = np.unique(means.indices)
    lengths = np.sqrt((design[:, levels] ** 2).sum(axis=0))
    standardised = np.sqrt(totals)[:, None] * means[:, levels].toarray() / lengths
    vectors, values, _ = linalg.svd(standardised, full_matrices=False)
    return vectors[:, values**2 > _ABSORBED] / np.sqrt(totals)[:, None]


def _relationships(scores: Genotypes) -> Floats:
    lines, markers = scores.shape
    total = np.zeros((lines, lines))
    for start in range(0, markers, 4096):
        block = scores.columns(start, min(markers, start + 4096), np.float32)
        total += block @ block.T
    return total


@dataclass(frozen=True)
class _Point:
    factors: Floats  # genetic, residual, line
    value: float  # of the restricted log-likelihood
    gradient: Floats
    information: Floats

    def line_score(self) -> float:
        """The first step's line variance over its standard error."""
        covariance = np.linalg.pinv(self.information, hermitian=True)
        return float(covariance[2] @ self.gradient / np.sqrt(covariance[2, 2]))


@dataclass(frozen=True)
class _Likelihood:
    means: Floats
    fixed: Floats
    genetic: Floats  # K
    errors: Floats  # the diagonal of D
    within: int  # degrees of freedom within lines

    def at(self, factors: Floats) -> _Point:
        genetic, residual, line = factors
        inverse, log_determinant = invert(genetic * self.genetic + np.diag(residual * self.errors + line))
        weighted = inverse @ self.fixed
        crossed = self.fixed.T @ weighted
        projection = inverse - weighted @ np.linalg.solve(crossed, weighted.T)  # P
        projected = projection @ self.means
        value = -(log_determinant + np.linalg.slogdet(crossed)[1] + projected @ self.means) / 2
        # With V_j a component's matrix:  gradient = (m'P V_j P m - tr P V_j) / 2,  information = tr(P V_j P V_k) / 2
        products = (projection @ self.genetic, projection * self.errors, projection)
        gradient = np.array([self.means @ product @ projected - product.trace() for product in products]) / 2
        information = np.array([[np.einsum("ij,ji", left, right) for right in products] for left in products]) / 2
        value -= self.within * (np.log(residual) + 1 / residual) / 2
        gradient[1] += self.within * (1 - residual) / residual**2 / 2
        information[1, 1] += self.within / residual**2 / 2
        return _Point(factors, value, gradient, information)

    def maximised(self, start: _Point, free: int) -> _Point:
        """Over the first `free` factors. None falls by more than nine tenths in a step, so all stay in bounds."""
        best = point = start
        for _ in range(_STEPS):
            step = np.zeros(3)
            step[:free] = np.linalg.pinv(point.information[:free, :free], hermitian=True) @ point.gradient[:free]
            if step @ point.gradient < 0.05:
                break
            point = self.at(np.maximum(point.factors + step, point.factors / 10))
            best = point if point.value > best.value else best
        return best
