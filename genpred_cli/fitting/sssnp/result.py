"""What `sssnp` found, under the user's names."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.dataset.assembly import Dataset
from genpred_cli.dataset.genotyped import Genotyped
from genpred_cli.dataset.model import responses_of
from genpred_cli.findings import Findings
from genpred_cli.fitting.confounding import report_dependent_levels
from genpred_cli.fitting.sssnp.relationships import GROUP, J_FACTOR, Relationships
from genpred_cli.model.design import column_starts
from genpred_cli.model.terms import Model
from genpred_cli.progress import Progress
from genpred_cli.results.record import (
    Convergence,
    EffectSolutions,
    GeneticParameter,
    MarkerEffects,
    PedigreeTable,
    Result,
)
from genpred_cli.sssnp.equations import Equations
from genpred_cli.sssnp.genomic import SingleStep
from genpred_cli.sssnp.ratios import coefficient_names, ratios
from genpred_cli.sssnp.solution import Solution
from genpred_cli.wording import examples


def report_confounding(
    equations: Equations, relationships: Relationships, findings: Findings, progress: Progress
) -> None:
    """The fixed levels, groups and J that have no estimate of their own."""
    model, designs = equations.problem.model, equations.problem.fixed
    starts, traits = column_starts(model.fixed), model.records.traits
    trait_of, column = np.nonzero([design.recorded & ~design.independent for design in designs])
    report_dependent_levels(model.fixed, traits, trait_of, column, findings)
    for trait, (name, design) in enumerate(zip(traits, designs, strict=True)):
        progress.detail(f"The fixed effects of '{name}' have rank {design.independent.sum():,}.")
        for term, start, stop in zip(model.fixed, starts, starts[1:], strict=False):
            if term.traits[trait]:
                unrecorded = term.levels[~design.recorded[start:stop]]
                findings.add("level", unrecorded, f"of '{term.name}' for '{name}': no record informs it", "set to zero")
    if relationships.bases:
        names = np.array([*relationships.groups, *[J_FACTOR] * relationships.j_factor], object)
        confounded = names[equations.absorption.confounded.reshape(len(names), -1).any(axis=1)]
        findings.add(
            "group", confounded, "not estimable apart from other fixed effects", "set to the least sum of squares"
        )
        if len(confounded):
            findings.warn(
                f"The records cannot separate the genetic base of {examples(confounded)} from other fixed effects. "
                "Of the solutions that fit equally well, the one with the least group and J effects is reported."
            )


def result_of(
    equations: Equations,
    solution: Solution,
    relationships: Relationships,
    dataset: Dataset,
    variances: Mapping[str, Floats],
    convergence: Convergence,
    unknowns: int,
) -> Result:
    model, parents = equations.problem.model, dataset.pedigree
    assert parents is not None
    values = solution.random["genetic"][..., 0]
    genotyped = np.zeros(len(values), bool)
    genotyped[dataset.genotyped.individual if dataset.genotyped else []] = True
    records = np.bincount(model.records.individual, minlength=len(values))
    result = Result(
        responses=responses_of(model),
        individuals=dataset.individuals,
        breeding_values=_by_trait(model, values),
        effects=[*_effects(model, solution), *_base_effects(model, solution, relationships)],
        variances=variances,
        genetic_parameters=[GeneticParameter(*ratio) for ratio in ratios(model, variances)],
        convergence=convergence,
        equations=unknowns,
        extra_columns=_extra_columns(model, values),
        pedigree=PedigreeTable(parents.sire, parents.dam, relationships.inbreeding, genotyped, records),
    )
    return with_markers(result, model, solution, relationships, dataset.genotyped)


def with_markers(
    result: Result, model: Model, solution: Solution, relationships: Relationships, genotyped: Genotyped | None
) -> Result:
    structure, genomic = relationships.structure, solution.genomic
    if not isinstance(structure, SingleStep) or genotyped is None or genomic is None:
        return result
    imputation = structure.imputation
    coding = structure.genotypes.coding
    markers, offset = _by_trait(model, genomic.markers[..., 0]), _by_trait(model, genomic.constant[..., 0])
    grouped = 0.0 if solution.base_values is None else _by_trait(model, solution.base_values[..., 0])
    random = result.breeding_values - grouped
    # The polygenic effect of form 5: the share w of all that the genotyped leave unexplained, and their own, imputed.
    share = structure.blend.polygenic
    own = (1 - share) * random[imputation.genotyped] - structure.genotypes.matmul(markers) - offset
    polygenic = share * random + imputation.spread(own) + grouped
    if relationships.j_factor:
        j_effect = _by_trait(model, solution.bases[-1:, :, 0])
        polygenic -= relationships.bases[-1].spread(j_effect)
        offset = offset - j_effect
    of_one_copy = coding.scale[:, None] * genomic.markers[..., 0]
    return replace(
        result,
        markers=genotyped.markers,
        frequencies=genotyped.frequencies,
        coding=coding,
        marker_statistics=genotyped.statistics,
        marker_scale=relationships.marker_scale,
        marker_effects=MarkerEffects(_by_trait(model, of_one_copy), _extra_columns(model, of_one_copy), offset[0]),
        polygenic=polygenic,
    )


def _by_trait(model: Model, coefficients: Floats) -> Floats:
    """The direct effect, or the curve's mean over its range: that of sqrt(1/2) P_0, as the other terms have none."""
    assert model.genetic is not None
    first = coefficients[:, : len(model.records.traits)]
    return np.ascontiguousarray(first if model.genetic.terms[0].covariate is None else np.sqrt(0.5) * first)


def _extra_columns(model: Model, coefficients: Floats) -> dict[str, Floats]:
    assert model.genetic is not None
    columns = list(zip(coefficient_names(model, model.genetic), coefficients.T, strict=True))
    return dict(columns[len(model.records.traits) :] if model.genetic.terms[0].covariate is None else columns)


def _effects(model: Model, solution: Solution) -> Iterator[EffectSolutions]:
    traits, starts = model.records.traits, column_starts(model.fixed)
    for k, term in enumerate(model.fixed):
        for trait in np.flatnonzero(term.traits):
            yield EffectSolutions(
                term.name, traits[trait], term.levels, solution.fixed[trait][starts[k] : starts[k + 1], 0]
            )
    for effect in model.random:
        for k, term in enumerate(effect.terms):
            for trait in np.flatnonzero(term.traits):
                levels = solution.random[effect.name][:, k * len(traits) + trait, 0]
                yield EffectSolutions(term.name, traits[trait], term.levels, levels)


def _base_effects(model: Model, solution: Solution, relationships: Relationships) -> Iterator[EffectSolutions]:
    assert model.genetic is not None
    groups = np.array(relationships.groups, object)
    for k, name in enumerate(coefficient_names(model, model.genetic)):
        if len(groups):
            yield EffectSolutions(GROUP, name, groups, solution.bases[: len(groups), k, 0])
        if relationships.j_factor:
            yield EffectSolutions(J_FACTOR, name, np.array(["all"], object), solution.bases[-1:, k, 0])
