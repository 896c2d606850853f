"""`output.reliabilities` for `sssnp`: the choice of a method, and its columns in the results."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.fitting.sssnp.relationships import GROUP
from genpred_cli.machine.memory import available_memory, require_memory
from genpred_cli.model.design import column_starts
from genpred_cli.model.terms import Model
from genpred_cli.params.schema import Params
from genpred_cli.progress import Progress, step
from genpred_cli.results.record import EffectSolutions, Result
from genpred_cli.sssnp.equations import Equations
from genpred_cli.sssnp.explicit import Explicit, Precision
from genpred_cli.sssnp.ratios import coefficient_names
from genpred_cli.sssnp.reliability.approximate import approximate_reliabilities
from genpred_cli.sssnp.reliability.exact import ErrorVariances, error_variances, exact_reliabilities

# The operations of dense BLAS that exact values may take, and the equations whose elimination may be planned for it.
_BUDGETS = {"auto": (4e10, 30_000), True: (2e12, 400_000), "exact": (1e15, np.inf)}
_APPROXIMATE = "Set 'output.reliabilities: approximate'."


@step("Planning the reliabilities")
def plan_reliabilities(params: Params, equations: Equations) -> Explicit | None:
    """The equations to invert, if exact values are wanted and affordable. Refuses `exact` where they are not."""
    wanted, effects = params.output.reliabilities, equations.problem.effects
    if wanted not in _BUDGETS:
        return None
    (budget, most), explicit = _BUDGETS[wanted], None
    if np.dot(equations.levels, equations.counts) + equations.problem.fixed_cells.width > most:
        return None
    precision = Precision(effects[0].structure)
    dense = float(len(precision.genotyped) * equations.counts[0])
    setup = precision.operations + float(len(precision.genotyped)) ** 3
    operations, needed = setup + dense**3, 16 * dense**2
    if operations <= budget and equations.problem.observed.size <= 10 * most:
        explicit = Explicit(equations.problem, equations.counts)
        operations = setup + explicit.operations
        bases = len(equations.absorption.confounded)
        needed = explicit.bytes + 32 * bases * (explicit.plan.size + equations.problem.observed.size)
    if wanted != "exact":
        return explicit if operations <= budget and needed < (available_memory() or np.inf) else None
    if operations > budget:
        problem = f"Exact reliabilities would take {operations:.0e} operations, and the limit is {budget:.0e}."
        raise params.error("output.reliabilities", problem, _APPROXIMATE)
    require_memory(needed, "exact reliabilities", _APPROXIMATE)
    return explicit


@step("Reliabilities")
def with_reliabilities(
    result: Result,
    params: Params,
    equations: Equations,
    explicit: Explicit | None,
    progress: Progress,
) -> Result:
    model, wanted = equations.problem.model, params.output.reliabilities
    if explicit is not None:
        progress.note("Computing exact reliabilities.")
        errors = error_variances(explicit, equations)
        reliabilities = exact_reliabilities(explicit, errors, result.variances["genetic"])
        result, method = replace(result, effects=list(_with_errors(result, model, errors))), "exact"
    elif wanted in (True, "approximate"):
        progress.note("Computing approximate reliabilities.")
        reliabilities = approximate_reliabilities(equations, result.variances["residual"], params.solver.seed, progress)
        method = "approximate"
    else:
        if wanted == "auto":
            progress.note("Reliabilities are not cheap at this size. 'output.reliabilities: true' asks for them.")
        return result
    columns = {**_columns(model, reliabilities), **result.extra_columns}
    return replace(result, extra_columns=columns, choices={**result.choices, "reliabilities": method})


def _columns(model: Model, reliabilities: Floats) -> dict[str, Floats]:
    """A curve's mean is a multiple of its first coefficient, and so has that one's reliability."""
    assert model.genetic is not None
    traits, columns = model.records.traits, {}
    for k, term in enumerate(model.genetic.terms):
        if k == 0 or term.name == "maternal":
            for trait, name in enumerate(traits):
                columns[f"{name}{'.maternal' * (k > 0)}.reliability"] = reliabilities[:, k * len(traits) + trait].copy()
    return columns


def _with_errors(result: Result, model: Model, errors: ErrorVariances) -> Iterator[EffectSolutions]:
    assert model.genetic is not None
    traits, starts = model.records.traits, column_starts(model.fixed)
    variances = {}
    for trait, name in enumerate(traits):
        for k, term in enumerate(model.fixed):
            variances[term.name, name] = errors.fixed[trait][starts[k] : starts[k + 1]]
        for effect in model.random:
            for k, term in enumerate(effect.terms):
                variances[term.name, name] = errors.random[effect.name][:, k * len(traits) + trait]
    names, bases = coefficient_names(model, model.genetic), np.where(errors.bases > 0, errors.bases, np.nan)
    for block in result.effects:
        if (own := variances.get((block.effect, block.trait))) is None:  # the groups come first, and J is last
            rows = slice(len(block.levels)) if block.effect == GROUP else slice(-1, None)
            own = bases[rows, names.index(block.trait)]
        yield replace(block, se=np.sqrt(own))
