"""A translated BLUPF90 job on the engine of `sssnp`: variances, solutions, and their errors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.blupf90.translate.translation import Translation
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.fitting.blupf90.groups import BATCH, GroupEffects, GroupEquations
from genpred_cli.fitting.sssnp.estimation import report_estimates
from genpred_cli.fitting.sssnp.memory import iteration_bytes
from genpred_cli.fitting.sssnp.relationships import Relationships
from genpred_cli.fitting.sssnp.reliability import plan_reliabilities
from genpred_cli.fitting.sssnp.result import report_confounding
from genpred_cli.fitting.sssnp.solving import convergence_of
from genpred_cli.linalg.structures import Independent
from genpred_cli.machine.heap import recycled_memory
from genpred_cli.machine.memory import available_memory, require_memory
from genpred_cli.machine.threads import serial_blas
from genpred_cli.params.schema import Params
from genpred_cli.progress import Progress
from genpred_cli.results.record import Convergence
from genpred_cli.sssnp.equations import Equations
from genpred_cli.sssnp.explicit import Explicit
from genpred_cli.sssnp.reliability.approximate import approximate_reliabilities
from genpred_cli.sssnp.reliability.exact import ErrorVariances, error_variances, exact_reliabilities
from genpred_cli.sssnp.reml.estimate import MOST_ITERATIONS, Estimates, Options, estimate
from genpred_cli.sssnp.solution import Solution, iterate, solution_of
from genpred_cli.sssnp.systems import RecordSystem
from genpred_cli.wording import counted, examples

TOLERANCE = 1e-10
_ADVICE = "Check that the variances are of the size of the records' own."
_CONFOUNDED = "As groups are confounded, the animals' solutions may stand on another base than BLUPF90's."


@dataclass(frozen=True)
class Fit:
    equations: Equations
    variances: Mapping[str, Floats]
    solution: Solution
    convergence: Convergence
    estimates: Estimates | None
    errors: ErrorVariances | None = None
    reliabilities: Floats | None = None  # of the genetic effect, by genpred's definition: levels x coefficients


@recycled_memory()
def fit(translation: Translation, params: Params, findings: Findings, progress: Progress) -> Fit:
    """Of `params`, only `output.reliabilities` and the solver's settings count."""
    model, options, variances, estimates = translation.model, translation.job.options, translation.variances, None
    needed = iteration_bytes(model, len(translation.genomic.frequencies) if translation.genomic else 0)
    needed *= BATCH if translation.groups_apart else 1
    require_memory(needed, "the equations", "Fit fewer traits or effects at a time, or ask for more memory.")
    with serial_blas():
        equations = Equations(translation.problem(), variances)
    _report_confounding(equations, translation, findings, progress)
    explicit = _plan(equations, translation, params)
    if options.estimate:
        estimates = _estimate(equations, translation, findings, progress)
        variances = estimates.variances
        equations = Equations(equations.problem, variances)
    solution, convergence = _solve(equations, translation, params.solver.max_iterations, findings, progress)
    result = Fit(equations, variances, solution, convergence, estimates)
    if explicit is not None:
        progress.detail("Computing exact prediction error variances.")
        return _with_errors(result, explicit)
    if options.accuracies:
        findings.warn(
            options.accuracies[0].say("the equations are too large to invert, so accuracies are approximate.")
        )
        reliabilities = approximate_reliabilities(equations, variances["residual"], progress=progress)
        return replace(result, reliabilities=reliabilities)
    return result


def _solve(
    equations: Equations, translation: Translation, max_iterations: int, findings: Findings, progress: Progress
) -> tuple[Solution, Convergence]:
    system, problem, apart = RecordSystem(equations), equations.problem, None
    values = problem.values
    if groups := translation.groups_apart:
        progress.note(
            f"The groups are in inv(A) alone, which takes {counted(groups.size * equations.counts[0] + 2, 'solve')}. "
            "With OPTION exact_upg they are in all of inv(H), and it takes one."
        )
        with serial_blas():
            apart = GroupEquations(system, groups, TOLERANCE, max_iterations).solve(progress)
        _report_groups(apart, findings)
        of_groups = problem.effects[0].to_cells((apart.animals * problem.effects[0].in_model).reshape(-1, 1))
        values = values - of_groups * problem.observed.reshape(-1, 1)
    state = iterate(system, values, TOLERANCE, max_iterations, progress)
    solution = solution_of(system, values, state.solution)
    convergence = convergence_of(state, TOLERANCE, _ADVICE)
    if apart and not apart.converged:
        convergence = replace(convergence, converged=False)
    return apart.added_to(solution) if apart else solution, convergence


def _report_groups(effects: GroupEffects, findings: Findings) -> None:
    flaw = " Here those equations are not positive definite, so their solution is no BLUP." * effects.indefinite
    findings.warn(
        "The groups are in inv(A) alone, as BLUPF90's documentation says; no output of it has confirmed that."
        f"{flaw} OPTION exact_upg is the better model, in both programs."
    )
    if effects.confounded:
        findings.warn(_CONFOUNDED)


def _with_errors(result: Fit, explicit: Explicit) -> Fit:
    equations = result.equations
    if list(explicit.counts) != equations.counts:  # REML has dropped the coefficients that reach no record
        explicit = Explicit(equations.problem, equations.counts)
    errors = error_variances(explicit, equations)
    if equations.problem.model.genetic is None:
        return replace(result, errors=errors)
    reliabilities = exact_reliabilities(explicit, errors, result.variances["genetic"])
    return replace(result, errors=errors, reliabilities=reliabilities)


def relationships_of(translation: Translation) -> Relationships:
    if translation.model.genetic is None:
        return Relationships(Independent(0), np.zeros(0), (), ())
    related, genomic = translation.random[0].related, translation.genomic
    inbreeding = np.zeros(len(related.levels)) if related.inbreeding is None else related.inbreeding
    bases, groups = (
        (related.base,) if related.base and not translation.groups_apart else (),
        tuple(related.groups.names),
    )
    return Relationships(related.structure, inbreeding, bases, groups, False, genomic.marker_scale if genomic else None)


def _report_confounding(equations: Equations, translation: Translation, findings: Findings, progress: Progress) -> None:
    report_confounding(equations, relationships_of(translation), findings, progress)
    if any((design.recorded & ~design.independent).any() for design in equations.problem.fixed):
        progress.note(
            "The fixed effects have no unique solution. genpred sets the dependent levels to zero, and BLUPF90 may "
            "choose otherwise: compare differences between levels."
        )
    if equations.absorption.confounded.any():
        findings.warn(_CONFOUNDED)


def _estimate(equations: Equations, translation: Translation, findings: Findings, progress: Progress) -> Estimates:
    options, start = translation.job.options, translation.variances
    if explained := [translation.model.records.traits[trait] for trait in equations.explained_traits()]:
        problem = f"The fixed effects explain {examples(explained, 10)} wholly, which leaves no variance to estimate."
        raise InputError(problem, "Remove the effect that has a level for each record.", translation.job.file)
    zeros = {name: matrix == 0 for name, matrix in start.items()}  # as in BLUPF90, they stay zero
    settings = Options(
        min(options.most_rounds or MOST_ITERATIONS, MOST_ITERATIONS), memory=available_memory() or np.inf
    )
    estimates = estimate(equations.problem, start, zeros, settings, progress)
    report_estimates(translation.model, estimates, findings, progress)
    return estimates


def _plan(equations: Equations, translation: Translation, params: Params) -> Explicit | None:
    options = translation.job.options
    if not params.output.reliabilities:
        return None
    if not translation.random:
        return Explicit(equations.problem, equations.counts)
    try:
        return plan_reliabilities(params, equations)
    except InputError as error:
        line = options.line("sol") or options.accuracies[0]
        remedy = "OPTION store_accuracy for the animal effect alone has an approximation for any size."
        raise line.error(f"{line.owner} needs the inverse of the equations. {error.problem}", remedy) from None
