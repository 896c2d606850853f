"""genpred sssnp: from the parameters, the data set and the model to the engine's equations, and their solution."""

from collections.abc import Mapping
from dataclasses import replace

from genpred_cli.arrays import Floats
from genpred_cli.dataset.assembly import Dataset
from genpred_cli.dataset.model import responses_of
from genpred_cli.dataset.variances import given_variances
from genpred_cli.findings import Findings
from genpred_cli.fitting.sssnp.estimation import bytes_of_estimation, estimated, placeholder_variances, with_estimates
from genpred_cli.fitting.sssnp.memory import approximation_bytes, dense_bytes, iteration_bytes
from genpred_cli.fitting.sssnp.ploidy import report_ploidy
from genpred_cli.fitting.sssnp.relationships import Relationships, relationships_of, warn_of_inbred_lines
from genpred_cli.fitting.sssnp.reliability import plan_reliabilities, with_reliabilities
from genpred_cli.fitting.sssnp.result import report_confounding, result_of
from genpred_cli.fitting.sssnp.solving import ALWAYS_WORKS, check_method, method_of, solved, unknowns
from genpred_cli.fitting.sssnp.unknown_parents import warn_of_unknown_parents
from genpred_cli.fitting.start import read_start
from genpred_cli.linalg.cholesky import factoriser
from genpred_cli.machine.heap import recycled_memory
from genpred_cli.machine.memory import require_memory
from genpred_cli.machine.threads import serial_blas
from genpred_cli.model.terms import Model
from genpred_cli.params.schema import Params
from genpred_cli.progress import SILENT, Progress
from genpred_cli.results.record import Result
from genpred_cli.sssnp.equations import Equations
from genpred_cli.sssnp.problem import Problem
from genpred_cli.wording import examples


@recycled_memory()
def fit(params: Params, dataset: Dataset, model: Model, findings: Findings, progress: Progress) -> Result:
    given, estimates = given_variances(params, model, responses_of(model)), None
    start = read_start(params, dataset.individuals, model, progress)
    variances = placeholder_variances(model) if given.estimate else given.matrices
    with serial_blas():
        relationships, equations = _set_up(params, dataset, model, variances, findings, progress)
    explicit = plan_reliabilities(params, equations)
    if given.estimate:
        initial = {**(start.variances if start else {}), **given.matrices}
        estimates = estimated(params, equations.problem, initial, findings, progress)
        variances = estimates.variances
        equations = Equations(equations.problem, variances)
    solution, convergence = solved(params, equations, start, progress)
    form, preconditioner = method_of(params)
    choices = {"mme": form, "preconditioner": preconditioner, "factoriser": factoriser()}
    if relationships.tuning:
        choices["tuning"] = relationships.tuning
    result = result_of(equations, solution, relationships, dataset, variances, convergence, unknowns(equations, form))
    result = replace(result, choices=choices)
    if estimates:
        result = with_estimates(result, model, estimates)
    warn_of_unknown_parents(dataset, relationships, model.records.traits, solution, findings)
    warn_of_inbred_lines(relationships, dataset.genotyped, result.genetic_parameters, findings)
    return with_reliabilities(result, params, equations, explicit, progress)


def preflight(params: Params, dataset: Dataset, model: Model, findings: Findings) -> int:
    """Refuse what `fit` would refuse before it iterates, and return the bytes that it needs beyond the data set."""
    given = given_variances(params, model, responses_of(model))
    variances = placeholder_variances(model) if given.estimate else given.matrices
    relationships, equations = _set_up(params, dataset, model, variances, findings, SILENT)
    warn_of_inbred_lines(relationships, dataset.genotyped, (), findings)
    explicit = plan_reliabilities(params, equations)
    estimation = bytes_of_estimation(params, equations.problem) if given.estimate else 0
    reliabilities = explicit.bytes if explicit else approximation_bytes(params, dataset, model)
    afterwards = dense_bytes(params, dataset) + reliabilities
    return iteration_bytes(model, _markers(dataset)) + max(estimation, afterwards)


def _set_up(
    params: Params,
    dataset: Dataset,
    model: Model,
    variances: Mapping[str, Floats],
    findings: Findings,
    progress: Progress,
) -> tuple[Relationships, Equations]:
    require_memory(dense_bytes(params, dataset), f"the dense G of form '{params.solver.mme}'", ALWAYS_WORKS)
    remedy = "Fit fewer traits or regression terms at a time, or ask for more memory."
    require_memory(iteration_bytes(model, _markers(dataset)), "the equations", remedy)
    report_ploidy(dataset, findings, progress)
    relationships = relationships_of(params, dataset, progress)
    check_method(params, relationships.structure)
    equations = Equations(Problem(model, {"genetic": relationships.structure}, relationships.bases), variances)
    if explained := [model.records.traits[trait] for trait in equations.explained_traits()]:
        problem = f"The fixed effects explain {examples(explained, 10)} wholly, which leaves nothing to evaluate."
        remedy = "Remove the trait, or the effect that has a level for each record or is computed from the trait."
        raise params.error("model.fixed", problem, remedy)
    report_confounding(equations, relationships, findings, progress)
    return relationships, equations


def _markers(dataset: Dataset) -> int:
    return dataset.genotyped.matrix.shape[1] if dataset.genotyped else 0
