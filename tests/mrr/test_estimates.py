"""What the estimates must not depend on, what the patterns are, and what they recover in simulation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from genpred_cli.covariance.additive import Additive
from genpred_cli.genotypes.matrix import Coding
from genpred_cli.linalg.bending import bend, correlations
from genpred_cli.model.terms import Model, Records, Term
from genpred_cli.mrr.fit import fit
from genpred_cli.mrr.options import Options
from genpred_cli.mrr.residuals import Residuals
from genpred_cli.mrr.trial import Trial
from genpred_cli.simulate.trial import simulate_panel, simulate_trial, uniform_correlations
from tests.mrr.plots import Plots, assert_close, assert_same_covariances


def trial_of(records, as_traits=False):
    if as_traits:
        table = Records(tuple(map(str, range(records.shape[1]))), records, np.arange(len(records)))
    else:
        line, place = np.nonzero(~np.isnan(records))
        table = Records(("y",), records[line, place][:, None], line, None, place, ("e",) * records.shape[1])
    mean = Term("mean", np.array(["all"], object), np.zeros(len(table.values), int), np.ones(len(table.traits), bool))
    return Trial(Model(table, (mean,), ()))


def scaled(panel):
    statistics = panel.marker_statistics()
    return panel.coded(Coding.centred(statistics.mean, np.sqrt(panel.shape[0] / statistics.sum_of_squares.sum())))


@pytest.fixture(scope="module")
def panel():
    return scaled(simulate_panel(400, 300, family_size=40))


def records_on(panel, genetic, heritability, rng):
    return simulate_trial(panel, genetic, heritability, np.ones((panel.shape[0], len(genetic)), bool), rng)


@pytest.mark.parametrize("covariance", ["auto", "unstructured", "compound", "factor"])
@settings(max_examples=2)
@given(unit=st.sampled_from([-1e-6, -1e6, -3.0]), shift=st.sampled_from([1e6, -5.0]))
def test_a_traits_sign_unit_and_origin_change_nothing_else(tmp_path_factory, covariance, unit, shift):
    plots = Plots(tmp_path_factory.mktemp("plots"))
    before = plots.fit(model={"covariance": covariance})
    plots.y[:, 0] = (plots.y[:, 0] + shift) * unit
    after, units = plots.fit(model={"covariance": covariance}), np.array([unit, unit, 1, 1])
    assert_close(after.values, before.values * units)
    assert_same_covariances(after.genetic, before.genetic * np.outer(units, units))


@pytest.mark.parametrize("halves", [False, True])  # as many cases as controls leave all squares equal
def test_the_sketch_ignores_order_alleles_signs_and_the_seed(panel, halves):
    rng = np.random.default_rng(1)
    records = records_on(panel, uniform_correlations(3, 0.3, 0.7, rng), 0.4, rng).records
    records = 1.0 * (records > np.median(records, axis=0)) if halves else records
    options = Options(eigen="leading", tolerance=1e-9)
    before = fit(trial_of(records, True), Additive(panel), options).breeding_values
    lines, shuffled = rng.permutation(400), panel.take(markers=rng.permutation(300))
    flipped = shuffled.coded(Coding.centred(shuffled.coding.centre, shuffled.coding.scale * rng.choice([-1, 1], 300)))
    options = Options(eigen="leading", tolerance=1e-9, seed=9)
    after = fit(trial_of(records[lines] * [1, -7, 1], True), Additive(flipped.take(lines)), options).breeding_values
    assert_close(after, before[lines] * [1, -7, 1], 1e-4)


def test_compound_and_factor_have_their_patterns(panel):
    rng, loadings = np.random.default_rng(2), np.array([0.9, 0.8, 0.7, -0.6, 0.5])
    trial = trial_of(records_on(panel, np.outer(loadings, loadings) + np.diag(1 - loadings**2), 0.7, rng).records)
    compound, factor = (
        fit(trial, Additive(panel), Options(covariance=c, eigen="all", tolerance=1e-9)) for c in ("compound", "factor")
    )
    assert np.ptp(correlations(compound.genetic)[np.triu_indices(5, 1)]) < 1e-7
    r = correlations(factor.genetic)
    assert r[0, 1] * r[2, 3] == pytest.approx(r[0, 2] * r[1, 3], abs=1e-6)  # one factor leaves no tetrad difference
    np.testing.assert_allclose(r[0, 1:], loadings[0] * loadings[1:], atol=0.25)


def test_correlated_residuals_are_not_taken_for_a_genetic_correlation(panel):
    rng, estimates = np.random.default_rng(3), []
    for _ in range(30):
        values = records_on(panel, np.eye(2), 0.5, rng).breeding_values
        records = values + rng.multivariate_normal([0, 0], [[2, 1.2], [1.2, 2]], 400)
        records[rng.random(400) < 0.2, 1] = np.nan
        options = (Options(covariance="unstructured", eigen="all", correlated_residuals=c) for c in (True, False))
        right, wrong = (fit(trial_of(records, True), Additive(panel), each) for each in options)
        estimates.append([correlations(matrix)[0, 1] for matrix in (right.genetic, right.residual, wrong.genetic)])
    mean, error = np.mean(estimates, axis=0), np.std(estimates, axis=0) / np.sqrt(30)
    assert abs(mean[0]) < 2.5 * error[0]
    assert mean[1] == pytest.approx(0.6, abs=0.03)
    assert mean[2] > 0.25


@pytest.mark.parametrize("eigen", ["all", "leading"])
def test_shrinkage_gains_accuracy_and_yields_to_evidence(panel, eigen):
    rng, gains, correlation_errors = np.random.default_rng(4), [], []
    for _ in range(3):
        genetic = uniform_correlations(6, 0.3, 0.5, rng)
        truth = records_on(panel, genetic, 0.2, rng)
        shrunk, plain = (
            fit(trial_of(truth.records), Additive(panel), Options(covariance=c, eigen=eigen))
            for c in ("auto", "unstructured")
        )
        errors = [np.mean((each.breeding_values - truth.breeding_values) ** 2) for each in (shrunk, plain)]
        gains.append(errors[1] - errors[0])
        correlation_errors.append([(correlations(each.genetic) - genetic) ** 2 for each in (shrunk, plain)])
        assert shrunk.shrinkage > 0.4
        spreads = [correlations(each.genetic)[np.triu_indices(6, 1)].std() for each in (shrunk, plain)]
        assert spreads[0] < 0.5 * spreads[1]
    assert np.mean(gains) > 0
    with_shrinkage, without = np.mean(correlation_errors, axis=(0, 2, 3))
    assert with_shrinkage < 0.5 * without
    groups = np.kron(np.eye(2), np.full((3, 3), 0.8)) + 0.2 * np.eye(6)
    clear = fit(trial_of(records_on(panel, groups, 0.8, rng).records), Additive(panel), Options(eigen=eigen))
    assert clear.shrinkage < 0.2
    np.testing.assert_allclose(correlations(clear.genetic), groups, atol=0.3)


def test_families_confined_to_environments(panel):
    rng = np.random.default_rng(5)
    grown = np.arange(400)[:, None] // 80 == np.arange(5)
    trial = trial_of(simulate_trial(panel, uniform_correlations(5, 0.4, 0.6, rng), 0.5, grown, rng).records)
    found, exact = (fit(trial, Additive(panel), Options(eigen="leading", tolerance=t)) for t in (1e-4, 1e-9))
    assert exact.converged
    assert_close(found.breeding_values, exact.breeding_values, 0.002)


@given(traits=st.integers(2, 9), missing=st.floats(0, 0.8), seed=st.integers(0, 99))
def test_residuals_are_weighed_by_the_inverse_for_the_traits_of_each_row(traits, missing, seed):
    rng = np.random.default_rng(seed)
    records = np.where(rng.random((30, traits)) < missing, np.nan, 1.0)
    records[:2] = 1
    trial, covariance = trial_of(records, True), np.cov(rng.normal(size=(traits, 20)))
    explicit = covariance[np.ix_(trial.response, trial.response)] * (trial.row[:, None] == trial.row)
    values = rng.normal(size=len(trial.y))
    np.testing.assert_allclose(explicit @ Residuals(trial, True).weigh(covariance, values), values, atol=1e-9)


@given(size=st.integers(1, 8), seed=st.integers(0, 99))
def test_bending_is_a_projection(size, seed):
    first, second = (matrix + matrix.T for matrix in np.random.default_rng(seed).normal(size=(2, size, size)))
    bent = bend(first, 0.01)[0]
    assert np.linalg.eigvalsh(bent)[0] > 0.01 - 1e-12
    assert np.linalg.norm(bent - bend(second, 0.01)[0]) <= np.linalg.norm(first - second) + 1e-12
    assert not bend(bent, 0.009)[1]


def test_bending_grows_until_a_small_sparse_trial_settles(panel):
    rng, lengths = np.random.default_rng(6), []
    for _ in range(3):
        grown = rng.random((400, 8)) < 0.15
        trial = trial_of(simulate_trial(panel, uniform_correlations(8, 0.4, 0.6, rng), 0.5, grown, rng).records)
        fitted = fit(trial, Additive(panel), Options(covariance="unstructured", max_iterations=2000))
        assert fitted.converged
        lengths.append(len(fitted.path))
    assert max(lengths) > 150
