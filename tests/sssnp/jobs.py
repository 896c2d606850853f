"""A job as the engine sees it, beside its dense twin."""

from dataclasses import dataclass, replace

import numpy as np

from genpred_cli.dataset.assembly import load_dataset
from genpred_cli.dataset.model import build_model, responses_of
from genpred_cli.dataset.variances import given_variances
from genpred_cli.findings import Findings
from genpred_cli.params.load import load_params
from genpred_cli.progress import SILENT
from genpred_cli.sssnp.problem import Problem
from tests.twins.reml import dense_model


@dataclass(frozen=True)
class Job:
    problem: Problem
    variances: dict

    @classmethod
    def load(cls, directory, *settings):
        params = load_params(directory / "params.yml", "sssnp", settings)
        dataset = load_dataset(params, "sssnp", Findings(), SILENT)
        model = build_model(params, dataset, Findings())
        variances = given_variances(params, model, responses_of(model)).matrices
        return cls(Problem(model), variances)

    @property
    def twin(self):
        """K and Q are the engine's, which the tests of the models check."""
        problem = self.problem
        covariances = {e.name: e.structure.covariance(np.eye(e.structure.size)) for e in problem.effects}
        bases = [base.covariates.spread(np.eye(len(base.levels))) for base in problem.bases]
        return dense_model(problem.model, covariances, np.hstack(bases) if bases else None)

    def with_values(self, values):
        model = self.problem.model
        model = replace(model, records=replace(model.records, values=values))
        return replace(self, problem=Problem(model))

    def with_signal(self, seed=0):
        """With records drawn from the model itself."""
        values, covariance = self.problem.model.records.values.copy(), self.twin.covariance(self.variances)
        values[~np.isnan(values)] = np.linalg.cholesky(covariance) @ np.random.default_rng(seed).normal(
            size=len(covariance)
        )
        return self.with_values(values)
