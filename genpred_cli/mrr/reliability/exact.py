"""Exact prediction error variances, from the smaller of two dense inverses. The symbols are those of `information`.

by markers  The mixed model equations of b and the marker effects.
by cells    Over the cells that have records, V = G (x) S + inv(N), and their design is  Y = inv(N) W'inv(R)X.  Then
            inv(Var(b)) = X'inv(R)X - Y'N Y + Y'inv(V)Y,   P = inv(V) - inv(V) Y Var(b) Y'inv(V),
            and a breeding value whose covariances with the cells are v has  PEV = its prior variance - v'P v.
"""

from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Floats, Ints
from genpred_cli.covariance.eigenvectors import cross_products
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.linalg.cholesky import cholesky
from genpred_cli.linalg.dense import invert
from genpred_cli.mrr.absorption import Absorption
from genpred_cli.mrr.reliability import dense
from genpred_cli.mrr.reliability.costs import exact_costs
from genpred_cli.mrr.reliability.information import Information, contrasted, within_groups


@dataclass(frozen=True)
class ErrorVariances:
    genetic: Floats  # individuals x contrasts
    fixed: Floats  # as `Absorption.solutions`; NaN for a level that is set to zero


def error_variances(
    information: Information, genotypes: Genotypes, lengths: Floats, contrasts: Floats
) -> ErrorVariances:
    """`lengths` is the diagonal of G."""
    by_cells, by_markers = exact_costs(information.trial, genotypes.shape)
    if by_cells <= by_markers:
        explained, fixed = _by_cells(information, genotypes, contrasts)
        genetic: Floats = np.outer(lengths, contrasted(information.variances.genetic, contrasts)) - explained
    else:
        genetic, fixed = _by_markers(information, genotypes, contrasts)
    return ErrorVariances(genetic, _as_given(information.trial.fixed, fixed))


def squared_lengths(genotypes: Genotypes) -> Floats:
    """The diagonal of G."""
    slices = genotypes.slices(genotypes.shape[0])
    return sum((np.einsum("ij,ij->i", scores, scores) for scores in slices), np.zeros(genotypes.shape[0]))


def _by_markers(information: Information, genotypes: Genotypes, contrasts: Floats) -> tuple[Floats, Floats]:
    recorded, responses = information.trial.shape
    individuals, markers = genotypes.shape
    effects = markers * responses
    # C = [inv(S) (x) I + sum_i N_i (x) z_i z_i', .; X'inv(R)W Z, X'inv(R)X]
    links, fixed = information.of_fixed_effects()
    matrix = np.zeros((effects + len(fixed),) * 2)
    matrix[effects:, effects:] = fixed
    for batch in dense.batches(recorded, max(markers, responses**2)):
        scores = genotypes.take(information.trial.recorded[batch]).columns(0, markers)
        by_response = np.broadcast_to(scores[:, None], (len(batch), responses, markers))
        dense.add_products(matrix, by_response, information.blocks(batch))
        for k in range(responses):
            matrix[effects:, k * markers : (k + 1) * markers] += links[batch * responses + k].T @ scores
    places = np.arange(effects).reshape(responses, markers)
    matrix[places[:, None], places] += information.variances.penalty[:, :, None]
    inverse, _ = invert(matrix)
    covariances = dense.contrast_covariances(inverse[:effects, :effects], contrasts)
    rows = (genotypes.take(batch).columns(0, markers) for batch in dense.batches(individuals, markers))
    return np.concatenate([dense.quadratics(scores, covariances) for scores in rows]), inverse[effects:, effects:]


def _by_cells(information: Information, genotypes: Genotypes, contrasts: Floats) -> tuple[Floats, Floats]:
    """What the records explain of the prior variances, and Var(b)."""
    trial = information.trial
    genetic = information.variances.genetic
    response, individual = np.nonzero(trial.cell_weights.T)
    starts = np.searchsorted(response, np.arange(len(genetic)))
    recorded = genotypes.take(trial.recorded)
    related = cross_products(recorded).T
    projection, fixed = _projection(information, related, individual, response)

    def explained(relationships: Floats) -> Floats:
        """v'P v for each contrast, from rows of G at the recorded."""
        return contrasted(dense.block_quadratics(relationships[:, individual], projection, starts), contrasts @ genetic)

    result = np.empty((genotypes.shape[0], len(contrasts)))
    width = max(len(response), len(genetic) ** 2)
    for batch in dense.batches(len(related), width):
        result[trial.recorded[batch]] = explained(related[batch])
    others = np.delete(np.arange(len(result)), trial.recorded)
    for batch in dense.batches(len(others), width):
        height = max(len(batch), len(related))
        slices = zip(genotypes.take(others[batch]).slices(height), recorded.slices(height), strict=True)
        products = (left @ right.T for left, right in slices)
        result[others[batch]] = explained(sum(products, np.zeros((len(batch), len(related)))))
    return result, fixed


def _projection(information: Information, related: Floats, individual: Ints, response: Ints) -> tuple[Floats, Floats]:
    """P and Var(b). The cells are sorted by response."""
    trial = information.trial
    genetic = information.variances.genetic
    cell = individual * len(genetic) + response
    # inv(N), which links only the traits of one individual in one environment
    trait = trial.trait[response]
    probed = cholesky(information.cells[cell][:, cell]).solve(np.eye(trait[-1] + 1)[trait])
    noise = within_groups(probed, individual * (trial.environment.max() + 1) + trial.environment[response], trait)
    # V = G (x) S + inv(N)
    matrix: Floats = np.empty((len(cell), len(cell)))
    for batch in dense.batches(len(cell), len(cell)):
        relationships = related[individual[batch]].take(individual, axis=1)
        np.multiply(relationships, genetic[response[batch]].take(response, 1), out=matrix[batch[0] : batch[-1] + 1])
    entries = noise.tocoo()
    matrix[entries.row, entries.col] += entries.data
    matrix, _ = invert(matrix)
    links, fixed = information.of_fixed_effects()
    design = noise @ links[cell]  # Y
    weighted = (design.T @ matrix).T
    fixed, _ = invert(fixed - (links[cell].T @ design).toarray() + design.T @ weighted)
    for batch in dense.batches(len(cell), len(cell)):
        matrix[batch[0] : batch[-1] + 1] -= weighted[batch] @ fixed @ weighted.T
    return matrix, fixed


def _as_given(fixed: Absorption, covariance: Floats) -> Floats:
    """From the covariance of the solutions with centred covariates to the variances of those reported."""
    columns = [fixed.solutions(fixed.design @ (1.0 * (fixed.place == place))) for place in range(fixed.rank.max())]
    change = np.array(columns).T[fixed.independent][:, fixed.place] * (fixed.block[:, None] == fixed.block)
    result = np.full(len(fixed.independent), np.nan)
    result[fixed.independent] = np.einsum("ij,ij->i", change @ covariance, change)
    return result
