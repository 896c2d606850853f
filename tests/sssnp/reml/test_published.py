"""Estimates of ASReml and BLUPF90 on public data, to 0.1%."""

import numpy as np
import polars as pl
import pytest
import yaml
from numpy.testing import assert_allclose

from genpred_cli.findings import Findings


@pytest.fixture
def estimate(tmp_path, fit):
    def call(data, pedigree, findings=None, genotypes=None, **model):
        job = {"data": data, "pedigree": pedigree, "genotypes": genotypes, "model": model}
        job = {key: str(part) if hasattr(part, "suffix") else part for key, part in job.items() if part}
        (tmp_path / "params.yml").write_text(yaml.safe_dump(job))
        return fit(tmp_path, "output.reliabilities=false", findings=findings)

    return call


def assert_published(result, values, errors=(), rtol=1e-3):
    """Both go matrix by matrix, along the rows of the upper triangle."""
    rows = [row for row in result.genetic_parameters if row.parameter.endswith("variance")]
    assert result.convergence.converged
    assert_allclose([row.estimate for row in rows], values, rtol=rtol)
    if errors:
        assert_allclose([row.se for row in rows], errors, rtol=1e-3)


@pytest.mark.parametrize(
    ("trait", "values", "errors", "log_likelihood"),
    [
        ("t1", [0.1132745, 1.3473205], [0.040442, 0.050017], -4502.816429),
        ("t2", [0.4531512, 0.6405853], [0.048936, 0.036714], -3847.551985),
        ("t3", [0.3581125, 0.5588237], [0.040111, 0.030258], -4181.451691),
        ("t4", [1.969316, 3.216891], [0.213109, 0.164337], -6932.710136),
        ("t5", [1579.022, 1953.383], [153.673, 110.472], -17345.505229),
    ],
)
def test_pigs(shared, estimate, trait, values, errors, log_likelihood):
    folder = shared / "data/pig_pic"
    result = estimate(folder / "phenotypes.txt", folder / "pedigree.txt", traits=[trait])
    assert_published(result, values, errors)
    assert result.choices["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "values"),
    [
        ({}, [3.395398, 3.828602]),
        ({"fixed": ["sex"]}, [3.060441, 2.938412]),
        ({"fixed": ["sex"], "random": ["byear"]}, [2.7068665, 0.8862604, 2.3092415]),
        ({"fixed": ["sex"], "random": ["byear", "mother"]}, [2.298532, 0.8820313, 1.1184698, 1.6290034]),
        ({"traits": ["bwt", "tarsus"]}, [3.368397, 2.459809, 12.345792, 3.849916, 3.313282, 17.646432]),
    ],
)
def test_gryphons(shared, estimate, model, values):
    folder = shared / "data/gryphon"
    assert_published(
        estimate(folder / "gryphon.csv", folder / "gryphonped.csv", **{"traits": ["bwt"], **model}), values
    )


def test_eucalypts(shared, estimate):
    file = shared / "data/trees_breedr/globulus.csv"
    assert_published(
        estimate(file, file, traits=["phe_X"], random=["gg"]), [3.632, 2.356, 14.271], [1.649, 1.249, 1.561]
    )
    assert_published(estimate(file, file, traits=["phe_X"], random=["gg", "bl"]), [5.275, 2.385, 2.650, 10.279])


def test_douglas_firs(shared, estimate, tmp_path):
    file = tmp_path / "s3.csv"
    pl.read_csv(shared / "data/trees_breedr/douglas.csv", infer_schema=False).filter(site="s3").write_csv(file)
    values, errors = [918.1, 1872.4, 5827.6, 8373.7, 10922.0, 18439.0], [438.6, 824.0, 1829.6, 461.7, 755.3, 1484.2]
    assert_published(estimate(file, file, traits=["H04", "C13"], fixed=["orig"]), values, errors)


def headless(file, *columns, **more):
    return {"file": str(file), "columns": [*columns], "id": "id", **more}


def test_blupf90_pigs_with_a_random_class(shared, estimate, tmp_path):
    folder = shared / "blupf90/15_pig_real_renum_reml/run"
    np.savetxt(tmp_path / "pedigree.txt", np.loadtxt(folder / "renadd03.ped", int, usecols=range(3)), "%d")
    data = headless(folder / "renf90.dat", "y", "one", "class", "id")
    result = estimate(data, tmp_path / "pedigree.txt", traits=["y"], random=["class"])
    assert_published(result, [0.11189, 0.0019201, 1.3466], [0.040376, 0.0083263, 0.050330])


def test_blupf90_maternal(shared, estimate):
    folder = shared / "blupf90/20_maternal_reml"
    data = headless(folder / "direct_maternal.dat", "y", "one", "id")
    result = estimate(data, folder / "direct_maternal.ped", traits=["y"], maternal=True)
    assert_published(result, [1.1328, -0.22499, 0.46851, 0.95484], [0.32373, 0.18652, 0.15846, 0.14331])


def test_blupf90_two_traits(shared, estimate):
    folder = shared / "blupf90/21_two_trait_reml"
    data = headless(folder / "mt.dat", "a", "b", "one", "x", "id")
    result = estimate(data, folder / "mt.ped", traits=["a", "b"], fixed=[{"covariate": "x"}])
    assert_published(result, [0.60362, 0.11195, 0.27036, 0.26311, 0.00030622, 0.090660])


def test_blupf90_genomic_variance_at_zero(shared, estimate):
    folder, findings = shared / "blupf90/18_gblup_boundary_reml", Findings()
    data = headless(folder / "rawdata6.txt", "id", "one", "y", "weight")
    result = estimate(data, folder / "rawpedegree.txt", findings, folder / "snp6.txt", traits=["y"])
    heritability, genetic, residual = result.genetic_parameters
    assert result.convergence.converged
    assert any("genetic variance of 'y' is estimated at zero" in warning for warning in findings.warnings)
    assert genetic.estimate < 2e-5 and np.isnan(genetic.se) and np.isnan(heritability.se)
    assert (residual.estimate, residual.se) == pytest.approx((1.0557, 0.47214), rel=1e-3)
