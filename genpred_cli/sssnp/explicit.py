"""The mixed model equations as a matrix, for what needs their inverse: exact REML and exact reliabilities.

    C = B'B + diag(0, inv(K_k) (x) I),     B = W [X, Z_k (I (x) L_k)].

The symbols are those of `equations`, but X is not absorbed. In terms of factors, C stays well conditioned as a variance
goes to zero. Groups and J would fill C, so they are left out: `base_columns` gives them for a correction of low rank.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from genpred_cli.arrays import Floats, Ints
from genpred_cli.linalg.bending import root_at_rank
from genpred_cli.linalg.cholesky import cholesky
from genpred_cli.linalg.elimination import Elimination
from genpred_cli.linalg.selected import Elements, Factor, elements_of
from genpred_cli.linalg.structures import Structure
from genpred_cli.pedigree.relationship import Relationship
from genpred_cli.sssnp.absorption import Absorption
from genpred_cli.sssnp.genomic import SLICE, SingleStep
from genpred_cli.sssnp.problem import Problem
from genpred_cli.sssnp.residuals import Residuals

_RIDGE = 1e-7  # added to the diagonal of a singular G, which moves results by about as much


@dataclass(frozen=True)
class _DensePart:
    matrix: Floats  # the lower triangle of  inv(G) - inv(A22)
    logarithm: float  # log|G| - log|A22|
    ridge: float  # on the diagonal of G


class Precision:
    """inv(K): a sparse matrix, and for H also  inv(G) - inv(A22)  among the genotyped."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.sparse = structure, structure.approximation.inverse
        self.genotyped: Ints = np.zeros(0, np.int64)
        self.operations = 0.0  # to make the dense part
        if isinstance(structure, SingleStep):
            self.genotyped, (count, markers) = structure.imputation.genotyped, structure.genotypes.shape
            sparse_elements = 2 * structure.imputation.core.size + structure.imputation.a11.solve_elements / 4
            self.operations = count**2 * (markers + 1.0 * count) + 400.0 * count * sparse_elements

    @cached_property
    def dense(self) -> _DensePart:
        if not isinstance(self.structure, SingleStep):
            return _DensePart(np.zeros((0, 0)), 0.0, 0.0)
        count, imputation = len(self.genotyped), self.structure.imputation
        inverse, logarithm, ridge = _inverted(self.structure.dense())
        # inv(A22) must cancel what inv(A) holds. After long selfing, inverting a dense A22 is too coarse for that.
        for start in range(0, count, SLICE):
            inverse[:, start : start + SLICE] -= imputation.a22_inverse(
                np.eye(count, min(SLICE, count - start), -start)
            )
        return _DensePart(inverse, logarithm - imputation.a22_log_determinant(), ridge)

    @cached_property
    def log_determinant(self) -> float:
        """log|K|"""
        pedigree = self.structure.approximation
        if isinstance(pedigree, Relationship):
            return float(np.log(pedigree.mendelian).sum()) + self.dense.logarithm
        return -cholesky(self.sparse).log_determinant()

    def add_dense(self, matrix: Elements, first: int, count: int) -> None:
        """For `count` factors, of an effect whose equations start at `first`."""
        if len(self.genotyped):
            start = matrix.plan.place[first + self.genotyped[0] * count] - matrix.plan.head
            stop = start + count * len(self.genotyped)
            for own in range(start, start + count):
                matrix.tail[own:stop:count, own:stop:count] += self.dense.matrix


@dataclass(frozen=True)
class Factorised:
    whitener: sparse.csr_array  # W
    design: sparse.csr_array  # B
    factor: Factor  # of C


class Explicit:
    """What does not depend on the variances. Each effect has `counts` factors, which run fastest."""

    def __init__(self, problem: Problem, counts: Sequence[int]) -> None:
        self.problem, self.counts = problem, counts
        self.precisions = [Precision(effect.structure) for effect in problem.effects]
        sizes = [effect.structure.size * count for effect, count in zip(problem.effects, counts, strict=True)]
        self.starts = np.cumsum([problem.fixed_cells.width, *sizes])  # of each effect's equations, and their end
        self._fixed, (rows, traits) = problem.fixed_cells.to_sparse(), problem.observed.shape
        identity = sparse.eye_array(traits)
        self._random = [sparse.kron(effect.incidence.to_sparse(), identity, "csr") for effect in problem.effects]
        full = [np.ones((len(effect.in_model), count)) for effect, count in zip(problem.effects, counts, strict=True)]
        by_row = sparse.kron(sparse.eye_array(rows), np.ones((1, traits)), "csr")
        reached = by_row @ self._design(abs(self._fixed), [abs(design) for design in self._random], full)
        pattern = reached.T @ reached + abs(self._prior([np.ones((count, count)) for count in counts]))
        last = [(first + count * own.genotyped[:, None] + np.arange(count)).ravel() for own, first, count in self.parts]
        self.plan = Elimination(pattern, np.concatenate([np.zeros(0, np.int64), *last]))
        self.operations = self.plan.operations + 2000.0 * traits * pattern.nnz
        self.bytes = 2 * self.plan.bytes + 60 * pattern.nnz + sum(24 * len(p.genotyped) ** 2 for p in self.precisions)

    @property
    def parts(self) -> Iterator[tuple[Precision, int, int]]:
        """Per effect: its precision, its first equation, and its number of factors."""
        return zip(self.precisions, self.starts.tolist(), self.counts, strict=False)

    def factorised(self, residuals: Residuals, loadings: Sequence[Floats]) -> Factorised:
        whitener = _whitener(residuals)
        design = sparse.csr_array(whitener @ self._design(self._fixed, self._random, loadings))
        matrix = elements_of(self.plan, design.T @ design + self._prior([np.eye(count) for count in self.counts]))
        for precision, first, count in self.parts:
            precision.add_dense(matrix, first, count)
        return Factorised(whitener, design, Factor(matrix))

    def _design(
        self, fixed: sparse.sparray, random: Sequence[sparse.sparray], loadings: Sequence[Floats]
    ) -> sparse.csr_array:
        blocks = [
            design @ sparse.kron(sparse.eye_array(effect.structure.size), root * effect.in_model[:, None], "csr")
            for effect, design, root in zip(self.problem.effects, random, loadings, strict=True)
        ]
        return sparse.hstack([fixed, *blocks], format="csr")

    def _prior(self, blocks: Sequence[Floats]) -> sparse.csr_array:
        random = [sparse.kron(own.sparse, block, "csr") for own, block in zip(self.precisions, blocks, strict=True)]
        return sparse.block_diag([sparse.csr_array((self.starts[0], self.starts[0])), *random], format="csr")


def base_columns(absorption: Absorption) -> tuple[Floats, Floats]:
    """The estimable combinations of groups and J, as columns of cells and as coefficients within bases.

    They span the solutions of least sum of squares, which the engine reports.
    """
    problem, inverse = absorption.problem, absorption.base_inverse
    if inverse is None or not inverse.any():
        return np.zeros((problem.observed.size, 0)), np.zeros((len(absorption.confounded), 0))
    root = root_at_rank(inverse)
    return problem.effects[0].to_cells(absorption.base_values(root)), root


def _whitener(residuals: Residuals) -> sparse.csr_array:
    patterns = residuals.patterns
    blocks, rows = residuals.matrices[patterns.of_row], len(patterns.of_row)
    if patterns.root_weights is not None:
        blocks = blocks * patterns.root_weights.reshape(rows, 1, -1)
    matrix = sparse.bsr_array((blocks, np.arange(rows), np.arange(rows + 1))).tocsr()
    matrix.eliminate_zeros()
    return matrix


def _inverted(lower: Floats) -> tuple[Floats, float, float]:
    """The inverse, the logarithm of the determinant, and the ridge that they needed."""
    for ridge in (0.0, _RIDGE):
        lower[np.diag_indices_from(lower)] += ridge
        factor, failed = lapack.dpotrf(lower, lower=True)
        if not failed:
            logarithm = 2 * float(np.log(factor.diagonal()).sum())
            inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
            if ridge or inverse.diagonal().max() < 1 / _RIDGE:
                return inverse, logarithm, ridge
    raise np.linalg.LinAlgError("the relationships of the genotyped are not positive definite")
