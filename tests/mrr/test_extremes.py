"""Jobs at the edge: next to no residual, one marker, markers that the fixed effects explain."""

import numpy as np
import pytest
import yaml

from genpred_cli.cli.main import run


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
