"""`output.reliabilities` for `mrr`: the choice of a method, its columns, and the standard errors of the estimates.

The methods are imported only when they run, as that would be a noticeable share of a fit that does without them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.fitting.mrr.result import fixed_blocks
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.machine.memory import available_memory, require_memory
from genpred_cli.machine.threads import serial_blas
from genpred_cli.model.terms import Model
from genpred_cli.mrr.fit import Fit
from genpred_cli.mrr.options import Options
from genpred_cli.mrr.reliability.costs import approximate_cost, exact_costs, ranks_for, solving_cost
from genpred_cli.mrr.trial import Trial
from genpred_cli.params.schema import Params
from genpred_cli.progress import Progress, step
from genpred_cli.results.record import GeneticParameter, Response, Result

Method = Literal["exact", "approximate"]

# In operations of dense BLAS. Under `auto`, reliabilities and standard errors each take up to about half a second.
CHEAP, AFFORDABLE, MOST = 2.5e10, 2e12, 1e15
_REMEDIES = {
    "exact": "Set 'output.reliabilities: approximate'.",
    "approximate": "Fit fewer traits or environments at once, or set 'output.reliabilities: false'.",
}


def plan_reliabilities(
    params: Params, trial: Trial, options: Options, shape: tuple[int, int]
) -> tuple[Method | None, int]:
    """The method, and the bytes that it needs. Refuses what was asked for and cannot be had."""
    wanted = params.output.reliabilities
    if wanted is False:
        return None, 0
    shape = shape if options.kernel == "linear" else (shape[0], shape[0])
    exact = min(exact_costs(trial, shape))
    if wanted == "auto":
        return ("exact", int(exact.bytes)) if exact.operations <= CHEAP else (None, 0)
    approximate = approximate_cost(trial, shape)
    affordable = exact.operations <= max(AFFORDABLE, approximate.operations)
    method: Method = "approximate"
    if wanted == "exact" or (wanted is True and affordable and exact.bytes < (available_memory() or np.inf)):
        method = "exact"
    cost = exact if method == "exact" else approximate
    if cost.operations > MOST:
        problem = (
            f"{method.title()} reliabilities would take {cost.operations:.1e} operations, and the limit is {MOST:.0e}."
        )
        raise params.error("output.reliabilities", problem, _REMEDIES[method])
    require_memory(cost.bytes, f"{method} reliabilities", _REMEDIES[method])
    return method, int(cost.bytes)


@step("Reliabilities")
def with_reliabilities(
    result: Result,
    params: Params,
    method: Method | None,
    fit: Fit,
    model: Model,
    markers: Genotypes,
    progress: Progress,
) -> Result:
    """`markers` has the coding of the results."""
    if method is None:
        if params.output.reliabilities == "auto":
            progress.note("Reliabilities are not cheap at this size. 'output.reliabilities: true' asks for them.")
        return result
    from genpred_cli.mrr.reliability import approximate, exact
    from genpred_cli.mrr.reliability.information import Information, contrasted

    progress.note(f"Computing {method} reliabilities.")
    trial, variances = fit.system.equations.trial, fit.system.solution.variances
    genotypes = markers if result.kernel is None else fit.system.scores
    information, lengths = Information(trial, variances), exact.squared_lengths(genotypes)
    names, contrasts = _contrasts(result.responses, trial.unit)
    if method == "exact":
        found = exact.error_variances(information, genotypes, lengths, contrasts)
        deviations = np.sqrt(found.fixed) * trial.unit[trial.fixed.response]
        errors, blocks = found.genetic, zip(result.effects, fixed_blocks(trial, model), strict=True)
        result = replace(result, effects=[replace(block, se=deviations[own]) for block, (*_, own) in blocks])
    else:
        errors = approximate.error_variances(
            information, genotypes, lengths, contrasts, ranks_for(trial, genotypes.shape)
        )
    priors = np.outer(lengths, contrasted(variances.genetic, contrasts))
    # A line that is the mean at every marker has no variance, and so nothing to predict.
    reliabilities = np.divide(priors - errors, priors, out=np.zeros(priors.shape), where=lengths[:, None] > 1e-12)
    columns = {f"{name}.reliability": own for name, own in zip(names, reliabilities.clip(0, 1).T.copy(), strict=True)}
    return replace(result, extra_columns=columns, choices={**result.choices, "reliabilities": method})


@step("Standard errors")
def with_standard_errors(result: Result, params: Params, fit: Fit, options: Options, progress: Progress) -> Result:
    wanted, equations = params.output.reliabilities, fit.system.equations
    if wanted is False or not options.estimate or not fit.converged:
        return result
    if (operations := solving_cost(equations, options)) > (CHEAP if wanted == "auto" else AFFORDABLE):
        way = " 'output.reliabilities: true' asks for them." if operations <= AFFORDABLE else ""
        progress.note(f"Standard errors of heritabilities and correlations are not cheap at this size.{way}")
        return result
    from genpred_cli.mrr import standard_errors

    if not (efficient := standard_errors.efficient(fit.system, options)).all():
        progress.note(
            f"{np.count_nonzero(~efficient):,} of {len(efficient):,} heritabilities and their correlations get no "
            "standard error. That needs THGS with eigenvectors, no factors, and records on enough of the lines."
        )
    if not efficient.any():
        return result
    with serial_blas():
        errors = standard_errors.standard_errors(fit.system, options, fit.shrinkage)
    place = {response.name: k for k, response in enumerate(result.responses)}

    def completed(row: GeneticParameter) -> GeneticParameter:
        index = tuple(place[name] for name in (row.trait, row.other) if name is not None)
        return replace(row, se=float(getattr(errors, row.parameter)[index]))

    return replace(result, genetic_parameters=[completed(row) for row in result.genetic_parameters])


def _contrasts(responses: Sequence[Response], unit: Floats) -> tuple[list[str], Floats]:
    """Each response, then each trait's mean over its environments, which is taken in the trait's own unit."""
    traits = list(dict.fromkeys(response.trait for response in responses if response.environment is not None))
    means = [unit * [response.trait == trait for response in responses] for trait in traits]
    return [*(response.name for response in responses), *traits], np.vstack([np.eye(len(unit)), *means])
