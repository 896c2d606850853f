"""Units, degenerate pedigrees and genotypes, and what is refused."""

import numpy as np
import polars as pl
import pytest
import yaml
from numpy.testing import assert_allclose

from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.machine import memory
from tests.sssnp.herd import Herd
from tests.twins import single_step as twin

TIGHT = "solver.tolerance=1e-12"


def edit_records(directory, change):
    change(pl.read_csv(directory / "records.csv")).write_csv(directory / "records.csv")


def edit_params(directory, change):
    params = yaml.safe_load((directory / "params.yml").read_text())
    change(params)
    (directory / "params.yml").write_text(yaml.safe_dump(params))


@pytest.mark.parametrize("route", [(), ("solver.mme=original",)])
@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e6), (-1, 0)])
def test_the_units_of_a_trait_change_nothing_else(tmp_path, fit, factor, shift, route):
    Herd(traits=2, groups=True, j_factor=True, weights=True).write(tmp_path)
    before, units = fit(tmp_path, *route), np.array([1, factor])
    edit_records(tmp_path, lambda table: table.with_columns(pl.col("y1") * factor + shift))
    scaled = {name: (np.outer(units, units) * matrix).tolist() for name, matrix in before.variances.items()}
    edit_params(tmp_path, lambda params: params.update(variances=scaled))
    assert_allclose(fit(tmp_path, *route).breeding_values / units, before.breeding_values, atol=2e-5)


@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e9, 0), (1, 2e7)])
def test_the_units_and_offset_of_a_covariate_change_only_fixed_effects(tmp_path, fit, factor, shift):
    def slopes(result):
        return next(effect.solution for effect in result.effects if effect.effect == "age(parity)")

    Herd(traits=2).write(tmp_path)
    edit_params(tmp_path, lambda params: params["model"]["fixed"].insert(0, "parity"))
    before = fit(tmp_path, TIGHT)
    edit_records(tmp_path, lambda table: table.with_columns(pl.col("age") * factor + shift))
    after = fit(tmp_path, TIGHT)
    assert_allclose(after.breeding_values, before.breeding_values, atol=1e-7)
    assert_allclose(slopes(after) * factor, slopes(before), atol=1e-7)


def test_a_weight_of_two_is_the_record_twice(tmp_path, fit):
    Herd(traits=2, weights=True, random=True).write(tmp_path)
    edit_records(tmp_path, lambda table: table.with_columns(w0=1 + pl.col("parity"), w1=1 + pl.col("parity")))
    weighted = fit(tmp_path, TIGHT)
    edit_records(tmp_path, lambda table: pl.concat([table, table.filter(parity=1)]).with_columns(w0=1, w1=1))
    assert_allclose(fit(tmp_path, TIGHT).breeding_values, weighted.breeding_values, atol=1e-9)


def test_confounding_is_listed_and_the_last_levels_are_zero(tmp_path, fit):
    Herd(traits=2, groups=True).write(tmp_path)
    findings = Findings()
    result = fit(tmp_path, findings=findings)
    solutions = {(effect.effect, effect.trait): effect.solution for effect in result.effects}
    assert solutions["herd:year", "y0"][-1] == 0 and solutions["herd:year", "y0"][:-1].all()
    assert not solutions["region", "y0"].any()
    assert solutions["group", "y0"].sum() == pytest.approx(0, abs=1e-9)
    listed = {entry.reason: list(entry.names) for entry in findings.entries}
    assert listed["of 'region': confounded with earlier levels"] == ["0 in y0", "1 in y0", "0 in y1", "1 in y1"]
    assert "of 'herd:year': confounded with earlier levels" not in listed  # its last level is only the reference
    assert listed["of 'herd:year' for 'y1': no record informs it"] == ["0:0", "0:1"]
    assert sum("'region'" in warning or "genetic base" in warning for warning in findings.warnings) == 2


@pytest.mark.parametrize("ratio", [1e-6, 1e6])
def test_extreme_heritabilities(tmp_path, fit, ratio):
    Herd().write(tmp_path)
    edit_params(tmp_path, lambda params: params.update(variances={"genetic": ratio, "residual": 1.0}))
    found, exact = fit(tmp_path), fit(tmp_path, "solver.mme=original", "solver.tolerance=1e-14")
    assert found.convergence.converged
    assert_allclose(found.breeding_values, exact.breeding_values, atol=1e-3 * np.sqrt(ratio))


@pytest.mark.parametrize("genotyped", [[], [0, 3, 60]])
def test_selfing_for_sixty_generations(tmp_path, fit, genotyped):
    rng = np.random.default_rng(0)
    y, dosages, parent = rng.normal(size=61), rng.integers(3, size=(3, 30)), np.arange(-1, 60)
    dosages[:2] = [[0], [2]]
    (tmp_path / "p.csv").write_text("id,sire,dam\n" + "".join(f"{i + 1},{i},{i}\n" for i in range(61)))
    (tmp_path / "y.csv").write_text("id,y\n" + "".join(f"{i + 1},{value}\n" for i, value in enumerate(y)))
    params = "data: y.csv\npedigree: p.csv\nmodel: {traits: y}\nvariances: {genetic: 1, residual: 1}\n"
    h = twin.tabular(parent, parent)
    if genotyped:
        lines = (f"{i + 1} {''.join(map(str, row))}\n" for i, row in zip(genotyped, dosages, strict=True))
        (tmp_path / "g.txt").write_text("".join(lines))
        z, shares = twin.scores(dosages)
        a22 = h[np.ix_(genotyped, genotyped)]
        z, constant, slope = twin.on_base(z * np.sqrt(shares), a22)
        h = twin.combined(h, genotyped, 0.95 * (constant + slope * z @ z.T) + 0.05 * a22)
    (tmp_path / "params.yml").write_text(params + "genotypes: g.txt\n" * bool(genotyped))
    result = fit(tmp_path)
    _, _, (dual,) = twin.blup(y, np.ones((61, 1)), np.ones((61, 0)), [(np.eye(61), h)], np.eye(61))
    assert_allclose(result.pedigree.inbreeding, 1 - 0.5 ** np.arange(61))
    assert_allclose(result.breeding_values[:, 0], h @ dual, atol=1e-5)


def test_identical_twins_without_a_polygenic_share(tmp_path, fit):
    Herd(polygenic=0.0, half=True).write(tmp_path)
    lines = (tmp_path / "snps.csv").read_text().splitlines()
    lines[4] = lines[4][:3] + lines[3][3:]
    (tmp_path / "snps.csv").write_text("\n".join(lines))
    result = fit(tmp_path)
    values = dict(zip(result.individuals, result.breeding_values[:, 0], strict=True))
    assert values[lines[3][:3]] == pytest.approx(values[lines[4][:3]])
    for form in ("original", "1"):
        with pytest.raises(InputError, match=r"G is singular(.|\n)*mme: 6"):
            fit(tmp_path, f"solver.mme={form}")


def test_check_refuses_a_form_that_cannot_exist(tmp_path, genpred):
    Herd(polygenic=0.0, tuning="none").write(tmp_path)
    assert "G is singular" in genpred("check", tmp_path / "params.yml", "--set", "solver.mme=1", code=2).stderr


def test_a_dense_form_beyond_the_memory_names_one_that_fits(tmp_path, fit, monkeypatch):
    Herd().write(tmp_path)
    monkeypatch.setattr("genpred_cli.fitting.sssnp.driver.dense_bytes", lambda *_: 10 * memory.available_memory())
    with pytest.raises(InputError, match=r"dense G of form 'original'(.|\n)*mme: 6"):
        fit(tmp_path, "solver.mme=original")


def test_a_negative_constant_is_no_column_of_m(tmp_path, fit):
    Herd(seed=12, half=True, tuning="before_blending").write(tmp_path)
    with pytest.raises(InputError, match="negative constant"):
        fit(tmp_path, "solver.mme=4", "solver.preconditioner=none")


def test_a_trait_that_the_fixed_effects_explain_is_named(tmp_path, fit):
    Herd(traits=2).write(tmp_path)
    edit_records(tmp_path, lambda table: table.with_columns(y1=0.1 * pl.col("herd") + pl.col("year")))
    with pytest.raises(InputError, match="explain 'y1' wholly"):
        fit(tmp_path)


def test_running_out_of_iterations_exits_3_with_results(tmp_path, genpred, results):
    Herd().write(tmp_path)
    run = genpred(
        "sssnp", tmp_path / "params.yml", "--set", "solver.max_iterations=1", "--out", tmp_path / "out", code=3
    )
    assert "max_iterations" in run.stderr and not results(tmp_path / "out").summary["converged"]


def test_heritabilities_with_maternal_and_permanent_effects(tmp_path, fit):
    Herd(maternal=True, random=True).write(tmp_path)
    variances = {"genetic": [[3.0, -1.0], [-1.0, 2.0]], "permanent": 1.5, "litter": 0.5, "residual": 4.0}
    edit_params(tmp_path, lambda params: params.update(variances=variances))
    found = {row.parameter: row.estimate for row in fit(tmp_path).genetic_parameters}
    shares = {"heritability": 0.3, "maternal_heritability": 0.2, "repeatability": 0.45, "permanent_share": 0.15}
    assert found == pytest.approx({**shares, "litter_share": 0.05, "genetic_correlation": -1 / np.sqrt(6)})


@pytest.mark.parametrize("inbred", [False, True])
def test_the_scale_of_inbred_lines_is_explained(tmp_path, fit, inbred):
    rng = np.random.default_rng(0)
    dosages = 2 * rng.integers(2, size=(60, 200)) if inbred else rng.binomial(2, 0.5, (60, 200))
    (tmp_path / "g.txt").write_text("".join(f"L{i} {''.join(map(str, row))}\n" for i, row in enumerate(dosages)))
    (tmp_path / "y.csv").write_text("id,y\n" + "".join(f"L{i},{y}\n" for i, y in enumerate(rng.normal(size=60))))
    (tmp_path / "params.yml").write_text(
        "data: y.csv\ngenotypes: g.txt\nmodel: {traits: y}\nvariances: {genetic: 1, residual: 1}\n"
    )
    findings = Findings()
    fit(tmp_path, findings=findings)
    figures = "heritability 0.50 of 'y' amounts to 0.67"  # 2 / (2 + 1)
    assert any("vary 2.0 times" in warning and figures in warning for warning in findings.warnings) == inbred
