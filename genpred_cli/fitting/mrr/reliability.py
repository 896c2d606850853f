"""`output.reliabilities` for `mrr`: the choice of a method, its columns, and the standard errors of the estimates.

The methods are imported only when they run, as that would be a noticeable share of a fit that does without them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.covariance.structure import Structure
from genpred_cli.fitting.mrr.limits import shape_of
from genpred_cli.fitting.mrr.result import fixed_blocks
from genpred_cli.fitting.reliabilities import AFFORDABLE, Method, plan_reliabilities
from genpred_cli.machine.threads import serial_blas
from genpred_cli.model.terms import Model
from genpred_cli.mrr.fit import Fit
from genpred_cli.mrr.options import Options
from genpred_cli.mrr.reliability.costs import approximate_cost, exact_costs, ranks_for, solving_cost
from genpred_cli.mrr.trial import Trial
from genpred_cli.params.schema import Params
from genpred_cli.progress import Progress, step
from genpred_cli.results.record import GeneticParameter, Response, Result

_CHEAP_ERRORS = 2.5e10  # operations of dense BLAS: under `auto`, standard errors take up to about half a second


def plan_for(params: Params, trial: Trial, structure: Structure, progress: Progress) -> tuple[Method | None, float]:
    if (wanted := params.output.reliabilities) is False:
        return None, 0
    exact, approximate = min(exact_costs(trial, shape_of(structure))), approximate_cost(trial, shape_of(structure))
    return plan_reliabilities(wanted, lambda _: exact, approximate, params.error, progress)


@step("Reliabilities")
def with_reliabilities(
    result: Result, method: Method, fit: Fit, model: Model, structure: Structure, progress: Progress
) -> Result:
    from genpred_cli.mrr.reliability import approximate, exact
    from genpred_cli.mrr.reliability.information import Information, contrasted

    progress.note(f"Computing {method} reliabilities.")
    trial, variances = fit.system.equations.trial, fit.system.solution.variances
    genotypes = structure.markers or fit.system.scores
    information, lengths = Information(trial, variances), exact.squared_lengths(genotypes)
    names, contrasts = _contrasts(result.responses, trial.unit)
    if method == "exact":
        found = exact.error_variances(information, genotypes, lengths, contrasts)
        deviations = np.sqrt(found.fixed) * trial.unit[trial.fixed.response]
        errors, blocks = found.genetic, zip(result.effects, fixed_blocks(trial, model), strict=True)
        result = replace(result, effects=[replace(block, se=deviations[span]) for block, (*_, span) in blocks])
    else:
        errors = approximate.error_variances(
            information, genotypes, lengths, contrasts, ranks_for(trial, genotypes.shape)
        )
    priors = np.outer(lengths, contrasted(variances.genetic, contrasts))
    # A line that is the mean at every marker has no variance, and so nothing to predict.
    reliabilities = np.divide(priors - errors, priors, out=np.zeros(priors.shape), where=lengths[:, None] > 1e-12)
    columns = {
        f"{name}.reliability": column for name, column in zip(names, reliabilities.clip(0, 1).T.copy(), strict=True)
    }
    return replace(result, extra_columns=columns, choices={**result.choices, "reliabilities": method})


@step("Standard errors")
def with_standard_errors(
    result: Result, params: Params, fit: Fit, options: Options, structure: Structure, progress: Progress
) -> Result:
    wanted, equations = params.output.reliabilities, fit.system.equations
    if wanted is False or not options.estimate or not fit.converged:
        return result
    if (operations := solving_cost(equations, options)) > (_CHEAP_ERRORS if wanted == "auto" else AFFORDABLE):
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
        error = float(getattr(errors, row.parameter)[index])
        if row.parameter == "heritability":  # The engine's is at unit variance, where the odds are v times as high.
            error *= (1 + (structure.variance - 1) * row.estimate) ** 2 / structure.variance
        return replace(row, se=error)

    return replace(result, genetic_parameters=[completed(row) for row in result.genetic_parameters])


def _contrasts(responses: Sequence[Response], unit: Floats) -> tuple[list[str], Floats]:
    """Each response, then each trait's mean over its environments, which is taken in the trait's own unit."""
    traits = list(dict.fromkeys(response.trait for response in responses if response.environment is not None))
    means = [unit * [response.trait == trait for response in responses] for trait in traits]
    return [*(response.name for response in responses), *traits], np.vstack([np.eye(len(unit)), *means])
