"""What each method takes, from the `shape` of the genotypes: its main products, and rough allowances for the rest."""

from dataclasses import dataclass

import numpy as np

from genpred_cli.machine.cost import Cost
from genpred_cli.mrr.equations import Equations
from genpred_cli.mrr.options import Options
from genpred_cli.mrr.trial import Trial

_ITERATIONS = 8  # of a usual solve for standard errors


@dataclass(frozen=True)
class Ranks:
    known: int  # eigenvectors that are computed
    leading: int  # those of them that are solved for


def ranks_for(trial: Trial, shape: tuple[int, int]) -> Ranks:
    """Budgets of operations, between rough limits. docs/mrr-reliabilities.md has the accuracy that they give."""
    recorded, responses = trial.shape
    known = int(np.clip(1e12 / shape[0] / shape[1], 512, 2048))
    unknowns = np.clip(np.sqrt(1e11 / recorded), 2000, 4000)
    return Ranks(known, min(known, recorded, shape[1], max(int(unknowns / responses), 1)))


def approximate_cost(trial: Trial, shape: tuple[int, int]) -> Cost:
    individuals, markers = map(float, shape)
    recorded, responses = trial.shape
    ranks = ranks_for(trial, shape)
    known = min(ranks.known, recorded, markers)
    unknowns = float(ranks.leading * responses)
    operations = 4 * individuals * known * (markers + known) + 20 * known**3
    operations += unknowns**3 + recorded * (2 * unknowns**2 + 20.0 * responses**3)
    records = 60.0 * len(np.unique(trial.trait)) * len(trial.row) + 32.0 * individuals * responses
    copies = 32 if min(recorded, markers) <= ranks.known else 8  # a sketch is in single precision, and made in panels
    finding = copies * known * (individuals + 2 * markers)
    solving = 4 * known * individuals + 24 * unknowns**2
    return Cost(operations, records + max(finding, solving) + 1.2e8)


def exact_costs(trial: Trial, shape: tuple[int, int]) -> tuple[Cost, Cost]:
    """By cells, and by markers."""
    individuals, markers = map(float, shape)
    recorded, responses = trial.shape
    cells = float(np.count_nonzero(trial.cell_weights))
    levels = float(len(trial.fixed.block))
    traits = len(np.unique(trial.trait))
    unknowns = levels + markers * responses
    products = (2 * individuals - recorded) * recorded * markers
    # Gathers and sparse products take about as long as 300 operations an element.
    common = Cost(
        4 * levels**3 + 300.0 * (individuals * markers + len(trial.row) * (10 * traits + trial.fixed.rank.max())),
        32 * levels**2 + 60.0 * traits * len(trial.row) + 1.2e8,
    )
    by_cells = (cells + levels) ** 3 + individuals * (cells * (cells + 50 * responses) + 2 * responses**3) + products
    by_markers = unknowns**3 + 2 * markers**2 * responses * (individuals + traits * recorded)
    return (
        Cost(common.operations + by_cells, common.bytes + 8 * (cells**2 + recorded**2 + 4 * cells * levels)),
        Cost(common.operations + by_markers, common.bytes + 8 * (unknowns**2 + 4 * responses * markers**2)),
    )


def solving_cost(equations: Equations, options: Options) -> float:
    """The operations that take as long as one solve for each variance and covariance."""
    recorded, responses = equations.trial.shape
    observations = len(equations.trial.row)
    genetic = responses if options.covariance == "diagonal" else responses * (responses + 1) // 2
    elements = genetic + np.count_nonzero(np.tril(equations.residuals.freedom))
    iteration = 2e7 + 2.0 * recorded * equations.genotypes.shape[1] * max(responses, 16) + 2e3 * observations
    return elements * (_ITERATIONS * iteration + 2.0 * elements * observations)
