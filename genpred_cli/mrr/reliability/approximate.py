"""Approximate prediction error variances. The symbols are those of `information` and `balanced`.

The effects of the leading eigenvectors are solved for with the real pattern of records and fixed effects, which
matters most for them: they contrast families, and families are often confined to some environments. All other
eigenvectors are as in the nearest balanced trial. For each recorded individual, the two parts are added as they
would be without its own records, and those then enter by a solve of responses x responses.

This is exact where the leading eigenvectors are all and residuals are independent. Correlated ones count in D, but the
fixed effects are absorbed one response at a time.
"""

import numpy as np
from scipy.linalg import block_diag

from genpred_cli.arrays import Floats
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.linalg.stacks import in_series
from genpred_cli.mrr.reliability.absorbed import Absorbed
from genpred_cli.mrr.reliability.balanced import Sample, nearest_balanced
from genpred_cli.mrr.reliability.basis import basis_of
from genpred_cli.mrr.reliability.costs import Ranks
from genpred_cli.mrr.reliability.information import (
    Information,
    add_products,
    batches,
    contrast_covariances,
    contrasted,
    invert,
    quadratics,
)


def error_variances(
    information: Information, genotypes: Genotypes, lengths: Floats, contrasts: Floats, ranks: Ranks
) -> Floats:
    """Individuals x contrasts. `lengths` is the diagonal of G."""
    trial, responses = information.trial, information.trial.shape[1]
    basis = basis_of(genotypes, trial.recorded, lengths, ranks.known)
    leading = min(ranks.leading, len(basis.values))
    absorbed = Absorbed(information, basis.scores[trial.recorded, :leading].astype(np.float64))
    sample = Sample(absorbed, trial.cell_weights > 0)
    balanced = nearest_balanced(basis, sample, information.variances.genetic)
    # Where records are uneven, the other eigenvectors blur what they say of the leading ones.
    clear = sample.equivalent(balanced.beyond(*basis.mean_variances(balanced.gains, leading)))
    share = np.sqrt(np.diag(clear) / np.diag(sample.mean))
    discount, width = np.outer(share, share), responses * max(leading, responses)

    matrix = np.kron(information.variances.penalty, np.eye(leading)) + block_diag(*absorbed.within_cells())
    for own in batches(trial.shape[0], width):
        add_products(matrix, absorbed.scores(own), absorbed.blocks(own) * discount)
    inverse = invert(matrix)

    covariances, loadings = contrast_covariances(inverse, contrasts), (contrasts @ balanced.vectors).T ** 2
    result = np.empty((len(lengths), len(contrasts)))
    for own in batches(len(lengths), max(len(basis.values), responses)):
        result[own] = quadratics(basis.scores[own, :leading] + basis.offset[:leading], covariances)
        result[own] += basis.remaining(own, balanced.gains, leading) @ loadings
    for own in batches(trial.shape[0], max(width, len(basis.values))):
        solved, blocks = _covariances(absorbed.scores(own), inverse), absorbed.blocks(own)
        first, rest = basis.variances(trial.recorded[own], balanced.gains, leading)
        unknown = in_series(solved, -blocks * discount) + balanced.beyond(first, rest)
        # As a correction, for the error that an individual shares with its fixed effects stays as it is.
        result[trial.recorded[own]] += contrasted(in_series(unknown, blocks) - solved, contrasts) - rest @ loadings
    return result


def _covariances(scores: Floats, inverse: Floats) -> Floats:
    """Individuals x responses x responses: f_ik' C_kl f_il."""
    count, responses, width = scores.shape
    result = np.empty((count, responses, responses))
    for k in range(responses):
        terms = (scores[:, k] @ inverse[k * width : (k + 1) * width, : (k + 1) * width]).reshape(count, -1, width)
        result[:, k, : k + 1] = result[:, : k + 1, k] = np.einsum("ile,ile->il", terms, scores[:, : k + 1])
    return result
