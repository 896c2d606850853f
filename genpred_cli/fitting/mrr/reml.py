"""`solver.method: reml`, and `auto` where lines were selected: the variances by the REML of `sssnp`.

Selection on records that are in the data leaves their likelihood as it is, so REML stays nearly unbiased.
"""

from dataclasses import replace

import numpy as np

from genpred_cli.dataset.model import responses_of
from genpred_cli.findings import Findings
from genpred_cli.fitting.mrr.options import for_known_variances
from genpred_cli.fitting.reliabilities import AFFORDABLE
from genpred_cli.fitting.sssnp.estimation import report_estimates, with_estimates
from genpred_cli.model.terms import Model, Pattern
from genpred_cli.mrr.options import Options
from genpred_cli.mrr.patterns import Pairs
from genpred_cli.mrr.trial import Trial
from genpred_cli.params.schema import Params
from genpred_cli.progress import Progress
from genpred_cli.results.record import Result
from genpred_cli.sssnp.problem import Problem
from genpred_cli.sssnp.reml import estimate as reml
from genpred_cli.sssnp.reml.parameters import Parameters
from genpred_cli.sssnp.reml.prior import Classes
from genpred_cli.sssnp.reml.routes import least_operations
from genpred_cli.sssnp.responses import MOST_RESPONSES, by_response

_MOST_BY_DEFAULT = 20  # responses. Beyond them, the steps among their covariances take longer than the likelihood.


class Reml:
    def __init__(self, params: Params, model: Model, trial: Trial, options: Options) -> None:
        self._params, self._trial = params, trial
        if not options.correlated_residuals and model.residual.kind != "known":
            model = replace(model, residual=Pattern("diagonal"))
        self._problem = Problem(by_response(model, tuple(response.name for response in responses_of(model))))
        shrunk = options.covariance == "auto" and np.bincount(trial.trait).max() > 1
        self._reml = reml.Options(options.max_iterations, options.seed, classes=_classes(trial) if shrunk else None)
        self._estimates: reml.Estimates | None = None

    @classmethod
    def asked_for(cls, params: Params, model: Model, trial: Trial, options: Options) -> "Reml":
        if options.covariance in ("compound", "factor"):
            problem = f"REML has no 'covariance: {options.covariance}'."
            raise params.error("solver.method", problem, "Use 'covariance: auto', or 'method: thgs'.")
        if trial.shape[1] > MOST_RESPONSES:
            problem = f"REML takes at most {MOST_RESPONSES} responses, and the model has {trial.shape[1]:,}."
            raise params.error("solver.method", problem, "Use 'method: auto', or fit fewer at a time.")
        return cls(params, model, trial, options)

    @classmethod
    def if_affordable(cls, params: Params, model: Model, trial: Trial, options: Options) -> "Reml | None":
        if trial.shape[1] > _MOST_BY_DEFAULT:
            return None
        found = cls(params, model, trial, options)
        return found if least_operations(Parameters(found._problem), AFFORDABLE) <= AFFORDABLE else None

    @property
    def bytes(self) -> float:
        return reml.estimation_bytes(self._problem, self._reml)

    @property
    def converged(self) -> bool:
        return self._estimates is not None and self._estimates.converged

    def estimated(self, options: Options, progress: Progress) -> Options:
        """From options with any starting values, to options that solve at the estimates."""
        effect = self._problem.effects[self._problem.genetic]
        genetic = effect.name
        start = {**options.nongenetic, genetic: options.genetic, "residual": options.residual}
        given = {name: matrix for name, matrix in start.items() if matrix is not None}
        self._estimates = reml.estimate(self._problem, given, self._reml, progress)
        others = self._estimates.variances
        options = replace(options, genetic=others.pop(genetic), residual=others.pop("residual"), nongenetic=others)
        options = replace(options, estimate=False, sparse=False)
        return for_known_variances(options, self._params, self._trial, effect.structure)

    def completed(self, result: Result, findings: Findings, progress: Progress) -> Result:
        """With the standard errors, and how the estimation went."""
        assert self._estimates is not None
        model = self._problem.model
        report_estimates(model, self._estimates, findings, progress)
        whole = with_estimates(result, model, self._estimates)
        errors = {(row.parameter, row.trait, row.other): row.se for row in whole.genetic_parameters}
        rows = [
            replace(row, se=errors.get((row.parameter, row.trait, row.other), np.nan))
            for row in result.genetic_parameters
        ]
        return replace(whole, genetic_parameters=rows, choices={**whole.choices, "method": "reml"})


def _classes(trial: Trial) -> Classes:
    pairs, of_pair = Pairs(trial), np.zeros((trial.shape[1],) * 2, int)
    of_pair[pairs.right, pairs.left] = of_pair[pairs.left, pairs.right] = pairs.classes
    return Classes(of_pair, trial.trait)
