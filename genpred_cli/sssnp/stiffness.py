"""The system in the space of records for any variances, also where the residual has all but none."""

import numpy as np

from genpred_cli.sssnp.equations import Equations
from genpred_cli.sssnp.systems import RecordSystem

_STIFF = 200.0  # an effect's variance in one record, over the residual's, in some direction of the traits


def record_system(equations: Equations) -> RecordSystem:
    """The preconditioner is a rough fit. Such a ratio magnifies its errors until none at all does better."""
    system, whiteners = RecordSystem(equations), equations.residuals.matrices[:, None]
    for effect, loadings in zip(equations.problem.effects, equations.loadings, strict=True):
        sizes = np.sqrt(
            np.einsum("ij,ij->j", effect.incidence.values, effect.incidence.values) / len(effect.incidence.values)
        )
        by_term = sizes[:, None, None] * loadings.reshape(len(sizes), effect.traits, -1)
        if ((whiteners @ by_term) ** 2).sum(axis=2).max() > _STIFF:
            system.precondition = np.copy
    return system
