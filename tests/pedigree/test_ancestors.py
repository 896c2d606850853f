"""A^11 solved by iteration, as where its factor would fill in."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from genpred_cli.linalg import cholesky
from genpred_cli.pedigree import ancestors
from genpred_cli.pedigree.imputation import Imputation
from genpred_cli.pedigree.inbreeding import inbreeding, mendelian_variances
from genpred_cli.pedigree.relationship import Relationship
from tests.sssnp.herd import random_pedigree
from tests.twins import single_step as twin


def related(sire, dam):
    return Relationship(sire, dam, mendelian_variances(sire, dam, inbreeding(sire, dam)))


def iterated(pedigree, genotyped):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ancestors, "most_elements", lambda count: 0)
        return Imputation(pedigree, genotyped)


def wide(animals, sires):
    """Ten generations with so many sires in each, and the last generation."""
    rng, each = np.random.default_rng(0), animals // 10
    before = (np.arange(animals) // each - 1) * each
    sire, dam = (
        np.where(before < 0, -1, before + rng.integers(*span, animals)) for span in [(0, sires), (sires, each)]
    )
    return Relationship(sire, dam, np.where(sire < 0, 1, 0.5)), np.arange(animals - each, animals)


@given(seed=st.integers(0, 10**6), size=st.integers(18, 40), unknown=st.sampled_from([0, 0.3, 1]))
def test_products_against_the_tabular_matrix(seed, size, unknown):
    rng = np.random.default_rng(seed)
    (sire, dam), genotyped = random_pedigree(rng, size, unknown), rng.permutation(size)[:9]
    imputation, a = iterated(related(sire, dam), genotyped), twin.tabular(sire, dam)
    s, a22 = twin.imputation(a, genotyped), a[np.ix_(genotyped, genotyped)]
    root = imputation.unexplained_root(np.eye(imputation.root_width))
    assert isinstance(imputation.a11, ancestors.IteratedBlock) or not len(imputation.ancestors)
    for found, expected in [
        (imputation.spread(np.eye(9)), s),
        (imputation.collect(np.eye(size)), s.T),
        (imputation.covariance(np.eye(size), a22.dot), a),
        (imputation.a22_inverse(a22), np.eye(9)),
        (imputation.a22_log_determinant(), np.linalg.slogdet(a22)[1]),
        (root @ root.T, a - s @ a22 @ s.T),
        (imputation.unexplained_root_transposed(np.eye(size)), root.T),
    ]:
        assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_long_selfing_and_any_scale(scale):
    sire = np.concatenate([[-1, -1, 0], np.arange(2, 40)])
    dam = np.concatenate([[-1, -1, 1], np.arange(2, 40)])
    genotyped = np.array([1, 40])
    found = iterated(related(sire, dam), genotyped).spread(scale * np.array([[1.0, 0], [2, 0]]))
    assert_allclose(found / scale, twin.imputation(twin.tabular(sire, dam), genotyped) @ [[1, 0], [2, 0]], atol=1e-5)


@pytest.mark.parametrize("library", ["CHOLMOD", "SuperLU"])
def test_the_fill_decides_the_route_before_any_factor_is_made(library, monkeypatch):
    if library == "SuperLU":
        monkeypatch.setattr(cholesky, "find_spec", lambda name: None)
    assert isinstance(Imputation(*wide(50_000, 20)).a11, ancestors.FactorisedBlock)
    monkeypatch.delattr(cholesky.Analysis, "factorise")
    pedigree, genotyped = wide(50_000, 500)
    imputation = Imputation(pedigree, genotyped)
    assert isinstance(imputation.a11, ancestors.IteratedBlock)
    values = np.random.default_rng(0).normal(size=(len(genotyped), 1))
    assert_allclose(imputation.a22(imputation.a22_inverse(values)), values, atol=1e-9)
