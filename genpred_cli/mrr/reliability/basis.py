"""Everybody's scores on the eigenvectors of Z'Z, taken over the recorded individuals and about their mean.

A row of Z is its scores, a rest beyond the eigenvectors that are known, and the offset: the mean of the recorded.
The methods give prediction error variances in a balanced trial, for canonical traits with the `gains` g of `balanced`.
"""

from dataclasses import dataclass, replace

import numpy as np

from genpred_cli.arrays import Floats, Ints
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.mrr.eigenvectors import of_markers
from genpred_cli.mrr.reliability.information import batches
from genpred_cli.mrr.spectrum import PANEL, sketched_spectrum

_PROBES = 16


@dataclass(frozen=True)
class Basis:
    scores: Floats  # individuals x eigenvectors
    values: Floats  # falling
    offset: Floats  # its scores
    rest: Floats  # per individual: the squared length of its rest
    offset_rest: Floats  # and what the offset's rest adds to that
    room: Floats  # per individual: 1 less its leverage on the scores; infinite without records
    typical: float = 0.0  # the mean eigenvalue of the rest
    crowding: float = 0.0  # the number of recorded individuals over that of the dimensions that their rests fill

    def variances(self, individuals: Ints, gains: Floats, leading: int) -> tuple[Floats, Floats]:
        """Individuals x canonical traits, without the offset: from the `leading` eigenvectors, and from all else."""
        squares, left = self.scores[individuals].astype(np.float64) ** 2, 1 / (1 + self.values[:, None] * gains)
        rest = self.rest[individuals, None] * self._unknown(gains)
        rest /= 1 + gains * rest / self.room[individuals, None]
        return squares[:, :leading] @ left[:leading], squares[:, leading:] @ left[leading:] + rest

    def remaining(self, individuals: Ints, gains: Floats, leading: int) -> Floats:
        """From all but the `leading` eigenvectors, with the offset."""
        offset, left = self.offset[leading:], 1 / (1 + self.values[leading:, None] * gains)
        added = (offset * (offset + 2 * self.scores[individuals, leading:])) @ left
        added += self.offset_rest[individuals, None] * self._unknown(gains)
        return self.variances(individuals, gains, leading)[1] + added

    def mean_variances(self, gains: Floats, leading: int) -> tuple[Floats, Floats]:
        """`variances`, averaged over the recorded."""
        recorded = np.isfinite(self.room)
        parts = self.values[:, None] / (1 + self.values[:, None] * gains) / recorded.sum()
        rest = self.rest[recorded].mean() * self._unknown(gains)
        rest /= 1 + gains * rest / self.room[recorded].mean()
        return parts[:leading].sum(axis=0), parts[leading:].sum(axis=0) + rest

    def _unknown(self, gains: Floats) -> Floats:
        """The share of a rest's variance that the others leave, were the rests spread at random (Marchenko-Pastur)."""
        b = 1 + (self.crowding - 1) * self.typical * gains
        return 2 / (b + np.sqrt(b**2 + 4 * self.typical * gains))


def basis_of(genotypes: Genotypes, recorded: Ints, lengths: Floats, rank: int) -> Basis:
    """All eigenvectors if there are no more than `rank`, else a sketch of that many. `lengths` is the diagonal of G."""
    mean = genotypes.rmatmul(np.bincount(recorded, minlength=len(lengths)) / len(recorded))
    coding = genotypes.coding
    centre = coding.centre + mean / np.where(coding.scale != 0, coding.scale, 1)
    genotypes = genotypes.coded(replace(coding, centre=centre))
    added = 2 * genotypes.matmul(mean) + mean @ mean  # to the squared lengths
    own, lengths = genotypes.take(recorded), lengths - added
    if whole := min(own.shape) <= rank:
        eigenvectors = of_markers(own)
        vectors = own.rmatmul(eigenvectors.scores / eigenvectors.values)
    else:
        sketch = sketched_spectrum(own, rank, lengths[recorded], lengths[recorded].sum(), np.float32)
        assert sketch.vectors is not None
        vectors = sketch.vectors
    scores, values, rotation = _scores(genotypes, recorded, vectors)
    offset, room = (mean @ vectors) @ rotation, np.full(len(lengths), np.inf)
    for part in batches(len(lengths), rank):
        squares = scores[part].astype(np.float64) ** 2
        lengths[part] -= squares.sum(axis=1)
        added[part] -= (offset + 2 * scores[part]) @ offset
        room[part] = np.where(np.isin(part, recorded), np.maximum(1 - squares @ (1 / values), 1e-9), np.inf)
    basis = Basis(scores, values, offset, np.maximum(lengths, 0), added, room)
    return basis if whole else _with_moments(basis, own, vectors)


def _scores(genotypes: Genotypes, recorded: Ints, vectors: Floats) -> tuple[Floats, Floats, Floats]:
    """Z times `vectors`, turned so that the columns are orthogonal over the recorded; their squares; and the turn."""
    scores = np.empty((genotypes.shape[0], vectors.shape[1]), vectors.dtype)
    for start in range(0, vectors.shape[1], PANEL):
        scores[:, start : start + PANEL] = genotypes.matmul(vectors[:, start : start + PANEL])
    parts = (scores[recorded[part]].astype(np.float64) for part in batches(len(recorded), vectors.shape[1]))
    values, rotation = np.linalg.eigh(sum(part.T @ part for part in parts))
    rotation = rotation[:, ::-1].astype(scores.dtype)
    for part in batches(*scores.shape):
        scores[part] = scores[part] @ rotation
    return scores, values[::-1], rotation


def _with_moments(basis: Basis, recorded: Genotypes, vectors: Floats) -> Basis:
    """The first two moments of the eigenvalues that the sketch leaves out."""
    count = recorded.shape[0] - len(basis.values)
    typical = max(basis.rest[np.isfinite(basis.room)].sum() / count, 1e-12)
    images = recorded.rmatmul(np.random.default_rng(0).choice([-1.0, 1.0], (recorded.shape[0], _PROBES)))
    second = (recorded.matmul(images - vectors @ (vectors.T @ images)) ** 2).sum() / _PROBES / count
    return replace(basis, typical=typical, crowding=max(second / typical**2 - 1, 0.0))
