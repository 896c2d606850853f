"""Everybody's scores F = Z U on the eigenvectors of Z'Z, which is taken over the recorded and about their mean.

    row i of Z = the mean of the recorded + f_i U' + rest_i,   with the rest beyond the eigenvectors that are known

The methods give PEV in a balanced trial, for canonical traits with the variance 1 and the information g per recorded
individual (see `balanced`). There the effects of the eigenvectors are independent, and

    PEV_i = sum over eigenvectors of  f_i^2 / (1 + d g)  +  the PEV of rest_i
"""

from dataclasses import dataclass, replace

import numpy as np

from genpred_cli.arrays import Floats, Ints
from genpred_cli.covariance.eigenvectors import of_markers
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.mrr.reliability.dense import batches
from genpred_cli.mrr.spectrum import PANEL, sketched_spectrum

_PROBES = 16  # a rough choice. For a second moment over n eigenvalues, their error is about sqrt(2 / (16 n)).


@dataclass(frozen=True)
class Basis:
    scores: Floats  # individuals x eigenvectors: F
    vectors: Floats  # markers x eigenvectors: U
    values: Floats  # d, falling
    mean_scores: Floats  # those of the mean of the recorded
    rest_squares: Floats  # per individual: the squared length of its rest
    mean_rest_squares: Floats  # and what the rest of the mean adds to that
    freedom: Floats  # per individual: 1 - its leverage on F. Infinite without records, which then explain nothing.
    rest_value: float = 0.0  # tau: the mean eigenvalue of the rests of the recorded
    rest_ratio: float = 0.0  # gamma: their number over that of the dimensions that they fill

    def variances(self, individuals: Ints, g: Floats, leading: int) -> tuple[Floats, Floats]:
        """Individuals x canonical traits, about the mean: from the `leading` eigenvectors, and from all else."""
        squares = self.scores[individuals].astype(np.float64) ** 2
        return self._variances(squares, self.rest_squares[individuals], self.freedom[individuals], g, leading)

    def mean_variances(self, g: Floats, leading: int) -> tuple[Floats, Floats]:
        """`variances` of the average recorded individual. Over the recorded, sum(f^2) = d."""
        recorded = np.isfinite(self.freedom)
        rest_squares, freedom = self.rest_squares[recorded].mean(), self.freedom[recorded].mean()
        return self._variances(self.values / recorded.sum(), rest_squares, freedom, g, leading)

    def trailing_variances(self, individuals: Ints, g: Floats, leading: int) -> Floats:
        """From all but the `leading` eigenvectors, with the mean."""
        # (f + mean)^2 = f^2 + mean (mean + 2 f)
        mean = self.mean_scores[leading:]
        added = (mean * (mean + 2 * self.scores[individuals, leading:])) @ (1 / (1 + self.values[leading:, None] * g))
        added += self.mean_rest_squares[individuals, None] * self.unexplained(g)
        return self.variances(individuals, g, leading)[1] + added

    def _variances(
        self, squares: Floats, rest_squares: Floats, freedom: Floats, g: Floats, leading: int
    ) -> tuple[Floats, Floats]:
        errors = 1 / (1 + self.values[:, None] * g)
        # The others' records leave a rest the variance v, and the individual's make that  v / (1 + g v / freedom).
        # This is exact where the rests have equal eigenvalues, and so the relationships tau (I - F inv(F'F) F').
        rest = rest_squares[..., None] * self.unexplained(g)
        rest /= 1 + g * rest / freedom[..., None]
        return squares[..., :leading] @ errors[:leading], squares[..., leading:] @ errors[leading:] + rest

    def unexplained(self, g: Floats) -> Floats:
        """The share x of a rest's variance that the others' records leave, were the rests spread at random."""
        # Marchenko and Pastur: tau g x^2 + (1 + (gamma - 1) tau g) x = 1
        linear = 1 + (self.rest_ratio - 1) * self.rest_value * g
        return 2 / (linear + np.sqrt(linear**2 + 4 * self.rest_value * g))


def basis_of(genotypes: Genotypes, recorded: Ints, lengths: Floats, rank: int, known: Floats | None = None) -> Basis:
    """All eigenvectors if there are no more than `rank`, else a sketch of that many, or the `known` one if it has them.

    `lengths` is the diagonal of G.
    """
    shares = np.bincount(recorded, minlength=len(lengths)) / len(recorded)
    mean = genotypes.rmatmul(shares)
    coding = genotypes.coding
    centred = genotypes.coded(replace(coding, centre=coding.centre + mean / np.where(coding.scale, coding.scale, 1)))
    mean = mean - centred.rmatmul(shares)  # The columns of individuals without genotypes have no centre to move.
    # |z|^2 = |z - mean|^2 + mean'(mean + 2 (z - mean))
    mean_squares = mean @ mean + 2 * centred.matmul(mean)
    squares = lengths - mean_squares
    training = centred.take(recorded)
    if complete := min(training.shape) <= rank:
        eigenvectors = of_markers(training)
        vectors = training.rmatmul(eigenvectors.scores / eigenvectors.values)  # U = Z'F inv(F'F)
    elif known is not None and known.shape[1] >= rank:
        vectors = known[:, :rank].astype(np.float32)
    else:
        sketch = sketched_spectrum(training, rank, squares[recorded], squares[recorded].sum(), np.float32)
        assert sketch.vectors is not None
        vectors = sketch.vectors
    scores, values, rotation = _orthogonal_scores(centred, recorded, vectors)
    mean_scores = (mean @ vectors) @ rotation
    freedom = np.empty(len(lengths))
    for batch in batches(len(lengths), rank):  # The rests have what the scores leave of both squares.
        score_squares = scores[batch].astype(np.float64) ** 2
        squares[batch] -= score_squares.sum(axis=1)
        mean_squares[batch] -= (mean_scores + 2 * scores[batch]) @ mean_scores
        leverage = score_squares @ (1 / values)
        freedom[batch] = np.where(np.isin(batch, recorded), np.maximum(1 - leverage, 1e-9), np.inf)
    basis = Basis(scores, vectors @ rotation, values, mean_scores, np.maximum(squares, 0), mean_squares, freedom)
    return basis if complete else _with_moments(basis, training, vectors)


def _orthogonal_scores(genotypes: Genotypes, recorded: Ints, vectors: Floats) -> tuple[Floats, Floats, Floats]:
    """F = Z `vectors` rotation, such that F'F = diag(d) over the recorded. Returns F, d and the rotation."""
    scores = np.empty((genotypes.shape[0], vectors.shape[1]), vectors.dtype)
    for start in range(0, vectors.shape[1], PANEL):
        scores[:, start : start + PANEL] = genotypes.matmul(vectors[:, start : start + PANEL])
    parts = (scores[recorded[batch]].astype(np.float64) for batch in batches(len(recorded), vectors.shape[1]))
    values, rotation = np.linalg.eigh(sum(part.T @ part for part in parts))
    rotation = rotation[:, ::-1].astype(scores.dtype)
    for batch in batches(*scores.shape):
        scores[batch] = scores[batch] @ rotation
    return scores, values[::-1], rotation


def _with_moments(basis: Basis, training: Genotypes, vectors: Floats) -> Basis:
    """tau and gamma, from the mean and the mean square of the eigenvalues that the sketch leaves out."""
    count = training.shape[0] - len(basis.values)
    mean = max(basis.rest_squares[np.isfinite(basis.freedom)].sum() / count, 1e-12)
    # Hutchinson: their sum of squares is the mean of  |Z (I - U U') Z's|^2  over random signs s.
    images = training.rmatmul(np.random.default_rng(0).choice([-1.0, 1.0], (training.shape[0], _PROBES)))
    mean_square = (training.matmul(images - vectors @ (vectors.T @ images)) ** 2).sum() / _PROBES / count
    # Marchenko and Pastur: the mean square is tau^2 (1 + gamma).
    return replace(basis, rest_value=mean, rest_ratio=max(mean_square / mean**2 - 1, 0.0))
