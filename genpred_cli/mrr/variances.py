"""The variances of one iteration, with what the solver and the estimators derive from them."""

from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from genpred_cli.arrays import Floats
from genpred_cli.mrr.residuals import Residuals


class Variances:
    """S and R in the units of `Trial`. Z is scaled so that S is the covariance of breeding values."""

    def __init__(self, genetic: Floats, residual: Floats, residuals: Residuals) -> None:
        self.genetic, self.residual = genetic, residual
        self._residuals = residuals

    def weigh(self, values: Floats) -> Floats:
        """inv(R) v, for a value per observation."""
        return self._residuals.weigh(self.residual, values)

    @cached_property
    def penalty(self) -> Floats:
        """inv(S)"""
        return np.linalg.inv(self.genetic)

    @cached_property
    def information(self) -> Floats:
        """N of the average individual. C is about  Z'Z (x) N + I (x) inv(S):  exactly so in a balanced trial."""
        return self._residuals.mean_information(self.residual)

    @cached_property
    def canonical(self) -> tuple[Floats, Floats]:
        """The ratios lambda and Q, with  Q'N Q = I  and  Q'inv(S) Q = diag(lambda)."""
        ratios, vectors = eigh(self.penalty, self.information, check_finite=False)
        return np.maximum(ratios, 1e-14 * ratios[-1]), vectors
