"""A random root of G with few columns: markers and Mendelian deviations are added into them with random signs."""

from functools import partial

import numpy as np

from genpred_cli.arrays import Floats, Ints
from genpred_cli.covariance.genomic import Genomic
from genpred_cli.machine.jit import summing_kernel
from genpred_cli.machine.threads import run_split

_MARKERS = 128  # at a time
_DEVIATIONS = 8  # columns at a time


def random_signs(rng: np.random.Generator, *shape: int) -> Floats:
    return 1 - 2 * rng.integers(2, size=shape).astype(np.float32)


def sketch(genomic: Genomic, columns: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """F, and the exact diagonal of G. F lacks G's constant, whose error all share (see `confounding`)."""
    blend = genomic.blend
    of_a22 = genomic.imputation.pedigree.diagonal[genomic.imputation.genotyped]
    size = len(of_a22)
    features = np.zeros((columns, size), np.float32)
    diagonal = _add_markers(genomic, features, rng) + blend.polygenic * of_a22 + blend.identity
    if blend.polygenic:
        _add_deviations(genomic, features, rng)
    features[rng.integers(columns, size=size), np.arange(size)] += np.sqrt(blend.identity) * random_signs(rng, size)
    # Each row gets its true length, which takes most of the noise out of it.
    features *= np.sqrt(diagonal / np.maximum(np.einsum("ji,ji->i", features, features), 1e-30)).astype(np.float32)
    return features.T, diagonal + blend.constant


def _add_markers(genomic: Genomic, features: Floats, rng: np.random.Generator) -> Floats:
    """Returns the markers' part of the diagonal. Markers that are near each other never share a column."""
    size, markers = genomic.genotypes.shape
    columns = len(features)
    places = np.concatenate([rng.permutation(columns) for _ in range(0, markers, columns)])
    factors = np.float32(np.sqrt(genomic.blend.markers)) * random_signs(rng, markers)
    squares = np.zeros(size)
    for start in range(0, markers, _MARKERS):
        batch = slice(start, min(start + _MARKERS, markers))
        scores = np.ascontiguousarray(genomic.genotypes.columns(batch.start, batch.stop, np.float32).T)
        run_split(partial(_add_rows, scores, factors[batch], places[batch], features, squares), size, 4096)
    return squares


def _add_deviations(genomic: Genomic, features: Floats, rng: np.random.Generator) -> None:
    core, genotyped = genomic.imputation.core, genomic.imputation.in_core
    places = rng.integers(len(features), size=core.size)
    values = np.sqrt(genomic.blend.polygenic * core.mendelian) * random_signs(rng, core.size)

    def add(first: int, last: int) -> None:
        for start in range(first, last, _DEVIATIONS):
            stop = min(start + _DEVIATIONS, last)
            members = np.flatnonzero((places >= start) & (places < stop))
            deviations = np.zeros((core.size, stop - start))
            deviations[members, places[members] - start] = values[members]
            features[start:stop] += core.parents.descend(deviations).take(genotyped, axis=0).T

    run_split(add, len(features), _DEVIATIONS)


@summing_kernel
def _add_rows(
    scores: Floats, factors: Floats, places: Ints, features: Floats, squares: Floats, start: int, stop: int
) -> None:
    for marker in range(len(scores)):
        row, target, total = scores[marker, start:stop], features[places[marker], start:stop], squares[start:stop]
        factor = factors[marker]
        for i in range(stop - start):
            target[i] += factor * row[i]
            total[i] += (factor * row[i]) ** 2
