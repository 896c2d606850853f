"""The single-step relationship matrix  H = S G S' + inv(A^11),  which is G among the genotyped (equation 24).

Z holds the marker scores, scaled so that Z Z' is a relationship matrix. S is the imputation from the pedigree.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas

from genpred_cli.arrays import Floats
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.linalg import pcg
from genpred_cli.linalg.blocks import dots
from genpred_cli.linalg.structures import Structure
from genpred_cli.pedigree.imputation import Imputation
from genpred_cli.pedigree.relationship import Relationship

SLICE = 512  # columns at a time, where a dense G is built
_MANY_CALLS = 2**25  # with fewer, a product with Z is too quick for single precision to matter


class NoSuchModel(ValueError):
    """The relationships, or the form asked for, cannot exist. The message is a sentence for the user."""


@dataclass(frozen=True)
class Blend:
    """G = markers Z Z' + polygenic A22 + constant 1 1' + identity I. Only the constant may be negative."""

    markers: float
    polygenic: float
    constant: float = 0.0
    identity: float = 0.0


@dataclass(frozen=True)
class GenomicEffects:
    """The part  Z markers + constant  of the genotyped individuals' values."""

    markers: Floats  # markers x columns
    constant: Floats  # 1 x columns


class SingleStep(Structure):
    def __init__(self, imputation: Imputation, genotypes: Genotypes, blend: Blend) -> None:
        """Row i of `genotypes` belongs to `imputation.genotyped[i]`."""
        self.size = imputation.pedigree.size
        self.imputation, self.genotypes, self.blend = imputation, genotypes, blend
        if blend.constant < 0:
            self._check_constant()

    @property
    def approximation(self) -> Relationship:
        return self.imputation.pedigree

    @property
    def rough(self) -> "SingleStep":
        genotyped, markers = self.genotypes.shape
        if genotyped * markers < _MANY_CALLS or not self.genotypes.gains_from_single_precision:
            return self
        return _RoughSingleStep(self)

    def covariance(self, block: Floats) -> Floats:
        return self.imputation.covariance(block, self.among_genotyped)

    def among_genotyped(self, block: Floats) -> Floats:
        """G B"""
        return self.blend.markers * self._gram(block) + self._constant(block) + self._unmarked(block)

    def effects(self, block: Floats) -> GenomicEffects:
        """The effects behind the values G B."""
        return GenomicEffects(self.blend.markers * self.genotypes.rmatmul(block), self._constant(block))

    def dense(self) -> Floats:
        """The lower triangle of G, in Fortran order."""
        size, markers = self.genotypes.shape
        matrix = np.empty((size, size), order="F")
        for start in range(0, size, SLICE):
            identity = np.eye(size, min(SLICE, size - start), -start)
            matrix[:, start : start + SLICE] = self._unmarked(identity) + self.blend.constant
        for start in range(0, markers, SLICE):
            scores = self.genotypes.columns(start, min(start + SLICE, markers))
            matrix = blas.dsyrk(self.blend.markers, scores, 1.0, matrix, lower=True, overwrite_c=True)
        return matrix

    def _gram(self, block: Floats) -> Floats:
        return self.genotypes.gram(block)

    def _constant(self, block: Floats) -> Floats:
        return self.blend.constant * (np.ones((1, len(block))) @ block)

    def _unmarked(self, block: Floats) -> Floats:
        return self.blend.polygenic * self.imputation.a22(block) + self.blend.identity * block

    def _check_constant(self) -> None:
        """G0 + a 1 1' is positive definite while a 1' inv(G0) 1 > -1. Each step of CG raises that quadratic form."""
        rest = SingleStep(self.imputation, self.genotypes, replace(self.blend, constant=0.0))
        ones = np.ones((self.genotypes.shape[0], 1))
        state = pcg.start(rest.among_genotyped, ones)
        for _ in range(1000):
            state = pcg.step(rest.among_genotyped, np.copy, state)
            if not self.blend.constant * state.solution.sum() > -1:
                raise NoSuchModel(
                    f"The negative constant {self.blend.constant:.4g} that tuning adds to G gives it a negative "
                    "eigenvalue, so it is no relationship matrix."
                )
            if abs(state.residual).max() < 1e-6:
                return


class _RoughSingleStep(SingleStep):
    def __init__(self, exact: SingleStep) -> None:
        self.size, self.imputation, self.genotypes, self.blend = (
            exact.size,
            exact.imputation,
            exact.genotypes,
            exact.blend,
        )

    def _gram(self, block: Floats) -> Floats:
        lengths = np.sqrt(dots(block, block))  # at unit length, single precision neither underflows nor overflows
        return lengths * self.genotypes.gram((block / np.where(lengths > 0, lengths, 1)).astype(np.float32))
