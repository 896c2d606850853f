"""Every operation of a genotype matrix, against the same on a dense array."""

import numpy as np
from numpy.testing import assert_allclose

from genpred_cli.genotypes.matrix import Coding


def random_bed(path, samples, markers):
    """Writes a .bed, and returns its dosages. The first marker is constant, and the second has no calls."""
    rng = np.random.default_rng(samples)
    pairs = rng.integers(4, size=(markers, -(-samples // 4) * 4))
    pairs[0], pairs[1] = 2, 1
    path.write_bytes(b"\x6c\x1b\x01" + (pairs.reshape(-1, 4) @ [1, 4, 16, 64]).astype(np.uint8).tobytes())
    return np.array([2, np.nan, 1, 0])[pairs[:, :samples].T]


def assert_matches(matrix, dosages, selections=2):
    rng, (samples, markers), called = np.random.default_rng(1), dosages.shape, ~np.isnan(dosages)
    statistics, mean = matrix.marker_statistics(), np.nansum(dosages, axis=0) / np.maximum(called.sum(axis=0), 1)
    assert (statistics.calls == called.sum(axis=0)).all() and (
        matrix.calls_per_individual() == called.sum(axis=1)
    ).all()
    assert_allclose(statistics.mean, mean)
    assert_allclose(statistics.sum_of_squares, np.nansum((dosages - mean) ** 2, axis=0))  # so zeros are exact
    coding = Coding(*rng.random((3, markers)))
    matrix, scores = matrix.coded(coding), (np.where(called, dosages, coding.fill) - coding.centre) * coding.scale
    for columns in ((), (3,)):
        effects, values = rng.random((markers, *columns)), rng.random((samples, *columns))
        assert_allclose(matrix.matmul(effects), scores @ effects, atol=1e-9)
        assert_allclose(matrix.rmatmul(values), scores.T @ values, atol=1e-9)
        assert_allclose(matrix.gram(values), scores @ (scores.T @ values), atol=1e-9)
        assert_allclose(matrix.rmatmul_squares(values), (scores**2).T @ values, atol=1e-9)
    assert_allclose(matrix.columns(1, markers + 5), scores[:, 1:])
    if selections:
        rows, columns = rng.integers(samples, size=1 + samples // 3), rng.permutation(markers)[: 2 + markers // 2]
        assert_allclose(matrix.take(rows).columns(0, markers), scores[rows])
        assert_matches(matrix.take(rows, columns), dosages[np.ix_(rows, columns)], selections - 1)
