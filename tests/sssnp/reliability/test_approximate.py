"""The approximation against the exact method, which the dense twin checks."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from genpred_cli.progress import SILENT
from genpred_cli.sssnp.reliability import genomic
from genpred_cli.workflows.simulate import PopulationDesign, write_population
from tests.sssnp.herd import Herd

FEATURES = ("weights", "random", "maternal", "regression", "groups", "j_factor")
EVERYTHING = Herd(traits=2, **dict.fromkeys(FEATURES, True))


def both(fit, directory, *settings):
    """The exact and the approximate reliabilities as individuals x columns, and who is genotyped."""
    results = [fit(directory, *settings, f"output.reliabilities={method}") for method in ("exact", "approximate")]
    names = [name for name in results[0].extra_columns if name.endswith("reliability")]
    return *(np.column_stack([own.extra_columns[name] for name in names]) for own in results), results[
        0
    ].pedigree.genotyped


def assert_close(exact, found, genotyped):
    for kind in [kind for kind in (genotyped, ~genotyped) if kind.any()]:
        for wanted, own in zip(exact[kind].T, found[kind].T, strict=True):
            assert np.corrcoef(wanted, own)[0, 1] > 0.98
            assert abs(wanted - own).mean() < 0.03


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
