"""Every route and the optimum itself against the dense twin."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from genpred_cli.covariance.genomic import Blend
from genpred_cli.covariance.single_step import SingleStep
from genpred_cli.dataset.assembly import load_dataset
from genpred_cli.dataset.model import build_model
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.fitting.sssnp.memory import iteration_bytes
from genpred_cli.fitting.sssnp.run import preflight
from genpred_cli.params.load import load_params
from genpred_cli.progress import SILENT
from genpred_cli.sssnp.problem import Problem
from genpred_cli.sssnp.reml.estimate import Options, estimate, estimation_bytes
from genpred_cli.sssnp.reml.parameters import Parameters
from genpred_cli.sssnp.reml.routes import best_offer
from genpred_cli.sssnp.reml.sampled import SampledRoute
from tests.sssnp.herd import Herd
from tests.sssnp.jobs import Job

FEATURES = ("weights", "random", "maternal", "regression", "groups", "j_factor")
HERDS = {
    "single step": Herd(),
    "pedigree": Herd(genotyped=0, traits=3),
    "singular G": Herd(polygenic=0.0, traits=2),
    "no pedigree": Herd(pedigree=False, genotyped=36, polygenic=0.0, weights=True),
    "everything": Herd(traits=2, tuning="before_blending", **dict.fromkeys(FEATURES, True)),
}


def job_of(herd, directory):
    herd.write(directory)
    return Job.load(directory).with_signal(herd.seed)


def elements(parameters):
    return [
        (own.name, own.used[i], own.used[j])
        for own in parameters.components
        for i, j in zip(own.rows, own.columns, strict=True)
    ]


def assert_point_matches(job, name):
    parameters, twin = Parameters(job.problem), job.twin
    (route,) = best_offer(parameters, 1, name).build()
    vectors = parameters.start(job.variances), parameters.start({})
    point, other = map(route.point, vectors)
    variances, ones = parameters.variances(vectors[0]), parameters.variances(np.ones(parameters.size))
    units = np.array([ones[name][i, j] for name, i, j in elements(parameters)])
    score, information = twin.derivatives(variances, elements(parameters))
    assert_allclose(point.score, units * score, atol=1e-4)
    assert_allclose(point.information, np.outer(units, units) * information, rtol=1e-5, atol=1e-4)
    gain = twin.log_likelihood(variances) - twin.log_likelihood(parameters.variances(vectors[1]))
    assert point.log_likelihood - other.log_likelihood == pytest.approx(gain, abs=1e-5)
    return point.log_likelihood


@pytest.mark.parametrize("herd", HERDS.values(), ids=HERDS)
def test_exact_routes_give_the_likelihood_and_its_derivatives(tmp_path, herd):
    job = job_of(herd, tmp_path)
    assert assert_point_matches(job, "sparse") == pytest.approx(assert_point_matches(job, "dense"), abs=1e-4)


@pytest.mark.parametrize("herd", [Herd(weights=True, groups=True), Herd(traits=3, polygenic=0.0, j_factor=True)])
def test_eigenvectors_serve_balanced_records(tmp_path, herd):
    job = job_of(herd, tmp_path)
    job = job.with_values(np.zeros(job.problem.observed.shape)).with_signal()
    assert assert_point_matches(job, "eigenvectors") == pytest.approx(assert_point_matches(job, "dense"), abs=1e-6)


@pytest.mark.parametrize("constant", [0.1, -0.03])
def test_sampled_traces_are_unbiased(tmp_path, constant):
    job = job_of(Herd(traits=2, weights=True, random=True, maternal=True, groups=True, half=True), tmp_path)
    genetic, *others = job.problem.model.effects
    shifted = SingleStep(replace(genetic.structure.genomic, blend=Blend(0.8, 0.2, constant, 0.01)))
    parameters = Parameters(Problem(replace(job.problem.model, effects=(replace(genetic, structure=shifted), *others))))
    vector = parameters.start(job.variances)
    exact, sampled = best_offer(parameters, 1, "dense").build()[0], SampledRoute(parameters, 1600, 0.1, 1)
    expected, found = exact.point(vector), sampled.point(vector)
    assert found.log_likelihood is None
    assert_allclose(found.information, expected.information, atol=1e-3 * expected.information.max())
    assert (abs(found.score - expected.score) < 0.15 * np.sqrt(np.diag(expected.information))).all()


def assert_is_maximum(job, estimates):
    """The score is zero along the boundary, and no direction into the space gains."""
    assert estimates.converged
    for name, matrix in estimates.matrices.items():
        pairs = list(zip(*np.nonzero(np.tril(matrix.free)), strict=True))
        gradient = np.zeros(matrix.values.shape)
        for (i, j), score in zip(
            pairs, job.twin.derivatives(estimates.variances, [(name, *p) for p in pairs])[0], strict=True
        ):
            gradient[i, j] += score / 2
            gradient[j, i] += score / 2
        assert_allclose(gradient @ matrix.values, 0, atol=5e-3)
        assert np.linalg.eigvalsh(gradient)[-1] < 5e-3


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from([*HERDS.values()]), st.sampled_from(["sparse", "dense"]))
def test_any_model_reaches_a_maximum(tmp_path_factory, seed, herd, route):
    job = job_of(replace(herd, seed=seed, tuning="none"), tmp_path_factory.mktemp("herd"))
    assert_is_maximum(job, estimate(job.problem, {}, Options(route=route)))


def test_single_step_matches_a_dense_search(tmp_path):
    from scipy.optimize import minimize

    job = job_of(Herd(), tmp_path)
    twin, estimates = job.twin, estimate(job.problem, {}, Options(route="sparse"))

    def variances(logarithms):
        return {"genetic": np.exp([[logarithms[0]]]), "residual": np.exp([[logarithms[1]]])}

    best = variances(minimize(lambda x: -twin.log_likelihood(variances(x)), [0, 0], tol=1e-9).x)
    errors = np.sqrt(np.diag(np.linalg.inv(twin.derivatives(best, [(name, 0, 0) for name in best])[1])))
    for (name, matrix), error in zip(estimates.matrices.items(), errors, strict=True):
        assert_allclose(matrix.values, best[name], rtol=1e-4)
        assert_allclose(matrix.errors, error, rtol=1e-3)


@pytest.mark.parametrize("route", ["sparse", "dense", "monte carlo"])
def test_units_and_offsets_change_nothing(tmp_path, route):
    job, units = job_of(Herd(traits=2, groups=True), tmp_path), np.array([1e-7, 1e6])
    moved = job.with_values((job.problem.model.records.values + np.array([1e6, 0])) * units)
    first, second = (estimate(own.problem, {}, Options(route=route)) for own in (job, moved))
    for name, matrix in first.matrices.items():
        scales = np.outer(units, units)
        assert_allclose(
            second.matrices[name].values / scales, matrix.values, atol=2e-3 if route == "monte carlo" else 1e-6
        )
        assert_allclose(second.matrices[name].errors / scales, matrix.errors, rtol=5e-3)


def test_any_start_leads_to_the_same_estimates(tmp_path):
    job = job_of(Herd(), tmp_path)
    expected = estimate(job.problem, {}, Options()).variances
    for genetic, residual in [(1e9, 1e9), (1e-9, 1e-9), (1e6, 1), (1, 1e6)]:
        found = estimate(job.problem, {"genetic": np.array([[genetic]]), "residual": np.array([[residual]])}, Options())
        assert_allclose([*found.variances.values()], [*expected.values()], rtol=1e-4)


def test_a_model_without_random_effects_gives_the_mean_square(tmp_path):
    job = job_of(Herd(genotyped=0), tmp_path)
    job = replace(job, problem=Problem(replace(job.problem.model, effects=())))
    twin = job.twin
    left = twin.y - twin.x @ np.linalg.lstsq(twin.x, twin.y)[0]
    for route in ("sparse", "dense"):
        found = estimate(job.problem, {}, Options(route=route)).variances["residual"]
        assert_allclose(found, left @ left / (len(left) - np.linalg.matrix_rank(twin.x)))


def test_memory_counts_the_route_that_would_be_taken(tmp_path, monkeypatch):
    Herd(traits=2).write(tmp_path)
    params = load_params(tmp_path / "params.yml", "sssnp", ["solver.estimate=true", "output.reliabilities=false"])
    dataset = load_dataset(params, "sssnp", Findings(), SILENT)
    model, problem = build_model(params, dataset, Findings()), Job.load(tmp_path).problem
    needed = estimation_bytes(problem, Options())
    assert needed >= 8 * problem.observed.sum() ** 2 / 4
    assert preflight(params, dataset, model, Findings()) == iteration_bytes(model) + int(needed)
    monkeypatch.setattr("genpred_cli.machine.memory.available_memory", lambda: 1000)
    with pytest.raises(InputError, match="memory for estimating the variances"):
        estimate(problem, {}, Options())


def test_free_memory_never_turns_an_exact_route_into_sampling(tmp_path, monkeypatch):
    Herd(traits=2).write(tmp_path)
    parameters = Parameters(Job.load(tmp_path).problem)
    exact = [best_offer(parameters, 1, name) for name in ("dense", "sparse")]
    least = min(exact, key=lambda offer: offer.bytes)
    monkeypatch.setattr("genpred_cli.sssnp.reml.routes.sampling_bytes", lambda *_: 1)
    for module in ("machine.memory", "sssnp.reml.routes"):
        monkeypatch.setattr(f"genpred_cli.{module}.available_memory", lambda: free)
    free = least.bytes + 1
    assert best_offer(parameters, 1, None).name == least.name
    free = least.bytes - 1
    with pytest.raises(InputError, match="Ask for more memory"):
        best_offer(parameters, 1, None)
    monkeypatch.setattr("genpred_cli.sssnp.reml.routes.MOST_BYTES", 1)
    assert best_offer(parameters, 1, None).name == "monte carlo"
