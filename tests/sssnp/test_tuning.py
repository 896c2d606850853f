"""G on the base of the pedigree: the truth of selected populations, and what `auto` becomes."""

import re

import numpy as np
import polars as pl
import pytest

from genpred_cli.covariance.genomic import Blend, Genomic
from genpred_cli.covariance.tuning import to_base, to_means
from genpred_cli.findings import Findings
from genpred_cli.genotypes.dense import DenseGenotypes
from genpred_cli.genotypes.matrix import Coding
from genpred_cli.pedigree.imputation import Imputation
from genpred_cli.pedigree.relationship import Relationship
from tests.sssnp.herd import Herd
from tests.twins import single_step as twin

YEARS, YEARLY = 4, 150


def selected_herd(rng, markers=300):
    """Mass selection at a heritability of 0.3, on unlinked loci that are all on the panel."""
    size = YEARS * YEARLY
    genes = np.empty((size, 2, markers))
    genes[:YEARLY] = rng.random((YEARLY, 2, markers)) < 0.5
    effects = rng.choice([-1, 1], markers) * np.sqrt(0.6 / markers)
    parents, records = np.full((2, size), -1, np.int32), rng.normal(0, np.sqrt(0.7), size)
    for start in range(0, size, YEARLY):
        young = slice(start, start + YEARLY)
        for side, count in enumerate((8, 35) if start else ()):
            candidates = np.arange(start - YEARLY + side, start, 2)
            parents[side, young] = rng.choice(candidates[np.argsort(-records[candidates])[:count]], YEARLY)
            both = genes[parents[side, young]]
            genes[young, side] = np.where(rng.random((YEARLY, markers)) < 0.5, both[:, 0], both[:, 1])
        records[young] += genes[young].sum(axis=1) @ effects
    dosages = genes.sum(axis=1)
    return parents, dosages, dosages @ effects, records


def write_herd(directory, parents, dosages, records):
    number = np.arange(len(records))
    columns = {"id": number + 1, "sire": parents[0] + 1, "dam": parents[1] + 1, "year": number // YEARLY, "y": records}
    pl.DataFrame(columns).write_csv(directory / "herd.csv")
    rows = (f"{i + 1:03} {''.join(map(str, dosages[i].astype(int)))}\n" for i in number[-2 * YEARLY :])
    (directory / "snps.txt").write_text("".join(rows))
    (directory / "params.yml").write_text(
        "data: herd.csv\npedigree: herd.csv\ngenotypes: snps.txt\nmodel: {traits: y}\n"
    )


def test_the_defaults_find_the_heritability_and_the_gain_of_a_selected_herd(tmp_path, fit):
    def gain(values):
        return values[-YEARLY:].mean() - values[:YEARLY].mean()

    def figures(*settings):
        result = fit(tmp_path, *settings)
        values = result.breeding_values[np.argsort(result.individuals.astype(int)), 0]
        return result.genetic_parameters[0].estimate, gain(values) / gain(truth)

    default = []
    for seed in range(6):
        parents, dosages, truth, records = selected_herd(np.random.default_rng(seed))
        write_herd(tmp_path, parents, dosages, records)
        default.append(figures())
    untuned = figures("genotypes.tuning=none")
    heritability, share_of_gain = np.mean(default, axis=0)
    assert heritability == pytest.approx(0.3, abs=0.05) and share_of_gain == pytest.approx(1, abs=0.1)
    assert untuned[1] < 0.5


def blended(parents, dosages, genotyped):
    calls = dosages[genotyped]
    p = calls.mean(axis=0) / 2
    scores = DenseGenotypes(calls, Coding.centred(2 * p, (2 * p @ (1 - p)) ** -0.5))
    return Genomic(Imputation(Relationship.of(*parents), genotyped), scores, Blend(1.0, 0.0))


def test_each_animal_is_as_related_to_the_herd_as_its_pedigree_says():
    """Tuning to two means gives every animal the same mean relationship, and the best are the most related."""
    parents, dosages, _, _ = selected_herd(np.random.default_rng(0), markers=4000)
    genotyped = np.arange(2 * YEARLY, 4 * YEARLY)
    expected = twin.tabular(*parents)[np.ix_(genotyped, genotyped)].mean(axis=1)
    untuned, mean = blended(parents, dosages, genotyped), np.full((len(genotyped), 1), 1 / len(genotyped))
    rebased, confirmed = to_base(untuned)
    assert confirmed > 0.9
    assert np.std(rebased.covariance(mean)[:, 0] - expected) < 0.3 * expected.std()
    assert np.std(to_means(untuned, "after_blending").covariance(mean)[:, 0] - expected) > 0.99 * expected.std()


def test_late_unknown_parents_do_not_pass_for_the_base():
    rng = np.random.default_rng(0)
    parents, dosages, _, _ = selected_herd(rng, markers=2000)
    parents[:, -20:] = -1
    genotyped = np.arange(2 * YEARLY, 4 * YEARLY)
    rebased, confirmed = to_base(blended(parents, dosages, genotyped))
    mean = np.full((len(genotyped), 1), 1 / len(genotyped))
    assert confirmed < 0.6
    a22 = twin.tabular(*parents)[np.ix_(genotyped, genotyped)]
    assert rebased.covariance(mean).mean() == pytest.approx(a22.mean())
    z, constant, slope = twin.on_base(blended(parents, dosages, genotyped).genotypes.columns(0, 2000), a22)
    assert rebased.covariance(mean) == pytest.approx((constant + slope * z @ z.T) @ mean)


@pytest.mark.parametrize(
    ("herd", "choice", "words"),
    [
        (Herd(), "base", "Tuned to the base of the pedigree: G = "),
        (Herd(j_factor=True), "none", "not tuned: the J factor"),
        (Herd(half=True), "none", "not tuned: 'genotypes.frequencies'"),
        (Herd(pedigree=False, genotyped=36), "none", "not tuned: there is no pedigree"),
    ],
)
def test_the_log_says_what_auto_became(tmp_path, genpred, results, herd, choice, words):
    herd.write(tmp_path)
    genpred("sssnp", tmp_path / "params.yml", "--set=genotypes.tuning=", "--out", tmp_path / "out")
    assert results(tmp_path / "out").summary["choices"]["tuning"] == choice
    assert words in (tmp_path / "out" / "run.log").read_text()


@pytest.mark.parametrize(("settings", "warned"), [([], True), (["model.polygenic=0.6"], False)])
def test_unlinked_markers_say_nothing_of_other_loci(tmp_path, fit, settings, warned):
    parents, dosages, _, records = selected_herd(np.random.default_rng(0))
    write_herd(tmp_path, parents, dosages, records)
    findings = Findings()
    fit(tmp_path, "variances={genetic: 0.3, residual: 0.7}", *settings, findings=findings)
    shares = [int(match[1]) for text in findings.warnings if (match := re.search(r"miss about (\d+)%", text))]
    assert len(shares) == warned and all(share > 85 for share in shares)


def test_a_dense_panel_is_not_warned_of(tmp_path, genpred):
    genpred("simulate", "population", tmp_path, "--animals=600", "--genotyped=200", "--markers=4000")
    assert "too few" not in genpred("check", tmp_path / "params.yml").stderr
