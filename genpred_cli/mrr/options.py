"""What the user chooses, and what `auto` becomes. Choices depend on the data's shape alone, never on the machine."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.linalg import eigh

from genpred_cli.arrays import Floats

TOLERANCE = 1e-5


@dataclass(frozen=True)
class Options:
    method: Literal["thgs", "pegs"] = "thgs"
    covariance: Literal["auto", "unstructured", "compound", "factor", "diagonal"] = "auto"
    factors: int = 1
    sparse: bool = False  # whether "auto" and "factor" go through `SparseShrinkage`
    correlated_residuals: bool = True
    eigen: Literal["all", "leading", "none"] = "none"  # "leading" are not fitted, but weigh the updates of THGS
    update: Literal["conjugate", "joint", "conditional"] = "conjugate"
    random_order: bool = True
    genetic: Floats | None = None  # given or starting values, in the responses' own units
    residual: Floats | None = None
    nongenetic: Mapping[str, Floats] = field(default_factory=dict)  # by name, over all responses
    known_residual: bool = False  # `residual` is held while the others are estimated
    guess: Floats | None = None  # marker effects to start from, per unit of Z; without markers, breeding values
    estimate: bool = True
    tolerance: float = TOLERANCE
    max_iterations: int = 10_000
    seed: int = 1


def eigenvectors_pay(individuals: int, markers: int) -> bool:
    """They make THGS about as accurate as REML, and are taken wherever they cost no more than about a second."""
    size, length = sorted((individuals, markers))
    return size <= 1500 and size * size * length <= 2e10


def default_tolerance(options: Options, responses: int) -> float:
    """What leaves breeding values within 0.2% of the fixed point.

    Sweeps and the paper's variance updates may go as little as 0.5% of the remaining way in an iteration. Conjugate
    gradients with shrinkage or with given variances go a tenth or more.
    """
    direct = not options.estimate or options.sparse or (options.covariance == "auto" and responses > 1)
    return 10 * TOLERANCE if direct and options.update == "conjugate" else TOLERANCE


def tightened(tolerance: float, genetic: Floats, residual: Floats, replication: Floats) -> float:
    """For a heritability near 1. `replication` is a line's mean sum of weights in each response.

    Where the records say nothing, an iteration goes only about the share residual / genetic of the remaining way.
    """
    deviation = np.sqrt(np.diag(residual))
    units = np.outer(deviation, deviation)
    replicated = genetic * np.sqrt(np.outer(replication, replication))
    largest = eigh(replicated / units, residual / units, eigvals_only=True)[-1]
    return max(tolerance * min(1.0, 10 / float(largest)), 1e-14)


def sketch_rank(individuals: int, markers: int, responses: int, observations: int) -> int:
    """Each 8 eigenvectors cost an iteration on 16 responses. They save more of those the more records there are."""
    return min(individuals, markers, 128 if observations <= 10_000 else 256 if responses <= 32 else 512)
