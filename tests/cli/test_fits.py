"""Both engines through the command, from files to files."""

import json
import re
import shlex

import h5py
import numpy as np
import pytest
import yaml

JOBS = [("mrr", "trial"), ("sssnp", "population")]
FILES = {"breeding_values.tsv", "marker_effects.tsv", "effects.tsv", "genetic_parameters.tsv", "qc.tsv"}
FILES |= {"variances.yml", "results.h5", "summary.json", "run.log", "report.html"}


def contents(directory, pattern="*"):
    return {file.name: file.read_bytes() for file in directory.glob(pattern)}


@pytest.mark.parametrize(("engine", "name"), JOBS)
def test_a_simulated_job_runs_and_finds_the_truth(genpred, results, tmp_path, engine, name):
    genpred("simulate", name, tmp_path, "--markers", 400, *(["--animals", 2000] if name == "population" else []))
    run = genpred(engine, tmp_path / "params.yml")
    out = results(tmp_path / "params_results")
    assert set(contents(out.directory)) == FILES | ({"pedigree.tsv"} if engine == "sssnp" else set())
    assert run.stdout == ""
    assert re.search(r"Converged.*Heritability.*(dropped|Dropped).*params_results", run.stderr, re.DOTALL)
    both = out.table("breeding_values").join(results(tmp_path).table("true_breeding_values"), on="id")
    assert both.height == out.summary["counts"]["individuals"]
    for response in out.summary["responses"]:
        assert np.corrcoef(both[response], both[f"{response}_right"])[0, 1] > 0.55
    seconds = out.summary["seconds"]
    assert 0 < seconds["read"] + seconds["fit"] + seconds["write"] <= seconds["total"] + 1e-3


def test_every_parameter_file_runs(genpred, pytestconfig, tmp_path):
    parfiles = sorted((pytestconfig.rootpath / "parfiles").glob("*.yml"))
    assert len(parfiles) >= 2
    for parfile in parfiles:
        assert "No errors, no warnings" in genpred("check", parfile).stderr
        for command in re.findall(r"genpred (\w+) parfiles/", parfile.read_text()):
            assert "Warning" not in genpred(command, parfile, "--out", tmp_path / parfile.stem).stderr
        assert 'id="validation"' in (tmp_path / parfile.stem / "validation/report.html").read_text()


def test_the_example_data_are_what_their_readme_says(genpred, examples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"^genpred (.*)", (examples / "README.md").read_text().replace("\\\n", ""), re.MULTILINE):
        genpred(*shlex.split(command))
    for name in ("trial", "population"):
        assert set(contents(tmp_path / "example_data" / name)) == set(contents(examples / name))
        assert contents(tmp_path / "example_data" / name, "*.fam") == contents(examples / name, "*.fam")


@pytest.mark.parametrize(("engine", "name"), JOBS)
def test_the_summarys_parameters_give_the_same_bytes_again(genpred, results, examples, tmp_path, engine, name):
    genpred(engine, examples / name / "params.yml", "--out", tmp_path / "first")
    (tmp_path / "again.yml").write_text(json.dumps(results(tmp_path / "first").summary["parameters"]))
    genpred(engine, tmp_path / "again.yml", "--out", tmp_path / "again")
    assert contents(tmp_path / "first", "*.tsv") == contents(tmp_path / "again", "*.tsv")


@pytest.mark.parametrize(
    ("covariance", "filled"), [("diagonal", {"residuals": "independent"}), ("factor", {"factors": 1})]
)
def test_the_summary_fills_in_what_a_structure_implies(genpred, results, examples, covariance, filled):
    genpred("mrr", examples / "trial/params.yml", f"--set=model.covariance={covariance}")
    assert filled.items() <= results(examples / "trial/params_results").summary["parameters"]["model"].items()


def test_estimated_variances_can_be_given_back(genpred, results, examples, tmp_path):
    job = ("mrr", examples / "trial/params.yml", "--set", "solver.tolerance=1e-8", "--out")
    genpred(*job, tmp_path / "a")
    genpred(*job, tmp_path / "b", "--set", f"variances={tmp_path}/a/variances.yml")
    first, second = (results(tmp_path / name).table("breeding_values")[:, 1:].to_numpy() for name in "ab")
    np.testing.assert_allclose(first, second, atol=1e-4)
    assert results(tmp_path / "b").summary["parameters"]["solver"]["estimate"] is False
    stored = yaml.safe_load((tmp_path / "a/variances.yml").read_text())
    assert list(stored) == ["format_version", "responses", "genetic", "genetic.line", "residual"]
    assert np.array(stored["genetic"]).shape == (4, 4)


def test_the_tables_agree_with_each_other_and_with_the_hdf5_file(genpred, results, examples):
    genpred("mrr", examples / "trial/params.yml")
    out = results(examples / "trial/params_results")
    values = out.table("breeding_values")
    np.testing.assert_allclose(values["yield"], values[out.summary["responses"]].mean_horizontal(), atol=1e-6)
    with h5py.File(out.directory / "results.h5") as file:
        assert file.attrs["format_version"] == 1
        assert list(file["breeding_values/id"].asstr()) == values["id"].to_list()
        assert list(file["breeding_values/columns"].asstr()) == values.columns[1:]
        np.testing.assert_allclose(file["breeding_values/values"], values[:, 1:], rtol=6e-8)
        np.testing.assert_allclose(file["effects/solution"], out.table("effects")["solution"], rtol=6e-8)


@pytest.mark.parametrize(("engine", "name"), JOBS)
def test_a_fit_that_does_not_converge_is_written_and_marked(genpred, results, examples, engine, name):
    run = genpred(engine, examples / name / "params.yml", "--set", "solver.max_iterations=2", "--quiet", code=3)
    out = results(examples / name / "params_results")
    assert out.summary["converged"] is False
    for text in (run.stderr, *((out.directory / file).read_text() for file in ("run.log", "report.html"))):
        assert "NOT CONVERGED" in text


def test_the_closing_summary_gives_the_estimates_and_does_not_alarm(genpred, results, examples):
    job = examples / "population"
    run = genpred("sssnp", job / "params.yml", "--set", "variances=", "--set", "model.traits=[trait1]")
    found = (
        results(job / "params_results").table("genetic_parameters").rows_by_key("parameter", named=True, unique=True)
    )
    share, genetic, residual = (found[name] for name in ("heritability", "genetic_variance", "residual_variance"))
    _, header, row, dropped, where = run.stderr.partition("\n\n")[2].splitlines()
    assert header.split() == ["Heritability", "Var(genetic)", "Var(residual)"]
    expected = (
        f"trait1 {share['estimate']:.2f} (se {share['se']:.2f}) {genetic['estimate']:.3f} {residual['estimate']:.3f}"
    )
    assert row.split() == expected.split()
    assert dropped == "Nothing was dropped." and where.startswith(f"Results are in {job / 'params_results'}: ")


def test_reml_that_stops_early_does_not_lend_the_solver_its_tolerance(genpred, results, examples):
    settings = ("variances=", "solver={max_iterations: 1, tolerance: 1.0e-9}")
    genpred("sssnp", examples / "population/params.yml", *(f"--set={setting}" for setting in settings), code=3)
    assert results(examples / "population/params_results").summary["parameters"]["solver"]["tolerance"] == 1e-9


def test_quiet_is_silent_and_stale_files_go(genpred, examples, tmp_path):
    job = ("sssnp", examples / "population/params.yml", "--out", tmp_path / "out", "--quiet")
    assert genpred(*job).stderr == ""
    (tmp_path / "out/notes.txt").write_text("mine")
    genpred(*job, "--set", "genotypes=", "--set", "output.report=false")
    assert set(contents(tmp_path / "out")) == FILES - {"marker_effects.tsv", "report.html"} | {
        "pedigree.tsv",
        "notes.txt",
    }
    assert "Converged" in (tmp_path / "out/run.log").read_text()


def damage(name, change):
    return lambda directory: (directory / name).write_bytes(change((directory / name).read_bytes()))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda directory: (directory / "records.csv").unlink(), ["records.csv"]),
        (lambda directory: (directory / "params.yml").unlink(), ["params.yml", "No such file"]),
        (damage("params.yml", lambda text: text.replace(b"polygenic", b"polygenc")), ["line 10", "'polygenic'"]),
        (damage("params.yml", lambda text: text.replace(b"herd,", b"hred,")), ["records.csv", "'hred'", "'herd'"]),
        (damage("pedigree.csv", lambda text: text + b"X,Y,0\nY,X,0\n"), ["pedigree.csv", "loop", "'X'", "'Y'"]),
        (damage("animals.bed", lambda bed: bed[:-1]), ["animals.bed", "36,002", "36,003"]),
        (damage("params.yml", lambda text: text + b"solver: {start: last_month}"), ["last_month", "no such file"]),
    ],
)
def test_bad_input_is_one_message_and_leaves_earlier_results(genpred, examples, spoil, words):
    job = examples / "population"
    genpred("sssnp", job / "params.yml")
    before = contents(job / "params_results")
    spoil(job)
    message = genpred("sssnp", job / "params.yml", "--quiet", code=2).stderr
    assert message.startswith("Error: ") and message.count("Error") == 1 and "Traceback" not in message
    assert all(word in message for word in words), message
    assert contents(job / "params_results") == before


@pytest.mark.parametrize("arguments", [["--threads", "0"], ["--outdir", "x"], ["--out", "plots.csv"]])
def test_bad_usage(genpred, examples, monkeypatch, arguments):
    monkeypatch.chdir(examples / "trial")
    before = contents(examples / "trial")
    assert "Error: " in genpred("mrr", "params.yml", *arguments, code=2).stderr
    assert contents(examples / "trial") == before


def test_an_input_in_the_results_directory_is_not_replaced(genpred, examples):
    job = examples / "population"
    pedigree = (job / "pedigree.csv").rename(job / "pedigree.tsv")
    run = genpred("sssnp", job / "params.yml", "--set", f"pedigree={pedigree}", "--out", job, code=2)
    assert "pedigree.tsv" in run.stderr
    assert pedigree.read_text().startswith("animal,sire,dam")


def test_simulate_replaces_only_its_own_files(genpred, tmp_path):
    for seed in (1, 2):
        genpred("simulate", "trial", tmp_path, "--lines", 20, "--markers", 10, "--grown", "once", "--seed", seed)
    assert len((tmp_path / "plots.csv").read_text().splitlines()) == 21
    (tmp_path / "params.yml").write_text("mine")
    assert "params.yml" in genpred("simulate", "trial", tmp_path, code=2).stderr
    assert (tmp_path / "params.yml").read_text() == "mine"


def test_simulate_on_the_users_own_genotypes(genpred, results, examples, tmp_path):
    genpred("simulate", "trial", tmp_path / "own", "--genotypes", examples / "population/animals.bed")
    genpred("mrr", tmp_path / "own/params.yml")
    assert results(tmp_path / "own/params_results").summary["counts"]["genotyped"] == 240


@pytest.mark.parametrize(
    "arguments",
    ["trial --grown 2", "trial --heritability nan", "trial --lines 9 --grown once", "population --genotyped 9999"],
)
def test_simulate_refuses_impossible_designs(genpred, tmp_path, arguments):
    assert "Error: " in genpred("simulate", *arguments.split(), tmp_path, code=2).stderr
    assert not contents(tmp_path)
