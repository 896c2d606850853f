"""Random effects whose variance the records cannot tell from another part of the model, as the design alone shows."""

import numpy as np

from genpred_cli.arrays import Bools, Ints
from genpred_cli.findings import Findings
from genpred_cli.model.design import one_to_one
from genpred_cli.model.terms import Model, RandomEffect, Role, Term
from genpred_cli.wording import examples


def warn_of_inseparable(model: Model, findings: Findings) -> None:
    """Of classes with independent levels. It names an effect only if that holds for all its traits and environments."""
    classes = [effect for effect in model.environmental if _is_plain(effect)]
    for k, effect in enumerate(classes):
        if effect.role is not Role.ENVIRONMENTAL:
            continue
        rivals = [rival for rival in classes if rival.role is not Role.ENVIRONMENTAL] + classes[:k]
        recorded = ~np.isnan(model.records.values[:, effect.terms[0].traits].T) & (effect.terms[0].level >= 0)
        reasons = {_reason(model, effect, rivals, rows) for rows in recorded if rows.any()}
        if None not in reasons and reasons:
            reason = min(map(str, reasons))
            findings.add("effect", [effect.name], reason, "kept")
            findings.warn(
                f"The variance of {examples([effect.name])} cannot be estimated: {reason}. Any split of the variance "
                "fits equally well, so remove one of the two, or give the variances."
            )


def _is_plain(effect: RandomEffect) -> bool:
    return len(effect.terms) == 1 and effect.terms[0].covariate is None and effect.structure.independent


def _reason(model: Model, effect: RandomEffect, rivals: list[RandomEffect], rows: Bools) -> str | None:
    records = model.records
    level = _levels(model, effect.terms[0], effect.across, rows)
    equal_weights = records.weights is None or np.ptp(records.weights[rows]) == 0
    if np.bincount(level).max() == 1 and equal_weights and model.residual.kind != "known":
        return "each of its levels has one record, as the residual has"
    for term in model.fixed:
        if term.covariate is None and (term.traits >= effect.terms[0].traits).all() and (term.level[rows] >= 0).all():
            fixed = _levels(model, term, False, rows)
            if _is_within(fixed, level):
                return f"the fixed effect '{term.name}' takes up all differences between its levels"
    for rival in rivals:
        alike = (
            np.array_equal(rival.terms[0].traits, effect.terms[0].traits) and (rival.terms[0].level[rows] >= 0).all()
        )
        if alike and one_to_one(level, _levels(model, rival.terms[0], rival.across, rows)):
            return f"it has the same levels as '{rival.name}'"
    return None


def _levels(model: Model, term: Term, across: bool, rows: Bools) -> Ints:
    environment = model.records.environment
    if across or environment is None:
        return term.level[rows]
    return np.unique(environment[rows].astype(np.int64) * len(term.levels) + term.level[rows], return_inverse=True)[1]


def _is_within(finer: Ints, coarser: Ints) -> bool:
    around = np.zeros(finer.max() + 1, coarser.dtype)
    around[finer] = coarser
    return bool((around[finer] == coarser).all())
