"""Trials in which responses have few of the lines: the estimates against the truth."""

import numpy as np
import pytest

from benchmarks.mrr_unbalanced import factor_correlations, grown_in_cohorts, grown_in_sizes, heritabilities, slope
from benchmarks.trials import correlation, field, fit
from genpred_cli.linalg.bending import correlations
from genpred_cli.mrr.sparse_shrinkage import _prior
from genpred_cli.simulate.trial import grown_at_random, simulate_trial


@pytest.fixture(scope="module")
def panel():
    with field(None, (270, 300)) as made:
        yield made


def simulated(panel, grown, rng):
    return simulate_trial(panel.genotypes, factor_correlations(grown.shape[1], rng), 0.4, grown, rng)


def test_the_prior_is_found_among_errors_that_differ_a_thousandfold():
    rng = np.random.default_rng(0)
    errors = 10 ** rng.uniform(-2, 1, 20_000)
    classes = np.arange(len(errors)) % 3
    assert _prior(rng.normal(classes, np.sqrt(errors + 0.02)), errors, classes) == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_tiny_environments_leave_the_large_ones_alone(panel, seed):
    rng = np.random.default_rng(seed)
    truth = simulated(panel, grown_in_sizes(270, [200] * 3 + [3, 5, 5, 6, 8, 11, 14, 17], rng), rng)
    alone = fit(panel.write(truth.records[:, :3]))
    beside = fit(panel.write(truth.records))
    assert beside.convergence.iterations < 100
    np.testing.assert_allclose(heritabilities(beside)[:3], heritabilities(alone), atol=0.03)


@pytest.mark.parametrize("covariance", ["auto", "factor"])
def test_a_sparse_programme_converges_near_the_truth(covariance):
    rng = np.random.default_rng(0)
    with field(None, (1200, 200)) as panel:
        truth = simulated(panel, grown_in_cohorts(1200, 50, rng), rng)
        parfile = panel.write(truth.records)
        result = fit(parfile, f"model.covariance={covariance}", "solver.max_iterations=200")
        best = fit(
            parfile, f"variances.genetic={truth.genetic.tolist()}", f"variances.residual={truth.residual.tolist()}"
        )
    assert result.convergence.converged
    means, best_means = (each.breeding_values[:, :50].mean(axis=1, keepdims=True) for each in (result, best))
    true_means = truth.breeding_values.mean(axis=1, keepdims=True)
    assert correlation(means, true_means) > correlation(best_means, true_means) - 0.01
    assert slope(means[:, 0], best_means[:, 0]) == pytest.approx(1, abs=0.1)
    realised = np.corrcoef(truth.breeding_values.T).mean()
    assert correlations(result.variances["genetic"]).mean() == pytest.approx(realised, abs=0.1)


def test_a_trial_that_is_not_sparse_keeps_the_numbers_of_thgs(panel):
    rng = np.random.default_rng(0)
    parfile = panel.write(simulated(panel, grown_at_random(270, 4, 0.3, rng), rng).records)
    np.testing.assert_array_equal(fit(parfile).breeding_values, fit(parfile, "solver.method=thgs").breeding_values)


def test_rare_traits_do_not_hang_on_their_sign_or_unit(panel):
    rng = np.random.default_rng(1)
    records = simulated(panel, grown_in_sizes(270, [270, 270, 26, 20], rng), rng).records
    units = np.array([1, 3, -50, 0.1])
    result = fit(panel.write(records, in_columns=True))
    turned = fit(panel.write(records * units, in_columns=True))
    np.testing.assert_allclose(turned.breeding_values / units, result.breeding_values, atol=5e-3)
    assert result.convergence.iterations < 200
