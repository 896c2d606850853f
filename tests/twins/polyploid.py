"""Polysomic inheritance without double reduction: by counting pairs of alleles, and by dropping genes."""

from math import comb

import numpy as np


def coancestry(sire, dam, ploidy):
    """The chance that an allele of each is identical by descent, and inbreeding. Parents precede their progeny."""
    size, half = len(sire), ploidy // 2
    theta, inbreeding = np.zeros((size + 1, size + 1)), np.zeros(size + 1)  # the last is the unknown parent's
    for i, (s, d) in enumerate(zip(sire, dam, strict=True)):
        theta[i, :i] = theta[:i, i] = (theta[s, :i] + theta[d, :i]) / 2
        inbreeding[i] = (comb(half, 2) * (inbreeding[s] + inbreeding[d]) + half**2 * theta[s, d]) / comb(ploidy, 2)
        theta[i, i] = 1 / ploidy + (1 - 1 / ploidy) * inbreeding[i]
    return theta[:size, :size], inbreeding[:size]


def dropped_genes(sire, dam, ploidy, loci, rng):
    """Individuals x loci x ploidy: which of the base population's alleles each one is."""
    half = ploidy // 2
    genes = np.tile(np.arange(len(sire) * ploidy).reshape(-1, 1, ploidy), (1, loci, 1))
    for i, parents in enumerate(zip(sire, dam, strict=True)):
        for side, parent in enumerate(parents):
            if parent >= 0:
                genes[i, :, side * half : (side + 1) * half] = rng.permuted(genes[parent], axis=1)[:, :half]
    return genes
