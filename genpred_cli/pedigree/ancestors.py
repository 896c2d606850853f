"""A^11 of the ungenotyped ancestors of the genotyped: solves with it, and a root of its inverse.

Its factor is small while few sires link the families. With thousands of them it ends in a dense block, whose size grows
with the square of their number. The block is then solved by PCG, in memory that grows linearly.
"""

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Floats, Ints
from genpred_cli.linalg import pcg
from genpred_cli.linalg.blocks import single_units
from genpred_cli.linalg.cholesky import SMALL_FACTOR, Analysis, SparseCholesky
from genpred_cli.linalg.elimination import Elimination
from genpred_cli.linalg.selected import Factor, elements_of
from genpred_cli.pedigree.ordering import renumber
from genpred_cli.pedigree.relationship import Relationship

_ELEMENTS_PER_ANCESTOR = 20  # a factor this sparse is cheaper than iterating, however many its rows
_TOLERANCE = 1e-13  # near rounding, as these solves stand in for a factor
_USUAL_STEPS = 30  # of a solve, to estimate its cost
_MOST_STEPS = 10_000
_NUMBERS = 2**21  # in the columns that are iterated together


def ancestor_block(core: Relationship, ancestors: Ints, matrix: sparse.csr_array) -> "FactorisedBlock | IteratedBlock":
    """`matrix` is the block of the core's inv(A) at `ancestors`. Its pattern alone decides the route."""
    most = most_elements(len(ancestors))
    analysis = Analysis(matrix, most)
    return IteratedBlock(core, ancestors, matrix) if analysis.exceeds(most) else FactorisedBlock(analysis.factorise())


def most_elements(ancestors: int) -> int:
    return max(SMALL_FACTOR, _ELEMENTS_PER_ANCESTOR * ancestors)


class FactorisedBlock:
    """`root` is the product with M, where  M M' = inv(A^11).  `IteratedBlock` has the same members."""

    def __init__(self, factor: SparseCholesky) -> None:
        self.solve = factor.solve
        self.root = factor.backward
        self.root_transposed = factor.forward
        self.log_determinant = factor.log_determinant
        self.root_width = len(factor.order)  # the columns of M
        self.solve_elements = factor.lower.nnz  # a solve takes as long as with a factor of so many elements
        self.description = f"Their factor has {factor.lower.nnz:,} elements."  # for the log


class IteratedBlock:
    """With E the Mendelian deviations of the core as functions of the ancestors,  A^11 = E'E  and  M = inv(A^11) E'.

    The preconditioner is the incomplete factor of the ancestors' own pedigree, to which genotyped progeny are records.
    """

    def __init__(self, core: Relationship, ancestors: Ints, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        self._deviations = core.deviations.to_sparse()[:, ancestors]
        self.root_width = core.size
        self.solve_elements = _USUAL_STEPS * matrix.nnz
        self.description = (
            f"Their factor would have over {most_elements(len(ancestors)):,} elements, so PCG takes its place."
        )
        genotyped = np.ones(core.size, bool)
        genotyped[ancestors] = False
        information = self._deviations[genotyped].power(2).sum(axis=0)
        sire, dam = renumber(core.sire, ancestors), renumber(core.dam, ancestors)
        self._smooth = Relationship(sire, dam, core.mendelian[ancestors], core.shares).smoother(information[:, None], 1)

    def solve(self, block: Floats) -> Floats:
        result = np.empty(block.shape)
        width = max(8, _NUMBERS // len(block) // 8 * 8)
        for start in range(0, block.shape[1], width):
            result[:, start : start + width] = self._iterate(block[:, start : start + width])
        return result

    def root(self, block: Floats) -> Floats:
        return self.solve(self._deviations.T @ block)

    def root_transposed(self, block: Floats) -> Floats:
        return self._deviations @ self.solve(block)

    def log_determinant(self) -> float:
        """Only a factor gives it. Whoever asks has planned that of the mixed model equations, which hold A^11."""
        plan = Elimination(self._matrix, np.zeros(0, np.int64))
        return Factor(elements_of(plan, self._matrix)).log_determinant

    def _iterate(self, block: Floats) -> Floats:
        right_sides = np.ascontiguousarray(block, np.float64)
        state = pcg.solve(self._matrix.dot, self._precondition, right_sides, _TOLERANCE, _MOST_STEPS)
        if not pcg.converged(state, _TOLERANCE):
            raise FloatingPointError("conjugate gradients did not converge for the ancestors of the genotyped")
        return state.solution

    def _precondition(self, block: Floats) -> Floats:
        """CG does not mind a direction's scale."""
        return self._smooth(single_units(block)[0]).astype(np.float64)
