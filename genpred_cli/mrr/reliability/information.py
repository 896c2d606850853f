"""What the records say about the breeding values u, in the units of `Trial`:  y = X b + W u + e,  Var(u) = G (x) S.

Cells run by recorded individual, then response. N = W'inv(R)W has a block N_i of responses x responses per individual.
"""

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Floats, Ints
from genpred_cli.mrr.trial import Trial, indicators
from genpred_cli.mrr.variances import Variances


class Information:
    def __init__(self, trial: Trial, variances: Variances) -> None:
        self.trial, self.variances = trial, variances
        self.incidence = indicators(trial.cell, trial.cell_weights.size, trial.root_weight)  # W
        self._precision = _residual_precision(trial, variances)
        self.cells = sparse.csr_array(self.incidence.T @ (self._precision @ self.incidence))  # N

    def of_fixed_effects(self) -> tuple[sparse.csr_array, Floats]:
        """W'inv(R)X and X'inv(R)X."""
        weighted = self._precision @ self.trial.fixed.design
        return sparse.csr_array(self.incidence.T @ weighted), (self.trial.fixed.design.T @ weighted).toarray()

    def cells_of(self, recorded: Ints) -> Ints:
        responses = self.trial.shape[1]
        return (recorded[:, None] * responses + np.arange(responses)).ravel()

    def blocks(self, recorded: Ints) -> Floats:
        """These individuals' N_i."""
        responses = self.trial.shape[1]
        rows = self.cells[self.cells_of(recorded)]
        folded = sparse.csr_array((rows.data, rows.indices % responses, rows.indptr), (rows.shape[0], responses))
        return folded.toarray().reshape(-1, responses, responses)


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
