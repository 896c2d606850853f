"""Variances in `mrr` that should not be taken at face value."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from genpred_cli.dataset.genotyped import Genotyped
from genpred_cli.findings import Findings
from genpred_cli.fitting.mrr.line_variance import line_variance
from genpred_cli.fitting.mrr.stages import Selected, selected_responses
from genpred_cli.machine.threads import serial_blas
from genpred_cli.mrr.fit import Fit
from genpred_cli.mrr.trial import FLOOR, Trial
from genpred_cli.results.directory import SUMMARY
from genpred_cli.results.record import Response
from genpred_cli.wording import examples

_TESTED_TRAITS = 4  # the most that get the test of a line variance
_LINE_Z = 2.0  # and a half more with several traits. docs/calibration.md has the false alarms.
_LEAST_LINE_SHARE = 0.1  # of what a line's records share


def warn_of_other_scale(variances: object, genotyped: Genotyped, findings: Findings) -> None:
    """`sssnp` divides G by the sum of 2p(1 - p), and `mrr` by the markers' variances, which inbreeding doubles."""
    if not isinstance(variances, Path) or _engine_beside(variances) != "sssnp":
        return
    mean, ploidy = genotyped.statistics.mean, genotyped.ploidy
    ratio = genotyped.statistics.sum_of_squares.sum() / genotyped.matrix.shape[0] / (mean @ (1 - mean / ploidy))
    if abs(ratio - 1) > 0.2:
        findings.warn(
            f"{variances} is from sssnp, whose genetic variances refer to a population without inbreeding. Among "
            f"these individuals, as mrr takes them, they are {ratio:.1f} times as large. Multiply them by that, or "
            "let mrr estimate them."
        )


def _engine_beside(file: Path) -> object:
    try:
        return json.loads(file.with_name(SUMMARY).read_bytes())["engine"]
    except (OSError, ValueError, LookupError, TypeError):
        return None


def warn_of_limits(fit: Fit, trial: Trial, responses: Sequence[Response], findings: Findings) -> None:
    """Estimates at the edge of what is possible are results, but the user has to know."""
    edges = {
        "genetic": (np.diag(fit.genetic), "The markers explain nothing there"),
        "residual": (np.diag(fit.residual) / trial.mean_weight, "The markers explain everything there"),
    }
    for name in fit.bent:
        variances, meaning = edges[name]
        floored = [
            responses[k].name for k in np.flatnonzero(variances < (fit.floor + 9 * FLOOR) * trial.unit**2).tolist()
        ]
        findings.add("response", floored, f"its {name} variance is about zero", "floored")
        if floored:
            findings.warn(f"The {name} variance of {examples(floored)} is at its floor, about zero. {meaning}.")
        if len(floored) < len(responses):
            findings.warn(
                f"The {name} covariance matrix was bent to keep it positive definite: some responses are as good as "
                "combinations of others, or the records are too few to tell them apart."
            )


def warn_of_model(fit: Fit, trial: Trial, responses: Sequence[Response], findings: Findings) -> None:
    """Where the records contradict what the estimates of the variances assume."""
    if fit.implied is None:
        return
    with serial_blas():
        selected = selected_responses(fit, trial)
        if selected:
            _warn_of_stages(selected, responses, findings)
        if not trial.effects:
            _warn_of_inflation(fit, trial, responses, [stage.response for stage in selected], findings)


def _warn_of_stages(selected: Sequence[Selected], responses: Sequence[Response], findings: Findings) -> None:
    clearest = selected[0]
    names = [responses[stage.response].name for stage in selected]
    findings.add("response", names, "its lines were selected on other records", "kept")
    findings.warn(
        f"The lines in {examples(names)} were selected on other records: the {clearest.lines:,} of '{names[0]}' are "
        f"{abs(clearest.difference):.1f} standard deviations {'above' if clearest.difference > 0 else 'below'} the "
        f"rest in '{responses[clearest.on].name}'. The estimates take each response's lines for a random sample, so "
        "genetic correlations and the spread of the breeding values come out too low. The ranking suffers less. "
        "Give 'variances' from trials without selection, or use sssnp, whose REML allows for it, with a trait for "
        "each stage."
    )


def _warn_of_inflation(
    fit: Fit, trial: Trial, responses: Sequence[Response], selected: list[int], findings: Findings
) -> None:
    """The model has nothing but markers for what the records of one line share.

    Where they share more, the markers fit it along their weakest eigenvectors, which takes a large variance. A rough
    sign is that this variance is far more than they take out of the residuals. It picks the traits for a proper test,
    and speaks itself where that test's sample of lines shows too little.
    """
    assert fit.implied is not None
    freedom = np.bincount(trial.trait, trial.freedom)
    left = np.diag(fit.residual) / trial.mean_weight / trial.unit**2
    implied = np.bincount(trial.trait, fit.implied * trial.freedom) / np.maximum(freedom, 1)
    explained = np.bincount(trial.trait, np.maximum(1 - left, 0) * trial.freedom) / np.maximum(freedom, 1)
    tested = np.argsort(explained - implied, kind="stable")[:_TESTED_TRAITS]
    unselected = ~np.isin(np.arange(len(responses)), selected)
    for trait in np.unique(trial.trait).tolist():
        chosen = trial.trait == trait
        line = line_variance(fit, trial, chosen & unselected) if trait in tested else None
        if line and line.z > _LINE_Z + (len(tested) > 1) / 2 and line.share > _LEAST_LINE_SHARE:
            evidence = (
                f"In a test on {line.lines:,} lines, {line.share:.0%} of what a line's records share is beyond the "
                f"markers ({line.z:.1f} standard errors), and the genetic variance is {line.genetic:.0%} of this fit's."
            )
        elif implied[trait] - explained[trait] > max(explained[trait], 0.1, 3 / np.sqrt(freedom[trait])):
            evidence = (
                f"Its genetic variance is {implied[trait]:.0%} of that of the records, but the markers explain "
                f"{explained[trait]:.0%}. That happens where a line's records share something that markers do not show."
            )
        else:
            continue
        findings.warn(
            f"What the markers tell of '{responses[int(chosen.argmax())].trait}' is likely overstated: its genetic "
            f"variance, its reliabilities and the spread of its breeding values. {evidence} For those figures, use "
            "sssnp with the line under 'model.random'. genpred validate tests the breeding values."
        )
