"""Exact prediction error variances, from the smaller of two dense inverses. The symbols are those of `information`.

by markers  The mixed model equations of b and the marker effects.
by cells    Over the cells that have records, V = G (x) S + inv(N), and their design is  Y = inv(N) W'inv(R*)X.  Then
            inv(Var(b)) = X'inv(R*)X - Y'N Y + Y'inv(V)Y,   P = inv(V) - inv(V) Y Var(b) Y'inv(V),
            and a breeding value whose covariances with the cells are v has  PEV = its prior variance - v'P v.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Floats, Ints
from genpred_cli.covariance.eigenvectors import cross_products
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.linalg.cholesky import cholesky
from genpred_cli.linalg.dense import invert
from genpred_cli.linalg.stacks import transposed
from genpred_cli.mrr.absorption import Absorption
from genpred_cli.mrr.reliability import dense
from genpred_cli.mrr.reliability.costs import exact_costs
from genpred_cli.mrr.reliability.information import ErrorVariances, Information, contrasted, within_groups
from genpred_cli.mrr.trial import indicators

Explain = Callable[[Floats], Iterator[Floats]]  # from U to each contrast's U'B U, as `Explained` has it


def error_variances(
    information: Information, genotypes: Genotypes, lengths: Floats, contrasts: Floats
) -> tuple[ErrorVariances, Explain]:
    """`lengths` is the diagonal of G."""
    by_cells, by_markers = exact_costs(information.trial, genotypes.shape)
    if by_cells <= by_markers:
        explained, private, fixed, explain = _by_cells(information, genotypes, contrasts)
        genetic: Floats = np.outer(lengths, contrasted(information.variances.genetic, contrasts)) - explained
    else:
        genetic, private, fixed, explain = _by_markers(information, genotypes, contrasts)
    levels = slice(len(information.trial.fixed.block))
    fixed = _as_given(information.trial.fixed, fixed[levels, levels])
    return replace(information.with_totals(genetic, private, contrasts), fixed=fixed), explain


def marker_equations(information: Information, genotypes: Genotypes, links: sparse.csr_array, fixed: Floats) -> Floats:
    """The lower triangle of  C = [inv(S) (x) I + sum_i N_i (x) z_i z_i', .; X'inv(R*)W Z, X'inv(R*)X]."""
    recorded, responses = information.trial.shape
    markers = genotypes.shape[1]
    effects = markers * responses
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
    return matrix


def _by_markers(
    information: Information, genotypes: Genotypes, contrasts: Floats
) -> tuple[Floats, Floats, Floats, Explain]:
    """The PEV of u, what `private_explained` gives, and Var(b)."""
    recorded, responses = information.trial.shape
    individuals, markers = genotypes.shape
    effects = markers * responses
    links, fixed = information.links()
    inverse, _ = invert(marker_equations(information, genotypes, links, fixed))
    private = np.zeros((recorded, len(contrasts)))
    for batch in dense.batches(recorded * information.has_private, responses * len(inverse)):
        scores = genotypes.take(information.trial.recorded[batch]).columns(0, markers)
        blocks, linked = information.blocks(batch), links[information.cells_of(batch)]
        # With H = W_i'inv(R*) [W Z, X]:  W_i'P W_i = N_i - H inv(C) H',  and  W_i'P Cov(y, u_i) = H inv(C) z_i.
        errors = dense.block_quadratics(np.tile(scores, responses), inverse[:effects], markers * np.arange(responses))
        solved = (linked @ inverse[effects:]).reshape(len(batch), responses, -1)
        mixed = np.einsum("iklm,im->ikl", solved[:, :, :effects].reshape(*blocks.shape, markers), scores)
        of_fixed = solved[:, :, effects:] @ transposed(linked.toarray().reshape(len(batch), responses, -1))
        crossed = blocks @ errors + mixed
        projected = blocks - crossed @ blocks - blocks @ transposed(mixed) - of_fixed
        private[batch] = information.private_explained(projected, crossed, contrasts)
    covariances = dense.contrast_covariances(inverse[:effects, :effects], contrasts)
    rows = (genotypes.take(batch).columns(0, markers) for batch in dense.batches(individuals, markers))
    errors = np.concatenate([dense.quadratics(scores, covariances) for scores in rows])

    def explain(vectors: Floats) -> Iterator[Floats]:
        for covariance, prior in zip(covariances, contrasted(information.variances.genetic, contrasts), strict=True):
            yield vectors.T @ (vectors - covariance @ vectors / prior)

    return errors, private, inverse[effects:, effects:], explain


def _by_cells(
    information: Information, genotypes: Genotypes, contrasts: Floats
) -> tuple[Floats, Floats, Floats, Explain]:
    """What the records explain of u, what `private_explained` gives, and Var(b)."""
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
    private = np.zeros((len(related), len(contrasts)))
    for batch in dense.batches(len(related) * information.has_private, width * len(response) // len(related)):
        cells = np.flatnonzero((individual >= batch[0]) & (individual <= batch[-1]))
        place = individual[cells] - batch[0]
        projected, crossed = np.zeros((2, len(batch), *genetic.shape))
        terms = projection[cells] * related[individual[cells]].take(individual, axis=1)
        crossed[place, response[cells]] = np.add.reduceat(terms, starts, axis=1) @ genetic
        left, right = np.nonzero(place[:, None] == place)
        projected[place[left], response[cells[left]], response[cells[right]]] = projection[cells[left], cells[right]]
        private[batch] = information.private_explained(projected, crossed, contrasts)

    def explain(vectors: Floats) -> Iterator[Floats]:
        scores = recorded.matmul(vectors)
        for weights, prior in zip(contrasts @ genetic, contrasted(genetic, contrasts), strict=True):
            sums = indicators(individual, len(scores), weights[response]).T
            yield scores.T @ (sums @ (sums @ projection).T) @ scores / prior

    return result, private, fixed, explain


def _projection(information: Information, related: Floats, individual: Ints, response: Ints) -> tuple[Floats, Floats]:
    """P and Var(b). The cells are sorted by response."""
    trial = information.trial
    genetic = information.variances.genetic
    cell = individual * len(genetic) + response
    # inv(W'inv(R)W), which links only the traits of one individual in one environment
    trait = trial.trait[response]
    probed = cholesky(information.plain_cells[cell][:, cell]).solve(np.eye(trait[-1] + 1)[trait])
    noise = within_groups(probed, individual * (trial.environment.max() + 1) + trial.environment[response], trait)
    # V = G (x) S + inv(N)
    matrix: Floats = np.empty((len(cell), len(cell)))
    for batch in dense.batches(len(cell), len(cell)):
        relationships = related[individual[batch]].take(individual, axis=1)
        np.multiply(relationships, genetic[response[batch]].take(response, 1), out=matrix[batch[0] : batch[-1] + 1])
    private = information.by_individual(lambda _, private: private)[cell][:, cell] if information.has_private else 0
    entries = (noise + private).tocoo()
    matrix[entries.row, entries.col] += entries.data
    matrix, _ = invert(matrix)
    links, fixed = information.plain_links()  # Y and X'inv(R*)X - Y'N Y are the same with R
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
