"""The relationships of `sssnp` as the parameter file asks for them: A or H, and the groups and J beneath."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.dataset.assembly import Dataset
from genpred_cli.dataset.genotyped import Genotyped
from genpred_cli.findings import Findings
from genpred_cli.fitting.sssnp.ploidy import pedigree_ploidy
from genpred_cli.fitting.sssnp.tuning import tuned
from genpred_cli.genotypes.matrix import Coding, Genotypes
from genpred_cli.linalg.structures import Structure
from genpred_cli.params.schema import Params
from genpred_cli.pedigree.groups import Groups
from genpred_cli.pedigree.imputation import Imputation
from genpred_cli.pedigree.relationship import Relationship
from genpred_cli.progress import Progress
from genpred_cli.results.record import GeneticParameter
from genpred_cli.sssnp.genomic import Blend, SingleStep
from genpred_cli.sssnp.problem import Base, JFactor

GROUP, J_FACTOR = "group", "j_factor"  # their names in effects.tsv
_INBRED = 1.3


@dataclass(frozen=True)
class Relationships:
    structure: Structure
    inbreeding: Floats
    bases: tuple[Base, ...]  # the groups, then J
    groups: tuple[str, ...]
    j_factor: bool = False
    marker_scale: float | None = None
    tuning: str | None = None


def relationships_of(params: Params, dataset: Dataset, progress: Progress) -> Relationships:
    parents, genotyped = dataset.pedigree, dataset.genotyped
    assert parents is not None  # without a pedigree file, all are founders
    pedigree = Relationship.of(parents.sire, parents.dam, pedigree_ploidy(genotyped))
    inbred = pedigree.inbreeding
    if params.pedigree:
        progress.note(f"Inbreeding: mean {inbred.mean():.4f}, greatest {inbred.max():.4f}.")
    bases: tuple[Base, ...] = ()
    if parents.groups and parents.sire_group is not None and parents.dam_group is not None:
        bases = (Groups(pedigree, parents.sire_group, parents.dam_group, len(parents.groups)),)
    if genotyped is None:
        return Relationships(pedigree, inbred, bases, parents.groups)

    imputation = Imputation(pedigree, genotyped.individual)
    progress.detail(
        f"Imputation: {len(imputation.ancestors):,} ancestors of the genotyped have no genotype. "
        f"{imputation.a11.description}"
    )
    scores, marker_scale = _scores(params, genotyped)
    untuned = SingleStep(imputation, scores, Blend(1 - params.polygenic, params.polygenic))
    structure, tuning = tuned(params, untuned, progress)
    if params.model.j_factor:
        bases += (JFactor(imputation),)
    return Relationships(structure, inbred, bases, parents.groups, params.model.j_factor, marker_scale, tuning)


def warn_of_inbred_lines(
    relationships: Relationships,
    genotyped: Genotyped | None,
    parameters: Sequence[GeneticParameter],
    findings: Findings,
) -> None:
    """G is scaled for a population that mates at random, and inbred lines vary twice as much."""
    structure = relationships.structure
    if genotyped is None or not isinstance(structure, SingleStep):
        return
    blend, scale = structure.blend, structure.genotypes.coding.scale
    variance = blend.markers * (scale**2 @ genotyped.statistics.sum_of_squares) / len(genotyped.individual)
    variance += blend.polygenic * structure.approximation.diagonal[genotyped.individual].mean()
    if variance <= _INBRED:
        return
    heritabilities = {ratio.trait: ratio.estimate for ratio in parameters if ratio.parameter == "heritability"}
    converted = [
        f"{h2:.2f} of '{trait}' amounts to {h2 * variance / (h2 * variance + 1 - h2):.2f}"
        for trait, h2 in heritabilities.items()
    ]
    among_them = f" Among them the heritability {', and '.join(converted[:3])}." if converted else ""
    findings.warn(
        f"The genotyped individuals vary {variance:.1f} times as much as a non-inbred population, to which the genetic "
        f"variance and the heritability refer.{among_them} 'genpred mrr' gives variances on the lines' own scale."
    )


def _scores(params: Params, genotyped: Genotyped) -> tuple[Genotypes, float]:
    """Z with Z Z' = G (VanRaden 2008), and the sum of 2p(1 - p) that scales it, whatever the markers' weights."""
    frequencies, weights = genotyped.frequencies, genotyped.weights
    variances = genotyped.ploidy * frequencies * (1 - frequencies)
    weights = np.ones(len(variances)) if weights is None else weights
    if not weights @ variances > 0:
        problem = "No marker has both a positive weight and an allele frequency between 0 and 1."
        raise params.error("genotypes", problem, "Check 'genotypes.frequencies' and 'genotypes.weights'.")
    coding = Coding(genotyped.ploidy * frequencies, np.sqrt(weights / (weights @ variances)), genotyped.statistics.mean)
    return genotyped.matrix.coded(coding), float(variances.sum())
