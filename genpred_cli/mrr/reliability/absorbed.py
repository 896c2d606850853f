"""Scores and information as the fixed effects leave them, cell by cell. The symbols are those of `information`.

A cell keeps the share m^2 = 1 - its leverage of its information, and its scores lose their least-squares fit.
"""

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Floats, Ints
from genpred_cli.mrr.reliability.dense import batches
from genpred_cli.mrr.reliability.information import Information
from genpred_cli.mrr.trial import indicators


class Absorbed:
    def __init__(self, information: Information, scores: Floats) -> None:
        trial = information.trial
        self._information = information
        self._scores = scores
        self._solutions = trial.fixed.solve(trial.by_level @ scores)  # inv(X'X) X'W F
        weights = trial.cell_weights.ravel()
        sums = sparse.csr_array(information.incidence.T @ trial.fixed.design)
        self._means = sparse.diags_array(1 / np.where(weights > 0, weights, 1)) @ sums  # of X in each cell
        self._within = trial.fixed.design.T @ trial.fixed.design - sums.T @ self._means  # X'X about those means
        # leverage = sums' inv(X'X) means, within the block of the cell's response
        inverse = trial.fixed.inverse_blocks()
        means = self._means @ indicators(trial.fixed.place, inverse.shape[1])
        leverage = [(means[batch] * (sums[batch] @ inverse)).sum(axis=1) for batch in batches(*means.shape)]
        self._m = np.sqrt(np.maximum(1 - np.concatenate(leverage), 1e-9)).reshape(trial.shape)

    def scores(self, recorded: Ints) -> Floats:
        """Individuals x responses x eigenvectors."""
        fitted = self._means[self._information.cells_of(recorded)] @ self._solutions
        fitted = fitted.reshape(len(recorded), -1, fitted.shape[1])
        return (self._scores[recorded, None] - fitted) / self._m[recorded, :, None]

    def blocks(self, recorded: Ints) -> Floats:
        return self._information.blocks(recorded) * (self._m[recorded, :, None] * self._m[recorded, None])

    def within_cells(self) -> list[Floats]:
        """Per response, the information on the effects that repeated plots add by tying levels together."""
        block = self._information.trial.fixed.block
        weighted = self._within @ self._solutions / np.diag(self._information.variances.residual)[block, None]
        return [self._solutions[block == k].T @ weighted[block == k] for k in range(self._m.shape[1])]

    def mean_block(self) -> Floats:
        recorded, responses = self._m.shape
        cells = self._information.cells.tocoo()
        values = cells.data * self._m.take(cells.row) * self._m.take(cells.col) / recorded
        return sparse.coo_array((values, (cells.row % responses, cells.col % responses))).toarray()
