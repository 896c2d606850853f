"""Nonlinear kernels between individuals, from the products c of their marker scores and their squared lengths n.

    gaussian   exp(-d^2 / median d^2),  d^2 = n_i + n_j - 2 c_ij, the median over the pairs that differ
    arccosine  sqrt(n_i n_j) (sin t + (pi - t) cos t) / pi,  cos t = c_ij / sqrt(n_i n_j): one layer

Each is centred over the training individuals and scaled to a mean diagonal of 1.
"""

from collections.abc import Mapping

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.mrr.eigenvectors import cross_products

_SLICE = 1 << 23  # elements of a dense temporary


def training_kernel(name: str, genotypes: Genotypes) -> tuple[Floats, dict[str, Floats]]:
    """The kernel, and the constants that extend it to candidates."""
    products = cross_products(genotypes)
    lengths = np.diag(products).copy()
    bandwidth = 1.0
    if name == "gaussian":
        distances = np.tril(lengths[:, None] + lengths - 2 * products)
        bandwidth = float(np.median(distances[distances > 1e-9 * lengths.mean()]))
    kernel = _uncentred(name, products, lengths, lengths, bandwidth)
    means = kernel.mean(axis=0)
    scale = np.diag(kernel).mean() - means.mean()
    constants = {"lengths": lengths, "bandwidth": np.array(bandwidth), "means": means, "scale": np.array(scale)}
    return _centred(kernel, constants), constants


def score_candidates(
    name: str, training: Genotypes, candidates: Genotypes, duals: Floats, constants: Mapping[str, Floats]
) -> Floats:
    """Candidates x responses. Both matrices have the markers and the coding of the fit."""
    count, markers = candidates.shape
    batch, parts = 1 + _SLICE // training.shape[0], []
    for first in range(0, count, batch):
        some = candidates.take(np.arange(first, min(first + batch, count)))
        products, lengths = np.zeros((some.shape[0], training.shape[0])), np.zeros(some.shape[0])
        step = 1 + _SLICE // max(products.shape)
        for start in range(0, markers, step):
            scores = some.columns(start, start + step)
            products += scores @ training.columns(start, start + step).T
            lengths += (scores**2).sum(axis=1)
        kernel = _uncentred(name, products, lengths, constants["lengths"], float(constants["bandwidth"]))
        parts.append(_centred(kernel, constants) @ duals)
    return np.concatenate(parts)


def _uncentred(name: str, products: Floats, rows: Floats, columns: Floats, bandwidth: float) -> Floats:
    if name == "gaussian":
        return np.exp((2 * products - rows[:, None] - columns) / bandwidth)
    norms = np.sqrt(np.outer(rows, columns))
    cosine = np.clip(products / np.where(norms > 0, norms, 1), -1, 1)
    return norms * (np.sqrt(1 - cosine**2) + (np.pi - np.arccos(cosine)) * cosine) / np.pi


def _centred(kernel: Floats, constants: Mapping[str, Floats]) -> Floats:
    kernel -= constants["means"]
    kernel -= kernel.mean(axis=1, keepdims=True)
    kernel /= constants["scale"]
    return kernel
