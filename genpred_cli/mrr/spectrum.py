"""The eigenvalues of Z'Z: the largest with their eigenvectors, and a model of the rest.

Families and linkage make a few of them very large. The preconditioner takes those out, and the sampling errors that
guide shrinkage follow from the whole spectrum.
"""

from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.genotypes.matrix import Genotypes

_BINS = 48
_PANEL = 64  # columns through the genotypes at a time


@dataclass(frozen=True)
class Spectrum:
    leading: Floats  # eigenvalues, falling
    vectors: Floats | None  # markers x leading; None where Z has eigenvectors for columns, so that all are known
    values: Floats  # the whole spectrum in bins: their mean eigenvalues
    counts: Floats  # and how many each holds

    def solve(self, block: Floats, ratios: Floats) -> Floats:
        """Column a times about inv(Z'Z + ratio_a I). Unknown eigenvalues count as the least known one."""
        if self.vectors is None:
            return block / (self.leading[:, None] + ratios)
        rest = 1 / (self.leading[-1] + ratios)
        leading = (self.vectors.T @ block.astype(np.float32)) * (1 / (self.leading[:, None] + ratios) - rest)
        return block * rest + self.vectors @ leading.astype(np.float32)


def diagonal_spectrum(squares: Floats) -> Spectrum:
    """For orthogonal columns with these sums of squares."""
    return Spectrum(squares, None, *_binned(np.sort(squares)[::-1]))


def sketched_spectrum(genotypes: Genotypes, rank: int, key: Floats, trace: float) -> Spectrum:
    """The Nystrom approximation  Y inv(Q'Y) Y'  of Z'Z, with Y = Z'Z Q for random Q.

    Shrinkage depends on the result, which therefore must not change with the seed, the order of the markers or the
    counted allele. So markers draw their random numbers by the size of `key`, and take its sign.
    """
    individuals, markers = genotypes.shape
    draws = np.empty((markers, rank), np.float32)
    draws[np.argsort(abs(key))] = np.random.default_rng(0).integers(0, 2, (markers, rank), np.int8)
    draws -= 0.5
    draws *= np.where(key < 0, -1, 1).astype(np.float32)[:, None]
    panels = (draws[:, start : start + _PANEL] for start in range(0, rank, _PANEL))
    images = np.hstack([genotypes.rmatmul(genotypes.matmul(panel)) for panel in panels])
    root = images @ _whitening(draws.T @ images)[0]
    rotation, leading = _whitening(root.T @ root)
    return Spectrum(leading, root @ rotation, *_binned(_tail(leading, trace, min(individuals, markers))))


def _whitening(gram: Floats) -> tuple[Floats, Floats]:
    """W with W' gram W = I, and the eigenvalues, falling. Those lost to single precision are left out."""
    values, vectors = np.linalg.eigh((gram + gram.T).astype(np.float64) / 2)
    kept = np.flatnonzero(values > 1e-5 * values[-1])[::-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).astype(np.float32), values[kept]


def _tail(leading: Floats, trace: float, size: int) -> Floats:
    """All eigenvalues: the better half of those sketched, then a power law that makes up the trace."""
    known = leading[: (len(leading) + 1) // 2]
    logs = np.log(np.arange(len(known) + 1, size + 1) / len(known))
    low, high = 0.0, 16.0
    for _ in range(40):
        power = (low + high) / 2
        tail = known[-1] * np.exp(-power * logs)
        low, high = (power, high) if known.sum() + tail.sum() > trace else (low, power)
    return np.concatenate([known, tail])


def _binned(values: Floats) -> tuple[Floats, Floats]:
    edges = np.unique(np.geomspace(1, len(values) + 1, _BINS).round().astype(int)) - 1
    counts = np.diff(edges).astype(np.float64)
    return np.add.reduceat(values, edges[:-1]) / counts, counts
