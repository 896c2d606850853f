"""Were the lines of one response chosen on their records in others?

For each response and trait, the test sums the residuals that the response's lines have in the trait's other
responses, and compares that with lines drawn at random there. It takes residuals and not records, because whole
families in one trial, or lines chosen on their markers, differ in their records too, and do no harm.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from genpred_cli.arrays import Floats
from genpred_cli.mrr.fit import Fit
from genpred_cli.mrr.trial import Trial

FALSE_ALARMS = 0.002  # the chance of any in one fit
# Between the chosen and the others, in standard deviations of the records. Selection on one record gives at least 1.6,
# and the field blocks of SoyNAM gave 0.5.
LEAST_DIFFERENCE = 0.75
_FEWEST = 4  # on the smaller side, for the normal approximation
_CLIP = 3  # standard deviations, so that one outlier is no evidence


@dataclass(frozen=True)
class Selected:
    response: int
    lines: int  # of that response
    on: int  # the response with the most evidence
    difference: float  # there, between these lines and the others, in standard deviations
    z: float


def selected_responses(fit: Fit, trial: Trial) -> list[Selected]:
    """The clearest first."""
    recorded = (trial.cell_weights > 0).astype(np.float32)
    lines = recorded.sum(axis=0)
    if recorded.all() or lines.sum() == len(recorded):
        return []
    # Rows are the responses that may have been selected on, and columns those that may hold selected lines.
    shared = recorded.T @ recorded
    variance = shared * (1 - shared / lines[:, None])  # of a sum of so many standardised values, drawn at random
    residual_sums = _standardised(fit.residuals, trial, recorded).T @ recorded
    by_trait = (np.unique(trial.trait)[:, None] == trial.trait).astype(np.float32)
    tested = by_trait @ variance >= _FEWEST
    if not tested.any():
        return []
    z = np.where(tested, by_trait @ residual_sums / np.sqrt(np.maximum(by_trait @ variance, _FEWEST)), 0)
    suspects = np.flatnonzero(abs(z).max(axis=0) > -ndtri(FALSE_ALARMS / 2 / tested.sum()))
    if not len(suspects):
        return []
    record_sums = _standardised(trial.y, trial, recorded).T @ recorded[:, suspects]
    found = []
    for response, sums in zip(suspects.tolist(), record_sums.T, strict=True):
        trait = abs(z[:, response]).argmax()
        evidence = by_trait[trait] * np.sign(z[trait, response]) * residual_sums[:, response]
        on = int((evidence / np.sqrt(np.maximum(variance[:, response], _FEWEST))).argmax())
        difference = sums[on] / variance[on, response]
        if abs(difference) > LEAST_DIFFERENCE:
            found.append(
                Selected(response, int(lines[response]), on, float(difference), float(abs(z[trait, response])))
            )
    return sorted(found, key=lambda selected: -selected.z)


def _standardised(values: Floats, trial: Trial, recorded: Floats) -> Floats:
    """Per cell, with the mean 0 and the variance 1 in each response, and 0 where there is no record."""
    lines = recorded.sum(axis=0)

    def standardise(cells: Floats) -> Floats:
        centred = (cells - cells.sum(axis=0) / lines) * recorded
        return centred / np.maximum(np.sqrt((centred**2).sum(axis=0) / lines), 1e-30)

    cells = trial.collect(values) / np.sqrt(np.where(recorded, trial.cell_weights, 1))
    return standardise(standardise(cells).clip(-_CLIP, _CLIP)).astype(np.float32)
