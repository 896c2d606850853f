"""The model of a parameter file over the records of a data set: which records can be used, and each effect's terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from genpred_cli.arrays import Bools, Floats, Ints, Names
from genpred_cli.dataset.advice import advise
from genpred_cli.dataset.assembly import Dataset
from genpred_cli.dataset.levels import random_levels, warn_of_unknown_parents_as_class
from genpred_cli.dataset.records import has_value, usable_records
from genpred_cli.findings import Findings
from genpred_cli.model.terms import Model, RandomEffect, Records, Term
from genpred_cli.params.schema import Effect, Params, Regression
from genpred_cli.readers.table import compacted
from genpred_cli.results.record import Response
from genpred_cli.results.variances import read_variances
from genpred_cli.wording import counted

_ONE_LEVEL = np.array(["all"], dtype=object)


@dataclass(frozen=True)
class LegendreTerm(Term):
    span: tuple[float, float] = (-1.0, 1.0)  # the covariate's values at -1 and 1


def build_model(params: Params, dataset: Dataset, findings: Findings, hidden: Bools | None = None) -> Model:
    """The `hidden` cells (rows x traits) are blanked before anything looks at them."""
    records, kept = usable_records(params, dataset, findings, hidden)
    builder = _Terms(params, with_rows(dataset, kept), records, findings)
    fixed = [builder.mean()]
    for index, effect in enumerate(params.model.fixed):
        fixed += builder.of_effect(effect, f"model.fixed.{index}")
    random = [
        RandomEffect(effect.label, builder.of_effect(effect, f"model.random.{index}", random=True))
        for index, effect in enumerate(params.model.random)
    ]
    model = Model(records, tuple(fixed), RandomEffect("genetic", builder.genetic()), tuple(random))
    if hidden is None:
        advise(params, dataset, model, findings)
    return model


def with_rows(dataset: Dataset, rows: Ints) -> Dataset:
    """The data set with only these rows of the records, which are in order."""
    if len(rows) == len(dataset.records):
        return dataset
    dam = None if dataset.dam is None else dataset.dam[rows]
    return replace(dataset, records=dataset.records.take(rows), individual=dataset.individual[rows], dam=dam)


def responses_of(model: Model) -> tuple[Response, ...]:
    """In the order of the results. A trait absent from an environment is no response."""
    records = model.records
    if records.environment is None:
        return tuple(Response(trait) for trait in records.traits)
    return tuple(
        Response(trait, records.environments[level])
        for trait, values in zip(records.traits, records.values.T, strict=True)
        for level in np.flatnonzero(np.bincount(records.environment[~np.isnan(values)]))
    )


def legendre_terms(covariate: Floats, order: int, span: tuple[float, float]) -> Floats:
    """Column k is sqrt((2k + 1) / 2) P_k(x), where x runs from -1 to 1 over the span."""
    low, high = span
    basis = np.polynomial.legendre.legvander(2 * (covariate - low) / (high - low) - 1, order)
    return np.asfortranarray(basis * np.sqrt(np.arange(order + 1) + 0.5))


class _Terms:
    """Makes terms over the usable rows, which are all the rows of `dataset`."""

    def __init__(self, params: Params, dataset: Dataset, records: Records, findings: Findings) -> None:
        self.params, self.dataset, self.records, self.findings = params, dataset, records, findings
        self.all_traits = np.ones(len(records.traits), bool)
        polynomials = params.model.regression or any(effect.legendre is not None for effect in params.model.random)
        file = params.variances
        self.stored_ranges = read_variances(file).ranges if polynomials and isinstance(file, Path) else {}

    def mean(self) -> Term:
        return Term("mean", _ONE_LEVEL, np.zeros(len(self.records.values), np.int32), self.all_traits)

    def of_effect(self, effect: Effect, key: str, random: bool = False) -> tuple[Term, ...]:
        traits = np.array([trait in (effect.traits or self.records.traits) for trait in self.records.traits])
        needed = has_value(self.records.values[:, traits])
        stand_ins = 0
        if random and effect.factors and self.params.data.unknown == "auto":
            level, levels, stand_ins = random_levels(self.params, self.dataset, effect, needed, self.findings)
        else:
            level, levels = self._levels(effect.factors, needed)
        if not random:
            for column in effect.factors:
                warn_of_unknown_parents_as_class(self.params, self.dataset, column, self.findings)
        term = Term(effect.label, levels, level, traits, stand_ins=stand_ins)
        if effect.covariate is None:
            return (term,)
        if effect.legendre is None:
            return (replace(term, covariate=np.where(needed, self._numbers(effect.covariate), 0.0)),)
        curve = Regression(covariate=effect.covariate, legendre=effect.legendre, range=effect.range)
        return self._polynomial(term, curve, key, prefix=f"{effect.label}.")

    def genetic(self) -> tuple[Term, ...]:
        individuals, curve = self.dataset.individuals, self.params.model.regression
        direct = Term("genetic", individuals, self.records.individual, self.all_traits)
        terms = self._polynomial(direct, curve, "model.regression", "") if curve else (replace(direct, name="direct"),)
        if self.dataset.dam is None:
            return terms
        if (self.dataset.dam < 0).all():
            problem = "No record has a known dam, so there can be no maternal effect."
            raise self.params.error("model.maternal", problem, "Check the column of dams, or remove 'maternal'.")
        return (*terms, Term("maternal", individuals, self.dataset.dam, self.all_traits))

    def _numbers(self, column: str) -> Floats:
        return self.dataset.records.numbers(column, self.params.data.missing)

    def _levels(self, columns: Sequence[str], needed: Bools) -> tuple[Ints, Names]:
        if not columns:
            return np.where(needed, 0, -1).astype(np.int32), _ONE_LEVEL
        level, levels = self.dataset.records.classes(*columns)
        return compacted(np.where(needed, level, -1), levels)

    def _polynomial(self, term: Term, curve: Regression, key: str, prefix: str) -> tuple[Term, ...]:
        needed = term.level >= 0
        covariate = self._numbers(curve.covariate)
        span = self._span(term.name, curve, covariate[needed], key)
        outside = needed & ((covariate < span[0]) | (covariate > span[1]))
        if outside.any():
            reason = (
                f"the covariate '{curve.covariate}' is outside the range {span[0]:g} to {span[1]:g} of '{term.name}'"
            )
            self.findings.add("record", self.dataset.records.row_names(outside), reason, "kept")
            self.findings.warn(f"In {counted(outside.sum(), 'record')}, {reason}. The curve is extrapolated to them.")
        basis = legendre_terms(np.where(needed, covariate, span[0]), curve.legendre, span)
        return tuple(
            LegendreTerm(
                f"{prefix}legendre{degree}", term.levels, term.level, term.traits, column, term.stand_ins, span
            )
            for degree, column in enumerate(basis.T)
        )

    def _span(self, name: str, curve: Regression, values: Floats, key: str) -> tuple[float, float]:
        """Variances of a polynomial's coefficients hold only for the range that they were estimated on."""
        stored = self.stored_ranges.get(name)
        if stored and curve.range and stored != curve.range:
            problem = f"The range {list(curve.range)} is not {list(stored)}, for which {self.params.variances} holds."
            raise self.params.error(f"{key}.range", problem, "Remove 'range' to take the stored one.")
        low, high = curve.range or stored or (float(values.min()), float(values.max()))
        if low == high:
            problem = f"'{curve.covariate}' is {low:g} in every record, so it cannot carry a polynomial."
            raise self.params.error(key, problem, "Remove this effect, or name another covariate.")
        return low, high
