"""A small trial with everything that mrr takes, written as files and as the dense twin's arrays."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import yaml

from genpred_cli.cli.main import run
from genpred_cli.model.terms import Model, Records, Term
from genpred_cli.mrr.trial import Trial
from tests.twins.mrr import DenseTrial


@dataclass
class Fitted:
    values: np.ndarray
    genetic: np.ndarray
    residual: np.ndarray
    summary: dict
    directory: Path

    def table(self, name):
        return pl.read_csv(self.directory / f"{name}.tsv", separator="\t", null_values="NA")


class Plots:
    """Two traits in two environments: missing calls and traits, repeated plots, weights, and unrecorded lines."""

    def __init__(self, directory=None, seed=0, lines=70, markers=40, rows=230):
        rng = np.random.default_rng(seed)
        self.directory = directory
        calls = rng.binomial(2, rng.uniform(0.2, 0.8, markers), (lines, markers))
        self.dosages = np.where(rng.random(calls.shape) < 0.05, np.nan, calls)
        self.line, self.place = rng.integers(0, lines - 5, rows), rng.integers(0, 2, rows)
        self.block, self.age, self.weight = rng.integers(0, 3, rows), rng.normal(50, 5, rows), rng.uniform(1, 4, rows)
        self.weight *= 1 + self.place
        truth = self.scores @ rng.multivariate_normal(np.zeros(4), 0.7 * np.eye(4) + 0.3, markers)
        noise = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], rows) * 1.5 / np.sqrt(self.weight)[:, None]
        y = truth.reshape(lines, 2, 2)[self.line, :, self.place] + noise + (self.block + 0.1 * self.age)[:, None]
        self.y = np.where(rng.random(y.shape) < 0.15, np.nan, y * [1, 30])

    @property
    def scores(self):
        centred = np.nan_to_num(self.dosages - np.nanmean(self.dosages, axis=0))
        return centred / np.sqrt(centred.var(axis=0).sum())

    def twin(self, scores=None):
        row, trait = np.nonzero(~np.isnan(self.y))
        response = 2 * trait + self.place[row]
        design = np.column_stack([np.eye(self.block.max() + 1)[self.block], self.age])[row]
        designs = [design[response == k] for k in range(4)]
        scores = self.scores if scores is None else scores
        return DenseTrial(scores, self.line[row], row, response, self.weight[row], self.y[row, trait], designs)

    def trial(self):
        """The same for the engine, without the files."""
        rows, both = len(self.line), np.ones(2, bool)
        records = Records(("a", "b"), self.y, self.line, np.column_stack([self.weight] * 2), self.place, ("0", "1"))
        block = Term("block", np.arange(self.block.max() + 1).astype(str), self.block, both)
        age = Term("age", np.array(["all"]), np.zeros(rows, int), both, self.age)
        return Trial(Model(records, (block, age), ()))

    def fit(self, code=0, **sections):
        names = np.array([f"L{number:03}" for number in range(len(self.dosages))])
        markers = {f"M{number}": column for number, column in enumerate(self.dosages.T)}
        columns = {"line": names[self.line], "place": self.place, "block": self.block, "age": self.age}
        columns |= {"w": self.weight, "a": self.y[:, 0], "b": self.y[:, 1]}
        for name, table in (("lines", {"line": names, **markers}), ("plots", columns)):
            pl.DataFrame(table).fill_nan(None).write_csv(self.directory / f"{name}.csv", null_value="NA")
        model = {"traits": ["a", "b"], "environment": "place", "weight": "w", "fixed": ["block", {"covariate": "age"}]}
        model["line_effect"] = False
        base = {"model": model, "solver": {"tolerance": 1e-9}, "genotypes": {"file": "lines.csv", "coding": "012"}}
        return fit_file(self.directory, code, {"data": "plots.csv"} | sections | {
            name: section | sections.get(name, {}) for name, section in base.items()
        })  # fmt: skip


def fit_file(directory, code, parameters):
    (directory / "job.yml").write_text(
        yaml.safe_dump({"output": {"report": False, "reliabilities": False}} | parameters)
    )
    assert run(["mrr", str(directory / "job.yml"), "--quiet"]) == code
    if code == 2:
        return None
    results = directory / "job_results"
    variances = yaml.safe_load((results / "variances.yml").read_text())
    values = pl.read_csv(results / "breeding_values.tsv", separator="\t")[variances["responses"]].to_numpy()
    matrices = (np.array(variances[name], float) for name in ("genetic", "residual"))
    return Fitted(values, *matrices, json.loads((results / "summary.json").read_text()), results)


def assert_close(found, expected, tolerance=1e-5):
    """Column by column, relative to each column's size."""
    scale = np.sqrt((expected**2).mean(axis=0))
    np.testing.assert_allclose(found / scale, expected / scale, atol=tolerance)


def assert_same_covariances(found, expected, tolerance=1e-5):
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(found / scale, expected / scale, atol=tolerance)
