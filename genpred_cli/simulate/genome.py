"""Markers and QTL, dropped down a pedigree.

A founder's gamete is a mosaic of a few ancestral haplotypes, which puts the markers in linkage disequilibrium with
each other and with the QTL. The QTL are not on the panel.

Animals are born in cohorts, and a cohort's crossovers depend only on the chromosome's seed and on where the cohort
starts. So a programme can follow the QTL alone while it selects, and repeat the same meioses with markers once it
knows whom it genotyped.
"""

from itertools import pairwise

import numpy as np

from genpred_cli.arrays import Bytes, Floats, Ints
from genpred_cli.genotypes.matrix import Coding
from genpred_cli.genotypes.packed import PackedGenotypes
from genpred_cli.machine.jit import kernel
from genpred_cli.pedigree.ordering import with_ancestors

CHROMOSOMES = 30  # of one morgan
HAPLOTYPES = 10  # ancestral ones; a mosaic also has about this many pieces per chromosome
QTL = 32  # per chromosome: the bits of one word

_BITS = np.arange(256)[:, None] >> np.arange(8) & 1


class Chromosome:
    """Arrays of gametes have two rows for each animal, and then the ancestral haplotypes.

    A gamete's markers have an allele in the low bit of each call, so that two add up to the packed codes.
    """

    def __init__(self, quads: int, traits: int, rng: np.random.Generator) -> None:
        self._markers = _ancestral(4 * quads, rng).reshape(HAPLOTYPES, -1, 4) @ 4 ** np.arange(4)
        self._alleles = _ancestral(QTL, rng)
        self._seed = int(rng.integers(2**32))
        self._effects = rng.standard_normal((QTL, traits))
        self._frequency = self._alleles.mean(axis=0)

    def covariance(self) -> Floats:
        """Of the founders' values."""
        return self._effects.T * (2 * self._frequency * (1 - self._frequency)) @ self._effects

    def blank_qtl(self, animals: int) -> Ints:
        qtl = np.zeros(2 * animals + HAPLOTYPES, np.uint32)
        qtl[-HAPLOTYPES:] = self._alleles @ 2 ** np.arange(QTL)
        return qtl

    def blank_panel(self, carriers: int) -> Bytes:
        panel = np.zeros((2 * carriers + HAPLOTYPES, self._markers.shape[1]), np.uint8)
        panel[-HAPLOTYPES:] = self._markers
        return panel

    def inherit(self, parents: Ints, start: int, row: Ints, panel: Bytes, qtl: Ints) -> None:
        """Fill in the cohort that begins with animal `start`. `row` is each animal's place in `panel`, or -1."""
        _meioses(parents.ravel(), 2 * start, row, panel, qtl, (self._seed + start) % 2**32)

    def add_values(self, qtl: Ints, values: Floats) -> None:
        for byte, effects in enumerate(np.split(self._effects, QTL // 8)):
            gametes = (_BITS @ effects).take(qtl >> 8 * byte & 0xFF, axis=0)
            values += gametes[::2] + gametes[1::2]
        values -= 2 * self._frequency @ self._effects


class Genome:
    """Founders' breeding values have the mean zero and the covariance `genetic`."""

    def __init__(self, markers: int, genetic: Floats, rng: np.random.Generator) -> None:
        self.markers = markers
        self.genetic = genetic
        self._bounds = np.unique(np.linspace(0, -(-markers // 4), CHROMOSOMES + 1).astype(int))  # in fours of markers
        self.chromosomes = [Chromosome(quads, len(genetic), rng) for quads in np.diff(self._bounds).tolist()]

    def scaled(self, values: Floats) -> Floats:
        """From sums over the chromosomes to breeding values."""
        covariance = np.sum([chromosome.covariance() for chromosome in self.chromosomes], axis=0)
        return values @ np.linalg.inv(np.linalg.cholesky(covariance)).T @ np.linalg.cholesky(self.genetic).T

    def marker_map(self) -> tuple[Ints, Ints]:
        """Each marker's chromosome, from 1, and its position in base pairs."""
        first = 4 * self._bounds
        marker = np.arange(self.markers)
        chromosome = np.searchsorted(first, marker, side="right")
        return chromosome, 1 + (marker - first[chromosome - 1]) * 10**8 // np.diff(first)[chromosome - 1]

    def drop(self, sire: Ints, dam: Ints, cohorts: Ints, genotyped: Ints) -> tuple[PackedGenotypes, Floats]:
        """Genotypes and everyone's breeding values. `cohorts` has the first animal of each, and then their number.

        Everyone carries QTL, but only the genotyped and their ancestors carry markers.
        """
        parents = np.column_stack([sire, dam])
        carriers = with_ancestors(sire, dam, genotyped)
        row = np.where(carriers, np.cumsum(carriers) - 1, -1)
        codes = np.empty((self._bounds[-1], len(genotyped)), np.uint8)
        values = np.zeros((len(sire), len(self.genetic)))
        for chromosome, (left, right) in zip(self.chromosomes, pairwise(self._bounds), strict=True):
            panel = chromosome.blank_panel(carriers.sum())
            qtl = chromosome.blank_qtl(len(sire))
            for start, stop in pairwise(cohorts.tolist()):
                chromosome.inherit(parents[start:stop], start, row, panel, qtl)
            codes[left:right] = (panel[2 * row[genotyped]] + panel[2 * row[genotyped] + 1]).T
            chromosome.add_values(qtl[:-HAPLOTYPES], values)
        codes[-1] |= 0xFF << 2 * (self.markers - 4 * len(codes) + 4) & 0xFF  # The calls past the last are missing.
        return PackedGenotypes(codes, self.markers, Coding.raw(self.markers)), self.scaled(values)


class Births:
    """The breeding values of one cohort after another, as `Genome.drop` will find them."""

    def __init__(self, genome: Genome, animals: int) -> None:
        self._genome = genome
        self._qtl = [chromosome.blank_qtl(animals) for chromosome in genome.chromosomes]
        self._no_markers = np.full(animals, -1)

    def breeding_values(self, sire: Ints, dam: Ints, start: int) -> Floats:
        parents = np.column_stack([sire, dam])
        values = np.zeros((len(sire), len(self._genome.genetic)))
        for chromosome, qtl in zip(self._genome.chromosomes, self._qtl, strict=True):
            chromosome.inherit(parents, start, self._no_markers, chromosome.blank_panel(0), qtl)
            chromosome.add_values(qtl[2 * start : 2 * (start + len(sire))], values)
        return self._genome.scaled(values)


def _ancestral(loci: int, rng: np.random.Generator) -> Ints:
    """Haplotypes x loci of 0 and 1, with both alleles at each locus."""
    return rng.permuted((np.arange(HAPLOTYPES)[:, None] < rng.integers(1, HAPLOTYPES, loci)).astype(int), axis=0)


@kernel
def _meioses(parents: Ints, first: int, row: Ints, panel: Bytes, qtl: Ints, seed: int) -> None:
    """Fill in gamete after gamete from `first` on, piece by piece between crossovers."""
    np.random.seed(seed)
    for gamete, parent in enumerate(parents, first):
        strand = np.random.randint(2)
        left = 0.0
        while left < 1:
            right = min(1.0, left + np.random.exponential(1.0 if parent >= 0 else 1 / HAPLOTYPES))
            strand = 1 - strand if parent >= 0 else np.random.randint(-HAPLOTYPES, 0)
            mask = (1 << int(right * QTL)) - (1 << int(left * QTL))
            qtl[gamete] |= qtl[2 * max(parent, 0) + strand] & mask
            if row[gamete // 2] >= 0:
                source = panel[2 * row[parent] + strand if parent >= 0 else strand]
                target = panel[2 * row[gamete // 2] + gamete % 2]
                for quad in range(int(left * len(target)), int(right * len(target))):
                    target[quad] = source[quad]
            left = right
