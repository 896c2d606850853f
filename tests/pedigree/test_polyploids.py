from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from genpred_cli.pedigree.relationship import Relationship
from tests.sssnp.herd import random_pedigree
from tests.twins.polyploid import coancestry, dropped_genes

# Full sibs mated, a backcross, selfing twice, and an inbred parent with an unknown mate.
SIRE, DAM = np.array([[-1, -1, 0, 0, 2, 4, 5, 6, 7, 8, -1, 9], [-1, -1, 1, 1, 3, 2, 5, 6, -1, 7, 7, 10]])


@given(seed=st.integers(0, 10**6), ploidy=st.sampled_from([2, 4, 6, 8]), unknown=st.sampled_from([0, 0.3]))
def test_against_the_table_of_coancestries(seed, ploidy, unknown):
    sire, dam = random_pedigree(np.random.default_rng(seed), 40, unknown)
    pedigree = Relationship.of(sire, dam, ploidy)
    theta, inbreeding = coancestry(sire, dam, ploidy)
    assert_allclose(pedigree.inbreeding, inbreeding, atol=1e-14)
    assert_allclose(pedigree.covariance(np.eye(40)), ploidy * theta, atol=1e-13)
    assert_allclose(pedigree.among(np.arange(40) < 30).diagonal, ploidy * np.diag(theta)[:30])
    assert_allclose(pedigree.parents_kinship, ploidy / 2 * theta[sire, dam] * (np.minimum(sire, dam) >= 0), atol=1e-13)


@pytest.mark.parametrize("ploidy", [2, 4, 6])
def test_against_dropped_genes_and_their_genomic_relationships(ploidy):
    rng, loci = np.random.default_rng(ploidy), 20_000
    genes, pedigree = dropped_genes(SIRE, DAM, ploidy, loci, rng), Relationship.of(SIRE, DAM, ploidy)
    first, second = np.triu_indices(ploidy, 1)
    assert_allclose(pedigree.inbreeding, (genes[..., first] == genes[..., second]).mean(axis=(1, 2)), atol=0.012)
    alleles = rng.random((genes.max() + 1, loci)) < 0.4
    scores = alleles[genes, np.arange(loci)[:, None]].sum(axis=2) - 0.4 * ploidy
    genomic = scores @ scores.T / (ploidy * 0.4 * 0.6 * loci)
    assert_allclose(pedigree.covariance(np.eye(len(SIRE))), genomic, rtol=0.03, atol=0.03)


@pytest.fixture
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_job(ploidy, genotyped):
    rng = np.random.default_rng(1)
    ids = np.array([f"p{i}" for i in range(len(SIRE))] + ["0"])
    values, dosages = rng.normal(size=len(SIRE)), rng.binomial(ploidy, 0.5, (len(genotyped), 30))
    pl.DataFrame({"id": ids[:-1], "sire": ids[SIRE], "dam": ids[DAM], "y": values}).write_csv("d.csv")
    pl.DataFrame({"id": ids[genotyped], **{f"m{j}": dosages[:, j] for j in range(30)}}).write_csv("g.csv")
    Path("job.yml").write_text(
        f"data: d.csv\npedigree: d.csv\ngenotypes: {{file: g.csv, ploidy: {ploidy}, min_maf: 0, tuning: none}}\n"
        "model: {traits: [y], polygenic: 0.2}\nvariances: {genetic: 1, residual: 1}\n"
    )
    return ids[:-1], values, dosages


def column(table, name, ids):
    return np.array([dict(pl.read_csv(f"job_results/{table}.tsv", separator="\t")["id", name].rows())[i] for i in ids])


@pytest.mark.parametrize("tuning", ["none", "after_blending"])
def test_a_tetraploid_single_step(genpred, in_scratch, tuning):
    genotyped = np.arange(5, 12)
    ids, values, dosages = write_job(4, genotyped)
    assert "ploidy 4" in genpred("sssnp", "job.yml", "--set", f"genotypes.tuning={tuning}").stderr
    theta, inbreeding = coancestry(SIRE, DAM, 4)
    a, p = 4 * theta, dosages.mean(axis=0) / 4
    a22 = a[np.ix_(genotyped, genotyped)]
    g = 0.8 * (dosages - 4 * p) @ (dosages - 4 * p).T / (4 * p @ (1 - p)) + 0.2 * a22
    if tuning != "none":
        shift, slope = np.linalg.solve([[1, np.diag(g).mean()], [1, g.mean()]], [np.diag(a22).mean(), a22.mean()])
        g = shift + slope * g
    s = a[:, genotyped] @ np.linalg.inv(a22)
    h = a + s @ (g - a22) @ s.T
    weights = np.linalg.inv(h + np.eye(12))
    assert_allclose(column("pedigree", "inbreeding", ids), inbreeding, atol=1e-6)
    expected = h @ weights @ (values - (weights @ values).sum() / weights.sum())
    assert_allclose(column("breeding_values", "y", ids), expected, atol=1e-4)


def test_an_odd_ploidy_is_named(genpred, in_scratch):
    ids, _, _ = write_job(3, np.arange(5, 12))
    assert "'genotypes.ploidy' is 3, and an odd ploidy" in genpred("sssnp", "job.yml").stderr
    assert_allclose(column("pedigree", "inbreeding", ids), coancestry(SIRE, DAM, 2)[1], atol=1e-6)
