"""The mixed model equations as a matrix, for what needs their inverse: exact REML and exact reliabilities.

    C = B'B + diag(0, inv(K_k) (x) I),     B = W [X, Z_k (I (x) L_k)].

The symbols are those of `equations`, but X is not absorbed. In terms of factors, C stays well conditioned as a variance
goes to zero. Groups and J would fill C, so they are left out: `base_columns` gives them for a correction of low rank.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Floats
from genpred_cli.covariance.structure import Precision
from genpred_cli.linalg.bending import root_at_rank
from genpred_cli.linalg.elimination import Elimination
from genpred_cli.linalg.selected import Elements, Factor, elements_of
from genpred_cli.sssnp.absorption import Absorption
from genpred_cli.sssnp.problem import Problem
from genpred_cli.sssnp.residuals import Residuals


def add_dense_block(precision: Precision, matrix: Elements, first: int, count: int) -> None:
    """For `count` factors, of an effect whose equations start at `first`."""
    if len(precision.levels):
        start = matrix.plan.place[first + precision.levels[0] * count] - matrix.plan.head
        stop = start + count * len(precision.levels)
        for factor in range(start, start + count):
            matrix.tail[factor:stop:count, factor:stop:count] += precision.dense.matrix


@dataclass(frozen=True)
class Factorised:
    whitener: sparse.csr_array  # W
    design: sparse.csr_array  # B
    factor: Factor  # of C


class Explicit:
    """What does not depend on the variances. Each effect has `counts` factors, which run fastest."""

    def __init__(self, problem: Problem, counts: Sequence[int]) -> None:
        self.problem, self.counts = problem, counts
        self.precisions = [effect.structure.precision() for effect in problem.effects]
        sizes = [effect.structure.size * count for effect, count in zip(problem.effects, counts, strict=True)]
        self.starts = np.cumsum([problem.fixed_design.width, *sizes])  # of each effect's equations, and their end
        self._fixed, (rows, traits) = problem.fixed_design.to_sparse(), problem.observed.shape
        identity = sparse.eye_array(traits)
        self._random = [sparse.kron(effect.incidence.to_sparse(), identity, "csr") for effect in problem.effects]
        full = [np.ones((len(effect.in_model), count)) for effect, count in zip(problem.effects, counts, strict=True)]
        by_row = sparse.kron(sparse.eye_array(rows), np.ones((1, traits)), "csr")
        reached = by_row @ self._design(abs(self._fixed), [abs(design) for design in self._random], full)
        pattern = reached.T @ reached + abs(self._prior([np.ones((count, count)) for count in counts]))
        last = [(first + count * part.levels[:, None] + np.arange(count)).ravel() for part, first, count in self.parts]
        self.plan = Elimination(pattern, np.concatenate([np.zeros(0, np.int64), *last]))
        self.operations = self.plan.operations + 2000.0 * traits * pattern.nnz
        self.bytes = 2 * self.plan.bytes + 60 * pattern.nnz + sum(24 * len(p.levels) ** 2 for p in self.precisions)

    @property
    def parts(self) -> Iterator[tuple[Precision, int, int]]:
        """Per effect: its precision, its first equation, and its number of factors."""
        return zip(self.precisions, self.starts.tolist(), self.counts, strict=False)

    def factorised(self, residuals: Residuals, loadings: Sequence[Floats]) -> Factorised:
        whitener = _whitener(residuals)
        design = sparse.csr_array(whitener @ self._design(self._fixed, self._random, loadings))
        matrix = elements_of(self.plan, design.T @ design + self._prior([np.eye(count) for count in self.counts]))
        for precision, first, count in self.parts:
            add_dense_block(precision, matrix, first, count)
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
        random = [sparse.kron(part.sparse, block, "csr") for part, block in zip(self.precisions, blocks, strict=True)]
        return sparse.block_diag([sparse.csr_array((self.starts[0], self.starts[0])), *random], format="csr")


def base_columns(absorption: Absorption) -> tuple[Floats, Floats]:
    """The estimable combinations of groups and J, as columns of observations and as coefficients within bases.

    They span the solutions of least sum of squares, which the engine reports.
    """
    problem, inverse = absorption.problem, absorption.base_inverse
    if inverse is None or not inverse.any():
        return np.zeros((problem.observed.size, 0)), np.zeros((len(absorption.confounded), 0))
    root = root_at_rank(inverse)
    return problem.effects[problem.genetic].to_observations(absorption.base_values(root)), root


def _whitener(residuals: Residuals) -> sparse.csr_array:
    patterns = residuals.patterns
    blocks, rows = residuals.matrices[patterns.of_row], len(patterns.of_row)
    if patterns.root_weights is not None:
        blocks = blocks * patterns.root_weights.reshape(rows, 1, -1)
    matrix = sparse.bsr_array((blocks, np.arange(rows), np.arange(rows + 1))).tocsr()
    matrix.eliminate_zeros()
    return matrix
