"""Total values, a trial's heritabilities, and effects that the design cannot separate."""

import numpy as np
import polars as pl
import pytest
import yaml
from numpy.testing import assert_allclose

LINES, BLOCKS = 40, 3
GIVEN = {"genetic": [[0.6]], "genetic.line": [[0.4]], "residual": [[1.5]]}


@pytest.fixture
def trial(tmp_path):
    """Unrelated lines in complete blocks, for which every figure has a closed form."""
    rng = np.random.default_rng(3)
    line, block = np.tile(np.arange(LINES), BLOCKS), np.repeat(np.arange(BLOCKS), LINES)
    y = rng.normal(size=LINES)[line] + block + rng.normal(0, 1.2, len(line))
    names = [f"L{k:02}" for k in line]
    columns = {"line": names, "block": block, "plot": np.arange(len(y)), "copy": block + 10, "y": y}
    pl.DataFrame(columns).write_csv(tmp_path / "plots.csv")
    (tmp_path / "k.csv").write_text("".join(f"{name},{name},1\n" for name in names[:LINES]))

    def write(variances=None, **keys):
        model = {"traits": "y", "fixed": ["block"], **keys}
        tree = {"data": "plots.csv", "relationships": "k.csv", "model": model, "variances": variances}
        (tmp_path / "job.yml").write_text(yaml.safe_dump(tree))
        return tmp_path / "job.yml"

    return write


@pytest.mark.parametrize("engine", ["mrr", "sssnp"])
def test_a_balanced_trial_has_the_textbook_totals_and_heritabilities(genpred, results, trial, tmp_path, engine):
    genpred(engine, trial(GIVEN, line_effect=True), "--set=solver.tolerance=1e-9")
    out = results(tmp_path / "job_results")
    means = pl.read_csv(tmp_path / "plots.csv").group_by("line").mean().sort("line")["y"].to_numpy()
    of_means = 1 / (1 + 1.5 / BLOCKS)
    values = out.table("breeding_values").sort("id")
    assert_allclose(values["y.total"], of_means * (means - means.mean()), atol=1e-4)
    assert_allclose(values["y"], 0.6 * values["y.total"], atol=1e-4)
    assert_allclose(values["y.total.reliability"], of_means * (1 - 1 / LINES), atol=1e-4)
    parameters = dict(out.table("genetic_parameters")["parameter", "estimate"].rows())
    assert parameters["heritability"] == pytest.approx(0.6 / 2.5)
    assert parameters["plot_heritability"] == pytest.approx(1 / 2.5)
    assert parameters["mean_heritability"] == pytest.approx(of_means, abs=1e-4)


@pytest.mark.parametrize(
    ("random", "reason"),
    [
        (["plot"], "each of its levels has one record, as the residual has"),
        (["copy"], "the fixed effect 'block' takes up all differences between its levels"),
        ([{"name": "a", "class": "line"}, {"name": "b", "class": "line"}], "it has the same levels as 'a'"),
    ],
)
def test_an_effect_that_cannot_be_separated_is_named_before_fitting(genpred, trial, random, reason):
    run = genpred("check", trial(random=random, line_effect=False))
    assert reason in " ".join(run.stderr.split())


def test_a_sound_design_gets_no_such_warning(genpred, trial):
    run = genpred("check", trial(fixed=[], random=["block"], line_effect=False))
    assert "No errors" in run.stderr
    assert "cannot be estimated" not in run.stderr


def test_validation_predicts_a_hidden_plot_by_the_total_of_the_others(genpred, results, trial, tmp_path):
    job = trial(GIVEN, line_effect=True)
    genpred("validate", job, "--set=validation={scheme: forward, column: block, from: 2}", "--set=engine=mrr")
    predictions = results(tmp_path / "job_results/validation").table("predictions")
    early = pl.read_csv(tmp_path / "plots.csv").filter(pl.col("block") < 2)
    means = early.group_by("line").mean().sort("line")["y"].to_numpy()
    total = (means - means.mean()) / (1 + 1.5 / 2)
    for response, share in (("y", 0.6), ("y.total", 1.0)):
        assert_allclose(predictions.filter(response=response).sort("id")["predicted"], share * total, atol=1e-3)
