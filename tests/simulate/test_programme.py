"""The breeding programme against the theory of selection."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from genpred_cli.simulate.programme import Programme, pedigree_blup, simulate_programme


def by_year(herd, statistic):
    return np.array([statistic(herd.breeding_values[herd.generation == year], axis=0) for year in range(3)])


def bred(selection, animals=3_000, genotyped=2, markers=120, **rules):
    return simulate_programme(Programme(selection, **rules), animals, genotyped, markers)


@pytest.fixture(scope="module")
def mass_selected():
    return simulate_programme(Programme("records", 3, (0.2, 0.2)), 45_000, 2, 120, traits=2, heritability=0.6)


def test_the_breeders_equation_and_the_correlated_response(mass_selected):
    intensity = norm.pdf(norm.isf(0.2)) / 0.2
    founders = np.cov(mass_selected.breeding_values[mass_selected.generation == 0].T)
    assert founders == pytest.approx(mass_selected.genetic, abs=0.05)
    response = intensity * founders[0] / np.sqrt(founders[0, 0] + 0.4)
    assert np.diff(by_year(mass_selected, np.mean), axis=0)[0] == pytest.approx(response, abs=0.03)


def test_the_bulmer_effect(mass_selected):
    point = norm.isf(0.2)
    intensity = norm.pdf(point) / 0.2
    founders, progeny, _ = by_year(mass_selected, np.var)[:, 0]
    loss = 0.5 * founders / (founders + 0.4) * intensity * (intensity - point)
    assert loss > 0.2
    assert progeny / founders == pytest.approx(1 - loss, abs=0.04)


def test_blup_gains_more_than_records_and_chance_gains_nothing():
    gains = {}
    for selection in ("random", "records", "breeding-values"):
        herd = simulate_programme(Programme(selection, 5), 10_000, 2, 120, heritability=0.1)
        gains[selection] = herd.breeding_values[herd.generation == 4].mean()
    assert abs(gains["random"]) < 0.1
    assert gains["breeding-values"] > 1.2 * gains["records"] > 0.4


def test_the_programmes_blup_is_generalised_least_squares():
    herd = bred("records", 120, generations=4, parent_ages=2, unknown_parents=(0.1, 0.2))
    kinship = np.zeros((121, 121))  # The last row stands for an unknown parent.
    for i, (sire, dam) in enumerate(zip(herd.sire, herd.dam, strict=True)):
        kinship[i, :i] = kinship[:i, i] = (kinship[sire, :i] + kinship[dam, :i]) / 2
        kinship[i, i] = 1 + kinship[sire, dam] / 2
    records, year = herd.phenotypes[:, 0], herd.generation[herd.recorded]
    covariance = 0.3 * kinship[:120, herd.recorded]
    precision = np.linalg.inv(covariance[herd.recorded] + 0.7 * np.eye(len(year)))
    design = np.eye(4)[year]
    fixed = np.linalg.solve(design.T @ precision @ design, design.T @ precision @ records)
    expected = covariance @ precision @ (records - design @ fixed)
    assert pedigree_blup(herd.sire, herd.dam, herd.recorded, records, year, 0.3) == pytest.approx(expected, abs=1e-5)


def test_generations_overlap_and_parents_have_their_sex():
    herd = bred("breeding-values", parent_ages=3)
    born = herd.generation > 0
    assert set(herd.generation[born] - herd.generation[herd.sire[born]]) == {1, 2, 3}
    assert herd.male[herd.sire[born]].all() and not herd.male[herd.dam[born]].any()
    last = herd.generation == 7
    assert (len(set(herd.sire[last])), len(set(herd.dam[last]))) == (19, 94)
    assert np.isin(np.flatnonzero(last), herd.recorded).mean() == pytest.approx(0.5, abs=0.01)


def test_markers_follow_the_meioses_that_made_the_records():
    herd = simulate_programme(Programme("records", 4), 400, 400, 3_000, heritability=0.9999)
    assert herd.phenotypes - 10 == pytest.approx(herd.breeding_values[herd.recorded], abs=0.05)
    dosages = herd.genotypes.columns(0, 3_000)
    assert abs(dosages[100:] - dosages[herd.sire[100:]]).max() == 1


def test_who_is_genotyped():
    youngest, best, random = (
        bred("records", genotyped=750, genotyping=rule) for rule in ("youngest", "best", "random")
    )
    assert set(youngest.generation[youngest.genotyped]) == {6, 7}
    assert np.ptp(np.bincount(best.generation[best.genotyped])) <= 1
    founders = best.phenotypes[:375, 0]
    chosen = np.isin(np.arange(375), best.genotyped)
    assert founders[chosen].min() > founders[~chosen].max()
    assert np.bincount(random.generation[random.genotyped]).min() > 60


def test_unknown_parents_are_hidden_and_were_selected_all_the_same():
    whole, holed = bred("records"), bred("records", unknown_parents=(0.1, 0.4))
    born = whole.generation > 0
    assert [(holed.sire[born] < 0).mean(), (holed.dam[born] < 0).mean()] == pytest.approx([0.1, 0.4], abs=0.03)
    assert (holed.breeding_values == whole.breeding_values).all()


def test_groups_have_their_size_and_an_effect():
    herd = bred("random", group_size=5)
    older = herd.generation[herd.recorded] < 7
    group = (herd.generation * 1_000 + herd.herd)[herd.recorded][older]
    assert set(np.unique(group, return_counts=True)[1]) == {5}
    errors = (herd.phenotypes - herd.breeding_values[herd.recorded])[older, 0][np.argsort(group)].reshape(-1, 5)
    assert errors.var(axis=1, ddof=1).mean() == pytest.approx(0.7, abs=0.06)
    assert errors.mean(axis=1).var() == pytest.approx(0.25 + 0.7 / 5, abs=0.06)


def test_the_command_writes_a_job_that_runs(genpred, tmp_path):
    flags = "--selection breeding-values --animals 32 --markers 50 --unknown-parents 1 0.5 --group-size 9"
    assert "moved by" in genpred("simulate", "population", tmp_path, *flags.split()).stderr
    assert pl.read_csv(tmp_path / "pedigree.csv").columns == ["animal", "sire", "dam", "year", "sex"]
    genpred("check", tmp_path / "params.yml")


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--parent-ages 2", "Add --selection"), ("--selection records --animals 40 --generations 11", "at least 44")],
)
def test_an_impossible_programme_is_refused(genpred, tmp_path, flags, words):
    assert words in genpred("simulate", "population", tmp_path, *flags.split(), code=2).stderr
