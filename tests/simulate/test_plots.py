"""Simulated plots against the variances and the selection that were asked for."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from genpred_cli.findings import Findings
from genpred_cli.params.schema import GenotypeParams
from genpred_cli.progress import SILENT
from genpred_cli.readers.genotypes.formats import read_genotypes
from genpred_cli.simulate.plots import Layout, grow
from genpred_cli.simulate.trial import SimulatedTrial

LINES = 20_000


def grown(layout, environments, residual=2.0):
    rng = np.random.default_rng(1)
    genetic = 0.5 * np.eye(environments) + 0.5
    values = rng.multivariate_normal(np.zeros(environments), genetic, LINES)
    records = values + rng.normal(0, np.sqrt(residual), values.shape)
    truth = SimulatedTrial(records, values, genetic, residual * np.eye(environments))
    return values, grow(truth, layout, np.arange(LINES) // 10, rng)


def test_replicates_share_the_value_beyond_the_markers():
    layout = Layout(replicates=2, beyond_markers=0.4)
    residual = 1 / layout.narrow(0.45) - 1
    values, plots = grown(layout, 2, residual)
    yields = plots.yields.reshape(4, LINES)
    assert np.corrcoef(yields)[0] == pytest.approx([1, 0.45, 0.225, 0.225], abs=0.02)
    assert np.corrcoef(values[:, 0], plots.total_values[:, 0])[0, 1] ** 2 == pytest.approx(0.6, abs=0.02)


def test_the_best_lines_advance_and_gain_what_theory_says():
    values, plots = grown(Layout(advance=(0.2, 0.5)), 6)
    lines = [plots.line[plots.environment == environment] for environment in range(6)]
    assert [len(stage) for stage in lines] == [20_000, 20_000, 4_000, 4_000, 2_000, 2_000]
    assert np.isin(lines[4], lines[2]).all()
    # The mean of two plots has the variance 0.75 + 1, and the covariance 0.5 with the value in another environment.
    assert values[lines[2], 2].mean() == pytest.approx(norm.pdf(norm.isf(0.2)) / 0.2 * 0.5 / np.sqrt(1.75), abs=0.04)
    sums = np.bincount(plots.line, plots.yields * (plots.environment < 4))
    assert sums[lines[4]].min() > sums[np.setdiff1d(lines[2], lines[4])].max()


@pytest.mark.parametrize("blocks", [10, "families"])
def test_blocks_have_half_the_residual_variance(blocks):
    values, plots = grown(Layout(blocks=blocks), 1)
    errors = (plots.yields - values[:, 0])[np.argsort(plots.block)].reshape(-1, 10)
    assert errors.mean(axis=1).var() == pytest.approx(1 + 2 / 10, abs=0.1)
    assert (plots.block == plots.line // 10).all() == (blocks == "families")


def test_a_field_has_a_smooth_trend_as_large_as_the_error():
    values, plots = grown(Layout(columns=100), 1)
    errors = np.full((200, 100), np.nan)
    errors[plots.row, plots.column] = plots.yields - values[plots.line, 0]
    assert errors.var() == pytest.approx(2 * (1 + 1 + 0.1 + 0.1), abs=0.25)
    # Diagonal neighbours share the trend, and neighbours in a row their row's effect too.
    assert (errors[1:, 1:] - errors[:-1, :-1]).var() / 2 == pytest.approx(2 * 1.2, abs=0.12)
    assert (errors[:, 1:] - errors[:, :-1]).var() / 2 == pytest.approx(2 * 1.1, abs=0.12)


def test_checks_are_in_every_block_of_a_field_and_have_no_genotypes(genpred, results, tmp_path):
    flags = (
        "--lines 60 --markers 30 --environments 2 --grown 1 --blocks 10 --columns 6 --checks 2 --heritability 0.9999"
    )
    genpred("simulate", "trial", tmp_path, *flags.split())
    plots = pl.read_csv(tmp_path / "plots.csv")
    assert plots.height == plots.n_unique(["trial", "row", "column"]) == 2 * 72
    assert (plots["block"] == (plots["row"] + 1) // 2).all()
    checks = plots.filter(pl.col("line").str.starts_with("CHECK"))
    assert checks.height == checks.n_unique(["trial", "block", "line"]) == 2 * 6 * 2
    assert "CHECK" not in (tmp_path / "lines.fam").read_text()
    first = plots.filter(trial="E1").join(
        results(tmp_path).table("true_breeding_values"), left_on="line", right_on="id"
    )
    assert first.height == 72 and (first["yield"] - first["yield@E1"]).std() < 0.05


def test_qtl_are_off_the_panel_and_the_truth_has_totals(genpred, results, tmp_path):
    flags = "--lines 60 --markers 30 --qtl 10 --beyond-markers 0.5 --environments 2 --blocks 6"
    genpred("simulate", "trial", tmp_path, *flags.split())
    dosages = read_genotypes(GenotypeParams(file=tmp_path / "lines.bed"), Findings(), SILENT).matrix.columns(0, 30)
    truth = results(tmp_path).table("true_breeding_values")
    assert dosages.shape == (60, 30)
    assert np.linalg.matrix_rank(np.column_stack([dosages, np.ones(60), truth["yield"]]), tol=1e-4) == 32
    assert {"yield@E1.total", "yield.total"} < set(truth.columns)
    genpred("check", tmp_path / "params.yml")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--advance 0.5 --grown 0.5", "Leave --grown out"),
        ("--advance 0.5 --environments 1", "2 stages"),
        ("--advance 0.001", "fewer than two lines"),
        ("--blocks rows", "--blocks"),
        ("--genotypes a.bed --qtl 5", "Leave --qtl out"),
        ("--genotypes a.bed --blocks families", "not known"),
    ],
)
def test_an_impossible_trial_is_refused(genpred, tmp_path, flags, words):
    assert words in genpred("simulate", "trial", tmp_path, *flags.split(), code=2).stderr
