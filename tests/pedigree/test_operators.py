import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from genpred_cli.pedigree.imputation import Imputation
from genpred_cli.pedigree.inbreeding import inbreeding, mendelian_variances
from genpred_cli.pedigree.ordering import find_loops, parents_first, renumber
from genpred_cli.pedigree.relationship import Relationship
from tests.sssnp.herd import random_pedigree
from tests.twins import single_step as twin

pedigrees = given(seed=st.integers(0, 10**6), size=st.integers(9, 40), unknown=st.sampled_from([0, 0.3, 1]))


@pedigrees
def test_inbreeding_and_order_of_a_shuffled_pedigree(seed, size, unknown):
    rng = np.random.default_rng(seed)
    parents, shuffle = random_pedigree(rng, size, unknown), rng.permutation(size)
    sire, dam = (renumber(parent, shuffle) for parent in parents)
    order = parents_first(sire, dam)
    assert not find_loops(sire, dam)
    assert sorted(order) == list(range(size)) == list(parents_first(*parents))
    assert (np.maximum(renumber(sire, order), renumber(dam, order)) < np.arange(size)).all()
    assert_allclose(inbreeding(sire, dam), np.diag(twin.tabular(*parents))[shuffle] - 1, atol=1e-14)


@pedigrees
def test_products_against_the_tabular_matrix(seed, size, unknown):
    rng = np.random.default_rng(seed)
    sire, dam = random_pedigree(rng, size, unknown)
    genotyped, identity = rng.permutation(size)[: rng.integers(9, size + 1)], np.eye(size)
    a, pedigree = (
        twin.tabular(sire, dam),
        Relationship(sire, dam, mendelian_variances(sire, dam, inbreeding(sire, dam))),
    )
    imputation, s = Imputation(pedigree, genotyped), twin.imputation(a, genotyped)
    a22, unexplained = a[np.ix_(genotyped, genotyped)], imputation.unexplained_root_transposed(identity)
    for found, expected in [
        (pedigree.covariance(identity), a),
        (pedigree.precision(a), identity),
        (pedigree.inverse @ a, identity),
        (imputation.spread(np.eye(len(genotyped))), s),
        (imputation.collect(identity), s.T),
        (imputation.a22_inverse(a22), np.eye(len(genotyped))),
        (unexplained.T @ unexplained, a - s @ a22 @ s.T),
    ]:
        assert_allclose(found, expected, atol=1e-11)


def test_the_incomplete_factor_is_exact_where_no_mates_are_linked():
    rng = np.random.default_rng(0)
    sire, dam, information = random_pedigree(rng, 30)[0], np.full(30, -1), rng.uniform(0, 3, (30, 1))
    pedigree = Relationship(sire, dam, mendelian_variances(sire, dam, np.zeros(30)))
    exact = np.linalg.inv(2 * np.linalg.inv(twin.tabular(sire, dam)) + np.diag(information[:, 0]))
    assert_allclose(pedigree.smoother(information, 2.0)(np.eye(30)), exact, atol=1e-6)


def test_a_sire_and_a_maternal_grandsire():
    pedigree = Relationship(np.array([-1, -1, 0]), np.array([-1, -1, 1]), np.array([1, 1, 11 / 16]), (0.5, 0.25))
    a = np.array([[1, 0, 0.5], [0, 1, 0.25], [0.5, 0.25, 1]])
    assert_allclose(pedigree.covariance(np.eye(3)), a)
    assert_allclose(pedigree.precision(a), np.eye(3), atol=1e-15)


def test_each_loop_is_listed_without_its_descendants():
    sire, dam = np.array([1, 2, 0, 3, 0, -1, 7, 4]), np.array([-1, 5, -1, 3, 3, -1, -1, 6])
    assert [list(loop) for loop in find_loops(sire, dam)] == [[0, 1, 2], [3], [6, 7]]


def test_a_long_chain_listed_youngest_first():
    sire = np.append(np.arange(1, 200_000), -1)
    assert (parents_first(sire, np.full(len(sire), -1)) == np.arange(len(sire))[::-1]).all()
