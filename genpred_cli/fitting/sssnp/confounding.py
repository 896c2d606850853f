"""The fixed levels, groups and J that have no estimate of their own."""

import numpy as np

from genpred_cli.findings import Findings
from genpred_cli.fitting.confounding import report_dependent_levels
from genpred_cli.model.design import column_starts
from genpred_cli.progress import Progress
from genpred_cli.sssnp.equations import Equations
from genpred_cli.sssnp.responses import ResponseRecords
from genpred_cli.wording import examples


def report_confounding(equations: Equations, findings: Findings, progress: Progress) -> None:
    model, designs = equations.problem.model, equations.problem.fixed
    starts, traits = column_starts(model.fixed), model.records.traits
    trait_of, column = np.nonzero([design.recorded & ~design.independent for design in designs])
    report_dependent_levels(model.fixed, traits, trait_of, column, findings)
    for trait, (name, design) in enumerate(zip(traits, designs, strict=True)):
        progress.detail(f"The fixed effects of '{name}' have rank {design.independent.sum():,}.")
        for term, start, stop in zip(model.fixed, starts, starts[1:], strict=False):
            if term.traits[trait] and not isinstance(model.records, ResponseRecords):  # There, levels are nested.
                unrecorded = term.levels[~design.recorded[start:stop]]
                findings.add("level", unrecorded, f"of '{term.name}' for '{name}': no record informs it", "set to zero")
    if bases := equations.problem.bases:
        names = np.concatenate([[base.name] if base.of_genotyped else base.levels for base in bases], dtype=object)
        confounded = names[equations.absorption.confounded.reshape(len(names), -1).any(axis=1)]
        findings.add(
            "group", confounded, "not estimable apart from other fixed effects", "set to the least sum of squares"
        )
        if len(confounded):
            findings.warn(
                f"The records cannot separate the genetic base of {examples(confounded)} from other fixed effects. "
                "Of the solutions that fit equally well, the one with the least group and J effects is reported."
            )
