"""The hidden records of a fold beside their predictions.

A hidden record is compared as  y - X b - (the other random effects).  The random ones are from the training set, so
that what remains has the prediction as its expectation. Left in, an animal's permanent effect would pass for its
breeding value, and inflate correlation and slope. `correction` takes out X b.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.model.design import design_matrix
from genpred_cli.model.terms import Model, Term
from genpred_cli.readers.identifiers import as_series, index_in
from genpred_cli.results.record import Response, Result
from genpred_cli.results.tables import text
from genpred_cli.workflows.validate.correction import Rows, corrected_means


def compared(model: Model, fold: str, hidden: Bools, whole: Result, partial: Result) -> Iterator[pl.DataFrame]:
    """A row for each response and individual with `hidden` records (rows x traits)."""
    records = model.records
    adjusted = _without_other_random_effects(model, np.where(hidden, records.values, np.nan), partial)
    on_whole_base = _without(model.fixed, model, adjusted, whole)
    training_fixed = -_without(model.fixed, model, 0 * records.values, partial)
    for number, trait, rows in _rows_by_response(model, whole.responses, records.values):
        response = whole.responses[number]
        is_hidden = hidden[rows, trait]
        if not is_hidden.any():
            continue
        individual, position = np.unique(records.individual[rows[is_hidden]], return_inverse=True)
        corrected: Floats = np.bincount(position, on_whole_base[rows[is_hidden], trait]) / np.bincount(position)
        terms = [term for term in model.fixed if term.traits[trait]]
        if len(terms) > 1:  # the mean alone changes no statistic
            # Numbered by name, so that the order of the files changes no number.
            by_name = np.argsort(np.argsort(whole.individuals[individual].astype(np.dtypes.StringDType())))
            predicted = _predicted(partial, response, records.individual[rows])
            of_response = Rows(
                terms=[design_matrix([term], rows, trait) for term in terms],
                weights=np.ones(len(rows)) if records.weights is None else records.weights[rows, trait],
                values=records.values[rows, trait],
                predicted=predicted,
                adjusted=np.where(is_hidden, adjusted[rows, trait], training_fixed[rows, trait] + predicted),
                hidden=is_hidden,
                individual=by_name[position],
            )
            corrected = _on_base_of(corrected, corrected_means(of_response)[by_name])
        columns = {
            "id": text(whole.individuals[individual]),
            "corrected": pl.Series(corrected, nan_to_null=True),
            "predicted": _predicted(partial, response, individual),
            "whole": whole.breeding_values[individual, number].astype(np.float64),
        }
        yield pl.DataFrame({"response": response.name, "fold": fold, **columns})


def _without_other_random_effects(model: Model, values: Floats, partial: Result) -> Floats:
    assert model.genetic is not None
    others = [term for term in model.genetic.terms if term.maternal or term.degree]  # degree 0 is the breeding value
    values = _without([term for effect in model.environmental for term in effect.terms], model, values, partial)
    for number, trait, rows in _rows_by_response(model, partial.responses, values):
        for term in others:
            solution = partial.extra_columns[f"{partial.responses[number].trait}.{term.suffix}"]
            values[rows, trait] -= _fitted(term, solution, rows)
    return values


def _predicted(partial: Result, response: Response, individual: Ints) -> Floats:
    """An environment that the training set lacks is predicted by the mean over the others."""
    columns = [other == response for other in partial.responses]
    columns = columns if any(columns) else [other.trait == response.trait for other in partial.responses]
    return partial.breeding_values[individual[:, None], np.flatnonzero(columns)].mean(axis=1, dtype=np.float64)


def _on_base_of(base: Floats, values: Floats) -> Floats:
    known = ~np.isnan(values)
    return values + np.mean(base[known] - values[known]) if known.any() else values


def _without(terms: Sequence[Term], model: Model, values: Floats, result: Result) -> Floats:
    """A level that `result` lacks counts as zero."""
    values, blocks = values.copy(), {(block.effect, block.trait): block for block in result.effects}
    for term in terms:
        levels = as_series(term.levels)
        for number, trait, rows in _rows_by_response(model, result.responses, values):
            if block := blocks.get((term.name, result.responses[number].name)):
                solution = np.zeros(len(levels))
                solution[index_in(as_series(block.levels), levels)] = np.nan_to_num(block.solution)
                values[rows, trait] -= _fitted(term, solution, rows)
    return values


def _fitted(term: Term, solution: Floats, rows: Ints) -> Floats:
    level = term.level[rows]
    return np.where(level >= 0, solution[level], 0.0) * (1.0 if term.covariate is None else term.covariate[rows])


def _rows_by_response(model: Model, responses: Sequence[Response], values: Floats) -> Iterator[tuple[int, int, Ints]]:
    """For each response that `values` has: its number, its trait's, and its rows."""
    records = model.records
    for number, response in enumerate(responses):
        trait = records.traits.index(response.trait)
        if number == 0 or responses[number - 1].trait != response.trait:
            rows = np.flatnonzero(~np.isnan(values[:, trait]))
            environment = None if records.environment is None else records.environment[rows]
        of_response = rows
        if response.environment is not None:
            of_response = rows[environment == records.environments.index(response.environment)]
        if len(of_response):
            yield number, trait, of_response
