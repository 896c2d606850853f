"""`covariance: auto` where some responses have few of the lines, and the nearest balanced trial is too far off.

Of n lines, n_kl have both response k and response l, and n_k = n_kk. The design differs from a balanced one by

    X_kl = n n_kl / (n_k n_l) - 1

which is zero for lines that meet by chance. It enters `shrinkage`'s step and errors in two ways.

- What the other lines leave unknown of a line's values, with the covariances C, is noise to the markers. So inv(N)
  becomes inv(N) + C * X. That bounds a response's information as its residual variance goes to zero.
- A line's own records answer to S_kl too, which multiplies the information on it by 1 + X_kl gamma, with
  gamma = (a line's mean reliability) / kappa. The step and the error variance are divided by that.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.linalg.bending import correlations
from genpred_cli.mrr.patterns import Pairs, class_means
from genpred_cli.mrr.shrinkage import Canonical, mean_shrinkage, newton_step, toward_zero
from genpred_cli.mrr.spectrum import Spectrum
from genpred_cli.mrr.trial import FLOOR, Trial
from genpred_cli.mrr.variances import Variances

# Rough choices. docs/mrr.md shows how little the accuracy hangs on the last two.
_SPARSE = 0.1  # a share of the lines, from which the balanced trial's step converges
_TINY = 30  # lines
_LIFT = 0.25  # see `_away_from_singular`
_PRIOR_FREEDOM = 8  # of a trait's mean residual variance, beside each environment's own


def thinly_recorded(trial: Trial) -> Bools:
    """The responses with under a tenth of the lines, or with under 30 that are less than half."""
    lines = trial.shape[0]
    return np.count_nonzero(trial.cell_weights, axis=0) < max(_SPARSE * lines, min(_TINY, lines / 2))


class SparseShrinkage:
    def __init__(self, trial: Trial, spectrum: Spectrum, pairs: Pairs) -> None:
        self._trial = trial
        self._spectrum = spectrum
        self._pairs = pairs
        grown = sparse.csr_array(trial.cell_weights > 0, dtype=np.float64)
        shared = (grown.T @ grown).toarray()
        lines = np.diag(shared)
        self._lines = max(trial.shape[0], spectrum.counts.sum() + 1)  # Eigenvectors span lines without records too.
        self._excess = self._lines * shared / np.outer(lines, lines) - 1  # X
        self._shares = lines**2 / (lines**2).sum()  # of the information on S
        self._informative = _informative(lines, trial.trait)

    def genetic(self, one_sided: Floats, weights: Floats, current: Variances) -> tuple[Floats, float]:
        """The shrunk S, and the mean B of its correlations. `one_sided` and `weights` are the estimator's."""
        canonical, reliabilities = self._effective(current)
        step, E, kappa = newton_step(one_sided - current.genetic, weights, self._spectrum, canonical, self._shares)
        gamma = (canonical.Q * canonical.inverse_Q.T * reliabilities / kappa).sum(axis=1)
        damping = 1 / (1 + np.maximum(self._excess, 0) * abs(gamma[:, None] + gamma) / 2)
        variances = self._shrunk_variances(np.diag(current.genetic), np.diag(step), np.diag(E), np.diag(damping))
        estimates, errors = _linearised_correlations(current.genetic, step, E, damping, self._pairs)
        correlation, shrinkage, noise = self._shrunk_correlations(estimates, errors)
        lifted = _away_from_singular(self._pairs.covariances(correlation, np.ones(len(variances))), noise)
        return lifted * np.sqrt(np.outer(variances, variances)), shrinkage

    def residual(self, estimate: Floats) -> Floats:
        """Variances toward their trait's mean. A handful of records would often put theirs at zero."""
        freedom = self._trial.freedom.astype(np.float64)
        variances = np.diag(estimate)
        mean = class_means(variances, freedom, self._trial.trait)
        return estimate + np.diag(_PRIOR_FREEDOM / (freedom + _PRIOR_FREEDOM) * (mean - variances))

    def _effective(self, current: Variances) -> tuple[Canonical, Floats]:
        """The canonical traits for  inv(N) + C * X,  and a line's mean reliability on each."""
        values = self._spectrum.values[:, None]
        noise = np.linalg.inv(current.information)
        unknown = current.genetic  # C, which this bounds
        for _ in range(3):
            effective = noise + unknown * self._excess
            signal, vectors = eigh(current.genetic, effective, check_finite=False)
            canonical = Canonical(1 / np.maximum(signal, 1e-14 * signal[-1]), effective @ vectors, vectors.T)
            reliabilities = self._spectrum.counts @ (values / (values + canonical.ratios)) / self._lines
            # A line's prediction error variance, with its own records taken out again
            unknown = (canonical.Q * reliabilities / (1 - reliabilities)) @ canonical.Q.T
        return canonical, reliabilities

    def _shrunk_variances(self, current: Floats, step: Floats, E: Floats, damping: Floats) -> Floats:
        """Toward the mean over a trait's environments. All four are diagonals."""
        trait, informative = self._trial.trait, self._informative
        estimates = current + step * damping
        errors = 2 * E**2 * damping
        for members in (trait == repeated for repeated in np.flatnonzero(np.bincount(trait) > 1)):
            chosen = members & informative
            # The residual variance takes up what a line's own records say, so the scatter is that of the whole step.
            prior = _prior((current + step)[chosen], 2 * E[chosen] ** 2, np.zeros(chosen.sum(), int))
            mean = np.average(estimates[chosen], weights=1 / (errors[chosen] + prior))
            estimates[members] += (errors / (errors + prior) * (mean - estimates))[members]
        return np.maximum(estimates, np.maximum(current / 4, FLOOR))  # Correlations would not survive a faster fall.

    def _shrunk_correlations(self, estimates: Floats, errors: Floats) -> tuple[Floats, float, Floats]:
        """As in a balanced trial. With the mean B, and per response the variance of the noise left in its row."""
        pairs = self._pairs
        informative = self._informative[pairs.left] & self._informative[pairs.right]
        informative |= np.bincount(pairs.classes, informative)[pairs.classes] == 0
        shrunk, shrinkage, errors_of_means = np.zeros((3, len(estimates)))
        for trait in np.unique(pairs.trait):
            members = pairs.trait == trait
            estimate, error, chosen = estimates[members], errors[members], informative[members]
            _, classes, sizes = np.unique(pairs.classes[members], return_inverse=True, return_counts=True)
            prior = _prior(estimate[chosen], error[chosen], classes[chosen])
            weights = chosen / (error + prior)
            means = class_means(estimate, weights, classes)
            B = error / (error + prior)
            shrunk[members] = estimate + B * (means - estimate)
            errors_of_means[members] = 1 / np.bincount(classes, weights)[classes]
            if trait == Pairs.BETWEEN_TRAITS:
                share = toward_zero(means, error, classes)
                shrunk[members] -= share * means
                B = np.where(sizes[classes] == 1, share, B)
            shrinkage[members] = B
        left = (1 - shrinkage) ** 2 * errors
        size = len(self._informative)
        noise = np.bincount(pairs.left, left, size) + np.bincount(pairs.right, left, size)
        return shrunk, float(shrinkage.mean()), noise + 1 / (1 / errors_of_means).mean()


def _informative(lines: Floats, trait: Ints) -> Bools:
    """The responses that the means and scatters are taken from: not the tiny ones, unless they hold half the lines.

    A tiny response is divided by a noisy deviation, and its estimates are far from normal.
    """
    largest = np.array([lines[trait == each].max() for each in trait])
    large = lines >= np.minimum(_TINY, largest / 2)
    return large | (class_means(large.astype(np.float64), lines, trait) <= 0.5)


def _linearised_correlations(
    genetic: Floats, step: Floats, E: Floats, damping: Floats, pairs: Pairs
) -> tuple[Floats, Floats]:
    """r + dS_kl - r (dS_kk + dS_ll) / 2  at variances of 1, and its error variance."""
    scale = np.sqrt(np.outer(np.diag(genetic), np.diag(genetic)))
    r = pairs.of(genetic / scale)
    S_kk, S_ll, S_kl = pairs.elements(step * damping / scale)
    E_kk, E_ll, E_kl = pairs.elements(E / scale)
    kk, ll, kl = pairs.elements(np.sqrt(damping))  # of each element's standard error
    of_variances = ((kk * E_kk) ** 2 + (ll * E_ll) ** 2) / 2 + kk * ll * E_kl**2
    errors = kl**2 * (E_kk * E_ll + E_kl**2) - 2 * r * kl * E_kl * (kk * E_kk + ll * E_ll) + r**2 * of_variances
    return r + S_kl - r * (S_kk + S_ll) / 2, np.maximum(errors, 1e-14)


def _prior(estimates: Floats, errors: Floats, classes: Ints) -> float:
    """The variance of the true values about their class's means, from errors that may differ a thousandfold.

    Each estimate counts by its information on that variance, as a part of one estimate with the `typical` error.
    """
    prior = typical = float((1 / errors).sum() / (1 / errors**2).sum())
    for _ in range(4):
        weights = 1 / (errors + prior)
        deviations = estimates - class_means(estimates, weights, classes)
        freedom = 1 - weights / np.bincount(classes, weights)[classes]
        parts = ((typical + prior) * weights) ** 2
        chi_square = max(float(parts @ (deviations**2 - (errors - typical) * freedom)) / typical, 0.0)
        prior = typical * (1 / mean_shrinkage(chi_square, float(parts @ freedom)) - 1)
    return prior


def _away_from_singular(correlation: Floats, noise: Floats) -> Floats:
    """Lift the eigenvalues that are within the noise of zero. Noise spreads them by about its root."""
    deviation = (_LIFT * noise) ** 0.25
    scale = np.outer(deviation, deviation)
    values, vectors = np.linalg.eigh(correlation / scale)
    return correlations((vectors * (values + np.sqrt(values**2 + 4)) / 2) @ vectors.T * scale)
