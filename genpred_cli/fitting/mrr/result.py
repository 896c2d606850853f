"""What `mrr` found, under the user's names."""

from collections.abc import Iterator, Sequence

import numpy as np

from genpred_cli.arrays import Names
from genpred_cli.dataset.assembly import Dataset
from genpred_cli.fitting.evaluation import with_panel
from genpred_cli.linalg.bending import correlations
from genpred_cli.model.design import column_starts
from genpred_cli.model.terms import Model, Term
from genpred_cli.mrr.fit import Fit
from genpred_cli.mrr.options import Options
from genpred_cli.mrr.trial import Trial
from genpred_cli.results.record import (
    Convergence,
    EffectSolutions,
    GeneticParameter,
    MarkerEffects,
    Response,
    Result,
)


def result_of(
    fit: Fit, trial: Trial, options: Options, dataset: Dataset, model: Model, responses: tuple[Response, ...]
) -> Result:
    assert model.genetic is not None
    structure = model.genetic.structure
    values, marker_effects = fit.breeding_values, None
    if structure.markers:
        coding = structure.markers.coding
        marker_effects = MarkerEffects(coding.scale[:, None] * fit.effects)
        values = values + (coding.fill - coding.centre) @ marker_effects.effects
    solutions = trial.fixed.solutions(trial.values - trial.observe(values[trial.recorded]) - fit.residuals)
    criterion = "relative change of breeding values" + " and variances" * options.estimate
    result = Result(
        responses=responses,
        individuals=dataset.individuals,
        breeding_values=values,
        effects=[
            EffectSolutions(term.name, responses[k].name, levels, solutions[span])
            for term, k, levels, span in fixed_blocks(trial, model)
        ],
        variances={model.genetic.name: fit.genetic, "residual": fit.residual},
        genetic_parameters=list(_parameters(fit, responses)),
        convergence=Convergence(fit.converged, len(fit.path), options.tolerance, fit.path, criterion, _advice(options)),
        equations=fit.equations,
        marker_effects=marker_effects,
        kernel=structure.kernel_model(fit.effects),
        choices={
            "eigen": options.eigen == "all",
            "eigenvectors": options.eigen,
            "update": options.update,
            "residuals": "correlated" if options.correlated_residuals else "independent",
            "shrinkage": fit.shrinkage,
            "bent": list(fit.bent),
            "bending_floor": fit.floor,
            **({"factors": options.factors} if options.covariance == "factor" else {}),
        },
    )
    if (genotyped := dataset.genotyped) is None:
        return result
    return with_panel(result, genotyped, genotyped.scores(genotyped.variances).coding, genotyped.variances.sum())


def fixed_blocks(trial: Trial, model: Model) -> Iterator[tuple[Term, int, Names, slice]]:
    """In the order of effects.tsv: a term, a response, its levels there, and their columns of X."""
    starts = column_starts(model.fixed)
    for term, start, stop in zip(model.fixed, starts, starts[1:], strict=False):
        for response in range(trial.shape[1]):
            span = trial.fixed.columns_of(response, start, stop)
            if span.start < span.stop:
                yield term, response, term.levels[trial.fixed.level[span] - start], span


def _parameters(fit: Fit, responses: Sequence[Response]) -> Iterator[GeneticParameter]:
    names, genetic = [response.name for response in responses], np.diag(fit.genetic)
    for name, heritability in zip(names, (genetic / (genetic + np.diag(fit.residual))).tolist(), strict=True):
        yield GeneticParameter("heritability", name, None, heritability)
    for kind, matrix, shown in (
        ("genetic", fit.genetic, np.ones(fit.genetic.shape)),
        ("residual", fit.residual, fit.residual),
    ):
        left, right = np.nonzero(np.triu(shown, 1))
        for a, b, value in zip(left.tolist(), right.tolist(), correlations(matrix)[left, right].tolist(), strict=True):
            yield GeneticParameter(f"{kind}_correlation", names[a], names[b], value)


def _advice(options: Options) -> str:
    ways = ["raise 'solver.max_iterations'"]
    if options.update != "conjugate":
        ways.append("leave 'solver.update' and 'solver.order' at their defaults")
    if options.estimate:
        simpler = "'compound', 'factor' or 'diagonal'" if options.covariance == "auto" else "'auto'"
        ways.append(f"set 'model.covariance' to {simpler}, as the records may be too few for all these covariances")
    return f"{'; or '.join(ways).capitalize()}."
