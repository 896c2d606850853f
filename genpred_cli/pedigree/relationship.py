"""The pedigree relationship matrix  A = T D T',  with  T = inv(I - P).

Row i of P has a half at each known parent of i, and D holds the variances of Mendelian sampling.
A product with T is one pass down the pedigree, and one with T' is one pass up.
"""

from collections.abc import Sized
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.jit import summing_kernel
from genpred_cli.linalg.blocks import as_block, lanes, scale_rows
from genpred_cli.linalg.pcg import Operator
from genpred_cli.linalg.rows import ShortRows
from genpred_cli.linalg.structures import SparseStructure
from genpred_cli.pedigree.ordering import renumber

# Selfing halves the Mendelian variance in each generation. Below this, rounding in its inverse would cost more
# accuracy than the floor does.
LEAST_VARIANCE = 1e-8


class Relationship(SparseStructure):
    """Parents precede their progeny, and -1 is unknown. A sire model has the `shares` 1/2 and 1/4."""

    def __init__(self, sire: Ints, dam: Ints, mendelian: Floats, shares: tuple[float, float] = (0.5, 0.5)) -> None:
        self.size = len(sire)
        if (np.maximum(sire, dam) >= np.arange(self.size)).any():
            raise ValueError("parents must precede their progeny")
        self.sire, self.dam, self.shares = sire, dam, shares
        self.mendelian = np.maximum(mendelian, LEAST_VARIANCE)
        self.parents = ShortRows.of(np.column_stack([sire, dam]), np.array(shares), self.size)

    def among(self, members: Bools) -> Self:
        """The relationships of individuals whose ancestors are all members too."""
        kept = np.flatnonzero(members)
        return type(self)(renumber(self.sire, kept), renumber(self.dam, kept), self.mendelian[kept], self.shares)

    def covariance(self, block: Floats) -> Floats:
        return self.parents.descend(scale_rows(self.mendelian, self.parents.ascend(block)))

    def root(self, block: Floats) -> Floats:
        return self.parents.descend(scale_rows(np.sqrt(self.mendelian), block))

    def root_transposed(self, block: Floats) -> Floats:
        return scale_rows(np.sqrt(self.mendelian), self.parents.ascend(block))

    @cached_property
    def deviations(self) -> ShortRows:
        """The inverse of the root: from breeding values to standardised Mendelian deviations."""
        columns = np.column_stack([np.arange(self.size, dtype=np.uint32), self.parents.columns])
        values = np.column_stack([np.ones(self.size), -self.parents.values])
        return ShortRows(columns, scale_rows(1 / np.sqrt(self.mendelian), values), self.size)

    @cached_property
    def inverse(self) -> sparse.csr_array:
        deviations = self.deviations.to_sparse()
        return sparse.csr_array(deviations.T @ deviations)

    def precision(self, block: Floats) -> Floats:
        return self.deviations.transposed_times(self.deviations.times(block))

    def smoother(self, information: Floats, weight: float) -> Operator:
        """An incomplete factor with the pattern of P.

        Eliminating an individual passes information to its parents and links the two. Only that link is dropped.
        """
        columns, shares = self.parents.columns, self.parents.values
        prior, coefficients = weight / self.mendelian, lanes(information.shape[1])
        variances = np.array(information, np.float64, order="C")
        _eliminate(columns, shares, prior, variances)

        def smooth(block: Floats) -> Floats:
            result = as_block(block).copy()
            _substitute(columns, shares, prior, variances.ravel(), result.ravel(), coefficients, lanes(block.shape[1]))
            return result

        return smooth


@summing_kernel
def _eliminate(parents: Ints, shares: Floats, prior: Floats, information: Floats) -> None:
    """From each individual's own information to its variance given its parents and its descendants' records."""
    for i in range(len(parents) - 1, -1, -1):
        for k in range(information.shape[1]):
            variance = 1 / (prior[i] + information[i, k])
            passed = prior[i] * information[i, k] * variance
            for side in range(2):
                information[parents[i, side], k] += shares[i, side] ** 2 * passed
            information[i, k] = variance


@summing_kernel
def _substitute(
    parents: Ints, shares: Floats, prior: Floats, variances: Floats, x: Floats, coefficients: Sized, columns: Sized
) -> None:
    count, width = len(coefficients), len(columns)
    for step in range(len(parents)):
        i = np.uint32(len(parents) - 1 - step)
        sire, dam, to_sire, to_dam = parents[i, 0], parents[i, 1], shares[i, 0] * prior[i], shares[i, 1] * prior[i]
        for c in range(count):
            variance = variances[np.uint64(i * count + c)]
            for k in range(width):
                own = variance * x[np.uint64((i * count + c) * width + k)]
                x[np.uint64((sire * count + c) * width + k)] += to_sire * own
                x[np.uint64((dam * count + c) * width + k)] += to_dam * own
    for step in range(len(parents)):
        i = np.uint32(step)
        sire, dam, of_sire, of_dam = parents[i, 0], parents[i, 1], shares[i, 0] * prior[i], shares[i, 1] * prior[i]
        for c in range(count):
            variance = variances[np.uint64(i * count + c)]
            for k in range(width):
                total = x[np.uint64((i * count + c) * width + k)]
                total += of_sire * x[np.uint64((sire * count + c) * width + k)]
                total += of_dam * x[np.uint64((dam * count + c) * width + k)]
                x[np.uint64((i * count + c) * width + k)] = variance * total
