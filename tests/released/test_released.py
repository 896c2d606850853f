"""What users stored with any release still opens, with the same meaning. freeze.py wrote the archives.

If one of these fails, mend the reader. Where a file has to change, raise its format version and keep reading the old.
"""

import re
from io import StringIO
from pathlib import Path

import h5py
import numpy as np
import polars as pl
import pytest
import yaml

from genpred_cli.results import checkpoint

ARCHIVES = sorted(Path(__file__).parent.glob("*[0-9].tar.xz"))
JOBS = [("linear", "mrr"), ("gaussian", "mrr"), ("herd", "sssnp")]


@pytest.fixture(autouse=True, params=ARCHIVES, ids=lambda path: path.name.removesuffix(".tar.xz"))
def release(request, unpack):
    unpack(request.param)


def values_in(directory):
    return pl.read_csv(Path(directory, "breeding_values.tsv"), separator="\t")


def assert_same(found, stored):
    """In every individual and column of `found`."""
    stored = found.select("id").join(stored, on="id", maintain_order="left").select(found.columns)
    assert found.height >= 15 and found.width > 1
    np.testing.assert_allclose(found.drop("id"), stored.drop("id"), atol=2e-6)


@pytest.mark.parametrize("name", dict(JOBS))
def test_results_score_their_own_individuals_as_the_fit_did(genpred, name):
    pedigree = ["--pedigree", "pedigree.csv"] if name == "herd" else []
    run = genpred("predict", f"{name}_results", "genotypes.csv", *pedigree)
    assert_same(pl.read_csv(StringIO(run.stdout), separator="\t"), values_in(f"{name}_results"))


@pytest.mark.parametrize(("name", "engine"), JOBS)
def test_a_parameter_file_replaces_its_results_by_the_same(genpred, results, name, engine):
    out = results(Path(f"{name}_results"))
    values, summary = values_in(out.directory), out.summary
    genpred(engine, f"{name}.yml")
    assert_same(values, values_in(out.directory))
    assert all(set(summary[key]) <= set(out.summary[key]) for key in ("seconds", "counts", "parameters"))
    assert set(summary) <= set(out.summary) and set(summary["files"]) <= set(out.summary["files"])


@pytest.mark.parametrize(("name", "engine"), JOBS)
def test_variances_can_be_given(genpred, name, engine):
    stored = Path(f"{name}_results/variances.yml")
    genpred(engine, f"{name}.yml", "--out=new", f"--set=variances={stored}")
    assert_same(values_in(f"{name}_results"), values_in("new"))
    assert yaml.safe_load(Path("new/variances.yml").read_text()) == yaml.safe_load(stored.read_text())


@pytest.mark.parametrize(("name", "engine"), JOBS)
def test_results_can_be_started_from(genpred, results, name, engine):
    job = (engine, f"{name}.yml", "--set=solver.tolerance=1e-7")
    genpred(*job, "--out=cold")
    genpred(*job, "--out=warm", f"--set=solver.start={name}_results")
    assert_same(values_in(f"{name}_results"), values_in("warm"))
    assert results(Path("warm")).summary["iterations"] < results(Path("cold")).summary["iterations"]


@pytest.mark.parametrize(("name", "engine"), JOBS)
def test_a_checkpoint_is_resumed_by_a_later_release(genpred, monkeypatch, name, engine):
    for module in ("", ".results.summary", ".workflows.journal"):
        monkeypatch.setattr(f"genpred_cli{module}.__version__", "99.0")
    assert "Going on from the checkpoint" in genpred(engine, f"{name}.yml", f"--out={name}_stopped", "--resume").stderr
    assert_same(values_in(f"{name}_results"), values_in(f"{name}_stopped"))
    assert int(re.search(r"iteration (\d+):", Path(f"{name}_stopped/run.log").read_text())[1]) > 2


def test_the_files_of_a_newer_format_are_refused(genpred):
    with h5py.File("linear_results/results.h5", "r+") as file:
        file.attrs["format_version"] = 99
    variances = Path("linear_results/variances.yml")
    variances.write_text("format_version: 99\nall: else is new\n")
    with Path("linear_stopped", checkpoint.NAME).open("wb") as file:
        np.savez(file, format_version=99)
    for name, arguments in [
        ("results.h5", "predict linear_results genotypes.csv"),
        ("results.h5", "mrr linear.yml --out=new --set=solver.start=linear_results"),
        ("variances.yml", f"mrr linear.yml --out=new --set=variances={variances}"),
        (checkpoint.NAME, "mrr linear.yml --out=linear_stopped --resume"),
    ]:
        message = genpred(*arguments.split(), "--quiet", code=2).stderr
        assert name in message and "format version 99" in message and "Upgrade genpred" in message
