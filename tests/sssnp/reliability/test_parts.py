"""Each formula of the approximation, on a case where it is exact."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import yaml
from numpy.testing import assert_allclose

from benchmarks.reliability_models import MODELS
from genpred_cli.covariance.genomic import Blend, Genomic
from genpred_cli.covariance.single_step import SingleStep
from genpred_cli.genotypes.dense import DenseGenotypes
from genpred_cli.pedigree.relationship import Relationship
from genpred_cli.progress import SILENT
from genpred_cli.sssnp.equations import Equations
from genpred_cli.sssnp.problem import Problem
from genpred_cli.sssnp.reliability import calibration, genomic, single_step
from genpred_cli.sssnp.reliability.approximate import approximate_reliabilities
from genpred_cli.sssnp.reliability.information import Information, information_of
from genpred_cli.sssnp.reliability.propagation import DAM, SIRE, Propagation
from genpred_cli.sssnp.reliability.sketch import sketch
from genpred_cli.sssnp.reliability.terms import record_terms
from genpred_cli.sssnp.systems import RecordSystem
from tests.sssnp.herd import Herd, random_covariance
from tests.sssnp.jobs import Job
from tests.twins import single_step as twin


def loaded(directory, parents, records, model, variances):
    """Ids count from 1, and 0 is unknown."""
    pl.DataFrame({"id": range(1, len(parents) + 1), "sire": parents[:, 0], "dam": parents[:, 1]}).write_csv(
        directory / "pedigree.csv"
    )
    pl.DataFrame(records).write_csv(directory / "records.csv")
    job = {"data": "records.csv", "pedigree": "pedigree.csv", "model": model, "variances": variances}
    (directory / "params.yml").write_text(yaml.safe_dump(job))
    return Job.load(directory)


def without_loops(rng, matings):
    """Each mating is of someone with a new founder, with itself or with an unknown mate."""
    parents = [(0, 0)]
    for _ in range(matings):
        known = rng.integers(len(parents)) + 1
        parents.append((0, 0))
        mate = rng.choice([len(parents), known, 0], p=[0.7, 0.15, 0.15])
        parents += [rng.permutation([known, mate])] * rng.integers(1, 4)
    return np.array(parents)


@pytest.mark.parametrize("reverse", [False, True], ids=["direct first", "maternal first and renamed"])
@pytest.mark.parametrize("seed", range(3))
def test_a_maternal_model_is_exact_without_loops_and_fixed_effects(tmp_path, seed, reverse):
    rng = np.random.default_rng(seed)
    parents = without_loops(rng, 15)
    ids = rng.choice(np.flatnonzero(parents[:, 1]), 90) + 1
    records = {"id": ids, "dam": parents[ids - 1, 1], "y": rng.normal(size=90), "w": rng.uniform(0.5, 2, 90)}
    records["z"] = np.where(rng.random(90) < 0.3, np.nan, rng.normal(size=90))
    random = ["dam", {"name": "permanent", "class": "id"}]
    model = {"traits": ["y", "z"], "weight": ["w", "w"], "maternal": True, "random": random}
    sizes = {"genetic": 4, "dam": 2, "permanent": 2, "residual": 2}
    variances = {name: random_covariance(rng, size).tolist() for name, size in sizes.items()}
    job = loaded(tmp_path, parents, records, model, variances)
    model = job.problem.model
    pedigree = model.genetic.structure.pedigree
    if reverse:
        terms = tuple(replace(term, name=f"t{k}") for k, term in enumerate(model.genetic.terms[::-1]))
        effects = (*model.environmental[::-1], replace(model.genetic, terms=terms))
        job = replace(job, problem=Problem(replace(model, effects=effects)))
    z, a = job.twin.effects["genetic"]
    prior = np.kron(a, job.variances["genetic"])
    expected = np.diag(prior - prior @ z.T @ np.linalg.solve(job.twin.covariance(job.variances), z @ prior))
    equations = Equations(job.problem, job.variances)
    job.problem.model = replace(job.problem.model, fixed=())
    information = information_of(
        job.problem, record_terms(equations, pedigree.dam), job.variances["residual"], pedigree
    )
    propagation = Propagation(pedigree, information, 4)
    propagation.run(12)
    loadings = equations.loadings[job.problem.genetic]
    assert_allclose(np.einsum("cf,ifg,cg->ic", loadings, propagation.genetic_pev, loadings).ravel(), expected, 1e-7)


def test_a_level_shares_its_error_among_a_family(tmp_path):
    """One herd has 3 and 5 progeny of two sires, of whom the first two are full sibs."""
    parents = np.array([(0, 0)] * 3 + [(1, 3)] * 2 + [(1, 0)] + [(2, 0)] * 5)
    records = {"id": np.arange(4, 12), "y": np.arange(8.0)}
    job = loaded(tmp_path, parents, records, {"traits": ["y"]}, {"genetic": 1, "residual": 2})
    pedigree = job.problem.model.genetic.structure.pedigree
    terms = record_terms(Equations(job.problem, job.variances), pedigree.dam)
    information = information_of(job.problem, terms, job.variances["residual"], pedigree)
    first = job.problem.model.records.individual[0]
    found = [information.given_parents[first], *information.for_parents[[SIRE, DAM], first]]
    contemporary = 2 + 0.6
    assert_allclose(np.ravel(found), [1 / (2 + contemporary * n / (8 - n)) for n in (1, 3, 2)], 1e-5)


@pytest.mark.parametrize("ploidy", [2, 4])
def test_without_records_the_pev_of_inbred_individuals_is_their_prior(ploidy):
    sire, dam = np.array([[-1, -1, 0, 0, 2, 2, 4, 6, 4], [-1, -1, 1, 1, 3, 3, 5, 6, 7]], np.int32)
    pedigree = Relationship.of(sire, dam, ploidy)
    propagation = Propagation(pedigree, Information(np.zeros((9, 1, 1)), np.zeros((2, 9, 1, 1)), np.zeros((0, 1))), 1)
    propagation.run(1)
    assert_allclose(propagation.pev.ravel(), np.diag(pedigree.covariance(np.eye(9))))


def test_the_genomic_model_leaves_out_each_weight(tmp_path):
    Herd(tuning="after_blending").write(tmp_path)
    structure = Job.load(tmp_path).problem.effects[0].structure.genomic
    precision = np.linalg.inv(structure.covariance(np.eye(14)))
    weights = np.random.default_rng(0).uniform(0, 3, 14)
    expected = [np.linalg.inv(precision + np.diag(weights * (np.arange(14) != i)))[i, i] for i in range(14)]
    assert_allclose(genomic.GenomicModel(structure, 1).pev_without_weight(weights), expected, 1e-6)


def test_the_diagonal_of_h(tmp_path):
    Herd(tuning="after_blending").write(tmp_path)
    structure = Job.load(tmp_path).problem.model.genetic.structure
    found = single_step._exact_diagonal(structure.genomic, genomic.GenomicModel(structure.genomic, 1).features)
    assert_allclose(found, np.diag(structure.covariance(np.eye(structure.size))), 1e-6)


def test_the_information_from_a_parent_without_genotype():
    """Sire 0 has the information 2, and three progeny that are genotyped. Dense algebra gives what they learn."""
    pedigree = Relationship.of(np.array([-1, 0, 0, 0], np.int32), np.full(4, -1, np.int32))
    records = np.array([2.0, 0, 0, 0]).reshape(4, 1, 1)
    propagation = Propagation(pedigree, Information(records, np.zeros((2, 4, 1, 1)), np.zeros((0, 1))), 1)
    propagation.cut_off(np.arange(1, 4))
    covariance = twin.tabular(pedigree.sire, pedigree.dam) - 0.25 * np.outer([1, 0.5, 0.5, 0.5], [1, 0.5, 0.5, 0.5])
    slopes = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    on_their_mean = slopes.sum() ** 2 / (1 / 2 + covariance[0, 0] - slopes @ covariance[1:, 0])
    assert single_step._from_parents(propagation, np.arange(1, 4)).sum() == pytest.approx(0.75**2 * on_their_mean)


def test_sampling_corrects_a_wrong_guess_with_a_negative_constant_in_g(tmp_path, monkeypatch):
    monkeypatch.setattr(calibration, "_STANDARD_ERROR", 0)
    monkeypatch.setattr(calibration, "_MOST_DRAWS", 2048)
    Herd(genotyped=30, random=True).write(tmp_path)
    job = Job.load(tmp_path)
    untuned = job.problem.effects[0].structure
    scores = 0.5 + np.random.default_rng(0).normal(size=(30, 50)) / 2  # not centred, so G has room to lose a constant
    shifted = Genomic(untuned.genomic.imputation, DenseGenotypes.from_scores(scores), Blend(1 / 25, 0.2, -0.2))
    model = job.problem.model
    effects = (replace(model.genetic, structure=SingleStep(shifted)), *model.environmental)
    job = replace(job, problem=Problem(replace(model, effects=effects)))
    prior, pev = job.twin.prediction(job.variances, "genetic")
    exact = 1 - pev / prior
    system = RecordSystem(Equations(job.problem, job.variances))
    diagonal = prior[:, 0] / job.variances["genetic"][0, 0]
    found = calibration.calibrated(system, 1.4 * exact[None], np.ones((1, 1)), diagonal, np.zeros(36, bool), 1, SILENT)
    assert abs(found - exact).mean() < 0.01


def test_repeated_records_and_a_random_level_that_two_traits_share(tmp_path):
    """Three unrelated individuals have two records each, all in one block."""
    records = {"id": np.repeat([1, 2, 3], 2), "block": ["b"] * 6, "y": np.arange(6.0), "z": np.arange(6.0) ** 2}
    correlated = np.array([[1, 0.5], [0.5, 1]])
    variances = {"genetic": correlated.tolist(), "block": correlated.tolist(), "residual": (2 * correlated).tolist()}
    job = loaded(
        tmp_path,
        np.array([(0, 0), (0, 0), (0, 0), (1, 2)]),
        records,
        {"traits": ["y", "z"], "random": ["block"]},
        variances,
    )
    pedigree = job.problem.model.genetic.structure.pedigree
    terms = record_terms(Equations(job.problem, job.variances), pedigree.dam)
    job.problem.model = replace(job.problem.model, fixed=())
    information = information_of(job.problem, terms, job.variances["residual"], pedigree)
    block_pev = 1 / (1 + 2 / (2 / 2 + 0.6))  # given the means of the two others
    first = job.problem.model.records.individual[0]
    assert_allclose(information.given_parents[first], np.eye(2) / (2 / 2 + block_pev), atol=1e-9)


def test_a_foster_dam_has_the_records_that_she_reared(tmp_path):
    parents = np.array([(0, 0)] * 3 + [(0, 1), (0, 1), (0, 2)])
    records = {"id": [4, 5, 6], "nurse": [1, 1, 3], "y": [1.0, 2.0, 4.0]}
    variances = {"genetic": np.eye(2).tolist(), "residual": 1}
    job = loaded(tmp_path, parents, records, {"traits": ["y"], "maternal": "nurse"}, variances)
    terms = record_terms(Equations(job.problem, job.variances), job.problem.effects[0].structure.pedigree.dam)
    assert [part.covariates.ravel().tolist() for part in terms.maternal + terms.unrelated] == [[1, 1, 0], [0, 0, 1]]


def test_the_genotyped_pass_on_their_markers_but_not_to_each_other():
    """Founder 0 is not genotyped. Its progeny 1 is, and so is 2, a progeny of 1. Only those two have records."""
    pedigree = Relationship.of(np.array([-1, 0, 1], np.int32), np.full(3, -1, np.int32))
    records = np.array([0.0, 1, 2]).reshape(3, 1, 1)
    propagation = Propagation(pedigree, Information(records, np.array([records] * 2), np.zeros((0, 1))), 1)
    propagation.cut_off(np.array([1, 2]))
    propagation.run(1)
    propagation.set_genomic_pev(np.array([1, 2]), np.array([[0.25], [0.5]]))
    propagation.run(2)
    # The markers add 1 / 0.25 - 1 to the information of individual 1.
    founder = 1 / (1 + 0.25 / (0.75 + 1 / (3 + 1)))
    assert_allclose(propagation.pev.ravel(), [founder, 1 / (4 + 1), 1 / (2 + 2)])
    assert_allclose(propagation.descended(np.array([1]), np.ones(1)), [0, 1, 0])
    propagation.is_genotyped[2] = False
    assert_allclose(propagation.descended(np.array([1]), np.ones(1)), [0, 1, 0.25])


@pytest.mark.parametrize("columns", [4096, 90], ids=["a root of G", "a sketch and an approximate diagonal"])
def test_all_steps_on_a_small_population_that_has_drifted(tmp_path, monkeypatch, columns):
    monkeypatch.setattr(genomic, "COLUMNS", columns)
    replace(MODELS["animal-genotyped"], births=60, herds=2, sires=4, markers=200).write(tmp_path)
    job = Job.load(tmp_path)
    prior, pev = job.twin.prediction(job.variances, "genetic")
    found = approximate_reliabilities(Equations(job.problem, job.variances), job.variances["residual"])
    genotyped = job.problem.effects[0].structure.genomic.imputation.genotyped
    errors = abs(found - (1 - pev / prior))
    assert errors.mean() < 0.02
    assert errors[genotyped].mean() < (0.02 if columns > len(genotyped) else 0.03)  # the sketch is very coarse


def test_a_sketch_has_the_diagonal_and_the_relationships_of_g(tmp_path):
    Herd(tuning="after_blending", polygenic=0.5).write(tmp_path)
    structure = Job.load(tmp_path).problem.effects[0].structure.genomic
    g = structure.covariance(np.eye(14))
    features, diagonal = sketch(structure, 4096, np.random.default_rng(0))
    assert_allclose(diagonal, np.diag(g), 1e-5)
    assert_allclose(features @ features.T + structure.blend.constant, g, atol=0.05)


def test_a_sketch_is_scaled_to_the_degrees_of_freedom(tmp_path):
    Herd().write(tmp_path)
    eigenvalues = np.linspace(0.1, 3, 50)
    scale = genomic.GenomicModel(Job.load(tmp_path).problem.effects[0].structure.genomic, 1)._scale(
        np.diag(eigenvalues), 38
    )
    assert (scale * eigenvalues / (1 + scale * eigenvalues)).sum() == pytest.approx(38, abs=0.5)
