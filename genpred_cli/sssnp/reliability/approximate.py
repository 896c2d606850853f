"""Approximate reliabilities in time that grows linearly with the data.

Records become information on individuals. The pedigree carries it to the genotyped, the genomic model shares it among
them, and the pedigree takes the result to everyone else. The error that all share is added last.
"""

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.linalg.stacks import diagonals
from genpred_cli.pedigree.relationship import Relationship
from genpred_cli.progress import SILENT, Progress
from genpred_cli.sssnp.equations import Equations
from genpred_cli.sssnp.genomic import SingleStep
from genpred_cli.sssnp.reliability.confounding import shared_errors
from genpred_cli.sssnp.reliability.genomic import GenomicModel
from genpred_cli.sssnp.reliability.information import information_of
from genpred_cli.sssnp.reliability.propagation import Propagation

_ROUNDS = 4  # Where parents have several mates, it takes a few to tell them apart.
_MOST_IMPUTED = 5 * 10**7  # individuals times genotyped, up to which the diagonal of H is exact
_SLICE = 64


def approximate_reliabilities(
    equations: Equations, residual: Floats, inbreeding: Floats, seed: int = 1, progress: Progress = SILENT
) -> Floats:
    """Individuals x coefficients of the genetic effect, whose structure is A or H."""
    structure, loadings = equations.problem.effects[0].structure, equations.loadings[0]
    pedigree = structure.approximation
    assert isinstance(pedigree, Relationship)
    genotyped = structure.imputation.genotyped if isinstance(structure, SingleStep) else np.zeros(0, np.int64)
    beliefs = Propagation(pedigree, inbreeding, information_of(equations, residual, pedigree), genotyped)
    beliefs.ascend()
    beliefs.descend()
    beliefs.ascend()
    priors = 1 + inbreeding
    if isinstance(structure, SingleStep):
        priors = _genomic_step(structure, inbreeding, beliefs, seed, progress)
    beliefs.descend()
    for _ in range(_ROUNDS):
        beliefs.ascend()
        beliefs.descend()
    shares = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
    products = (shares[:, :, None] * shares[:, None, :]).reshape(len(shares), -1)
    errors = beliefs.errors.reshape(len(priors), -1) @ products.T
    errors += ((shares @ shared_errors(equations, seed)) ** 2).sum(axis=2)
    return np.clip(1 - errors / np.maximum(priors, 1e-12)[:, None], 0, 1)


def _genomic_step(
    structure: SingleStep, inbreeding: Floats, beliefs: Propagation, seed: int, progress: Progress
) -> Floats:
    """Sets what `beliefs` takes as given, and returns the diagonal of H.

    The factors are nearly independent over many individuals, so each has a genomic model of its own.
    """
    model = GenomicModel(structure, inbreeding[beliefs.genotyped], seed)
    progress.note(f"The genomic model for reliabilities has {model.features.shape[1]:,} dimensions.")
    below, above = beliefs.of_genotyped()
    without_own = np.column_stack([model.errors_without_own(weights) for weights in (diagonals(below) + above).T])
    beliefs.place_genotyped(1 / (1 / without_own + above))
    if not model.sketched and structure.size * len(below) <= _MOST_IMPUTED:
        return 1 + inbreeding + _imputed_differences(structure, model.features)
    return _single_step_priors(structure, model.diagonal, 1 + inbreeding, beliefs)


def _imputed_differences(structure: SingleStep, root: Floats) -> Floats:
    """The diagonal of  S (G - A22) S',  from a root of G."""
    imputation, total = structure.imputation, np.zeros(structure.size)
    for start in range(0, len(root), _SLICE):
        units = np.eye(len(root), min(_SLICE, len(root) - start), -start)
        differences = root @ root[start : start + _SLICE].T - imputation.a22(units)
        total += np.einsum("ij,ij->i", imputation.spread(differences), imputation.spread(units))
    return total


def _single_step_priors(structure: SingleStep, diagonal: Floats, pedigree: Floats, beliefs: Propagation) -> Floats:
    """The diagonal of  H = A + S (G - A22) S',  with G - A22 taken as  a 1' + 1 a'  and a diagonal matrix."""
    imputation, ones = structure.imputation, np.ones((len(diagonal), 1))
    means = (structure.among_genotyped(ones) - imputation.a22(ones)) / len(ones)
    base = means - means.mean() / 2
    own = beliefs.descended(diagonal - pedigree[imputation.genotyped] - 2 * base[:, 0])
    return pedigree + own + 2 * (imputation.spread(base) * imputation.spread(ones))[:, 0]
