import csv
import io

import numpy as np
import polars as pl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from genpred_cli.results.tsv import formula_names, read_tsv, write_tsv


def rows(**columns):
    file = io.BytesIO()
    write_tsv(file, pl.DataFrame(columns))
    return list(csv.reader(io.StringIO(file.getvalue().decode(), newline=""), delimiter="\t"))


def test_numbers_have_eight_digits_at_every_scale():
    rng = np.random.default_rng(1)
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-40, 40, 20_000)
    values = np.concatenate([values, 10.0 ** np.arange(-30, 30), [0.999999999, 5e-324, 1e308, 0.0]])
    cells = [row[0] for row in rows(x=values)[1:]]
    assert [float(cell) for cell in cells] == [float(f"{value:.8g}") for value in values]
    assert max(len(cell.split("e")[0].replace(".", "").strip("-0")) for cell in cells) == 8


def test_missing_values_and_negative_zero():
    assert rows(x=np.array([np.nan, -0.0], np.float32), name=[None, "a"]) == [["x", "name"], ["NA", "NA"], ["0.0", "a"]]


def test_a_long_table_has_one_header_and_an_empty_one_has_it_too():
    assert rows(x=np.arange(600_000)) == [["x"], *([str(k)] for k in range(600_000))]
    assert rows(x=np.empty(0)) == [["x"]]


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-1+2", "@SUM(A1)", "-", "-inf"])
def test_formulas_get_an_apostrophe(name):
    assert rows(**{name: [name, "a"]}) == [[f"'{name}"], [f"'{name}"], ["a"]]
    assert formula_names(pl.DataFrame({"id": [name, name, "a", None]})) == [name]


@given(st.lists(st.sampled_from(["-1", "+2.5", "-1e3", "007"]) | st.text("a\"'\t\n\r/<é ", min_size=1), min_size=1))
def test_other_names_come_back_unchanged(names):
    assert rows(id=names, x=[1] * len(names))[1:] == [[name, "1"] for name in names]


@given(st.lists(st.text("'=-1a\t ", min_size=1, max_size=4), min_size=1, unique=True))
@example(["=1", "'=1", "''=1", "-1", "'-1", "'a"])
def test_distinct_names_are_written_apart_and_read_back(tmp_path, names):
    assert len({row[0] for row in rows(id=names, x=[1] * len(names))[1:]}) == len(names)
    with (tmp_path / "t.tsv").open("wb") as file:
        write_tsv(file, pl.DataFrame({"id": names, "x": 1}))
    assert read_tsv(tmp_path / "t.tsv", pl.Schema({"id": pl.String}))["id"].to_list() == names
