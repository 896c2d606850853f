"""`covariance: auto`: the genetic covariances, shrunk by empirical Bayes as far as their sampling errors warrant.

Errors come from the balanced trial nearest to the real one. There, canonical trait a (see `Variances.canonical`) has
the variance 1 / l_a, and its effect on an eigenvector of Z'Z with the eigenvalue d has the reliability d / (d + l_a).
The update gives that eigenvector the weight w, the weights add up to 1, and

    kappa_a = sum(w reliability_a)
    n_a     = sqrt(sum(w^2)) / (kappa_a l_a)

One update moves the covariances with trait a the share kappa_a of the way to their unshrunk estimates, which are
thereby known without iterating to them. Their errors are those of a Wishart matrix: with N = V diag(n) V', the
estimates of S_kl and S_mn have the covariance N_km N_ln + N_kn N_lm.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.special import gammainc, hyp1f1

from genpred_cli.arrays import Floats, Ints
from genpred_cli.linalg.bending import correlations
from genpred_cli.mrr.spectrum import Spectrum
from genpred_cli.mrr.structures import Pairs, class_means
from genpred_cli.mrr.trial import FLOOR
from genpred_cli.mrr.variances import Variances

_REPULSION = 0.3  # see `_away_from_singular`; accuracy in simulation is flat from 0.1 to 0.6


@dataclass(frozen=True)
class Shrunk:
    genetic: Floats
    strength: float  # the mean share by which the correlations moved toward their targets


def shrink(one_sided: Floats, now: Variances, spectrum: Spectrum, weights: Floats, pairs: Pairs, trait: Ints) -> Shrunk:
    """`one_sided` and `weights` are the estimator's, and `trait` has the trait of each response."""
    ratios, vectors = now.canonical
    inverse = vectors.T @ now.precision
    weights = weights / (spectrum.counts @ weights)
    kappa = (spectrum.counts * weights.T) @ (spectrum.values[:, None] / (spectrum.values[:, None] + ratios))
    # Each response has its own kappa. Of the two sides of a pair, the better informed counts more.
    typical = kappa.mean(axis=0)
    half = inverse @ ((one_sided - now.genetic) @ inverse.T / kappa) * typical
    estimate = now.genetic + vectors @ ((half + half.T) / (typical[:, None] + typical)) @ vectors.T
    noise = (vectors * (np.sqrt(spectrum.counts @ weights.mean(axis=1) ** 2) / (typical * ratios))) @ vectors.T
    correlation, strength = _shrunk_correlations(*_correlations(estimate, now.genetic, noise, pairs), pairs)
    target = pairs.covariances(correlation, _shrunk_variances(np.diag(estimate), 2 * np.diag(noise) ** 2, trait))
    target = _away_from_singular(target, noise, 1 - strength)
    return Shrunk(target, strength)


def shrink_residuals(residual: Floats, shared: Floats, pairs: Pairs) -> Floats:
    """Correlations toward zero, each with the error variance 1 / (its degrees of freedom in `shared`)."""
    informed, values = pairs.of(shared) > 0, pairs.of(correlations(residual))
    errors = 1 / pairs.of(shared)[informed]
    spread = _prior_variance(values[informed], errors, len(errors))
    values[informed] *= spread / (spread + errors)
    return pairs.covariances(values, np.diag(residual))


def _correlations(estimate: Floats, genetic: Floats, noise: Floats, pairs: Pairs) -> tuple[Floats, Floats]:
    """The estimate's correlations and their error variances, to first order about `genetic`, whose are defined."""
    variances = np.diag(genetic)
    scale = np.sqrt(pairs.of(np.outer(variances, variances)))
    r, shared = pairs.of(genetic) / scale, pairs.of(noise) / scale
    growth, own = np.diag(estimate) / variances - 1, np.diag(noise) / variances
    a, b = own[pairs.left], own[pairs.right]
    errors = a * b + shared**2 * (1 + r**2) - 2 * r * shared * (a + b) + r**2 * (a**2 + b**2) / 2
    return pairs.of(estimate) / scale - r * (growth[pairs.left] + growth[pairs.right]) / 2, np.maximum(errors, 1e-14)


def _shrunk_correlations(values: Floats, errors: Floats, pairs: Pairs) -> tuple[Floats, float]:
    """Toward the mean of their class; and between traits, those means toward zero."""
    result, strength = values.copy(), np.zeros(len(values))
    for trait in np.unique(pairs.trait):
        own = pairs.trait == trait
        kind = np.unique(pairs.kind[own], return_inverse=True)[1]
        result[own], means, strength[own] = _toward_class_means(values[own], errors[own], kind)
        if trait < 0:
            sizes, mean_errors = np.bincount(kind), 1 / np.bincount(kind, 1 / errors[own])
            spread = _prior_variance(np.bincount(kind, means) / sizes, mean_errors, len(sizes))
            further = (mean_errors / (mean_errors + spread))[kind]
            result[own] -= further * means
            strength[own] = np.where(sizes[kind] == 1, further, strength[own])
    return result, float(strength.mean())


def _shrunk_variances(values: Floats, errors: Floats, trait: Ints) -> Floats:
    """Toward the mean over a trait's environments. The responses are standardised, so these are heritabilities."""
    result = values.copy()
    for own in (trait == several for several in np.flatnonzero(np.bincount(trait) > 1)):
        result[own] = _toward_class_means(values[own], errors[own], np.zeros(own.sum(), int))[0]
    return np.maximum(result, FLOOR)


def _toward_class_means(values: Floats, errors: Floats, kind: Ints) -> tuple[Floats, Floats, Floats]:
    """For each value: its posterior mean, its class's mean, and the share of the way between the two."""
    freedom = len(values) - kind.max() - 1
    if freedom == 0:
        return values, values, np.zeros(len(values))
    spread = _prior_variance(values - class_means(values, 1 / errors, kind), errors, freedom)
    means, strength = class_means(values, 1 / (errors + spread), kind), errors / (errors + spread)
    return values + strength * (means - values), means, strength


def _prior_variance(deviations: Floats, errors: Floats, freedom: int) -> float:
    """The variance of the true deviations, from the posterior mean of B = error / (error + that variance).

    With a flat prior, B has the density B^(freedom / 2) exp(-B chi^2 / 2) on (0, 1). Its mean is smooth in the data
    and below 1, where the usual moment estimate is often cut off at 1.
    """
    a, x = freedom / 2 + 1, (deviations**2 / errors).sum() / 2
    if x > a:
        mean = a / x * gammainc(a + 1, x) / gammainc(a, x)
    else:  # the same ratio, where the incomplete gamma function would underflow
        mean = a / (a + 1) * hyp1f1(1, a + 2, x) / hyp1f1(1, a + 1, x)
    return float((1 / mean - 1) / (1 / errors).mean())


def _away_from_singular(genetic: Floats, noise: Floats, kept: float) -> Floats:
    """Lift the eigenvalues that are within the noise of zero, and restore the variances.

    Noise spreads eigenvalues by about sqrt(K) of its units. One that it pushes to zero would switch off a contrast
    between responses for good, which costs more accuracy than keeping it too large.
    """
    values, vectors = eigh(genetic, noise, check_finite=False)
    lifted = np.sqrt(np.maximum(values, 0) ** 2 + _REPULSION * (len(values) - 1) * kept)
    root = noise @ vectors * np.sqrt(lifted)
    return correlations(root @ root.T) * np.sqrt(np.outer(np.diag(genetic), np.diag(genetic)))
