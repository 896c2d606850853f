import numpy as np
import pytest
from scipy.special import eval_legendre

from genpred_cli.dataset.assembly import load_dataset
from genpred_cli.dataset.model import build_model, responses_of
from genpred_cli.dataset.variances import given_variances
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.params.load import load_params
from genpred_cli.progress import SILENT
from genpred_cli.results.variances import Variances, read_variances, write_variances

RECORDS = """cow,dam,herd,year,age,w,milk,fat,protein,same,lone,empty
a,m,h2,1,10,1,5,1,3,7,1,NA
b,m,h10,1,20,2,6,2,1,7,NA,NA
c,n,h2,2,NA,1,7,3,2,7,NA,NA
d,n,NA,2,30,1,8,4,5,7,NA,NA
e,NA,h10,1,50,0,0,NA,4,7,NA,NA
f,n,h3,2,40,1,NA,NA,NA,7,NA,NA
"""


@pytest.fixture
def job(tmp_path):
    def call(model, rest="", engine="sssnp"):
        (tmp_path / "cows.csv").write_text(RECORDS)
        (tmp_path / "job.yml").write_text(f"data: cows.csv\nmodel: {{{model}}}\n{rest}")
        params, findings = load_params(tmp_path / "job.yml", engine), Findings()
        return params, build_model(params, load_dataset(params, engine, findings, SILENT), findings), findings

    return call


@pytest.fixture
def variances(job):
    def call(model, rest):
        params, model, _ = job(model, rest)
        return given_variances(params, model, responses_of(model))

    return call


def listed(findings, kind="record"):
    return {(name, entry.action) for entry in findings.entries if entry.kind == kind for name in entry.names}


def test_a_record_is_left_out_only_for_the_traits_that_need_its_missing_cell(job):
    _, model, findings = job("traits: [milk, fat], fixed: [herd, {covariate: age, traits: [milk]}]")
    np.testing.assert_array_equal(model.records.values, [[5, 1], [6, 2], [np.nan, 3], [0, np.nan]])
    assert listed(findings) == {("row 4", "left out for milk"), ("row 5", "left out"), ("row 7", "left out")}
    mean, herd, age = model.fixed
    assert (mean.name, list(mean.level)) == ("mean", [0] * 4)
    assert (list(herd.levels), list(herd.level)) == (["h10", "h2"], [1, 0, 1, 0])
    assert (list(age.traits), list(age.covariate), list(age.level)) == ([True, False], [10, 20, 0, 50], [0, 0, -1, 0])


def test_interactions_and_nested_covariates(job):
    _, model, _ = job("traits: [milk], fixed: [{class: [herd, year]}, {covariate: w, within: year}]")
    _, cell, slope = model.fixed
    assert (cell.name, list(cell.levels[cell.level])) == ("herd:year", ["h2:1", "h10:1", "h2:2", "h10:1"])
    assert (slope.name, list(slope.level), list(slope.covariate)) == ("w(year)", [0, 0, 1, 0], [1, 2, 1, 0])


def test_weights_by_trait_and_a_weight_of_zero(job):
    _, model, findings = job("traits: [milk, protein], weight: [w, year]")
    np.testing.assert_array_equal(model.records.weights, [[1, 1], [2, 1], [1, 2], [1, 2], [1, 1]])
    assert ("row 6", "left out for milk") in listed(findings)


def test_legendre_and_maternal_terms(job):
    _, model, _ = job("traits: [milk], maternal: dam, regression: {covariate: age, legendre: 2}")
    *curve, maternal = model.genetic.terms
    x = (np.array([10, 20, 30, 50]) - 30) / 20
    for k, term in enumerate(curve):
        assert (term.suffix, term.degree, term.span) == (f"legendre{k}", k, (10, 50))
        np.testing.assert_allclose(term.covariate, np.sqrt((2 * k + 1) / 2) * eval_legendre(k, x), atol=1e-15)
    assert [maternal.levels[dam] if dam >= 0 else None for dam in maternal.level] == ["m", "m", "n", None]


def test_all_uninformative_traits_are_named_at_once(job):
    with pytest.raises(InputError, match=r"line 2: .*'same' is 7 .*'lone' has a single .*'empty' has no"):
        job("traits: [milk, same, lone, empty]")


def test_responses_are_those_with_records_that_vary(job, tmp_path):
    (tmp_path / "g.csv").write_text("id,m1,m2\na,0,2\nb,1,1\nc,2,0\nd,0,1\ne,1,2\nf,2,2\n")
    _, model, findings = job("traits: [milk, fat], environment: herd", "genotypes: g.csv", "mrr")
    assert [response.name for response in responses_of(model)] == ["milk@h10", "milk@h2", "fat@h2"]
    assert listed(findings, "response") == {("fat@h10", "left out")}


def test_estimation_is_the_default_unless_all_variances_are_given(variances):
    assert variances("traits: milk", "").estimate
    assert variances("traits: milk", "variances: {genetic: 1}").estimate
    assert not variances("traits: milk", "variances: {genetic: 1, residual: 2}").estimate
    assert variances("traits: milk", "variances: {genetic: 1, residual: 2}\nsolver: {estimate: true}").estimate
    with pytest.raises(InputError, match="none for 'residual'"):
        variances("traits: milk", "variances: {genetic: 1}\nsolver: {estimate: false}")


@pytest.mark.parametrize("matrix", ["3", "[[0, 0], [0, 3]]"])
def test_an_effect_on_some_traits_gets_a_full_matrix(variances, matrix):
    given = variances("traits: [milk, fat], random: [{class: herd, traits: fat}]", f"variances: {{herd: {matrix}}}")
    np.testing.assert_array_equal(given.matrices["herd"], [[0, 0], [0, 3]])


def test_units_do_not_make_a_matrix_singular(variances):
    assert variances("traits: [milk, fat]", "variances: {genetic: [[1e12, 0.5], [0.5, 1e-12]]}").matrices


@pytest.mark.parametrize(
    ("matrices", "words"),
    [
        ("genetic: [[1, .9, .9], [.9, 1, -.9], [.9, -.9, 1]]", "'genetic' is not positive definite"),
        ("residual: [[1, .2, 0], [.3, 1, 0], [0, 0, 1]]", "'residual' is not symmetric: row 1, column 2 is 0.2"),
        ("genetic: [[1, 0], [0, 1]]", "'genetic' is 2 x 2, but the model needs 3 x 3"),
        ("genetic: [[1], [0, 1], [0, 0, 1]]", "'genetic' is 3 x 1 or 2 or 3"),
        ("genetic: []", "'genetic' is 0 x 0"),
        ("genetic: [[1, 0, 0], [0, -1, 0], [0, 0, 1]]", "'fat' the variance -1"),
        ("herd: 1", "no random effect 'herd'"),
    ],
)
def test_bad_matrices_are_named(variances, matrices, words):
    with pytest.raises(InputError, match=f"line 4: .*{words}"):
        variances("traits: [milk, fat, protein]", f"variances:\n  {matrices}")


def test_stored_variances_are_matched_by_name_and_keep_their_range(job, variances, tmp_path):
    root = np.random.default_rng(1).normal(size=(6, 6)) * 1e-4
    genetic, terms = root @ root.T, {"genetic": ("legendre0", "legendre1")}
    stored = Variances(("fat", "007", "milk"), {"genetic": genetic}, terms, {"genetic": (0.0, 100.0)})
    write_variances(tmp_path / "v.yml", stored)
    assert read_variances(tmp_path / "v.yml").responses == stored.responses
    model, rest = "traits: [milk, fat], regression: {covariate: age, legendre: 1}", "variances: v.yml"
    np.testing.assert_array_equal(variances(model, rest).matrices["genetic"], genetic[np.ix_(*[[2, 0, 5, 3]] * 2)])
    assert job(model, rest)[1].genetic.terms[0].span == (0, 100)
    for other, words in [
        (model.replace("fat", "protein"), "no variances for 'protein'"),
        (model.replace("1}", "1, range: [1, 60]}"), "is not \\[0.0, 100.0\\]"),
        ("traits: [milk, fat], maternal: dam", "is for the terms"),
    ]:
        with pytest.raises(InputError, match=words):
            variances(other, rest)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format_version: 2\nresponses: [milk]", "format version 2"),
        ("genetic: 1", "no list of 'responses'"),
        ("responses: [milk]\ngenetic: [[x]]", "line 2: 'genetic' is malformed"),
        ("responses: [milk]\nherd: 1", "no random effect 'herd'"),
    ],
)
def test_bad_variance_files(variances, tmp_path, text, words):
    (tmp_path / "v.yml").write_text(text)
    with pytest.raises(InputError, match=words):
        variances("traits: milk", "variances: v.yml")
