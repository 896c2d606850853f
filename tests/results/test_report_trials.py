"""The report's fields, groups of environments and stability, against data with a known answer."""

import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from genpred_cli.fitting.plots import fitted_plots
from genpred_cli.model.terms import Field, Model, RandomEffect, Records, Role, Term
from genpred_cli.results.record import Response
from genpred_cli.results.report import environments, fields, traits
from genpred_cli.results.report.page import write_report
from genpred_cli.workflows import publishing
from tests.results.test_report import ODD_NAMES, Page, large_evaluation


def trial(names, genetic=None, **changes):
    evaluation = large_evaluation(100, tuple(Response("yield", name) for name in names))
    matrices = {"genetic": evaluation.result.variances["genetic"] if genetic is None else genetic}
    matrices["residual"] = np.eye(len(names))
    result = replace(evaluation.result, variances=matrices, markers=None, **changes)
    return replace(evaluation, result=result, variances=replace(evaluation.variances, matrices=matrices))


def with_fields(names, row, column, yields, weights=None, line_variance=0.0):
    """Nothing is fitted, so the residuals are the yields."""
    evaluation = trial(names, breeding_values=np.zeros((100, len(names))))
    evaluation.result.variances["line"] = line_variance * np.eye(len(names))
    number = np.arange(len(yields))
    field = Field(np.tile(row, len(names)), np.tile(column, len(names)))
    records = Records(("yield",), yields[:, None], number % 100, weights, number // len(row), tuple(names), field)
    term = Term("line", evaluation.result.individuals, records.individual, np.ones(1, bool))
    effects = RandomEffect("genetic", (term,), None, Role.GENETIC), RandomEffect("line", (term,), None, Role.LINE)
    return evaluation, fitted_plots(Model(records, (), effects), evaluation.result, number + 2)


@pytest.fixture
def fitted(monkeypatch):
    """What each report that is written draws."""
    seen = []
    monkeypatch.setattr(publishing, "fitted_plots", lambda *given: seen.append(fitted_plots(*given)) or seen[-1])
    return seen


def part_of(evaluation):
    return environments.environments(evaluation, traits.traits_of(evaluation))[0]


def source_of(tmp_path, evaluation, plots=None):
    write_report(tmp_path / "report.html", evaluation, None, plots)
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def test_environments_group_by_their_correlations_whatever_their_scale():
    region = np.array([0, 1, 0, 1, 0, 2, 3])
    correlations = np.where(region[:, None] == region, 0.8, 0.2) + 0.2 * np.eye(7)
    scale = np.array([1, 10, 100, 1, 10, 100, 0])
    groups = part_of(trial("abcdefg", correlations * np.outer(scale, scale)))["groups"]
    assert ["".join(names) for names, *_ in groups["shared"]] == ["ace", "bd"]
    assert [figures for _, *figures in groups["shared"]] == [pytest.approx([0.8, 0.2])] * 2
    assert (groups["alone"], groups["left_out"]) == (["f"], 1)


def test_equal_correlations_give_no_tree(tmp_path):
    source = source_of(tmp_path, trial("abc", 0.75 + 0.25 * np.eye(3)))
    assert "correlation 0.75 in this fit" in source and "branch" not in source


def test_stability_is_of_total_values_and_blind_to_scale():
    totals = np.random.default_rng(1).uniform(-1, 1, (100, 1)).repeat(3, axis=1)
    totals[:2] = [[2, 2, 2], [3, -2, 3]]
    first, *_ = part_of(trial("abc", totals=totals * [1, 10, 0.1]))["stability"]["ends"]["Highest"]
    assert (first["id"], first["top"]) == ("0", 3) and first["deviation"] < 0.15
    _, second, *_ = part_of(trial("abc", totals=totals))["stability"]["ends"]["Highest"]
    assert (second["id"], second["top"], second["weakest"]) == ("1", 2, "b")
    assert second["deviation"] == pytest.approx(((totals[1] - totals.mean(0)) / totals.std(0)).std(ddof=1))


@pytest.mark.parametrize(
    ("row", "cells"),
    [([1, 2, 3, 6], [0, 1, 2, 5]), ([0.75, 2.25, 3.75, 6.75], [0, 1, 2, 4]), ([1, 2, 3, 1e12], [0, 0, 0, 119])],
    ids=["alley", "metres", "slip"],
)
def test_positions_keep_their_distances(row, cells):
    assert fields._cells(np.array(row, float)).tolist() == cells


def test_an_outlier_is_judged_by_its_weight():
    field = with_fields(["a"], np.arange(4.0), np.ones(4), np.array([4, 4, 2, 2.0]), np.c_[[1, 0.25, 9, 1]])
    outliers = fields.fields(*field, 10)["outliers"]
    assert [(plot["line"], plot["standardised"]) for plot in outliers] == [(4, 6), (2, 4)]


def test_a_line_effect_does_not_hide_the_slip_of_a_lines_only_plot():
    """With variances of 1 and 3, a slip of 8 is 4 standard deviations, and leaves a residual of 2."""
    field = with_fields(["a"], np.arange(101.0), np.ones(101), np.full(101, 2.0), line_variance=3)
    outliers = fields.fields(*field, 1000)["outliers"]
    assert {plot["id"]: plot["standardised"] for plot in outliers} == {str(line): 4 for line in range(1, 100)}


def test_many_fields_give_a_small_page_that_says_which_are_drawn(tmp_path):
    names = [*(f"trial{k}" for k in range(194)), *ODD_NAMES]
    row, column = np.divmod(np.arange(1200.0), 30)
    yields = np.random.default_rng(1).normal(size=200 * 1200)
    yields[-20:] = 9
    source = source_of(tmp_path, *with_fields(names, row, column, yields))
    drawn = re.findall('aria-label="Trend of (.*?)"', source)
    assert len(source) < 1_000_000
    assert len(drawn) == 50 and drawn == re.findall("<tr><td>(yield@[^<]*).*<td>yes</td>", source)
    assert source.count("<td>no</td>") == 150
    page = Page(source)
    assert page.text.count(f"yield@{ODD_NAMES[-1]}") > 20 and "script" not in page.tags and "<b>x" not in source


def test_a_slip_in_the_field_book_is_listed_with_its_line(genpred, tmp_path, fitted):
    flags = "--lines 60 --markers 100 --environments 2 --grown 1 --replicates 2 --columns 10 --heritability 0.5"
    genpred("simulate", "trial", tmp_path, *flags.split())
    plots = pl.read_csv(tmp_path / "plots.csv")
    plots[3, "yield"] = None  # so that lines and rows of the model differ
    plots[150, "yield"] += 12
    plots.write_csv(tmp_path / "plots.csv")
    genpred("mrr", tmp_path / "params.yml", "--out", tmp_path / "mrr")
    given = f"--set=variances={tmp_path}/mrr/variances.yml"
    genpred("sssnp", tmp_path / "params.yml", "--out", tmp_path / "sssnp", "--set=engine=", given)

    line, name, row, column, record = plots.row(150)
    for engine, drawn in zip(("mrr", "sssnp"), fitted, strict=True):
        cells = [text for text in Page((tmp_path / engine / "report.html").read_text()).text if text]
        listed = cells[cells.index("Residual in SD") + 1 :][:6]
        assert listed == ["152", f"yield@{name}", line, str(row), str(column), f"{record:.10g}"]
        # The mixed model equations make the residuals orthogonal to each field's mean and plane.
        for rows in drawn.rows.values():
            plane = np.column_stack([np.ones(len(rows)), drawn.field.row[rows], drawn.field.column[rows]])
            assert plane.T @ drawn.residuals[rows, 0] / len(rows) == pytest.approx(np.zeros(3), abs=0.01)
            assert np.corrcoef(drawn.trend[rows, 0], drawn.records.values[rows, 0])[0, 1] > 0.3
