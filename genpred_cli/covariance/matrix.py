"""K as the user gives it. It may be singular."""

import numpy as np
from scipy.linalg import block_diag, eigh, lapack

from genpred_cli.arrays import Floats, Ints
from genpred_cli.covariance.structure import NoSuchModel, Structure
from genpred_cli.machine.cost import Cost


class Matrix(Structure):
    def __init__(self, name: str, values: Floats, rounding: float = 0.0) -> None:
        """`values` is symmetric, and each may be off by `rounding`. Negative eigenvalues within that count as zero."""
        self.name = name
        self.size = len(values)
        self.variance = float(values.diagonal().mean())
        self._values = values
        self.is_diagonal = np.count_nonzero(values) == np.count_nonzero(values.diagonal())
        if not lapack.dpotrf(values)[1]:
            return
        eigenvalues, vectors = eigh(values, driver="evd")
        # Independent, uniform errors have eigenvalues up to 2 sqrt(size / 3) times their bound (Wigner).
        if eigenvalues[0] < -max(2 * np.sqrt(self.size) * rounding, 1e-8 * eigenvalues[-1]) or self.variance <= 0:
            raise Indefinite(eigenvalues[0], eigenvalues[-1], np.argsort(-abs(vectors[:, 0]), kind="stable")[:3])
        root = vectors * np.sqrt(np.maximum(eigenvalues, 0))
        self._values = root @ root.T

    def covariance(self, block: Floats) -> Floats:
        return self._values @ block

    def among(self, levels: Ints) -> Floats:
        return self._values[np.ix_(levels, levels)]

    def cost_among(self, count: int) -> Cost:
        return Cost(100.0 * count**2, 0)

    def with_unrelated(self, count: int) -> "Matrix":
        """With more levels, of the mean variance."""
        return Matrix(self.name, block_diag(self._values, self.variance * np.eye(count))) if count else self


class Indefinite(NoSuchModel):
    def __init__(self, least: float, greatest: float, levels: Ints) -> None:
        super().__init__(f"The matrix is indefinite: its eigenvalues run from {least:.3g} to {greatest:.3g}.")
        self.levels = levels  # those that count most in the least eigenvalue
