"""A covariance written as  K = M G~ M',  so that an effect is M times unknowns with the covariance G~.

G~ is block diagonal, so a form is a list of parts: some columns of M, and the inverse of their block of G~.
Where G~ = I, M is a root of K.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.linalg.pcg import Operator

FormName = Literal["original", "1", "2", "3", "4", "5", "6"]  # of Taskinen et al. (2017)
DENSE_FORMS = ("original", "1")
ORTHOGONAL_FORMS = ("4", "5", "6")


class Columns(Protocol):
    """A matrix C with a row per level, known by its products."""

    def spread(self, block: Floats) -> Floats: ...  # C B

    def collect(self, block: Floats) -> Floats: ...  # C' B


@dataclass(frozen=True)
class GenomicEffects:
    """The part  Z markers + constant  of the genotyped individuals' values."""

    markers: Floats  # markers x columns
    constant: Floats  # 1 x columns


@dataclass(frozen=True)
class Part:
    size: int
    expand: Operator = np.asarray  # its columns of M, but for the weight and the imputation
    reduce: Operator = np.asarray  # their transpose
    precision: Operator = np.asarray
    precision_diagonal: Callable[[], Floats | float] = lambda: 1.0
    weight: float = 1.0
    imputed: bool = False  # `expand` gives values of the genotyped, for S to spread


@dataclass(frozen=True)
class Form:
    parts: tuple[Part, ...]
    imputation: Columns | None = None
    genomic_effects: Callable[[list[Floats]], GenomicEffects] | None = None  # from the solution, split into parts

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    def split(self, block: Floats) -> list[Floats]:
        return np.split(block, np.cumsum([part.size for part in self.parts])[:-1])

    def expand(self, block: Floats) -> Floats:
        """M B"""
        values: dict[bool, list[Floats]] = {False: [], True: []}
        for part, piece in zip(self.parts, self.split(block), strict=True):
            values[part.imputed].append(part.weight * part.expand(piece))
        if self.imputation and values[True]:
            values[False].append(self.imputation.spread(sum(values[True][1:], values[True][0])))
        return sum(values[False][1:], values[False][0])

    def reduce(self, block: Floats) -> Floats:
        """M' B"""
        collected = self.imputation.collect(block) if self.imputation else block
        return np.concatenate([part.weight * part.reduce(collected if part.imputed else block) for part in self.parts])

    def precision(self, block: Floats) -> Floats:
        """inv(G~) B"""
        return np.concatenate(
            [part.precision(piece) for part, piece in zip(self.parts, self.split(block), strict=True)]
        )

    def precision_diagonal(self) -> Floats:
        return np.concatenate([np.broadcast_to(part.precision_diagonal(), part.size) for part in self.parts])
