"""Approximate prediction error variances. The symbols are those of `information` and `balanced`.

The effects of the leading eigenvectors are solved for with the real layout of records and fixed effects, which
matters most for them: they contrast families, and families are often confined to some environments. All other
eigenvectors are as in the nearest balanced trial. For each recorded individual, the two parts are added as they
would be without its records, and those then enter by a solve of responses x responses.

This is exact where the leading eigenvectors are all and residuals are independent. Correlated ones count in N, but the
fixed effects are absorbed one response at a time.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from genpred_cli.arrays import Floats
from genpred_cli.covariance.explained import Explained
from genpred_cli.linalg.dense import invert
from genpred_cli.linalg.stacks import in_series
from genpred_cli.mrr.reliability import dense
from genpred_cli.mrr.reliability.absorbed import Absorbed
from genpred_cli.mrr.reliability.balanced import Sample, nearest_balanced
from genpred_cli.mrr.reliability.basis import Basis
from genpred_cli.mrr.reliability.information import ErrorVariances, Information, contrasted


def error_variances(information: Information, basis: Basis, contrasts: Floats, leading: int) -> ErrorVariances:
    trial = information.trial
    recorded, responses = trial.shape
    individuals = len(basis.scores)
    leading = min(leading, len(basis.values))
    absorbed = Absorbed(information, basis.scores[trial.recorded, :leading].astype(np.float64))
    sample = Sample(absorbed, trial.cell_weights > 0)
    balanced = nearest_balanced(basis, sample, information.variances.genetic)
    # Where records are uneven, the trailing eigenvectors blur what they say of the leading ones.
    effective = sample.equivalent(balanced.added_by_trailing(*basis.mean_variances(balanced.g, leading)))
    share = np.diag(effective) / np.diag(sample.mean)
    discount = np.sqrt(np.outer(share, share))

    # C = inv(S) (x) I + sum_i N_i (x) f_i f_i', over the leading eigenvectors
    matrix = np.kron(information.variances.penalty, np.eye(leading)) + block_diag(*absorbed.within_cells())
    width = responses * max(leading, responses)
    for batch in dense.batches(recorded, width):
        dense.add_products(matrix, absorbed.scores(batch), absorbed.blocks(batch) * discount)
    inverse, _ = invert(matrix)

    covariances = dense.contrast_covariances(inverse, contrasts)
    loadings = (contrasts @ balanced.root).T ** 2  # from the PEV of canonical traits to those of contrasts
    result = np.empty((individuals, len(contrasts)))
    for batch in dense.batches(individuals, max(len(basis.values), responses)):
        result[batch] = dense.quadratics(basis.scores[batch, :leading] + basis.mean_scores[:leading], covariances)
        result[batch] += basis.trailing_variances(batch, balanced.g, leading) @ loadings
    private = np.zeros((recorded, len(contrasts)))
    for batch in dense.batches(recorded, max(width, len(basis.values))):
        scores = absorbed.scores(batch).reshape(len(batch), -1)
        solved = dense.block_quadratics(scores, inverse, leading * np.arange(responses))
        blocks = absorbed.blocks(batch)
        of_leading, of_trailing = basis.variances(trial.recorded[batch], balanced.g, leading)
        # PEV_i = inv(inv(left_out) + N_i), where left_out is the PEV without the records of i.
        left_out = in_series(solved, -blocks * discount) + balanced.added_by_trailing(of_leading, of_trailing)
        # As a correction, for the error that an individual shares with its fixed effects stays as it is.
        errors = in_series(left_out, blocks)
        result[trial.recorded[batch]] += contrasted(errors - solved, contrasts) - of_trailing @ loadings
        if information.has_private:
            crossed = blocks @ errors
            private[batch] = information.private_explained(blocks - crossed @ blocks, crossed, contrasts)
    priors = contrasted(information.variances.genetic, contrasts)
    matrices = (np.eye(leading) - covariance / prior for covariance, prior in zip(covariances, priors, strict=True))
    stored = Explained.of(basis.vectors[:, :leading], matrices, information.private_ratios(contrasts))
    trailing = 1 - (1 / (1 + basis.values[leading:, None] * balanced.g)) @ loadings / priors
    rest = 1 - basis.unexplained(balanced.g) @ loadings / priors
    stored = replace(stored, vectors=basis.vectors, trailing=np.vstack([stored.trailing, trailing]), rest=rest)
    return replace(information.with_totals(result, private, contrasts), explained=stored)
