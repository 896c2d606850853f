"""The parts of an update, each against explicit matrices: D, the spectrum, the patterns and the residuals."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import least_squares

from benchmarks.mrr_reliability import trial_of
from genpred_cli.covariance.additive import Additive
from genpred_cli.genotypes.dense import DenseGenotypes
from genpred_cli.mrr.estimators import LeadingTildeHat, PseudoExpectation, TildeHat
from genpred_cli.mrr.fit import fit
from genpred_cli.mrr.options import Options
from genpred_cli.mrr.patterns import FactorAnalytic, Pairs, compound
from genpred_cli.mrr.residuals import Residuals
from genpred_cli.mrr.spectrum import Spectrum, _tail, diagonal_spectrum, sketched_spectrum
from genpred_cli.mrr.trial import FLOOR
from genpred_cli.mrr.variances import Variances
from tests.mrr.plots import Plots, assert_same_covariances

GENETIC = np.array([[0.5, 0.2, 0.1], [0.2, 0.3, 0.15], [0.1, 0.15, 0.8]])
RESIDUAL = np.kron([[2, 0.7], [0.7, 3]], np.diag([1, 0.4]))


def with_eigenvalues(values, individuals, markers, rng):
    left, right = (np.linalg.qr(rng.normal(size=(size, len(values))))[0] for size in (individuals, markers))
    return left * np.sqrt(values) @ right.T


@pytest.mark.parametrize("kind", ["pegs", "thgs", "thgs on markers", "leading"])
def test_the_weights_are_those_that_an_update_gives_the_eigenvectors(kind):
    """In a balanced trial, t_k'beta_l / T_k = sum(w_k x_k beta_l), with x the eigenvectors' least-squares effects."""
    rng, d = np.random.default_rng(0), np.array([40.0, 20, 9, 5, 3, 2, 1, 0.5])
    variances = Variances(GENETIC, np.diag([0.5, 2, 0.3]), Residuals(trial_of(rng.normal(size=(9, 3))), False))
    x, effects = rng.normal(size=(2, 8, 3))
    products, squares = d[:, None] * x, np.outer(d, np.ones(3))
    sketched = Spectrum(d[:3], np.eye(8)[:, :3], d, np.ones(8))
    estimator = {
        "pegs": PseudoExpectation(products, squares, np.ones(3), diagonal_spectrum(d)),
        "thgs": TildeHat(products, squares, np.ones(3), diagonal_spectrum(d)),
        "thgs on markers": TildeHat(products, np.full((8, 3), d.mean()), np.ones(3), sketched),
        "leading": LeadingTildeHat(products, squares, np.ones(3), sketched, squares[:3], products[:3]),
    }[kind]
    weights = estimator.weights(variances)
    expected = (weights / weights.sum(axis=0) * x).T @ effects
    np.testing.assert_allclose(estimator.one_sided(effects, variances)[0], expected)


def test_a_nearly_singular_matrix_enters_the_weights_bent():
    """Two traits with the correlation r have the eigenvalues 1 + r and 1 - r, and the second is raised to 0.03."""
    d, genetic = np.array([50.0, 5]), np.array([[4, 1.998], [1.998, 1]])
    variances = Variances(genetic, np.eye(2), Residuals(trial_of(np.eye(2)), False))
    weights = TildeHat(None, None, np.ones(2), diagonal_spectrum(d)).weights(variances)
    penalties = (1 / 1.999 + 1 / 0.03) / 2 / np.diag(genetic)
    np.testing.assert_allclose(weights, d[:, None] / (d[:, None] + penalties))


def test_with_leading_eigenvectors_a_fit_solves_equation_6_with_their_explicit_matrix():
    plots = Plots(lines=150, markers=140, rows=330)
    trial, twin = plots.trial(), plots.twin()
    options = Options(covariance="unstructured", eigen="leading", correlated_residuals=False, tolerance=1e-8)
    fitted = fit(trial, Additive(DenseGenotypes.from_scores(plots.scores)), options)
    assert not fitted.bent
    S, R = fitted.genetic, fitted.residual
    U, d = fitted.system.spectrum.vectors, fitted.system.spectrum.leading
    modelled = U * d @ U.T + d[-1] * (np.eye(140) - U @ U.T)  # Z'Z
    effects = twin.solve(S, R)[0]
    quadratics, traces = np.empty((4, 4)), np.empty(4)
    for k in range(4):
        member = twin.response == k
        MZ, My = (twin.M @ twin.Z)[member], (twin.M @ twin.y)[member]
        information = (twin.root[member] ** 2).sum() / R[k, k] / len(set(twin.line))
        D = (information * modelled + np.eye(140) / S[k, k]) * trial.unit[k] ** 2
        quadratics[k] = np.linalg.solve(D, MZ.T @ My) @ effects / trial.mean_weight[k]
        traces[k] = np.trace(np.linalg.solve(D, MZ.T @ MZ)) / trial.mean_weight[k]
    assert_same_covariances(S, (quadratics + quadratics.T) / (traces[:, None] + traces), 1e-4)


@pytest.mark.parametrize("rank", [40, 100])  # one panel and two
def test_the_sketch_recovers_a_power_law(rank):
    rng, d = np.random.default_rng(1), 500 / np.arange(1, 201) ** 1.3
    Z = with_eigenvalues(d, 200, 260, rng)
    spectrum = sketched_spectrum(DenseGenotypes.from_scores(Z), rank, rng.random(200), d.sum(), np.float64)
    assert len(spectrum.leading) == rank
    np.testing.assert_allclose(spectrum.vectors.T @ spectrum.vectors, np.eye(rank), atol=1e-3)
    np.testing.assert_allclose(spectrum.leading[:8], d[:8], rtol=0.03)
    assert spectrum.counts @ spectrum.values == pytest.approx(d.sum())
    # The sketch runs low toward its end, so the rest has to make up for that.
    np.testing.assert_allclose(np.repeat(spectrum.values, spectrum.counts.astype(int)), d, rtol=0.4)
    np.testing.assert_allclose(_tail(d[:rank], d.sum(), 200), d)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_sketch_finds_the_rank_at_any_scale(scale):
    rng, d = np.random.default_rng(1), scale * np.geomspace(1, 0.05, 10)
    genotypes = DenseGenotypes.from_scores(with_eigenvalues(d, 50, 70, rng))
    np.testing.assert_allclose(sketched_spectrum(genotypes, 30, rng.random(50), d.sum()).leading, d, rtol=1e-3)


def test_the_spectrum_solves_with_the_least_known_eigenvalue_for_the_unknown():
    rng, d, ratios = np.random.default_rng(2), np.array([9.0, 5, 2]), np.array([0.3, 4])
    U, block = np.linalg.qr(rng.normal(size=(6, 6)))[0], rng.normal(size=(6, 2))
    for spectrum, gram in (
        (Spectrum(d, U[:, :3], d, np.ones(3)), U * [9, 5, 2, 2, 2, 2] @ U.T),
        (diagonal_spectrum(np.arange(1.0, 7)), np.diag(np.arange(1.0, 7))),
    ):
        found = spectrum.solve(block, ratios)
        np.testing.assert_allclose(gram @ found + found * ratios, block)


def test_compound_pools_the_covariances_of_each_class():
    rng, counts = np.random.default_rng(3), np.array([10, 200, 50, 30, 80, 400])
    trait, environment = np.repeat([0, 1], 3), np.tile([0, 1, 2], 2)
    update = np.cov(rng.normal(size=(6, 12)) * rng.uniform(0.3, 2, (6, 1)))
    update[5, 5] = -0.1
    found = compound(update, Pairs(SimpleNamespace(trait=trait, environment=environment)), counts)
    deviations = np.sqrt([*np.diag(update)[:5], FLOOR])
    scale, weight, upper = np.outer(deviations, deviations), np.sqrt(np.outer(counts, counts)), ~np.tri(6, dtype=bool)
    np.testing.assert_allclose(np.diag(found), deviations**2)
    traits, together = trait[:, None] + trait, environment[:, None] == environment
    for members in (traits == 0, traits == 2, (traits == 1) & together, (traits == 1) & ~together):
        pooled = (weight * update)[members & upper].sum() / (weight * scale)[members & upper].sum()
        np.testing.assert_allclose((found / scale)[members & upper], pooled)


@pytest.mark.parametrize(("factors", "largest"), [(1, 0.8), (2, 0.8), (1, 1.15)])  # the last is a Heywood case
def test_factors_are_the_least_squares_fit_of_the_correlations(factors, largest):
    rng, deviations = np.random.default_rng(4), np.linspace(0.4, 1.5, 7)
    loadings = np.array([[largest, 0.6, 0.5, 0.6, -0.4, 0.5, 0.3], [0, 0.4, -0.5, 0.3, 0.5, -0.4, 0.6]]).T[:, :factors]
    noise, upper = rng.normal(0, 0.01, (7, 7)), np.triu_indices(7, 1)
    correlation = np.where(np.eye(7), 1, loadings @ loadings.T + noise + noise.T)
    pattern = FactorAnalytic(7, factors)
    for _ in range(20):
        found = pattern(correlation * np.outer(deviations, deviations)) / np.outer(deviations, deviations)

    def products(flat):
        return (flat.reshape(7, factors) @ flat.reshape(7, factors).T)[upper]

    bound = np.sqrt(0.999)
    best = least_squares(
        lambda flat: products(flat) - correlation[upper], 0.8 * loadings.ravel(), bounds=(-bound, bound)
    )
    np.testing.assert_allclose(np.diag(found), 1)
    np.testing.assert_allclose(found[upper], products(best.x), atol=1e-5 if largest < 1 else 0.03)
    if largest > 1:  # With one factor, r01 r02 / r12 is the share of the first variance that it explains.
        assert found[0, 1] * found[0, 2] / found[1, 2] == pytest.approx(0.999)


def test_the_residuals_are_those_of_the_explicit_matrices():
    plots = Plots()
    trial, twin = plots.trial(), plots.twin()
    residuals, member = Residuals(trial, True), twin.member
    R = RESIDUAL[np.ix_(twin.response, twin.response)] * twin.same_row
    e = np.random.default_rng(5).normal(size=len(R))
    np.testing.assert_allclose(residuals.multiply(RESIDUAL, e), R @ e)
    np.testing.assert_allclose(residuals.weigh(RESIDUAL, e), np.linalg.solve(R, e))
    np.testing.assert_allclose(Residuals(trial, False).multiply(RESIDUAL, e), np.diag(R) * e)
    freedom = member.T @ (twin.same_row * (np.diag(twin.M)[:, None] + np.diag(twin.M))) @ member / 2
    np.testing.assert_allclose(residuals.freedom, freedom, atol=1e-9)
    products = member.T @ (twin.same_row * np.outer(trial.y, e)) @ member
    np.testing.assert_allclose(residuals.estimate(e) * freedom, (products + products.T) / 2, atol=1e-9)


@pytest.mark.parametrize("correlated", [True, False])
def test_the_mean_information_is_that_of_the_average_line(correlated):
    plots = Plots()
    plots.y = np.nan_to_num(plots.y)
    twin, residual = plots.twin(), RESIDUAL if correlated else np.diag(np.diag(RESIDUAL))
    weights = twin.root**2
    W = twin.member * np.sqrt(weights / (weights @ twin.member / twin.member.sum(axis=0))[twin.response])[:, None]
    total = W.T @ np.linalg.solve(residual[np.ix_(twin.response, twin.response)] * twin.same_row, W)
    found = Residuals(plots.trial(), correlated).mean_information(residual)
    np.testing.assert_allclose(found, total / len(set(plots.line)), atol=1e-12)


def test_two_traits_share_information_only_in_the_rows_that_have_both():
    records = np.random.default_rng(6).normal(size=(10, 2))
    records[:3, 0] = records[3:5, 1] = np.nan
    residual = np.array([[2, 0.7], [0.7, 3]])
    found = Residuals(trial_of(records, in_columns=True), True).mean_information(residual)
    np.testing.assert_allclose(found, np.linalg.inv(residual) * [[0.7, 0.5], [0.5, 0.8]])


@pytest.mark.parametrize("blocks", [3, 30])  # by a pass over the calls, and by slices of them
def test_what_the_fixed_effects_absorb_of_the_markers(blocks):
    plots = Plots(rows=300)
    plots.block = np.random.default_rng(6).integers(0, blocks, 300)
    trial, twin = plots.trial(), plots.twin()
    expected = ((twin.Z - twin.M @ twin.Z) ** 2).T @ twin.member / trial.mean_weight
    found = trial.absorbed_squares(DenseGenotypes.from_scores(plots.scores[trial.recorded]), np.float64)
    np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(trial.y**2 @ twin.member, np.diag(twin.M) @ twin.member)
    cells = len(set(plots.line[(plots.place == 0) & ~np.isnan(plots.y[:, 0])]))
    assert trial.replication[0] == pytest.approx(twin.member[:, 0].sum() / cells)
