"""BLUPF90's own way: dense mixed model equations with a row per level and trait, and inverses by Henderson's rules."""

import numpy as np


def solve(records, weights, residual, effects, groups):
    """The solutions and the generalised inverse's diagonal, each by (trait, effect, level).

    An effect is (levels, codes, covariates), with records x traits of each; the code 0 leaves it out.
    A group is (its effects' numbers, inv(K), its variances).
    """
    traits = records.shape[1]
    starts = np.cumsum([0, *(levels * traits for levels, _, _ in effects)])
    left, right = np.zeros((starts[-1], starts[-1])), np.zeros(starts[-1])
    for row, values in enumerate(records):
        seen = np.flatnonzero(~np.isnan(values))
        design = np.zeros((traits, starts[-1]))
        for start, (_, codes, covariates) in zip(starts, effects, strict=False):
            for trait in np.flatnonzero(codes[row]):
                design[trait, start + (codes[row, trait] - 1) * traits + trait] = covariates[row, trait]
        precision = np.linalg.inv(residual[np.ix_(seen, seen)]) * weights[row]
        left += design[seen].T @ precision @ design[seen]
        right += design[seen].T @ precision @ values[seen]
    for numbers, inverse, variances in groups:
        precision = np.linalg.inv(variances).reshape(len(numbers), traits, len(numbers), traits)
        for i, one in enumerate(numbers):
            for j, other in enumerate(numbers):
                block = np.kron(inverse, precision[i, :, j])
                left[starts[one - 1] : starts[one], starts[other - 1] : starts[other]] += block
    inverse = np.linalg.pinv(left, hermitian=True, rtol=1e-12)
    keys = [
        (trait + 1, number, level + 1)
        for number, (levels, _, _) in enumerate(effects, 1)
        for level in range(levels)
        for trait in range(traits)
    ]
    return dict(zip(keys, inverse @ right, strict=True)), dict(zip(keys, np.diag(inverse), strict=True))


def henderson(pedigree, mendelian, levels, shares=(0.5, 0.5)):
    """From rows of animal, sire and dam. A parent without a row is a group."""
    inverse = np.zeros((levels + 1, levels + 1))
    for row, variance in zip(pedigree, mendelian, strict=True):
        deviation = np.zeros(levels + 1)
        np.add.at(deviation, list(row), [1, -shares[0], -shares[1]])
        inverse += np.outer(deviation, deviation) / variance
    return inverse[1:, 1:]


def tabular(pedigree):
    """A, with a first row and column of zeros for unknown. Parents have the earlier rows."""
    matrix = np.zeros((len(pedigree) + 1, len(pedigree) + 1))
    for animal, sire, dam in pedigree:
        matrix[animal] = matrix[:, animal] = (matrix[sire] + matrix[dam]) / 2
        matrix[animal, animal] = 1 + matrix[sire, dam] / 2
    return matrix


def codes(pedigree, inbreeding):
    """renumf90's inb/upg code. `inbreeding` goes by level, and its first element is not used."""
    parents = np.asarray(pedigree)[:, 1:]
    return np.floor(4000 / np.where(parents == 0, 2, 1 - inbreeding[parents]).sum(axis=1) + 0.5).astype(int)


def tuned(genomic, target):
    off = ~np.eye(len(genomic), dtype=bool)
    slope = (np.diag(target).mean() - target[off].mean()) / (np.diag(genomic).mean() - genomic[off].mean())
    return target[off].mean() + slope * (genomic - genomic[off].mean())
