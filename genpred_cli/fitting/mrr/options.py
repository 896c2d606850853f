"""From the parameter file to the options of `mrr`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from genpred_cli.covariance.structure import Structure
from genpred_cli.dataset.assembly import Dataset
from genpred_cli.dataset.variances import given_variances
from genpred_cli.findings import Findings
from genpred_cli.fitting.start import Start
from genpred_cli.model.terms import Model, RandomEffect
from genpred_cli.mrr.options import Options, default_tolerance, eigenvectors_pay, tightened
from genpred_cli.mrr.sparse_shrinkage import is_sparse
from genpred_cli.mrr.trial import Trial
from genpred_cli.params.schema import Params
from genpred_cli.results.record import Response
from genpred_cli.wording import counted


def options_of(
    params: Params, genetic: RandomEffect, model: Model, responses: Sequence[Response], findings: Findings
) -> Options:
    pattern, structure, solver = genetic.pattern, genetic.structure, params.solver
    assert pattern.kind != "known"
    given = given_variances(params, model, responses)
    if structure.markers is None and solver.eigen is False:
        problem = f"mrr fits {structure.name} through its eigenvectors."
        raise params.error("solver.eigen", problem, "Remove 'eigen: false', or fit markers with 'kernel: linear'.")
    factors = pattern.factors or (2 if len(responses) >= 6 else 1)
    if pattern.kind == "factor" and pattern.factors and factors >= len(responses):
        problem = f"'factors: {factors}' is too many for {len(responses)} responses."
        raise params.error("model.factors", problem, "Use fewer factors, or 'covariance: unstructured'.")
    if pattern.kind == "compound" and model.records.environment is None:
        findings.warn(
            "'covariance: compound' acts among the environments of a trait, and the model has no 'environment'. "
            "The covariances between traits are unstructured."
        )
    if not given.estimate and pattern.kind not in ("auto", "unstructured"):
        findings.warn(f"'covariance: {pattern.kind}' has no effect: the variances are given, and used as they are.")
    univariate = given.estimate and pattern.kind == "diagonal" and not params.given("model.residuals")
    by_marker = solver.order == "fixed"
    options = Options(
        method="pegs" if solver.method == "pegs" else "thgs",
        covariance=pattern.kind,
        factors=factors,
        correlated_residuals=model.residual.kind not in ("diagonal", "known") and not univariate,
        eigen=_eigenvectors(params, structure),
        update=solver.update if solver.update != "auto" else "joint" if by_marker else "conjugate",
        random_order=not by_marker,
        genetic=given.matrices.get(genetic.name),
        residual=given.matrices.get("residual"),
        nongenetic={one.name: given.matrices[one.name] for one in model.environmental if one.name in given.matrices},
        known_residual=model.residual.kind == "known",
        estimate=given.estimate,
        max_iterations=solver.max_iterations,
        seed=solver.seed,
    )
    return replace(options, tolerance=solver.tolerance or default_tolerance(options, len(responses)))


def is_automatic(params: Params, options: Options) -> bool:
    """`solver.method: auto` is THGS as it stands wherever the paper's own steps are asked for."""
    of_paper = params.solver.eigen is False or options.update != "conjugate" or params.given("solver.order")
    return params.solver.method == "auto" and not of_paper


def for_design(options: Options, params: Params, trial: Trial) -> Options:
    """`solver.method: auto` allows for responses with few of the lines."""
    solver = params.solver
    if not (is_automatic(params, options) and options.estimate and options.covariance in ("auto", "factor")):
        return options
    options = replace(options, sparse=is_sparse(trial))
    return replace(options, tolerance=solver.tolerance or default_tolerance(options, trial.shape[1]))


def for_known_variances(options: Options, params: Params, trial: Trial, structure: Structure) -> Options:
    if options.estimate or params.solver.tolerance or options.genetic is None or options.residual is None:
        return options
    replication = structure.variance * trial.mean_weight * trial.replication
    tolerance = default_tolerance(options, trial.shape[1])
    return replace(options, tolerance=tightened(tolerance, options.genetic, options.residual, replication))


def started(
    options: Options, start: Start, dataset: Dataset, responses: Sequence[Response], genetic: RandomEffect
) -> Options:
    structure = genetic.structure
    if structure.markers is None or dataset.genotyped is None:
        options = replace(options, guess=np.nan_to_num(start.breeding_values([one.name for one in responses])))
    elif (effects := start.marker_effects(dataset.genotyped.markers, responses)) is not None:
        scale = structure.markers.coding.scale
        effects = np.pad(effects, ((0, len(scale) - len(effects)), (0, 0)))  # for individuals without genotypes
        options = replace(options, guess=effects / np.where(scale > 0, scale, np.inf)[:, None])
    if options.genetic is None and options.residual is None:
        options = replace(options, nongenetic={**start.variances, **options.nongenetic})
        return replace(options, genetic=start.variances.get(genetic.name), residual=start.variances.get("residual"))
    return options


def _eigenvectors(params: Params, structure: Structure) -> Literal["all", "leading", "none"]:
    wanted = params.solver.eigen
    if wanted is True or structure.markers is None or (wanted and eigenvectors_pay(*structure.markers.shape)):
        return "all"
    return "leading" if wanted and params.solver.method != "pegs" else "none"


def route(options: Options, responses: int, structure: Structure) -> str:
    method = options.method.upper() if options.estimate else "Given variances"
    columns = f"eigenvectors of {structure.name}"
    if structure.markers and options.eigen != "all":
        columns = counted(structure.markers.shape[1], "marker")
        columns += " and their leading eigenvectors" * (options.eigen == "leading" and options.estimate)
    update = "all updated at once by preconditioned conjugate gradients"
    if options.update != "conjugate":
        update = f"by {options.update} Gauss-Seidel in {'random' if options.random_order else 'fixed'} order"
    pattern = f"; covariance: {options.covariance}" if options.estimate and responses > 1 else ""
    pattern += ", shrunk as for a sparse trial, since some responses have few of the lines" * options.sparse
    return f"{method} for {counted(responses, 'response')} on {columns}, {update}{pattern}."
