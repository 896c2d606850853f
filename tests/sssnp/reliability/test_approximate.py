"""The approximation against the exact method, which the dense twin checks."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.reliability_models import MODELS
from genpred_cli.progress import SILENT
from genpred_cli.sssnp.equations import Equations
from genpred_cli.sssnp.reliability import genomic, single_step
from genpred_cli.sssnp.reliability.approximate import approximate_reliabilities
from genpred_cli.workflows.simulate import PopulationDesign, write_population
from tests.sssnp.herd import Herd
from tests.sssnp.jobs import Job

FEATURES = ("weights", "random", "maternal", "regression", "groups", "j_factor")
EVERYTHING = Herd(traits=2, **dict.fromkeys(FEATURES, True))


def both(fit, directory, *settings):
    """The exact and the approximate reliabilities as individuals x columns, and who is genotyped."""
    results = [fit(directory, *settings, f"output.reliabilities={method}") for method in ("exact", "approximate")]
    names = [name for name in results[0].extra_columns if name.endswith("reliability")]
    exact, found = (np.column_stack([result.extra_columns[name] for name in names]) for result in results)
    return exact, found, results[0].pedigree.genotyped


def assert_close(exact, found, genotyped, error=0.02, correlation=0.98):
    for kind in [kind for kind in (genotyped, ~genotyped) if kind.any()]:
        for wanted, column in zip(exact[kind].T, found[kind].T, strict=True):
            assert np.corrcoef(wanted, column)[0, 1] > correlation
            assert abs(wanted - column).mean() < error


@pytest.fixture(scope="module")
def population(tmp_path_factory):
    directory = tmp_path_factory.mktemp("population")
    write_population(directory, PopulationDesign(6000, 800, 3000, 2, 0.3, 1), SILENT)
    records = pl.read_csv(directory / "records.csv")
    part, second = (
        np.random.default_rng(0).integers(17, size=len(records)),
        pl.when(pl.col("herd") % 2 == 0).then("trait2"),
    )
    records.with_columns(part=part, trait2=second).write_csv(directory / "records.csv")
    return directory


@pytest.mark.parametrize(
    "settings",
    [
        ("model.traits=[trait1]",),
        ("model.traits=[trait1]", "model.fixed=[{class: [herd, year, part]}]"),
        (),
    ],
    ids=["one trait", "small herd-years", "a trait in half of the herds"],
)
def test_a_dairy_population(population, fit, settings):
    assert_close(*both(fit, population, *settings))


def test_a_sketch_stands_in_for_g(population, fit, monkeypatch):
    monkeypatch.setattr(genomic, "COLUMNS", 768)
    assert_close(*both(fit, population, "model.traits=[trait1]"))


@pytest.mark.parametrize(
    "name",
    ["animal-natural-service", "maternal-litters-genotyped", "maternal-fostered", "regression"],
)
def test_confounded_effects(tmp_path, fit, name):
    herds = MODELS[name]
    replace(herds, births=240, herds=herds.herds // 3, sires=herds.sires // 2, markers=300).write(tmp_path)
    assert_close(*both(fit, tmp_path), correlation=0.85)


def test_a_constant_in_g_with_the_diagonal_of_h_approximated(tmp_path, fit, monkeypatch):
    """Few sires make the last generations drift from the base, as selection does."""
    monkeypatch.setattr(single_step, "_MOST_IMPUTED", 0)
    replace(MODELS["animal-few-sires-genotyped"], births=240, herds=12, markers=300).write(tmp_path)
    assert_close(*both(fit, tmp_path), correlation=0.95)


def test_a_maternal_variance_that_reml_leaves_at_zero_has_no_reliability(tmp_path):
    Herd(maternal=True).write(tmp_path)
    variances = {"genetic": np.diag([1.0, 0.0]), "residual": np.eye(1)}
    found = approximate_reliabilities(Equations(Job.load(tmp_path).problem, variances), variances["residual"])
    assert np.isnan(found).mean(axis=0).tolist() == [0, 1]


def test_real_gryphons(shared, fit, tmp_path):
    folder = shared / "data/gryphon"
    job = {"data": str(folder / "gryphon.csv"), "pedigree": str(folder / "gryphonped.csv")}
    job["model"] = {"traits": ["bwt"], "fixed": ["sex"], "maternal": True, "random": ["mother", "byear"]}
    job["variances"] = {"genetic": [[2.2, -0.3], [-0.3, 0.8]], "mother": 0.5, "byear": 0.8, "residual": 1.9}
    (tmp_path / "params.yml").write_text(yaml.safe_dump(job))
    assert_close(*both(fit, tmp_path), error=0.01)


def test_real_pigs(shared, fit, tmp_path):
    folder = shared / "data/pig_pic"
    job = {
        "data": str(folder / "phenotypes.txt"),
        "pedigree": str(folder / "pedigree.txt"),
        "model": {"traits": ["t2"]},
    }
    (tmp_path / "params.yml").write_text(yaml.safe_dump(job | {"variances": {"genetic": 0.45, "residual": 0.64}}))
    assert_close(*both(fit, tmp_path))


def test_families_without_loops_are_all_but_exact(tmp_path, fit):
    """Full sibs and selfed progeny with repeated records. Only the mean is not absorbed exactly."""
    rng, family = np.random.default_rng(0), np.arange(1200) // 4
    dams = [f"s{k}" if k % 3 == 0 else f"d{k}" for k in family]
    progeny = pl.DataFrame({"id": [f"p{i}" for i in range(1200)], "sire": [f"s{k}" for k in family], "dam": dams})
    progeny.write_csv(tmp_path / "pedigree.csv")
    progeny[rng.integers(1200, size=2000)].with_columns(y=rng.normal(size=2000)).write_csv(tmp_path / "records.csv")
    job = {"data": "records.csv", "pedigree": "pedigree.csv", "variances": {"genetic": 1, "own": 1, "residual": 2}}
    job["model"] = {"traits": ["y"], "random": [{"name": "own", "class": "id"}]}
    (tmp_path / "params.yml").write_text(yaml.safe_dump(job))
    assert_allclose(*both(fit, tmp_path)[:2], atol=0.01)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([Herd(half=True), Herd(genotyped=0, traits=3), EVERYTHING]))
def test_any_model_gets_values_of_the_right_size(tmp_path_factory, fit, seed, herd):
    """Three dozen inbred animals are far from what the approximation is for."""
    directory = tmp_path_factory.mktemp("herd")
    replace(herd, seed=seed).write(directory)
    exact, found, _ = both(fit, directory)
    assert (abs(found - exact).mean(axis=0) < 0.25).all()
