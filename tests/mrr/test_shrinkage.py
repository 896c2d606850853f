"""Each step of `covariance: auto` against a derivation that shares nothing with it, and then the whole."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

from benchmarks.mrr_reliability import trial_of
from genpred_cli.covariance.additive import Additive
from genpred_cli.genotypes.dense import DenseGenotypes
from genpred_cli.mrr.fit import fit
from genpred_cli.mrr.options import Options
from genpred_cli.mrr.patterns import Pairs
from genpred_cli.mrr.residuals import Residuals
from genpred_cli.mrr.shrinkage import shrink, shrink_residuals, unshrunk
from genpred_cli.mrr.spectrum import Spectrum
from genpred_cli.mrr.variances import Variances
from tests.twins import mrr_shrinkage as twin

BINS, COUNTS = np.array([30.0, 8, 3, 1]), np.array([2, 5, 10, 20])
SPECTRUM, VALUES = Spectrum(BINS, None, BINS, 1.0 * COUNTS), np.repeat(BINS, COUNTS)


def covariances(size, rng):
    deviations = rng.uniform(0.5, 1, size)
    return (np.corrcoef(rng.normal(size=(size, 3 * size))) + 0.5) * np.outer(deviations, deviations) / 2


def balanced(rng):
    """Variances of three traits that every line has once, so that a line's information is inv(R)."""
    residuals = Residuals(trial_of(rng.normal(size=(10, 3)), in_columns=True), True)
    return Variances(covariances(3, rng), covariances(3, rng), residuals)


def test_one_update_gives_the_truth_on_average():
    rng = np.random.default_rng(0)
    current, truth, weights = balanced(rng), covariances(3, rng), rng.uniform(1, 5, (4, 3))
    information = np.linalg.inv(current.residual)
    update = twin.expected_update(truth, current.genetic, information, VALUES, np.repeat(weights, COUNTS, axis=0))
    np.testing.assert_allclose(unshrunk(update, weights, SPECTRUM, current)[0], truth, atol=1e-10)


def test_the_errors_are_those_of_simulated_estimates():
    rng = np.random.default_rng(1)
    current, weights = balanced(rng), np.outer(BINS / (BINS + 6), [1, 2, 3])
    observed = current.genetic + current.residual / VALUES[:, None, None]
    x = np.einsum("jkl,rjl->rjk", np.linalg.cholesky(observed), rng.normal(size=(4000, len(VALUES), 3)))
    effects = np.einsum("rjk,jkl->rjl", x, np.linalg.inv(observed) @ current.genetic)
    w = np.repeat(weights[:, 0], COUNTS) / (COUNTS @ weights[:, 0])
    found = [unshrunk(update, weights, SPECTRUM, current) for update in np.einsum("j,rjk,rjl->rkl", w, x, effects)]
    expected = twin.wishart(found[0][1])
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    simulated = np.cov([estimate.ravel() for estimate, _ in found], rowvar=False)
    np.testing.assert_allclose(simulated / scale, expected / scale, atol=0.08)


LAYOUTS = {
    "one pair": ([0, 0], [0, 1]),
    "environments": ([0] * 6, range(6)),
    "many environments": ([0] * 14, range(14)),
    "traits": ([0, 1, 2, 3], [0] * 4),
    "both": ([0, 0, 0, 1, 1, 1], [0, 1, 2] * 2),
    "ragged": ([0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 3, 1]),
}


@pytest.mark.parametrize("noise", [0.01, 0.1, 1.0])  # with the last, variances and eigenvalues are negative
@pytest.mark.parametrize("layout", LAYOUTS)
def test_shrinking_is_empirical_bayes(layout, noise):
    trait, environment = map(np.array, LAYOUTS[layout])
    rng = np.random.default_rng(2)
    current, E = covariances(len(trait), rng), noise * covariances(len(trait), rng)
    errors = rng.normal(size=E.shape)
    estimate = current + (errors + errors.T) * noise / 2
    pairs = Pairs(SimpleNamespace(trait=trait, environment=environment))
    found, shrinkage = shrink(estimate, E, current, pairs, trait)
    expected, share = twin.shrunk(estimate, E, current, trait, environment)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert shrinkage == pytest.approx(share, abs=1e-6)


@pytest.mark.parametrize(("size", "scale"), [(4, 1.0), (4, 0.05), (60, 0.001)])  # the last underflows a gamma function
def test_residual_correlations_shrink_by_their_degrees_of_freedom(size, scale):
    rng = np.random.default_rng(3)
    freedom = np.triu(rng.integers(5, 80, (size, size)), 1)
    freedom[0, 1] = 0
    residual = covariances(size, rng) * np.where(freedom + freedom.T > 0, scale, np.eye(size))
    pairs = Pairs(SimpleNamespace(trait=np.arange(size), environment=np.zeros(size)))
    expected = twin.shrunk_residuals(residual, freedom)
    np.testing.assert_allclose(shrink_residuals(residual, freedom, pairs), expected, rtol=1e-6)


@pytest.mark.parametrize("traits", [False, True], ids=["environments", "traits"])
def test_a_fit_ends_at_the_twins_fixed_point(traits):
    """PEGS in a balanced trial, with so few markers that each eigenvalue has a bin."""
    rng, lines = np.random.default_rng(4), 80
    Z = rng.normal(size=(lines, 14)) * np.linspace(0.1, 0.4, 14)
    Z -= Z.mean(axis=0)
    y = Z @ rng.multivariate_normal(np.zeros(4), covariances(4, rng), 14)
    y += rng.multivariate_normal(np.zeros(4), covariances(4, rng), lines)
    y = (y - y.mean(axis=0)) / y.std(axis=0, ddof=1)
    options = Options(method="pegs", eigen="all", tolerance=1e-9)
    fitted = fit(trial_of(y, traits), Additive(DenseGenotypes.from_scores(Z)), options)
    S, R = fitted.genetic, fitted.residual

    V = np.kron(Z @ Z.T, S) + np.kron(np.eye(lines), R)
    effects = Z.T @ np.linalg.solve(V, y.ravel()).reshape(y.shape) @ S
    products = y.T @ (y - Z @ effects) / (lines - 1)
    expected = twin.shrunk_residuals((products + products.T) / 2, np.full((4, 4), lines - 1))
    np.testing.assert_allclose(R, expected if traits else np.diag(np.diag(products)), atol=1e-6)

    d = np.linalg.eigvalsh(Z.T @ Z)
    estimate = twin.unshrunk(y.T @ Z @ effects / d.sum(), S, np.linalg.inv(R), d, np.outer(d, np.ones(4)))
    # With one trait, Var(estimate) = 2 sum(w^2) (S / mean reliability)^2. E is that function of the matrices.
    root = fractional_matrix_power(S, 0.5)
    reliability = sum(value / d.sum() * root @ np.linalg.solve(S + R / value, root) for value in d)
    E = np.linalg.norm(d / d.sum()) * root @ np.linalg.solve(reliability, root)
    labels = (np.arange(4), np.zeros(4, int))
    expected, share = twin.shrunk(estimate, E, S, *(labels if traits else labels[::-1]))
    np.testing.assert_allclose(S, expected, atol=1e-6)
    assert fitted.shrinkage == pytest.approx(share, abs=1e-6)
