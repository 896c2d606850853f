"""Weighted least squares on the fixed effects of one response:  M = I - X inv(X'WX) X'W."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Floats
from genpred_cli.linalg.cholesky import cholesky
from genpred_cli.model.rank import centre_covariates, independent_columns


class Projection:
    def __init__(self, blocks: Sequence[sparse.csr_array], weights: Floats) -> None:
        """X is the `blocks` side by side, less the columns that depend on earlier ones."""
        design = centre_covariates(sparse.hstack(blocks))
        design = design[:, np.flatnonzero(independent_columns(design))]
        lengths = np.sqrt(design.multiply(design).T @ weights)
        self.design = sparse.csr_array(design @ sparse.diags_array(1 / lengths))
        self.rank = self.design.shape[1]
        self._weighted = sparse.diags_array(weights) @ self.design
        self._factor = cholesky(self.design.T @ self._weighted)

    def solve(self, block: Floats) -> Floats:
        """inv(X'WX) B"""
        return self._factor.solve(block)

    def residuals(self, columns: Floats) -> Floats:
        """M V"""
        return columns - self.design @ self.solve(self._weighted.T @ columns)
