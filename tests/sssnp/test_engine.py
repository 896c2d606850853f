"""The engine on arrays, where its model is wider than the parameter file."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from genpred_cli.covariance import genomic
from genpred_cli.covariance.genomic import Blend, Genomic
from genpred_cli.covariance.single_step import SingleStep
from genpred_cli.covariance.sparse import GivenInverse
from genpred_cli.covariance.structure import NoSuchModel
from genpred_cli.genotypes.dense import DenseGenotypes
from genpred_cli.genotypes.matrix import Coding
from genpred_cli.genotypes.packed import PackedGenotypes
from genpred_cli.genotypes.packing import pack
from genpred_cli.linalg import blocks
from genpred_cli.machine import threads
from genpred_cli.model.terms import Model, RandomEffect, Records, Role, Term
from genpred_cli.pedigree.imputation import Imputation
from genpred_cli.pedigree.inbreeding import inbreeding, mendelian_variances
from genpred_cli.pedigree.relationship import Relationship
from genpred_cli.sssnp.equations import Equations
from genpred_cli.sssnp.problem import Problem
from genpred_cli.sssnp.solution import iterate, solution_of
from genpred_cli.sssnp.systems import FormSystem, RecordSystem
from tests.sssnp.herd import random_covariance, random_pedigree
from tests.twins import single_step as twin

SIZE, ROWS = 25, 150


def single_step(blend):
    rng = np.random.default_rng(0)
    (sire, dam), genotyped, z = random_pedigree(rng, SIZE), rng.permutation(SIZE)[:9], rng.normal(size=(9, 12)) / 4
    pedigree, a = (
        Relationship(sire, dam, mendelian_variances(sire, dam, inbreeding(sire, dam))),
        twin.tabular(sire, dam),
    )
    g = blend.markers * z @ z.T + blend.polygenic * a[np.ix_(genotyped, genotyped)] + blend.identity * np.eye(9)
    structure = SingleStep(Genomic(Imputation(pedigree, genotyped), DenseGenotypes.from_scores(z), blend))
    return structure, twin.combined(a, genotyped, g + blend.constant)


@pytest.mark.parametrize("name", ["original", "1", "2", "3", "4", "5", "6"])
def test_every_form_decomposes_h(name):
    structure, h = single_step(Blend(0.7, 0.2, 0.3, 0.05))
    form = structure.form(name)
    m, precision = form.expand(np.eye(form.size)), form.precision(np.eye(form.size))
    assert form.size == structure.form_size(name)
    assert_allclose(m @ np.linalg.solve(precision, m.T), h, atol=1e-12)
    assert_allclose(form.reduce(np.eye(SIZE)), m.T, atol=1e-12)
    assert_allclose(form.precision_diagonal(), np.diag(precision))
    assert_allclose(structure.covariance(np.eye(SIZE)), h, atol=1e-12)


def test_a_negative_constant_is_refused_exactly_when_g_is_indefinite():
    structure, _ = single_step(Blend(0.7, 0.2))
    limit = -1 / np.linalg.inv(structure.genomic.covariance(np.eye(9))).sum()
    assert np.linalg.eigvalsh(single_step(Blend(0.7, 0.2, 0.99 * limit))[1])[0] > 0
    with pytest.raises(NoSuchModel, match="negative eigenvalue"):
        single_step(Blend(0.7, 0.2, 1.01 * limit))


@pytest.mark.parametrize("make", [RecordSystem, lambda equations: FormSystem(equations, "6", "diagonal")])
@pytest.mark.parametrize(("fixed", "random"), [(0, 2), (1, 2), (1, 0)])
def test_blocks_of_records_without_a_mean_with_a_singular_matrix_and_a_given_inverse(make, fixed, random, monkeypatch):
    monkeypatch.setattr(blocks, "_ELEMENTS_PER_THREAD", 1)  # so that even these few rows are shared out
    monkeypatch.setattr(threads, "_count", 3)
    rng, both = np.random.default_rng(1), np.ones(2, bool)
    levels, names = rng.integers(-1, [[3], [SIZE], [6]], (3, ROWS)), np.arange(SIZE).astype(object)
    terms = [Term("x", names[:size], level, both) for size, level in zip((3, SIZE, 6), levels, strict=True)]
    incidence = [twin.by_observation([np.eye(len(term.levels) + 1)[term.level, :-1]], 2) for term in terms]
    (structure, h), k = single_step(Blend(0.9, 0.1)), random_covariance(rng, 6)
    variances = {
        "a": np.array([[1.0, 2], [2, 4]]),
        "b": random_covariance(rng, 2),
        "residual": random_covariance(rng, 2),
    }
    values = rng.normal(size=(2 * ROWS, 3)) * [1, 1e-9, 0]
    given = GivenInverse(sparse.csr_array(np.linalg.inv(k)))
    effects = (RandomEffect("a", (terms[1],), structure), RandomEffect("b", (terms[2],), given))[:random]
    problem = Problem(Model(Records(("y", "z"), np.zeros((ROWS, 2)), levels[1]), tuple(terms[:fixed]), effects))
    system = make(Equations(problem, variances))
    solution = solution_of(system, values, iterate(system, values, 1e-12).solution)

    dense = [(incidence[1], np.kron(h, variances["a"])), (incidence[2], np.kron(k, variances["b"]))][:random]
    x, r = incidence[0][:, : 6 * fixed], np.kron(np.eye(ROWS), variances["residual"])
    for column, y in enumerate(values.T):
        fitted, _, duals = twin.blup(y, x, x[:, :0], dense, r)
        tolerance = 1e-9 * abs(y).max()
        assert_allclose(x @ np.stack(solution.fixed, 1)[..., column].ravel(), fitted, atol=tolerance)
        for name, (_, covariance), dual in zip("ab", dense, duals, strict=False):
            assert_allclose(solution.random[name][..., column].ravel(), covariance @ dual, atol=tolerance)


@pytest.mark.parametrize("traits", [1, 5, 6, 11])
def test_single_precision_in_the_genotypes_leaves_the_solution_exact(traits, monkeypatch):
    monkeypatch.setattr(genomic, "_MANY_CALLS", 0)
    monkeypatch.setattr(PackedGenotypes, "gains_from_single_precision", True)
    rng, size, all_traits = np.random.default_rng(2), 90, np.ones(traits, bool)
    (sire, dam), genotyped = random_pedigree(rng, size), rng.permutation(size)[:70]
    calls, a = rng.integers(3, size=(70, 150), dtype=np.uint8), twin.tabular(sire, dam)
    scores = PackedGenotypes(pack(calls), 150, Coding.centred(calls.mean(axis=0), 0.1))
    pedigree = Relationship(sire, dam, mendelian_variances(sire, dam, inbreeding(sire, dam)))
    z = 0.1 * (calls - calls.mean(axis=0))
    h = twin.combined(a, genotyped, 0.9 * z @ z.T + 0.1 * a[np.ix_(genotyped, genotyped)])
    names, y = np.arange(size).astype(object), rng.normal(size=(size, traits))
    mean = Term("mean", names[:1], np.zeros(size, int), all_traits)
    structure = SingleStep(Genomic(Imputation(pedigree, genotyped), scores, Blend(0.9, 0.1)))
    genetic = RandomEffect("genetic", (Term("genetic", names, np.arange(size), all_traits),), structure, Role.GENETIC)
    problem = Problem(Model(Records(tuple(map(str, range(traits))), y, np.arange(size)), (mean,), (genetic,)))
    variances = {name: random_covariance(rng, traits) + np.eye(traits) for name in ("genetic", "residual")}
    system = RecordSystem(Equations(problem, variances))
    state = iterate(system, problem.values, 1e-11)
    x, prior = np.tile(np.eye(traits), (size, 1)), np.kron(h, variances["genetic"])
    effects, r = [(np.eye(y.size), prior)], np.kron(np.eye(size), variances["residual"])
    _, _, (dual,) = twin.blup(y.ravel(), x, x[:, :0], effects, r)
    assert state.recheck > 0  # so the products were the quick ones to the end
    found = solution_of(system, problem.values, state.solution).random["genetic"]
    assert_allclose(found.ravel(), prior @ dual, atol=1e-9)
