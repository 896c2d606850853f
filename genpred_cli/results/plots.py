"""What a fit makes of each plot of a field. It is taken from the model at once, so that the genotypes can be freed."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Floats, Ints
from genpred_cli.model.terms import Field, Model, Records, Role, Term
from genpred_cli.readers.identifiers import as_series, index_in
from genpred_cli.results.record import EffectSolutions, Response, Result


@dataclass(frozen=True)
class FittedPlots:
    records: Records
    field: Field
    lines: Ints  # per row of the records: its line in the data file
    rows: Mapping[Response, Ints]  # those that have a record and a position
    trend: Floats  # rows x traits
    residuals: Floats
    standardised: Floats  # the residuals, over a bound on their standard deviations


def fitted_plots(model: Model, result: Result, lines: Ints) -> FittedPlots:
    records = model.records
    assert records.field is not None and model.genetic is not None
    blocks = {(block.effect, block.trait): block for block in result.effects}
    in_trend = {term.name for term in model.fixed if term.name.startswith("spatial.")}
    in_trend |= {term.name for effect in model.effects if effect.role is Role.SPATIAL for term in effect.terms}
    not_genetic = (*model.fixed, *(term for effect in model.environmental for term in effect.terms))
    trend, fitted, deviations = np.zeros((3, *records.values.shape))
    placed = {}
    for number, response in enumerate(result.responses):
        trait = records.traits.index(response.trait)
        recorded = ~np.isnan(records.values[:, trait])
        if response.environment is not None:
            recorded &= records.environment == records.environments.index(response.environment)
        rows = np.flatnonzero(recorded)
        placed[response] = rows[~np.isnan(records.field.row[rows])]
        deviations[rows, trait] = _deviations(model, result, number, rows)
        for term in model.genetic.terms:
            name = f"{response.name}.{term.suffix}"
            values = result.extra_columns[name] if term.suffix else result.breeding_values[:, number]
            fitted[rows, trait] += _in_rows(term, values[term.level[rows]], rows)
        for term in not_genetic:
            if block := blocks.get((term.name, response.name)) or blocks.get((term.name, response.trait)):
                part = _in_rows(term, _solutions(term, block, rows), rows)
                fitted[rows, trait] += part
                trend[rows, trait] += part * (term.name in in_trend)
    residuals = records.values - fitted
    standardised = np.divide(residuals, deviations, out=np.zeros_like(residuals), where=deviations > 0)
    return FittedPlots(records, records.field, lines, placed, trend, residuals, standardised)


def _solutions(term: Term, block: EffectSolutions, rows: Ints) -> Floats:
    """Of each row's level. One that the result lacks counts as zero."""
    level = term.level[rows]
    if block.levels is not term.levels:
        level = index_in(as_series(term.levels[level]), as_series(block.levels))
    return np.nan_to_num(np.append(block.solution, 0.0)[level])


def _in_rows(term: Term, coefficients: Floats, rows: Ints) -> Floats:
    return np.where(term.level[rows] >= 0, coefficients, 0.0) * (1 if term.covariate is None else term.covariate[rows])


def _deviations(model: Model, result: Result, response: int, rows: Ints) -> Floats:
    """A bound on each residual's standard deviation: that of the error, sqrt(r).

    A line effect of variance v that has no other plot takes its share of a slip, and leaves r / sqrt(r + v).
    """
    records = model.records
    trait = records.traits.index(result.responses[response].trait)
    weights = np.ones(len(rows)) if records.weights is None else records.weights[rows, trait]
    error = result.variances["residual"][response, response] / weights
    unshared = np.zeros(len(rows))
    for effect in model.effects:
        if effect.role is Role.LINE:
            reached = ~np.isnan(records.values[:, trait]) if effect.across else rows
            alone = np.bincount(records.individual[reached])[records.individual[rows]] == 1
            unshared += alone * result.variances[effect.name][response, response]
    return np.where(error > 0, error, np.nan) / np.sqrt(error + unshared)
