"""The model of a field trial: its spatial parts, its line effects, and their given variances."""

import numpy as np
import polars as pl
import pytest
import yaml
from numpy.testing import assert_allclose

from genpred_cli.dataset.assembly import load_dataset
from genpred_cli.dataset.model import build_model, responses_of
from genpred_cli.dataset.variances import given_variances
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.model.terms import Role
from genpred_cli.params.load import load_params
from genpred_cli.progress import SILENT

SPATIAL = {"spatial": {"row": "row", "column": "range"}}


def plots(sites=(("a", 6, 8), ("b", 12, 4)), lines=24):
    rng = np.random.default_rng(0)
    rows = [
        (f"L{k % lines}", site, 2024, k // columns + 1, k % columns + 1, rng.normal(), rng.uniform(0.5, 1))
        for site, count, columns in sites
        for k in range(count * columns)
    ]
    return pl.DataFrame(rows, ["line", "site", "year", "row", "range", "y", "se"], orient="row")


@pytest.fixture
def model_of(tmp_path):
    def build(table, variances=None, **keys):
        table.write_csv(tmp_path / "plots.csv")
        lines = table["line"].unique().sort()
        (tmp_path / "k.csv").write_text(
            "".join(f"{line},{line},1\n" for line in lines) + f"{lines[0]},{lines[1]},0.5\n"
        )
        model = {"traits": "y", "environment": ["site", "year"], **keys}
        tree = {"data": "plots.csv", "relationships": "k.csv", "model": model, "variances": variances}
        (tmp_path / "job.yml").write_text(yaml.safe_dump(tree))
        params = load_params(tmp_path / "job.yml", "mrr")
        model = build_model(params, load_dataset(params, "mrr", Findings(), SILENT), Findings())
        return model if variances is None else given_variances(params, model, responses_of(model))

    return build


def test_each_field_has_the_parts_that_it_can_carry(model_of):
    model = model_of(plots((("a", 6, 8), ("b", 12, 3), ("c", 24, 1))), **SPATIAL)
    assert model.records.environments == ("a:2024", "b:2024", "c:2024")
    parts = {effect.name: effect.environments.tolist() for effect in model.effects if effect.role is Role.SPATIAL}
    assert parts == {
        "spatial.row": [True, True, False],
        "spatial.column": [True, True, False],
        "spatial.row_trend": [True, True, True],
        "spatial.column_trend": [True, False, False],
        "spatial.row_trend_by_column": [True, True, False],
        "spatial.column_trend_by_row": [True, False, False],
        "spatial.surface": [True, False, False],
    }


def test_a_trend_is_the_penalised_spline(model_of):
    """The BLUP with a fixed line is the curve that minimises  squares + lambda * squared second differences."""
    from scipy.interpolate import BSpline

    model = model_of(plots((("a", 12, 1),), 12), **SPATIAL)
    (effect,) = (effect for effect in model.effects if effect.role is Role.SPATIAL)
    y, x = model.records.values[:, 0], np.column_stack([np.ones(12), model.fixed[1].covariate])
    k = effect.structure.covariance(np.eye(12))[np.ix_(*[effect.terms[0].level] * 2)]
    assert np.diag(k).mean() == pytest.approx(1)
    splines = BSpline.design_matrix(np.arange(12), np.arange(-3, 16) * 11 / 12, 3, extrapolate=True).toarray()
    differences = np.diff(np.eye(15), 2, axis=0)
    penalty = (
        differences.T @ differences * np.diag(splines @ np.linalg.pinv(differences.T @ differences) @ splines.T).mean()
    )
    inverse = np.linalg.inv(k + np.eye(12))
    residuals = inverse @ (y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y))
    assert_allclose(y - residuals, splines @ np.linalg.solve(splines.T @ splines + penalty, splines.T @ y), atol=1e-8)


@pytest.mark.parametrize(
    ("column", "value", "keys", "words"),
    [
        ("range", "1", SPATIAL, "line 4: The plot at 'row' 1 and 'range' 1 has a record on line 2 too"),
        ("row", "B", SPATIAL, "line 4: 'B' in column 'row' is not a number"),
        ("se", "0", {"standard_error": "se"}, "line 4: '0' in column 'se' is no standard error"),
        ("se", "-0.5", {"standard_error": "se"}, "line 4: '-0.5' in column 'se' is no standard error"),
    ],
)
def test_bad_positions_and_errors_are_told_by_their_line(model_of, column, value, keys, words):
    table = plots()
    with pytest.raises(InputError) as raised:
        model_of(table.with_columns(table[column].cast(pl.String).scatter(2, value)), **keys)
    assert words in str(raised.value)


@pytest.mark.parametrize(
    ("sites", "lines", "keys", "expected"),
    [
        (2, 24, {}, ["genetic.line", "genetic.line_within"]),
        (2, 48, {}, ["genetic.line"]),
        (1, 24, {}, ["genetic.line"]),
        (1, 48, {}, []),
        (1, 48, {"standard_error": "se"}, ["genetic.line"]),
        (2, 24, {"line_effect": False}, []),
    ],
)
def test_a_line_effect_is_fitted_where_the_records_can_tell_it(model_of, sites, lines, keys, expected):
    model = model_of(plots((("a", 6, 8), ("b", 12, 4))[:sites], lines), **keys)
    assert [effect.name for effect in model.effects if effect.role is Role.LINE] == expected


def test_given_variances_of_line_effects(model_of):
    given = {"genetic": [[1, 0.5], [0.5, 1]], "residual": [[1, 0], [0, 2]]}
    assert set(model_of(plots(), given).matrices) == set(given)
    for across in (0.4, [[0.4, 0.4], [0.4, 0.4]]):
        found = model_of(plots(), given | {"genetic.line": across})
        assert not found.estimate and found.matrices["genetic.line"].tolist() == [[0.4, 0.4], [0.4, 0.4]]
    with pytest.raises(InputError, match="one value across environments"):
        model_of(plots(), given | {"genetic.line": [[0.4, 0.1], [0.1, 0.4]]})
    with pytest.raises(InputError, match="between environments"):
        model_of(plots(), given | {"genetic.line_within": [[0.4, 0.1], [0.1, 0.4]]})
