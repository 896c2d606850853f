"""What the records say about the breeding values, in the units of `Trial`.

    y = X b + W (u + o) + e,   Var(u) = G (x) S,   Var(o_i) = O

b has the fixed effects and those of Q (see `shared`). The private part o_i is what no other individual shares: the line
effects. Counted as residual, it turns R into R*. Cells run by recorded individual, then response, and
N = W'inv(R*)W has a block N_i of responses x responses per individual.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Floats, Ints
from genpred_cli.covariance.explained import Explained
from genpred_cli.linalg.stacks import in_series
from genpred_cli.mrr.reliability.dense import batches
from genpred_cli.mrr.reliability.shared import joint_design
from genpred_cli.mrr.trial import Trial, indicators
from genpred_cli.mrr.variances import Variances


@dataclass(frozen=True)
class ErrorVariances:
    genetic: Floats  # individuals x contrasts
    total: Floats  # of the breeding value plus the line effect
    fixed: Floats | None = None  # as `Absorption.solutions`; NaN for a level that is set to zero
    explained: Explained | None = None  # of new genotypes


class Information:
    def __init__(self, trial: Trial, variances: Variances, rest: float = 0.0) -> None:
        """`rest` is a part of everybody's diagonal element of G that is taken as private."""
        self.trial = trial
        self.variances = variances
        self.incidence = indicators(trial.cell, trial.cell_weights.size, trial.root_weight)  # W
        self.precision = _residual_precision(trial, variances)  # inv(R)
        self.plain_cells = sparse.csr_array(self.incidence.T @ (self.precision @ self.incidence))  # W'inv(R)W
        self.private = variances.lines + rest * variances.genetic  # O
        self.has_private = bool(self.private.any())

    @cached_property
    def cells(self) -> sparse.csr_array:
        """N"""
        return self.by_individual(in_series) if self.has_private else self.plain_cells

    @cached_property
    def private_errors(self) -> sparse.csr_array:
        """K: the PEV of the private parts, were all else known.  inv(R*) = inv(R) - inv(R) W K W'inv(R)."""
        return self.by_individual(lambda plain, private: in_series(private, plain))

    @cached_property
    def design(self) -> sparse.csr_array:
        """X"""
        return sparse.hstack([self.trial.fixed.design, joint_design(self.trial, self.variances)], format="csr")

    def by_individual(self, function: Callable[[Floats, Floats], Floats]) -> sparse.csr_array:
        """Cells x cells: a function of the blocks of W'inv(R)W and O, cut to the responses that each has."""
        observed = self.trial.cell_weights > 0
        counts = observed.sum(axis=1)
        pointers = np.concatenate([[0], np.cumsum(observed * counts[:, None])])
        values, columns = np.empty(pointers[-1]), np.empty(pointers[-1], np.int64)
        for count in np.unique(counts).tolist():
            group = np.flatnonzero(counts == count)
            for members in (group[batch] for batch in batches(len(group), count**2)):
                present = np.nonzero(observed[members])[1].reshape(-1, count)
                cell = members[:, None] * observed.shape[1] + present
                private = self.private[present[:, :, None], present[:, None]]
                entries = self.plain_cells[cell.ravel()].tocoo()
                place = (np.cumsum(observed[members], axis=1) - 1)[
                    entries.row // count, entries.col % observed.shape[1]
                ]
                plain = np.zeros((cell.size, count))
                plain[entries.row, place] = entries.data
                at = pointers[cell][:, :, None] + np.arange(count)
                values[at] = function(plain.reshape(private.shape), private)
                columns[at] = cell[:, None]
        return sparse.csr_array((values, columns, pointers), (observed.size,) * 2)

    def plain_links(self) -> tuple[sparse.csr_array, Floats]:
        """W'inv(R)X, and X'inv(R)X plus the precision of the random part of b."""
        weighted = self.precision @ self.design
        square = (self.design.T @ weighted).toarray()
        random = np.arange(len(self.trial.fixed.block), len(square))
        square[random, random] += 1
        return sparse.csr_array(self.incidence.T @ weighted), square

    def links(self) -> tuple[sparse.csr_array, Floats]:
        """The same with R*."""
        links, square = self.plain_links()
        if not self.has_private:
            return links, square
        taken = self.private_errors @ links
        return sparse.csr_array(links - self.plain_cells @ taken), square - (links.T @ taken).toarray()

    def cells_of(self, recorded: Ints) -> Ints:
        responses = self.trial.shape[1]
        return (recorded[:, None] * responses + np.arange(responses)).ravel()

    def blocks(self, recorded: Ints) -> Floats:
        """These individuals' N_i."""
        responses = self.trial.shape[1]
        rows = self.cells[self.cells_of(recorded)]
        folded = sparse.csr_array((rows.data, rows.indices % responses, rows.indptr), (rows.shape[0], responses))
        return folded.toarray().reshape(-1, responses, responses)

    def private_explained(self, projected: Floats, crossed: Floats, contrasts: Floats) -> Floats:
        """Individuals x contrasts: what the records take off  PEV(u) + O  to leave the PEV of u + o.

        With W_i an individual's columns, `projected` is W_i'P W_i and `crossed` is W_i'P Cov(y, u_i).
        """
        covariances = self.private @ contrasts.T
        return (covariances * (projected @ covariances + 2 * crossed @ contrasts.T)).sum(axis=1)

    def private_ratios(self, contrasts: Floats) -> Floats:
        """The private variance over the genetic one."""
        return contrasted(self.private, contrasts) / contrasted(self.variances.genetic, contrasts)

    def with_totals(self, errors: Floats, explained: Floats, contrasts: Floats) -> ErrorVariances:
        """From the PEV of u, and from what `private_explained` gives for all the recorded."""
        total = errors + contrasted(self.private, contrasts)
        total[self.trial.recorded] -= explained
        return ErrorVariances(errors, total)


def contrasted(stack: Floats, contrasts: Floats) -> Floats:
    """c' matrix c, for each matrix of the stack and each contrast c, which is a row of weights over the responses."""
    return np.einsum("...kj,jk->...j", stack @ contrasts.T, contrasts)


def within_groups(probed: Floats, group: Ints, trait: Ints) -> sparse.csr_array:
    """A matrix that links only the traits of one group, from its products with the indicator of each trait."""
    members = indicators(group, group.max() + 1)
    pairs = sparse.coo_array(members @ members.T)
    return sparse.csr_array((probed[pairs.row, trait[pairs.col]], (pairs.row, pairs.col)))


def _residual_precision(trial: Trial, variances: Variances) -> sparse.csr_array:
    """inv(R), observations x observations."""
    if np.count_nonzero(variances.residual) == len(variances.residual):
        return sparse.diags_array(variances.weigh(np.ones(len(trial.row))), format="csr")
    trait = trial.spread(trial.trait)
    probed = np.column_stack([variances.weigh(1.0 * (trait == number)) for number in range(trait[-1] + 1)])
    return within_groups(probed, trial.row, trait)
