"""Jobs at the edge: next to no residual, one marker, markers that the fixed effects explain."""

import numpy as np
import polars as pl
import pytest
import yaml

from genpred_cli.cli.main import run
from genpred_cli.simulate.trial import grown_at_random, simulate_panel, simulate_trial, uniform_correlations
from tests.mrr.plots import fit_file


def genpred(directory, command, calls, y, **sections):
    """The first lines have the records `y`. Returns the exit code."""
    header = ",".join(["line", *(f"m{j}" for j in range(calls.shape[1]))])
    rows = (",".join([f"L{i}", *map(str, row)]) for i, row in enumerate(calls))
    (directory / "g.csv").write_text("\n".join([header, *rows]))
    (directory / "y.csv").write_text("\n".join(["line,y", *(f"L{i},{value}" for i, value in enumerate(y))]))
    job = {
        "data": "y.csv",
        "genotypes": {"file": "g.csv", "coding": "012"},
        "model": {"traits": ["y"]},
        "output": {"report": False, "reliabilities": False},
    }
    (directory / "job.yml").write_text(yaml.safe_dump(job | sections))
    return run([command, str(directory / "job.yml"), "--quiet"])


def relative_error(directory, calls, y, ratio):
    scores, count = calls - calls.mean(axis=0), len(y)
    kinship = scores @ scores.T / scores.var(axis=0).sum()
    inverse = np.linalg.inv(kinship[:count, :count] + ratio * np.eye(count))
    expected = kinship[:, :count] @ inverse @ (y - (inverse @ y).sum() / inverse.sum())
    found = np.loadtxt(directory / "job_results/breeding_values.tsv", skiprows=1, usecols=1)
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("eigen", [True, False])
@pytest.mark.parametrize("residual", [1e-3, 1e-6])
def test_candidates_converge_too_at_a_heritability_near_one(tmp_path, eigen, residual):
    rng = np.random.default_rng(1)
    calls, y = rng.binomial(2, 0.4, (60, 100)), rng.normal(size=56)
    variances = {"genetic": 1, "residual": residual}
    assert genpred(tmp_path, "mrr", calls, y, variances=variances, solver={"eigen": eigen}) == 0
    assert relative_error(tmp_path, calls, y, residual) < 2e-3


def test_one_marker_whatever_the_signs_of_the_sketch(tmp_path):
    rng, sections = np.random.default_rng(0), {"variances": {"genetic": 1, "residual": 1}, "solver": {"eigen": False}}
    calls = np.array([[0], [0], [2], [2]])
    for _ in range(6):
        calls, y = rng.permutation(calls), rng.normal(size=4)
        assert genpred(tmp_path, "mrr", calls, y, **sections) == 0
        assert relative_error(tmp_path, calls, y, 1.0) < 2e-3


@pytest.mark.parametrize("command", ["check", "mrr"])
def test_check_too_refuses_markers_that_vary_only_among_candidates(tmp_path, capsys, command):
    calls = np.array([[0, 1, 2]] * 5 + [[2, 0, 1]])
    assert genpred(tmp_path, command, calls, np.arange(5.0)) == 2
    assert "explain every marker" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(("unmarked", "warned"), [(0.0, False), (1.0, True)])
def test_a_line_effect_that_the_markers_miss_is_warned_of(tmp_path, unmarked, warned):
    rng, lines = np.random.default_rng(0), 300
    calls = simulate_panel(lines, 600, family_size=30).columns(0, 600)
    marked = (calls - calls.mean(axis=0)) @ rng.normal(size=600)
    own = marked / marked.std() / 2 + unmarked * rng.normal(size=lines)
    line = np.repeat(np.arange(lines), 6)
    fitted = fit_table(tmp_path, calls, line, {"y": own[line] + rng.normal(size=len(line))}, line_effect=False)
    assert any("overstated" in warning for warning in fitted.summary["warnings"]) == warned


@pytest.mark.parametrize("seed", range(3))
def test_a_small_trial_settles_although_its_residual_matrix_is_singular(tmp_path, seed):
    rng, panel = np.random.default_rng(seed), simulate_panel(100, 500)
    truth = simulate_trial(panel, uniform_correlations(5, 0.8, 0.9, rng), 0.7, grown_at_random(100, 5, 0.3, rng), rng)
    traits = {f"y{k}": values for k, values in enumerate(truth.records.T)}
    fitted = fit_table(tmp_path, panel.columns(0, 500), np.arange(100), traits, covariance="unstructured")
    assert fitted.summary["converged"] and "residual" in fitted.summary["choices"]["bent"]


def fit_table(directory, calls, line, traits, **model):
    names = np.array([f"L{number}" for number in range(len(calls))])
    markers = {f"m{j}": column.astype(int) for j, column in enumerate(calls.T)}
    pl.DataFrame({"line": names, **markers}).write_csv(directory / "g.csv")
    pl.DataFrame({"line": names[line], **traits}).fill_nan(None).write_csv(directory / "y.csv")
    job = {"data": "y.csv", "genotypes": {"file": "g.csv", "coding": "012"}, "model": {"traits": [*traits], **model}}
    return fit_file(directory, 0, job)
