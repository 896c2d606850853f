"""The random effects that individuals share, such as blocks and spatial trends, as Q times unknowns of variance 1."""

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Floats, Ints
from genpred_cli.model.terms import Role
from genpred_cli.mrr.trial import Trial
from genpred_cli.mrr.variances import Variances


def joint_design(trial: Trial, variances: Variances) -> sparse.csr_array:
    """Q"""
    parts = [sparse.csr_array((len(trial.row), 0))]
    for design, covariances in _shared(trial, variances):
        values, vectors = np.linalg.eigh(covariances)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        parts.append(design @ sparse.bsr_array((roots, np.arange(len(roots)), np.arange(len(roots) + 1))).tocsr())
    whole = sparse.hstack(parts, format="csr")
    return whole[:, np.unique(whole.indices[whole.data != 0])]


def separate_design(trial: Trial, variances: Variances) -> tuple[sparse.csr_array, Ints]:
    """Q as if the effects did not covary between responses, and each column's response."""
    parts = [sparse.csr_array((len(trial.row), 0))]
    for design, covariances in _shared(trial, variances):
        parts.append(design @ sparse.diags_array(np.sqrt(covariances.diagonal(axis1=1, axis2=2)).ravel()))
    entries = sparse.hstack(parts, format="coo")
    width = max(entries.shape[1], 1)
    keys, column = np.unique(trial.response[entries.row] * width + entries.col, return_inverse=True)
    return sparse.csr_array((entries.data, (entries.row, column)), (len(trial.row), len(keys))), keys // width


def _shared(trial: Trial, variances: Variances) -> list[tuple[sparse.csr_array, Floats]]:
    """Each effect's design, and the covariances of each of its units."""
    return [
        (incidence.design, covariances[incidence.group])
        for incidence, covariances in zip(trial.effects, variances.nongenetic, strict=True)
        if incidence.effect.role is not Role.LINE
    ]
