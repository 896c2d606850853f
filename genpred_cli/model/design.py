"""From terms to sparse design matrices: a row per record, and a column per level of each term in turn."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Ints
from genpred_cli.model.terms import Term


def column_starts(terms: Sequence[Term]) -> Ints:
    """Term k has the columns from `starts[k]` up to `starts[k + 1]`."""
    return np.cumsum([0, *(len(term.levels) for term in terms)])


def design_matrix(terms: Sequence[Term], rows: Ints, trait: int) -> sparse.csr_array:
    """The design of one trait on these rows of the records. The columns of a term that the trait lacks are empty."""
    starts = column_starts(terms)
    columns = np.zeros((len(rows), len(terms)), np.int32)
    values = np.zeros(columns.shape)
    for k, term in enumerate(terms):
        if term.traits[trait]:
            level = term.level[rows]
            columns[:, k] = starts[k] + level
            values[:, k] = np.where(level < 0, 0.0, 1.0 if term.covariate is None else term.covariate[rows])
    present = values != 0
    pointers = np.concatenate([[0], np.cumsum(present.sum(axis=1))]).astype(np.int32)
    return sparse.csr_array((values[present], columns[present], pointers), shape=(len(rows), int(starts[-1])))


def one_to_one(first: Ints, second: Ints) -> bool:
    """Whether two classes divide the rows alike. The level -1 counts like any other."""
    partners = np.zeros((2, max(first.max(initial=0), second.max(initial=0)) + 2), np.int64)
    partners[0, first], partners[1, second] = second, first
    return bool((partners[0, first] == second).all() and (partners[1, second] == first).all())


def is_on_id(term: Term, individual: Ints) -> bool:
    """Whether the term's levels are the individuals, under whatever names."""
    present = term.level >= 0
    return bool(present.any()) and one_to_one(term.level[present], individual[present])
