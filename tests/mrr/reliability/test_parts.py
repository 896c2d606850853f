"""The steps of the approximate method, each where it is exact or has a known limit; and the batches of both methods."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import block_diag

from benchmarks.mrr_reliability import trial_of
from genpred_cli.genotypes.dense import DenseGenotypes
from genpred_cli.genotypes.matrix import Coding
from genpred_cli.mrr.reliability import approximate, balanced, dense, exact
from genpred_cli.mrr.reliability.absorbed import Absorbed
from genpred_cli.mrr.reliability.basis import basis_of
from genpred_cli.mrr.reliability.information import Information
from genpred_cli.mrr.residuals import Residuals
from genpred_cli.mrr.variances import Variances
from tests.mrr.plots import Plots
from tests.twins import mrr_reliability as twin

G = np.array([0.3, 4.0])
GENETIC = 0.6 * np.diag([1, 2, 0.5, 1]) + 0.4
RESIDUAL = np.kron([[2, 0.7], [0.7, 3]], np.diag([1, 0.4]))


def basis_for(scores, recorded, rank):
    scale = np.linspace(0.5, 2, scores.shape[1])
    genotypes = DenseGenotypes(scores / scale + 1, Coding.centred(np.ones(len(scale)), scale))
    return basis_of(genotypes, recorded, (scores**2).sum(axis=1), rank)


def approximated(information, genotypes, lengths, contrasts, known, leading):
    basis = basis_of(genotypes, information.trial.recorded, lengths, known)
    return approximate.error_variances(information, basis, contrasts, leading).genetic


def families(within, rng):
    """Scores with eight large eigenvalues beyond those of `within`."""
    return np.column_stack([rng.normal(0, 4, (len(within), 8)), within])


@pytest.mark.parametrize("markers", [12, 50])  # With the second, the unrecorded have a rest.
def test_all_eigenvectors_give_the_errors_of_a_balanced_trial(markers):
    scores, recorded = np.random.default_rng(0).normal(0.5, 1, (40, markers)) / np.sqrt(markers), np.arange(5, 35)
    basis, everybody = basis_for(scores, recorded, 50), np.arange(40)
    expected = twin.balanced_errors(scores, recorded, G)
    np.testing.assert_allclose(basis.trailing_variances(everybody, G, 0), expected, atol=1e-7)
    centred = scores - scores[recorded].mean(axis=0)
    U = np.linalg.svd(centred[recorded])[2].T
    parts = [twin.balanced_errors(centred @ part, recorded, G) for part in (U[:, :4], U[:, 4:])]
    np.testing.assert_allclose(basis.variances(everybody, G, 4), parts, atol=1e-7)
    np.testing.assert_allclose(basis.mean_variances(G, 4), np.array(parts)[:, recorded].mean(axis=1), atol=1e-7)
    expected = twin.balanced_errors(scores @ U[:, 4:], recorded, G)
    np.testing.assert_allclose(basis.trailing_variances(everybody, G, 4), expected, atol=1e-7)


@pytest.mark.parametrize("markers", [120, 400])
def test_rests_at_random_follow_marchenko_and_pastur(markers):
    """That is a limit, and the sketch is not exact: at this size both cost a few percent."""
    rng, recorded = np.random.default_rng(1), np.arange(250)
    scores = families(rng.normal(size=(300, markers)) / np.sqrt(markers), rng)
    basis = basis_for(scores, recorded, 8)
    assert basis.rest_ratio == pytest.approx(242 / markers, rel=0.1)
    found, expected = basis.trailing_variances(np.arange(300), G, 0), twin.balanced_errors(scores, recorded, G)
    for group in (recorded, slice(250, None)):
        np.testing.assert_allclose(found[group].mean(axis=0), expected[group].mean(axis=0), rtol=0.08)
    np.testing.assert_allclose(sum(basis.mean_variances(G, 0)), expected[recorded].mean(axis=0), rtol=0.05)


def test_rests_with_equal_eigenvalues_are_exact_for_the_recorded():
    """Unrelated lines, but for the families. The scores take a large share of each line here."""
    everybody = np.arange(60)
    scores = families(0.5 * np.eye(60), np.random.default_rng(2))
    scores -= scores.mean(axis=0)
    basis, expected = basis_for(scores, everybody, 24), twin.balanced_errors(scores, everybody, G)
    np.testing.assert_allclose(basis.trailing_variances(everybody, G, 0), expected, rtol=0.03)
    np.testing.assert_allclose(sum(basis.mean_variances(G, 0)), expected.mean(axis=0), rtol=0.02)


def test_the_mean_of_the_recorded_has_a_rest_too():
    """Here it lies equally along all eigenvectors, as a random one does on average."""
    rng, recorded = np.random.default_rng(3), np.arange(200)
    scores = families(rng.normal(size=(200, 150)) / np.sqrt(150), rng)
    scores -= scores.mean(axis=0)
    scores += np.linalg.svd(scores)[2].sum(axis=0) / 6
    found = basis_for(scores, recorded, 8).trailing_variances(recorded, G, 0)
    np.testing.assert_allclose(found.mean(axis=0), twin.balanced_errors(scores, recorded, G).mean(axis=0), rtol=0.1)


def test_absorbed_scores_and_information_add_up_to_the_absorbed_equations():
    plots = Plots()
    trial, dense_trial, residual = plots.trial(), plots.twin(plots.scores[:, :5]), np.diag(np.diag(RESIDUAL))
    information = Information(trial, Variances(GENETIC, residual, Residuals(trial, False)))
    absorbed, everybody = Absorbed(information, plots.scores[trial.recorded, :5]), np.arange(trial.shape[0])
    scores, blocks = absorbed.scores(everybody), absorbed.blocks(everybody)
    found = np.einsum("ikl,ika,ilb->kalb", blocks, scores, scores).reshape(20, 20) + block_diag(
        *absorbed.within_cells()
    )
    roots = dense_trial.member / np.sqrt(np.diag(residual) * trial.mean_weight)
    WZ = np.einsum("ok,oa->oka", roots, dense_trial.Z).reshape(-1, 20)
    np.testing.assert_allclose(found, WZ.T @ dense_trial.M @ WZ, atol=1e-9)
    W = np.einsum("ok,oi->oik", roots * dense_trial.root[:, None], dense_trial.line[:, None] == trial.recorded)
    expected = np.einsum("oik,oik->ik", W, np.tensordot(dense_trial.M, W, 1))
    np.testing.assert_allclose(blocks.diagonal(axis1=1, axis2=2), expected, atol=1e-9)
    np.testing.assert_allclose(absorbed.mean_block(), blocks.mean(axis=0), atol=1e-12)


@pytest.mark.parametrize(("sample", "tolerance"), [(1 << 22, 1e-10), (4000, 0.03)], ids=["all", "thinned"])
def test_the_equivalent_information_leaves_the_same_mean_error(monkeypatch, sample, tolerance):
    monkeypatch.setattr(balanced, "_SAMPLE", sample)
    rng = np.random.default_rng(4)
    observed = rng.random((2000, 4)) < 0.6
    observed[:, 0] = True
    roots = observed * rng.uniform(0.5, 2, observed.shape)
    blocks = roots[:, :, None] * np.linalg.inv(RESIDUAL) * roots[:, None]
    absorbed = SimpleNamespace(blocks=blocks.__getitem__, mean_block=lambda: blocks.mean(axis=0))
    found = balanced.Sample(absorbed, observed).equivalent(GENETIC)
    np.testing.assert_allclose(found, twin.equivalent_information(blocks, GENETIC), atol=tolerance)


def test_the_approximation_follows_its_steps(monkeypatch):
    monkeypatch.setattr(balanced, "_SETTLED", 0)
    rng, residual = np.random.default_rng(5), np.array([0.5, 1, 0.3, 2])
    scores, grown = rng.normal(0.2, 1, (50, 60)) * np.geomspace(0.3, 0.03, 60), rng.random((50, 4)) < 0.35
    trial = trial_of(np.where(grown, rng.normal(size=grown.shape), np.nan))
    information = Information(trial, Variances(GENETIC, np.diag(residual), Residuals(trial, False)))
    lengths = (scores**2).sum(axis=1)
    arguments = information, DenseGenotypes.from_scores(scores), lengths, np.eye(4)
    found = approximated(*arguments, 60, 6)
    np.testing.assert_allclose(found, twin.approximate_errors(scores, 1.0 * grown, GENETIC, residual, 6), rtol=1e-5)
    reliability_errors = (found - exact.error_variances(*arguments)[0].genetic) / np.outer(lengths, np.diag(GENETIC))
    assert abs(reliability_errors).mean() < 0.03


@pytest.mark.parametrize("markers", [20, 90], ids=["by markers", "by cells"])
def test_small_batches_give_the_twins_errors(monkeypatch, markers):
    monkeypatch.setattr(dense, "_SLICE", 1)
    plots = Plots(lines=110, markers=markers, rows=200)
    plots.weight[:] = 1
    trial, genotypes = plots.trial(), DenseGenotypes.from_scores(plots.scores)
    lengths, contrasts = genotypes.squared_lengths(), np.array([[0, 1, 0, 0], [0.5, 2, 0, -1]])
    priors = np.outer((plots.scores**2).sum(axis=1), np.diag(contrasts @ GENETIC @ contrasts.T))
    for residual, method in (
        (RESIDUAL, lambda *arguments: exact.error_variances(*arguments)[0].genetic),
        (np.diag(np.diag(RESIDUAL)), lambda *arguments: approximated(*arguments, 90, 90)),
    ):
        information = Information(trial, Variances(GENETIC, residual, Residuals(trial, True)))
        expected = twin.reliabilities(plots.twin(), GENETIC, residual, contrasts)[0]
        np.testing.assert_allclose(1 - method(information, genotypes, lengths, contrasts) / priors, expected, atol=1e-6)
