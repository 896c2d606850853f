"""A closed breeding programme that selects for the first trait, with known breeding values.

Each year has as many animals, half of them male, and each gets a record before parents are chosen. Half of the last
year are candidates without one. The best males and females are mated at random, with equal use. The programme knows
what its files show: an unknown parent is as selected as any other, but is missing from its BLUP too.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from genpred_cli.arrays import Floats, Ints
from genpred_cli.pedigree.relationship import Relationship
from genpred_cli.progress import SILENT, Progress
from genpred_cli.simulate.genome import Births, Genome
from genpred_cli.simulate.population import HERD_YEAR_DEVIATION, Population, true_covariances

_SLOW = 100_000  # animals; from here on the years take seconds


@dataclass(frozen=True)
class Programme:
    selection: Literal["random", "records", "breeding-values"]
    generations: int = 8
    selected: tuple[float, float] = (0.1, 0.5)  # sires and dams, as shares of the males and females of one year
    parent_ages: int = 1  # the years from which parents come
    genotyping: Literal["youngest", "best", "random"] = "youngest"
    unknown_parents: tuple[float, float] = (0.0, 0.0)  # the shares of sires and dams that the pedigree lacks
    group_size: int | None = None  # of a herd-year; None is one herd, and years without effects


def simulate_programme(
    programme: Programme,
    animals: int,
    genotyped: int,
    markers: int,
    traits: int = 1,
    heritability: float = 0.3,
    seed: int = 1,
    progress: Progress = SILENT,
) -> Population:
    """Needs four animals for each generation, or more."""
    rng = np.random.default_rng(seed)
    genetic, residual = true_covariances(traits, heritability)
    genome = Genome(markers, genetic, rng)
    births = Births(genome, animals)
    generation = np.arange(animals) * programme.generations // animals
    starts = np.searchsorted(generation, np.arange(programme.generations + 1))
    male = np.arange(animals) % 2 == 0
    has_record = (generation < generation[-1]) | (np.arange(animals) % 4 < 2)
    unknown = rng.random((2, animals)) < np.array(programme.unknown_parents)[:, None]
    phenotypes = 10 + rng.multivariate_normal(np.zeros(traits), residual, animals, method="cholesky")

    parents = np.full((2, animals), -1, np.int32)  # the true sires and dams
    herd = np.zeros(animals, int)
    group = np.zeros(animals, int)  # herd-years, numbered through all years
    merit = np.zeros(animals)  # by all that is known so far
    merit_when_young = np.zeros(animals)
    for year, (start, stop) in enumerate(pairwise(starts.tolist())):
        young = slice(start, stop)
        if year:
            old = np.arange(starts[max(0, year - programme.parent_ages)], start)
            criterion = rng.random(start) if programme.selection == "random" else merit
            for side, candidates in enumerate((old[male[old]], old[~male[old]])):
                count = max(1, round(programme.selected[side] * (stop - start) / 2))
                best = candidates[np.argsort(-criterion[candidates], kind="stable")[:count]]
                parents[side, young] = rng.permutation(np.resize(best, stop - start))
        phenotypes[young] += births.breeding_values(parents[0, young], parents[1, young], start)
        if programme.group_size:
            herd[young] = _herds(parents[1, young], herd, programme.group_size)
            phenotypes[young] += rng.normal(0, HERD_YEAR_DEVIATION, (herd[young].max() + 1, traits))[herd[young]]
        group[young] = herd[young] + (group[:start].max() + 1 if year else 0)

        sire, dam = np.where(unknown, -1, parents)[:, :stop]
        recorded = np.flatnonzero(has_record[:stop])
        if programme.selection == "breeding-values":
            merit[:stop] = pedigree_blup(sire, dam, recorded, phenotypes[recorded, 0], group[recorded], heritability)
        else:
            # Without herds, years have no effects, and the records of all years compare as they are.
            classes = group[recorded] if programme.group_size else np.zeros(len(recorded), int)
            merit[recorded] = _deviations(phenotypes[recorded, 0], classes)
            candidates = np.flatnonzero(~has_record[:stop])
            merit[candidates] = np.append(merit, 0)[[sire[candidates], dam[candidates]]].mean(axis=0)
        merit_when_young[young] = merit[young]
        if animals >= _SLOW:
            progress.note(f"Bred generation {year + 1} of {programme.generations}.")

    chosen = _genotyped(programme.genotyping, genotyped, generation, merit_when_young, rng)
    genotypes, values = genome.drop(parents[0], parents[1], starts, chosen)
    records = phenotypes[recorded]
    genomes = (chosen, genotypes, *genome.marker_map())
    return Population(sire, dam, generation, herd, male, recorded, records, values, *genomes, genetic, residual)


def pedigree_blup(sire: Ints, dam: Ints, recorded: Ints, records: Floats, group: Ints, heritability: float) -> Floats:
    """Everyone's breeding value in the animal model with fixed groups, from Henderson's equations."""
    relationship = Relationship.of(sire, dam)
    level = np.unique(group, return_inverse=True)[1]
    levels = level.max() + 1
    animal_design = sparse.eye_array(len(sire), format="csr")[recorded]
    design = sparse.hstack([animal_design, sparse.eye_array(levels, format="csr")[level]])
    prior = sparse.block_diag([relationship.inverse * (1 / heritability - 1), sparse.csr_array((levels, levels))])
    equations = sparse.csr_array(design.T @ design + prior)
    right_side = design.T @ (records - records.mean())
    solution, _ = cg(equations, right_side, rtol=1e-10, M=sparse.diags_array(1 / equations.diagonal()))
    # Rounded, so that the last digits of a machine's arithmetic do not decide between equals.
    return solution[: len(sire)].round(6)


def _deviations(records: Floats, group: Ints) -> Floats:
    return records - np.bincount(group, records)[group] / np.bincount(group)[group]


def _herds(dam: Ints, herd: Ints, size: int) -> Ints:
    """Herds of equal size. Progeny of one dam stay together, in her herd or near it."""
    herds = max(1, len(dam) // size)
    place = np.argsort(np.lexsort((dam, herd[dam])))
    return place * herds // len(dam)


def _genotyped(rule: str, count: int, generation: Ints, merit: Floats, rng: np.random.Generator) -> Ints:
    priority = rng.random(len(generation))
    if rule == "youngest":
        priority -= generation
    elif rule == "best":
        order = np.lexsort((-merit, generation))
        priority += np.argsort(order) - np.searchsorted(generation, generation)  # the rank within the year
    return np.sort(np.argsort(priority, kind="stable")[:count])
