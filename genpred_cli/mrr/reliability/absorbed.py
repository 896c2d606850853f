"""Scores and information as the effects of X leave them, cell by cell. The symbols are those of `information`.

A cell keeps the share m^2 = 1 - its leverage of its information, and its scores lose their least-squares fit.
"""

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Floats, Ints
from genpred_cli.linalg.cholesky import cholesky
from genpred_cli.mrr.reliability.dense import batches
from genpred_cli.mrr.reliability.information import Information
from genpred_cli.mrr.reliability.shared import separate_design
from genpred_cli.mrr.trial import indicators


class Absorbed:
    def __init__(self, information: Information, scores: Floats) -> None:
        trial = information.trial
        self._information = information
        self._scores = scores
        random, of_random = separate_design(trial, information.variances)
        self._block = np.concatenate([trial.fixed.block, of_random])  # per column: its response
        design = sparse.hstack([trial.fixed.design, random], format="csr")
        weights = trial.cell_weights.ravel()
        sums = sparse.csr_array(information.incidence.T @ design)
        self._means = sparse.diags_array(1 / np.where(weights > 0, weights, 1)) @ sums  # of X in each cell
        # X'X about those means, and what its variance tells of a random effect
        penalty = np.diag(information.variances.residual)[self._block] * (
            np.arange(design.shape[1]) >= len(trial.fixed.block)
        )
        self._within = design.T @ design - sums.T @ self._means + sparse.diags_array(penalty)
        # The private parts lower the weight of a cell's mean, and not that of differences within it.
        kept = information.cells.diagonal() / np.where(weights > 0, information.plain_cells.diagonal(), 1)
        sums = sparse.csr_array(sparse.diags_array(kept) @ sums)
        factor = cholesky(self._within + sums.T @ self._means)
        by_individual = indicators(np.arange(len(weights)) // trial.shape[1], trial.shape[0])
        self._solutions = factor.solve((sums.T @ by_individual) @ scores)  # inv(X'X) X'W F
        # leverage = sums' inv(X'X) means, within the block of the cell's response
        order = np.argsort(self._block, kind="stable")
        place = (np.arange(len(order)) - np.searchsorted(self._block[order], self._block[order]))[np.argsort(order)]
        inverse = factor.solve(np.eye(place.max() + 1)[place])
        means = self._means @ indicators(place, inverse.shape[1])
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
        """Per response, the information that repeated plots and the variances of Q add by tying levels together."""
        block = self._block
        weighted = self._within @ self._solutions / np.diag(self._information.variances.residual)[block, None]
        return [self._solutions[block == k].T @ weighted[block == k] for k in range(self._m.shape[1])]

    def mean_block(self) -> Floats:
        recorded, responses = self._m.shape
        cells = self._information.cells.tocoo()
        values = cells.data * self._m.take(cells.row) * self._m.take(cells.col) / recorded
        return sparse.coo_array((values, (cells.row % responses, cells.col % responses))).toarray()
