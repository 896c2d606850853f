"""The residual covariance of the records, for any pattern of missing traits and any weights.

A cell is one trait in one row. Blocks have a row per cell, with traits fastest. W, with W'W = inv(R), turns the
observed cells into independent ones of unit variance, and makes the missing ones zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.linalg.blocks import mix, scale_rows
from genpred_cli.model.terms import Records


@dataclass(frozen=True)
class Patterns:
    observed: Bools  # patterns x traits
    of_row: Ints  # uint32
    root_weights: Floats | None  # per cell

    @classmethod
    def of(cls, records: Records) -> Self:
        observed = ~np.isnan(records.values)
        of_row = np.zeros(len(observed), np.int64)
        for trait in observed.T:  # split the patterns so far by one more trait
            halves = 2 * of_row + trait
            of_row = (np.cumsum(np.bincount(halves) > 0) - 1)[halves]
        example = np.zeros(of_row.max(initial=-1) + 1, np.int64)
        example[of_row] = np.arange(len(of_row))
        roots = None if records.weights is None else np.sqrt(np.where(observed, records.weights, 0.0)).ravel()
        return cls(observed[example], of_row.astype(np.uint32), roots)


class Residuals:
    def __init__(self, patterns: Patterns, covariance: Floats) -> None:
        self.patterns = patterns
        self.deviations = np.sqrt(np.diag(covariance))
        both = patterns.observed[:, :, None] & patterns.observed[:, None, :]
        correlations = np.where(both, covariance / np.outer(self.deviations, self.deviations), np.eye(len(covariance)))
        self.matrices = both * np.linalg.inv(np.linalg.cholesky(correlations)) / self.deviations  # W, per pattern
        self._choice = patterns.of_row if len(both) > 1 else None

    def whiten(self, block: Floats) -> Floats:
        """W B. The missing cells of B may hold any finite number."""
        return mix(self.matrices, self._weighted(block), self._choice)

    def whiten_transposed(self, block: Floats) -> Floats:
        return self._weighted(mix(self.matrices.transpose(0, 2, 1), block, self._choice))

    def cross_products(self, designs: Sequence[sparse.csr_array]) -> sparse.csc_array:
        """X' inv(R) X, from each trait's design on all rows. The columns of X go trait by trait."""
        precisions, count = self.matrices.transpose(0, 2, 1) @ self.matrices, len(designs)
        roots = self.patterns.root_weights
        blocks = np.full((count, count), None)
        for k, design in enumerate(designs):
            transposed = design.T.tocsr()
            for other in range(k + 1):
                weights = precisions[self.patterns.of_row, k, other]
                if roots is not None:
                    weights *= roots[k::count] * roots[other::count]
                weighted = transposed.copy()
                weighted.data *= weights[weighted.indices]
                blocks[k, other] = weighted @ designs[other]
                blocks[other, k] = blocks[k, other].T
        return sparse.block_array(blocks, format="csc")

    def _weighted(self, block: Floats) -> Floats:
        return block if self.patterns.root_weights is None else scale_rows(self.patterns.root_weights, block)
