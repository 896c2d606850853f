"""What a fit explains of the value of any new genotype, in a form that is small enough to store.

With z a candidate's scores, its prediction has the variance z'B z, in units of the genetic variance. B is kept on
orthonormal vectors U: whole for the leading ones, and as a diagonal for the trailing ones. The rest of z, beyond U, has
one share explained if it is as related to the training individuals as they are to each other. The odds of that share
grow with its squared relationships to them, which random sums of their rests estimate: the probes.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Floats

_MOST_ELEMENTS = 2e6  # of all leading blocks together: 8 MB


@dataclass(frozen=True)
class Explained:
    """A value is a response, or a trait's mean."""

    vectors: Floats  # markers x vectors: U, then the probes. For a kernel, the duals that give the scores on them.
    leading: Floats  # values x leading x leading
    trailing: Floats  # trailing x values
    rest: Floats  # per value
    private: Floats  # per value: the variance of the line effects over the genetic one
    unmarked: float = 0.0  # what a candidate's prior variance has beyond z'z

    @classmethod
    def of(cls, vectors: Floats, matrices: Iterable[Floats], private: Floats) -> "Explained":
        """From each value's U'B U. Nothing of the rest is explained."""
        leading = int(np.sqrt(_MOST_ELEMENTS / len(private)))
        parts = [(matrix[:leading, :leading].astype(np.float32), matrix.diagonal().copy()) for matrix in matrices]
        blocks, diagonals = map(np.array, zip(*parts, strict=True))
        return cls(vectors, blocks, diagonals[:, leading:].T, np.zeros(len(private)), private)

    @property
    def diagonals(self) -> Floats:
        """Vectors x values"""
        return np.vstack([self.leading.diagonal(axis1=1, axis2=2).T, self.trailing])

    def reliabilities(self, scores: Floats, lengths: Floats) -> tuple[Floats, Floats]:
        """Candidates x values, of breeding values and of totals. `scores` is Z `vectors`, and `lengths` is z'z."""
        count = self.leading.shape[1]
        known = count + len(self.trailing)
        leading, squares = scores[:, :count], scores**2
        explained = np.column_stack([np.einsum("ij,ij->i", leading @ block, leading) for block in self.leading])
        rests = np.maximum(lengths - squares[:, :known].sum(axis=1), 1e-12)[:, None]
        odds = self.rest / (1 - self.rest) * squares[:, known:].sum(axis=1, keepdims=True) / rests
        explained += squares[:, count:known] @ self.trailing + rests * odds / (1 + odds)
        prior = np.where(lengths + self.unmarked > 1e-12, lengths + self.unmarked, np.inf)[:, None]
        return (explained / prior).clip(0, 1), (explained / (prior + self.private)).clip(0, 1)
