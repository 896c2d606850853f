"""What both engines tell the user about fixed levels that depend on earlier ones."""

from collections.abc import Sequence

import numpy as np

from genpred_cli.arrays import Ints
from genpred_cli.findings import Findings
from genpred_cli.model.design import column_starts
from genpred_cli.model.terms import Term
from genpred_cli.wording import examples


def report_dependent_levels(
    fixed: Sequence[Term], responses: Sequence[str], response: Ints, column: Ints, findings: Findings
) -> None:
    """`response` and `column` have an entry for each level that is set to zero. Columns go through the terms in turn.

    Beside a mean, every class loses its last level in each response. That is its reference, and no finding.
    """
    starts, confounded = column_starts(fixed), []
    for term, start, stop in zip(fixed, starts, starts[1:], strict=False):
        in_term = (column >= start) & (column < stop)
        has_reference = term.covariate is None or term.degree == 0
        in_term &= (np.bincount(response[in_term], minlength=len(responses)) > has_reference)[response]
        names = term.levels[column[in_term] - start].tolist()
        if len(responses) > 1:
            names = [f"{level} in {responses[k]}" for level, k in zip(names, response[in_term].tolist(), strict=True)]
        findings.add("level", names, f"of '{term.name}': confounded with earlier levels", "set to zero")
        confounded += [term.name] * bool(names)
    if confounded:
        subject = "effect {} is" if len(confounded) == 1 else "effects {} are"
        findings.warn(
            f"The fixed {subject.format(examples(confounded, 5))} confounded with earlier ones. qc.tsv lists the "
            "levels set to zero. Breeding values and estimable contrasts are not affected."
        )
