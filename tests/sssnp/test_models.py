"""Every model and every form against the dense twin."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.sssnp.herd import Herd

FORMS = ["original", "1", "2", "3", "4", "5", "6"]
TIGHT = "solver.tolerance=1e-12"
FEATURES = ("marker_weights", "weights", "random", "maternal", "regression", "groups", "j_factor")
EVERYTHING = Herd(traits=2, tuning="before_blending", **dict.fromkeys(FEATURES, True))


def coefficients(herd, result, by_trait, extra):
    columns = dict(zip(herd.names, by_trait.T, strict=True)) | dict(extra)
    return np.column_stack([columns[name] for name in herd.columns()])


def fixed_part(result, table, trait):
    solution = {e.effect: dict(zip(e.levels, e.solution, strict=True)) for e in result.effects if e.trait == trait}
    return [
        solution["mean"]["all"]
        + solution["herd:year"][f"{row['herd']}:{row['year']}"]
        + solution["region"][str(row["region"])]
        + solution.get("age(parity)", {}).get(str(row["parity"]), 0) * row["age"]
        for row in table.iter_rows(named=True)
    ]


def assert_matches(herd, expected, result, tolerance=1e-8):
    def close(found, wanted):
        assert_allclose(found, wanted, rtol=0, atol=tolerance * max(1, np.nanmax(abs(wanted))))

    assert result.convergence.converged
    order = np.argsort(result.individuals)
    close(coefficients(herd, result, result.breeding_values, result.extra_columns)[order], expected.genetic)
    close(result.pedigree.inbreeding[order], expected.inbreeding)
    for trait, wanted in zip(herd.names, expected.fixed.T, strict=True):
        close(np.where(np.isnan(wanted), np.nan, fixed_part(result, expected.table, trait)), wanted)
    if herd.genotyped:
        markers = result.marker_effects
        close(coefficients(herd, result, markers.effects, markers.extra_columns), expected.markers)
    if herd.random:
        close(next(e.solution for e in result.effects if e.effect == "litter"), expected.litter)
    for k, name in enumerate(herd.columns() if len(expected.bases) else ()):
        bases = [e.solution for e in result.effects if e.effect in ("group", "j_factor") and e.trait == name]
        close(np.concatenate(bases), expected.bases[:, k])
    if herd.regression:
        close(result.breeding_values[order], expected.genetic[:, : herd.traits] / np.sqrt(2))


@pytest.mark.parametrize("preconditioner", ["none", "diagonal", "auto"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("herd", [Herd(), EVERYTHING], ids=["plain", "everything"])
def test_all_forms_agree_with_a_dense_solve(tmp_path, fit, herd, form, preconditioner):
    expected = herd.write(tmp_path)
    result = fit(tmp_path, TIGHT, f"solver.mme={form}", f"solver.preconditioner={preconditioner}")
    assert_matches(herd, expected, result)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "herd",
    [
        Herd(polygenic=0.0, half=True),
        Herd(polygenic=1.0),
        Herd(genotyped=0, traits=3, groups=True),
        Herd(genotyped=36, j_factor=True),
        Herd(pedigree=False, genotyped=36, polygenic=0.0, half=True),
        Herd(pedigree=False, genotyped=0),
        Herd(tuning="after_blending"),
        Herd(tuning="none"),
    ],
    ids=["w=0", "w=1", "no genotypes", "all genotyped", "no pedigree", "neither", "tuned", "untuned"],
)
def test_limiting_cases_in_every_form(tmp_path, fit, herd, form):
    expected = herd.write(tmp_path)
    assert_matches(herd, expected, fit(tmp_path, TIGHT, f"solver.mme={form}", "solver.preconditioner=diagonal"))


@pytest.mark.parametrize("feature", [*FEATURES, "half"])
def test_each_feature_alone(tmp_path, fit, feature):
    herd = Herd(seed=1, **{feature: True})
    assert_matches(herd, herd.write(tmp_path), fit(tmp_path, TIGHT))


@given(
    seed=st.integers(0, 10**6),
    traits=st.integers(1, 2),
    genotyped=st.sampled_from([0, 4, 14, 36]),
    polygenic=st.sampled_from([0.0, 0.05, 0.6, 1.0]),
    features=st.sets(st.sampled_from([*FEATURES, "half"])),
)
def test_any_mix_of_features(tmp_path_factory, fit, seed, traits, genotyped, polygenic, features):
    herd = Herd(seed, traits, genotyped, polygenic=polygenic, **dict.fromkeys(features, True))
    directory = tmp_path_factory.mktemp("herd")
    expected = herd.write(directory)
    assert_matches(herd, expected, fit(directory, TIGHT))
    assert_matches(herd, expected, fit(directory), tolerance=1e-4)


@pytest.mark.parametrize("form", ["auto", "original", "1"])
@pytest.mark.parametrize("tuning", ["before_blending", "after_blending"])
def test_tuning_with_a_negative_constant(tmp_path, fit, tuning, form):
    herd = Herd(seed=12, half=True, tuning=tuning)
    assert_matches(herd, herd.write(tmp_path), fit(tmp_path, TIGHT, f"solver.mme={form}"))


def test_the_parts_of_a_genotyped_animal_add_up(tmp_path, fit):
    herd = replace(EVERYTHING, regression=False)
    herd.write(tmp_path)
    result = fit(tmp_path, TIGHT)
    calls = np.genfromtxt(tmp_path / "snps.csv", delimiter=",", skip_header=1)[:, 1:]
    ids = np.loadtxt(tmp_path / "snps.csv", str, delimiter=",", skiprows=1, usecols=0)
    rows = [list(result.individuals).index(name) for name in ids]
    marked = np.nan_to_num(calls - result.coding.centre) @ result.marker_effects.effects
    assert_allclose(marked + result.marker_effects.offset + result.polygenic[rows], result.breeding_values[rows])


def test_a_candidate_inherits_the_mean_polygenic_part_of_its_parents(tmp_path, fit):
    Herd(groups=True, j_factor=True).write(tmp_path)
    with (tmp_path / "pedigree.csv").open("a") as file:
        file.write("".join(f"new{i},a{i + 10},a{i + 20}\n" for i in range(6)))
    with (tmp_path / "snps.csv").open("a") as file:
        file.write("".join(f"new{i}" + f",{i % 3}" * 50 + "\n" for i in range(6)))
    result = fit(tmp_path, TIGHT)
    polygenic = dict(zip(result.individuals, result.polygenic[:, 0], strict=True))
    for i in range(6):
        assert polygenic[f"new{i}"] == pytest.approx((polygenic[f"a{i + 10}"] + polygenic[f"a{i + 20}"]) / 2)
