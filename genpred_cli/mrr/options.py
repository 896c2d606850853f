"""What the user chooses, and what `auto` becomes. Choices depend on the data's shape alone, never on the machine."""

from dataclasses import dataclass
from typing import Literal

from genpred_cli.arrays import Floats

TOLERANCE = 1e-5  # leaves breeding values within 0.2% of the fixed point even at a rate of 0.995 an iteration


@dataclass(frozen=True)
class Options:
    method: Literal["thgs", "pegs"] = "thgs"
    covariance: Literal["auto", "unstructured", "compound", "factor", "diagonal"] = "auto"
    factors: int = 1
    correlated_residuals: bool = True
    kernel: Literal["linear", "gaussian", "arccosine"] = "linear"
    eigen: Literal["all", "leading", "none"] = "none"  # "leading" are not fitted, but weigh the updates of THGS
    update: Literal["conjugate", "joint", "conditional"] = "conjugate"
    random_order: bool = True
    genetic: Floats | None = None  # given or starting values, in the responses' own units
    residual: Floats | None = None
    estimate: bool = True
    tolerance: float = TOLERANCE
    max_iterations: int = 10_000
    seed: int = 1


def eigenvectors_pay(individuals: int, markers: int) -> bool:
    """They make THGS about as accurate as REML, and are taken wherever they cost no more than about a second."""
    size, length = sorted((individuals, markers))
    return size <= 1500 and size * size * length <= 2e10


def sketch_rank(individuals: int, markers: int, responses: int) -> int:
    """Each 16 eigenvectors cost as much as an iteration on 16 responses, and more responses need more iterations."""
    return min(individuals, markers, 256 if responses <= 32 else 512)
