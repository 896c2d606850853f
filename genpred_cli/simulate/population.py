"""A dairy-like population with known breeding values.

Eight overlapping generations descend from a few bulls each, and every cow has one record in her herd and year.
An unknown parent is a founder. Nobody is selected.
"""

from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.genotypes.packed import PackedGenotypes
from genpred_cli.simulate.genome import Genome

GENERATIONS = 8
DAUGHTERS = 55  # of a sire, on average
SONS = 8  # of a sire of sons
UNKNOWN_DAMS = 0.2
HERD_YEAR = 50  # cows
HERD_YEAR_DEVIATION = 0.5  # in phenotypic standard deviations


@dataclass(frozen=True)
class Population:
    """Animals are numbered with parents first."""

    sire: Ints  # -1 is unknown
    dam: Ints
    generation: Ints  # from 0; also the year of the record
    herd: Ints
    male: Bools
    recorded: Ints  # the animals with a record
    phenotypes: Floats  # recorded x traits
    breeding_values: Floats  # animals x traits, the true ones
    genotyped: Ints  # the animal of each row of `genotypes`
    genotypes: PackedGenotypes  # in raw coding, without missing calls
    chromosome: Ints  # per marker, from 1
    position: Ints  # per marker, in base pairs
    genetic: Floats  # the true covariance matrices; the phenotypic variance is 1
    residual: Floats


def simulate_population(
    animals: int, genotyped: int, markers: int, traits: int = 1, heritability: float = 0.3, seed: int = 1
) -> Population:
    """Needs 32 animals or more. The bulls are genotyped first, and then the youngest cows.

    Half of the genotyped cows of the last generation are candidates without a record.
    """
    rng = np.random.default_rng(seed)
    sire, dam, generation, herd, bull = _breed(animals, rng)
    chosen = np.sort(np.lexsort((rng.random(animals), -generation, ~bull))[:genotyped])
    candidates = chosen[generation[chosen] == GENERATIONS - 1][::2]
    recorded = np.setdiff1d(np.flatnonzero(~bull), candidates)
    genetic, residual = true_covariances(traits, heritability)

    genome = Genome(markers, genetic, rng)
    genotypes, values = genome.drop(sire, dam, np.array([0, animals]), chosen)
    herd_years = rng.normal(0, HERD_YEAR_DEVIATION, (herd.max() + 1, GENERATIONS, traits))
    noise = rng.multivariate_normal(np.zeros(traits), residual, len(recorded), method="cholesky")
    phenotypes = 10 + herd_years[herd[recorded], generation[recorded]] + values[recorded] + noise
    genomes = (chosen, genotypes, *genome.marker_map())
    return Population(sire, dam, generation, herd, bull, recorded, phenotypes, values, *genomes, genetic, residual)


def true_covariances(traits: int, heritability: float) -> tuple[Floats, Floats]:
    """Genetic and residual, with correlations of 0.5 and 0.3."""
    return heritability * (0.5 * np.eye(traits) + 0.5), (1 - heritability) * (0.7 * np.eye(traits) + 0.3)


def _breed(animals: int, rng: np.random.Generator) -> tuple[Ints, Ints, Ints, Ints, Bools]:
    """Sire, dam, generation, herd and sex. Three in ten parents come from the generation before last."""
    generation = np.arange(animals) * GENERATIONS // animals
    starts = np.searchsorted(generation, np.arange(GENERATIONS + 1))
    bulls = max(2, round(animals / GENERATIONS / (DAUGHTERS + 1)))
    rank = np.arange(animals) - starts[generation]
    bull = (rank < bulls) & (generation < GENERATIONS - 1)
    sire, dam = np.full((2, animals), -1, np.int32)
    herd = rng.integers(max(1, animals // GENERATIONS // HERD_YEAR), size=animals)
    use = rng.lognormal(0, 0.7, animals)
    for born in range(1, GENERATIONS):
        young = np.arange(starts[born], starts[born + 1])
        old = np.arange(starts[max(0, born - 2)], starts[born])
        chance = np.where(generation[old] == born - 1, 0.7, 0.3)
        elite = bull[old] & (rank[old] < max(2, bulls // SONS))
        for parent, progeny, weight in (
            (sire, young, chance * bull[old] * use[old]),
            (sire, young[bull[young]], chance * elite),
            (dam, young[bull[young] | (rng.random(len(young)) >= UNKNOWN_DAMS)], chance * ~bull[old]),
        ):
            parent[progeny] = rng.choice(old, len(progeny), p=weight / weight.sum())
        herd[young] = np.where(dam[young] >= 0, herd[dam[young]], herd[young])
    return sire, dam, generation, herd, bull
