"""Scores F with orthogonal columns and F F' = K, to stand in for markers (Xavier and Habier 2022, equation 8)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import dsyrk

from genpred_cli.arrays import Floats
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.progress import step

_SLICE = 1 << 23  # scores unpacked at a time


@dataclass(frozen=True)
class Eigenvectors:
    scores: Floats  # individuals x eigenvectors: F
    values: Floats  # the diagonal of F'F

    def duals(self, effects: Floats) -> Floats:
        """a with F F'a = F effects. For markers, their effects are Z'a."""
        return self.scores @ (effects / self.values[:, None])


def of_markers(genotypes: Genotypes) -> Eigenvectors:
    """From the smaller of Z Z' and Z'Z."""
    individuals, markers = genotypes.shape
    if individuals <= markers:
        return of_kernel(cross_products(genotypes))
    scores = genotypes.columns(0, markers)
    values, vectors = _positive(dsyrk(1.0, scores, trans=1, lower=1))
    return Eigenvectors(scores @ vectors, values)


def of_kernel(kernel: Floats) -> Eigenvectors:
    values, vectors = _positive(kernel)
    vectors *= np.sqrt(values)
    return Eigenvectors(vectors, values)


@step("Multiplying the genotypes")
def cross_products(genotypes: Genotypes) -> Floats:
    """Z Z'"""
    individuals, markers = genotypes.shape
    lower, step = np.zeros((individuals, individuals), order="F"), max(256, _SLICE // individuals)
    for start in range(0, markers, step):
        lower = dsyrk(1.0, genotypes.columns(start, start + step), 1.0, lower, lower=1, overwrite_c=1)
    lower += np.tril(lower, -1).T
    return lower


@step("Finding eigenvectors")
def _positive(lower: Floats) -> tuple[Floats, Floats]:
    values, vectors = eigh(lower, lower=True, overwrite_a=True, check_finite=False, driver="evd")
    first = np.searchsorted(values, 1e-10 * values[-1])
    return values[first:], vectors[:, first:]
