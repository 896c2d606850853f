"""Whose effects each record holds: those of an individual, those of that individual's dam, and all others.

An individual's effects x are its genetic factors, and then the factors of any permanent effect that it has as a dam.
The levels alone tell which term is which.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.model.design import one_to_one
from genpred_cli.model.terms import RandomEffect
from genpred_cli.sssnp.equations import Equations


@dataclass(frozen=True)
class Terms:
    """Random terms that have the same level in every row."""

    level: Ints  # per row
    covariates: Floats  # rows x terms; zero where the level is -1
    loadings: Floats  # terms x traits x factors

    def design(self, rows: slice) -> Floats:
        """Rows x traits x factors."""
        return np.tensordot(self.covariates[rows], self.loadings, 1)

    @cached_property
    def variances(self) -> Floats:
        """Rows x traits."""
        products = np.einsum("atf,btf->tab", self.loadings, self.loadings)
        return np.column_stack([((self.covariates @ product) * self.covariates).sum(axis=1) for product in products])

    def within(self, rows: Bools) -> "Terms":
        return Terms(np.where(rows, self.level, -1), self.covariates * rows[:, None], self.loadings)

    def padded(self, before: int, total: int) -> "Terms":
        """With its factors placed after `before` others."""
        after = total - before - self.loadings.shape[2]
        return replace(self, loadings=np.pad(self.loadings, ((0, 0), (0, 0), (before, after))))


@dataclass(frozen=True)
class RecordTerms:
    direct: Terms  # on x of the individual
    maternal: list[Terms]  # on x of its dam in the pedigree; one or none
    unrelated: list[Terms]  # on x of anyone else, such as a foster dam
    independent: list[Terms]


def record_terms(equations: Equations, dam: Ints) -> RecordTerms:
    """`dam` is the pedigree's. The direct terms are those whose dams the other genetic terms most often name."""
    genetic = equations.problem.genetic
    effects = zip(equations.problem.model.effects, equations.loadings, strict=True)
    by_effect = [_terms_of(effect, loadings) for effect, loadings in effects]
    related = by_effect.pop(genetic)
    dams = [np.where(terms.level >= 0, dam[terms.level], -1) for terms in related]
    links = [sum(((terms.level == level) & (level >= 0)).sum() for terms in related) for level in dams]
    chosen = int(np.argmax(links))
    direct = related.pop(chosen)
    placed = [(terms, 0) for terms in related]  # each with the place of its first factor in x
    size = equations.counts[genetic]
    independent = []
    for terms in (terms for effect in by_effect for terms in effect):
        mothers = [*(other.level for other in related), dams[chosen]]
        mother = next((level for level in mothers if same_levels(terms.level, level)), None)
        if mother is None or same_levels(terms.level, direct.level):
            independent.append(terms)
            continue
        placed.append((replace(terms.within(mother >= 0), level=mother), size))
        size += terms.loadings.shape[2]
        independent.append(terms.within(mother < 0))
    on_others = [terms.padded(first, size) for terms, first in placed]
    maternal = [replace(terms.within(terms.level == dams[chosen]), level=dams[chosen]) for terms in on_others]
    unrelated = [terms.within(terms.level != dams[chosen]) for terms in on_others]
    independent = [terms for terms in independent if terms.covariates.any()]
    return RecordTerms(direct.padded(0, size), _merged(maternal), _merged(unrelated), independent)


def combinations(first: Ints, second: Ints) -> Ints:
    """A number for each combination of two levels."""
    return np.unique((first + 1).astype(np.int64) * (int(second.max()) + 2) + second + 1, return_inverse=True)[1]


def same_levels(first: Ints, second: Ints) -> bool:
    """But for their numbers, in the rows that have a level of both."""
    both = (first >= 0) & (second >= 0)
    return bool(both.any()) and one_to_one(first[both], second[both])


def _terms_of(effect: RandomEffect, loadings: Floats) -> list[Terms]:
    in_model = np.array([term.traits for term in effect.terms])
    by_term = loadings.reshape(*in_model.shape, -1) * in_model[:, :, None]
    covariates = [(term.level >= 0) * (1.0 if term.covariate is None else term.covariate) for term in effect.terms]
    parts = zip(effect.terms, covariates, by_term, strict=True)
    return _merged([Terms(term.level, covariate[:, None], loading[None]) for term, covariate, loading in parts])


def _merged(parts: list[Terms]) -> list[Terms]:
    """Those with the same levels as one, and without those that reach no record."""
    groups = dict[bytes, list[Terms]]()
    for terms in parts:
        if terms.covariates.any():
            groups.setdefault(terms.level.astype(np.int64).tobytes(), []).append(terms)
    return [
        Terms(group[0].level, np.hstack([t.covariates for t in group]), np.concatenate([t.loadings for t in group]))
        for group in groups.values()
    ]
