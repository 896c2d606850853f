"""`relationships` and `model.random[].matrix`, from the command line."""

import signal

import numpy as np
import polars as pl
import pytest
import yaml
from numpy.testing import assert_allclose

from genpred_cli.workflows.journal import Journal
from tests.sssnp.herd import random_covariance, random_pedigree
from tests.twins import single_step as twin
from tests.twins.reml import DenseModel

LINES, PLOTS, ROWS = 40, 15, 120
NAMES, PLOT_NAMES = np.array([f"L{i}" for i in range(LINES)]), np.array([f"p{i}" for i in range(PLOTS)])


def write_square(path, names, matrix):
    rows = (",".join([name, *map(repr, row)]) for name, row in zip(names, matrix.tolist(), strict=True))
    path.write_text("\n".join([",".join(["", *names]), *rows]) + "\n")


class Nursery:
    """Lines with a singular, centred G, in plots with a covariance of their own. Some of both have no record."""

    def __init__(self, directory, genpred, results):
        rng = np.random.default_rng(0)
        self.directory, self._genpred, self._results = directory, genpred, results
        self.dosages = rng.binomial(2, 0.5, (LINES, 30))
        z = self.dosages - self.dosages.mean(axis=0)
        self.g, self.k = z @ z.T / z.var(axis=0).sum(), random_covariance(rng, PLOTS)
        self.line, self.plot = rng.integers(LINES - 3, size=ROWS), rng.integers(PLOTS - 2, size=ROWS)
        of_plots = np.linalg.cholesky(self.k) @ rng.normal(size=PLOTS)
        self.y = (z @ rng.normal(0, 0.3, 30))[self.line] + of_plots[self.plot] + rng.normal(size=ROWS)
        self.table = pl.DataFrame({"line": NAMES[self.line], "plot": PLOT_NAMES[self.plot], "y": self.y})
        self.table.write_csv(directory / "y.csv")
        write_square(directory / "g.csv", NAMES, self.g)
        write_square(directory / "k.csv", PLOT_NAMES, self.k)

    def run(self, command, plots=False, code=0, **sections):
        model = {"traits": "y", **({"random": [{"class": "plot", "matrix": "k.csv"}]} if plots else {})}
        params = {"data": "y.csv", "relationships": "g.csv", "model": model, "solver": {"tolerance": 1e-10}}
        (self.directory / "job.yml").write_text(yaml.safe_dump(params | sections))
        self.stderr = self._genpred(command, self.directory / "job.yml", code=code).stderr
        return self._results(self.directory / "job_results")

    def twin(self):
        effects = {"genetic": (np.eye(LINES)[self.line], self.g), "plot": (np.eye(PLOTS)[self.plot], self.k)}
        return DenseModel(self.y, np.ones((ROWS, 1)), effects | {"residual": (np.eye(ROWS), np.eye(ROWS))})


@pytest.fixture
def nursery(tmp_path, genpred, results):
    return Nursery(tmp_path, genpred, results)


def variances_in(out):
    stored = yaml.safe_load((out.directory / "variances.yml").read_text())
    return {name: np.array(stored[name]) for name in stored if name not in ("format_version", "responses")}


def solutions(dense, variances, name):
    z, k = dense.effects[name]
    return variances[name].item() * k @ z.T @ dense.projection(variances) @ dense.y


def test_reml_solutions_and_errors_are_those_of_the_dense_model(nursery):
    out, dense = nursery.run("sssnp", plots=True), nursery.twin()
    variances = variances_in(out)
    assert_allclose(dense.derivatives(variances, [(name, 0, 0) for name in variances])[0], 0, atol=1e-3)
    values, plots = out.table("breeding_values"), out.table("effects").filter(effect="plot")
    prior, error = dense.prediction(variances, "genetic")
    assert values["id"].to_list() == NAMES.tolist() and plots["level"].to_list() == PLOT_NAMES.tolist()
    assert_allclose(values["y"], solutions(dense, variances, "genetic"), atol=1e-6)
    assert_allclose(values["y.reliability"], (1 - error / prior)[:, 0], atol=1e-5)
    assert_allclose(plots["solution"], solutions(dense, variances, "plot"), atol=1e-6)
    assert_allclose(plots["se"] ** 2, dense.prediction(variances, "plot")[1][:, 0], atol=1e-5)


@pytest.mark.parametrize("route", ["sparse", "monte carlo"])
def test_the_other_routes_of_reml_agree(nursery, monkeypatch, route):
    from genpred_cli.sssnp.reml import estimate, routes

    expected = nursery.run("sssnp", plots=True).table("genetic_parameters")
    monkeypatch.setattr(estimate, "best_offer", lambda parameters, seed, _: routes.best_offer(parameters, seed, route))
    out = nursery.run("sssnp", plots=True)
    assert out.summary["choices"]["reml"] == route
    differences = (out.table("genetic_parameters")["estimate"] - expected["estimate"]) / expected["se"]
    assert differences.abs().max() < (1e-3 if route == "sparse" else 0.4)


@pytest.mark.parametrize("form", ["original", "4"])
def test_the_forms_agree(nursery, form):
    given = {"genetic": 1, "plot": 0.5, "residual": 1}
    out = nursery.run("sssnp", plots=True, variances=given, solver={"mme": form, "preconditioner": "diagonal"})
    expected = solutions(nursery.twin(), {name: np.array([[value]]) for name, value in given.items()}, "genetic")
    assert_allclose(out.table("breeding_values")["y"], expected, atol=1e-6)


def test_mrr_gives_the_same_from_the_markers_and_from_their_matrix(nursery):
    from_matrix = [nursery.run("mrr").table(name) for name in ("breeding_values", "genetic_parameters")]
    pl.DataFrame(nursery.dosages).insert_column(0, pl.Series("id", NAMES)).write_csv(nursery.directory / "snps.csv")
    out = nursery.run("mrr", relationships=None, genotypes="snps.csv")
    assert_allclose(from_matrix[0].drop("id"), out.table("breeding_values").drop("id"), atol=1e-6)
    assert_allclose(from_matrix[1]["estimate", "se"], out.table("genetic_parameters")["estimate", "se"], atol=1e-6)


@pytest.mark.parametrize("engine", ["mrr", "sssnp"])
@pytest.mark.parametrize("unit", [1e-6, 2, 1e6])
def test_a_matrix_is_taken_as_given_in_any_unit(nursery, engine, unit):
    out = nursery.run(engine)
    values, variances, ratio = out.table("breeding_values"), variances_in(out), out.table("genetic_parameters").row(0)
    assert "mean variance" not in nursery.stderr
    write_square(nursery.directory / "g.csv", NAMES, unit * nursery.g)
    out = nursery.run(engine)
    assert_allclose(out.table("breeding_values").drop("id"), values.drop("id"), atol=1e-5)
    assert_allclose(unit * variances_in(out)["genetic"], variances["genetic"], rtol=1e-5)
    assert f"amounts to {ratio[3]:.2f}" in nursery.stderr
    if unit == 2:  # The error of the log of the odds does not depend on the unit.
        *_, estimate, error = out.table("genetic_parameters").row(0)
        assert error / estimate / (1 - estimate) == pytest.approx(ratio[4] / ratio[3] / (1 - ratio[3]), rel=1e-4)


def test_beside_a_pedigree_it_is_the_g_of_single_step(nursery):
    parents, known = random_pedigree(np.random.default_rng(1), LINES), np.arange(20, LINES)
    names = np.append(NAMES, "0")
    pl.DataFrame({"id": NAMES, "sire": names[parents[0]], "dam": names[parents[1]]}).write_csv(
        nursery.directory / "pedigree.csv"
    )
    g = nursery.g[np.ix_(known, known)]
    write_square(nursery.directory / "g.csv", NAMES[known], g)
    values = nursery.run("sssnp", pedigree="pedigree.csv", variances={"genetic": 1, "residual": 2})
    assert "In a selected population, that hides genetic variance" in nursery.stderr
    nursery.g = twin.combined(twin.tabular(*parents), known, g)
    variances = {"genetic": np.eye(1), "plot": np.zeros((1, 1)), "residual": 2 * np.eye(1)}
    found = dict(values.table("breeding_values")["id", "y"].iter_rows())
    assert_allclose([found[name] for name in NAMES], solutions(nursery.twin(), variances, "genetic"), atol=1e-6)


def test_a_record_without_a_level_gets_an_unrelated_one(nursery):
    nursery.table.with_columns(nursery.table["plot"].scatter([0, 1], None)).write_csv(nursery.directory / "y.csv")
    out, dense = nursery.run("sssnp", plots=True), nursery.twin()
    k = np.diag(np.full(PLOTS + 2, np.diag(nursery.k).mean()))
    k[:PLOTS, :PLOTS] = nursery.k
    dense.effects["plot"] = np.eye(PLOTS + 2)[np.append([PLOTS, PLOTS + 1], nursery.plot[2:])], k
    expected = solutions(dense, variances_in(out), "plot")[:PLOTS]
    assert_allclose(out.table("effects").filter(effect="plot")["solution"], expected, atol=1e-6)


@pytest.mark.parametrize("command", ["sssnp", "check"])
@pytest.mark.parametrize(("file", "names", "column"), [("g.csv", NAMES, "line"), ("k.csv", PLOT_NAMES, "plot")])
def test_a_bad_matrix_is_told_by_its_fault(nursery, command, file, names, column):
    def refusal(names, matrix):
        write_square(nursery.directory / file, names, matrix)
        nursery.run(command, plots=True, code=2)
        return nursery.stderr

    matrix = np.eye(len(names))
    line = 2 + nursery.table[column].index_of(names[0])
    assert f"y.csv, line {line}: The matrix in" in refusal(names[1:], matrix[1:, 1:])
    assert f"lacks 1 level of '{column}': '{names[0]}'" in nursery.stderr
    matrix[1, 2] = 1.5
    assert f"{file}, line 3: The matrix is asymmetric: '{names[1]}' with '{names[2]}' is 1.5" in refusal(names, matrix)
    matrix[2, 1] = 1.5
    assert "indefinite: its eigenvalues run from -0.5 to 2.5" in refusal(names, matrix)
    assert f"'{names[1]}'" in nursery.stderr and f"'{names[2]}'" in nursery.stderr


def test_a_singular_matrix_may_be_rounded(nursery):
    expected = nursery.run("sssnp").table("breeding_values")
    assert np.linalg.eigvalsh(nursery.g.round(4))[0] < -1e-5
    write_square(nursery.directory / "g.csv", NAMES, nursery.g.round(4))
    assert_allclose(nursery.run("sssnp").table("breeding_values").drop("id"), expected.drop("id"), atol=2e-3)


def test_rounding_excuses_no_more_than_it_can_cause(nursery):
    write_square(nursery.directory / "g.csv", NAMES, (nursery.g - 0.003 * np.eye(LINES)).round(4))
    nursery.run("check", code=2)
    assert "indefinite" in nursery.stderr


def test_mrr_takes_a_random_effects_matrix(nursery):
    variances = {"genetic": 1.0, "plot": 0.7, "residual": 2.0}
    out = nursery.run("mrr", plots=True, variances=variances)
    given = {name: value * np.eye(1) for name, value in variances.items()}
    found = dict(out.table("breeding_values")["id", "y"].iter_rows())
    assert_allclose([found[name] for name in NAMES], solutions(nursery.twin(), given, "genetic"), atol=1e-5)
    found = dict(out.table("effects").filter(effect="plot")["level", "solution"].iter_rows())
    plots = np.unique(nursery.plot)
    assert_allclose(
        [found[name] for name in PLOT_NAMES[plots]], solutions(nursery.twin(), given, "plot")[plots], atol=1e-5
    )


def test_what_cannot_take_a_matrix_refuses_by_name(nursery, genpred):
    nursery.run("sssnp", output={"reliabilities": "approximate"}, code=2)
    assert "no approximate reliabilities with the matrix in" in nursery.stderr
    nursery.run("mrr", genotypes="g.csv", code=2)
    assert "in place of 'genotypes'" in nursery.stderr
    out = nursery.run("mrr")
    assert "'relationships'" in genpred("predict", out.directory, nursery.directory / "g.csv", code=2).stderr


@pytest.mark.parametrize("engine", ["mrr", "sssnp"])
def test_validation(nursery, engine):
    out = nursery.run("validate", plots=engine == "sssnp", engine=engine)
    predictions = pl.read_csv(out.directory / "validation/predictions.tsv", separator="\t")
    assert predictions.height == len(set(nursery.line))
    assert np.corrcoef(predictions["predicted"], predictions["whole"])[0, 1] > 0.4


def test_mrodes_dominance_by_pedigree(shared, tmp_path, genpred, results):
    source = shared / "references/dominance_mrode"
    _, sire, dam = np.loadtxt(source / "pedigree_12.csv", int, delimiter=",", skiprows=1).T - 1
    a, names = np.pad(twin.tabular(sire, dam), (0, 1)), [str(k + 1) for k in range(12)]
    d = (a[np.ix_(sire, sire)] * a[np.ix_(dam, dam)] + a[np.ix_(sire, dam)] * a[np.ix_(dam, sire)]) / 4
    np.fill_diagonal(d, 1)
    write_square(tmp_path / "a.csv", names, a[:12, :12])
    write_square(tmp_path / "d.csv", names, d)
    (tmp_path / "job.yml").write_text(
        f"data: {source / 'records_pedigree_example.csv'}\nrelationships: a.csv\n"
        "model: {traits: weight, fixed: pen, random: {name: dominance, class: id, matrix: d.csv}}\n"
        "variances: {genetic: 90, dominance: 80, residual: 120}\n"
    )
    genpred("sssnp", tmp_path / "job.yml")
    out, printed = results(tmp_path / "job_results"), pl.read_csv(source / "expected.csv").filter(example="pedigree")
    solution = {name: part["solution"] for (name,), part in out.table("effects").group_by("effect")}
    found = {"additive": out.table("breeding_values")["weight"], "dominance": solution["dominance"]}
    for effect, values in (found | {"fixed": solution["pen"] + solution["mean"][0]}).items():
        assert_allclose(values, printed.filter(effect=effect)["printed"], atol=6e-4)


def test_the_autoregressive_field_of_airemlf90(shared, tmp_path, genpred, results):
    source = shared / "references/spatial_globulus_ar1"
    trees = pl.read_csv(source / "trees.csv")
    x, y = trees["x"].to_numpy() / 3, trees["y"].to_numpy() / 3
    field = 0.85 ** abs(x[:, None] - x) * 0.8 ** abs(y[:, None] - y)
    write_square(tmp_path / "field.csv", [f"{i}:{j}" for i, j in trees["x", "y"].iter_rows()], field)
    assert trees["self"].to_list() == list(range(69, 1090))
    sire, dam = (np.append(np.zeros(68, int), trees[parent]) - 1 for parent in ("dad", "mum"))
    write_square(tmp_path / "a.csv", [str(k + 1) for k in range(1089)], twin.tabular(sire, dam))
    (tmp_path / "job.yml").write_text(
        f"data: {source / 'trees.csv'}\nrelationships: a.csv\n"
        "model: {traits: phe_X, fixed: gg, random: {name: field, class: [x, y], matrix: field.csv}}\n"
    )
    genpred("sssnp", tmp_path / "job.yml", "--set=output={report: false, reliabilities: false}")
    out = results(tmp_path / "job_results")
    variances = out.table("genetic_parameters").filter(pl.col("parameter").str.ends_with("_variance"))
    assert_allclose(variances["estimate", "se"], [[5.0131, 1.6987], [4.9797, 1.0506], [7.6233, 1.4891]], atol=2e-4)
    printed = pl.read_csv(source / "expected_breeding_values.csv")["breeding_value"]
    assert_allclose(out.table("breeding_values")["phe_X"][68:], printed[68:], atol=1e-4)


@pytest.mark.parametrize("change", ["k.csv", "g.csv", "no matrix"])
def test_a_checkpoint_is_refused_after_a_matrix_has_changed(nursery, genpred, monkeypatch, change):
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "iteration", lambda *call: call[2] == 2 and signal.raise_signal(signal.SIGTERM))
        nursery.run("sssnp", plots=True, code=128 + signal.SIGTERM)
    settings = ["--set=model.random=[plot]"] * (change == "no matrix")
    write_square(nursery.directory / "k.csv", PLOT_NAMES, nursery.k + 0.01 * (change == "k.csv"))
    write_square(nursery.directory / "g.csv", NAMES, nursery.g + 0.01 * (change == "g.csv"))
    assert "the matrices" in genpred("sssnp", nursery.directory / "job.yml", "--resume", *settings, code=2).stderr
