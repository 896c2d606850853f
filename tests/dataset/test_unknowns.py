"""Records whose dam, litter or sire is not known, and names that only the other files can settle."""

import numpy as np
import pytest

from genpred_cli.dataset.model import build_model
from genpred_cli.findings import Findings
from genpred_cli.params.load import load_params
from tests.dataset.job import CALLS, SAMPLES, csv
from tests.twins.reml import DenseModel

RNG = np.random.default_rng(5)
SIRE, DAM = RNG.integers(0, 8, 90), np.arange(90) // 3
KNOWN = DAM < 20
# Half of each parent's value, and a Mendelian part. A lamb of an unknown dam has one to itself.
TRUE_DAM = np.where(KNOWN, DAM, 100 + np.arange(90))
SAME_DAM = 1.0 * (TRUE_DAM[:, None] == TRUE_DAM)
A = (SIRE[:, None] == SIRE) / 4 + SAME_DAM / 4 + np.eye(90) / 2
Y = np.linalg.cholesky(2 * A + 2 * SAME_DAM + np.eye(90)) @ RNG.normal(size=90)
TWIN = DenseModel(
    Y, np.ones((90, 1)), {"genetic": (np.eye(90), A), "dam": (np.eye(90), SAME_DAM), "residual": (np.eye(90),) * 2}
)
DAMS = {"traits": ["y"], "random": ["dam"]}


def lambs(code):
    dams = np.where(KNOWN, [f"d{k}" for k in DAM], code)
    pedigree = "".join(f"l{k} s{SIRE[k]} {f'd{DAM[k]}' if KNOWN[k] else 0}\n" for k in range(90))
    return csv([(f"l{k}", dams[k], Y[k]) for k in range(90)], "id,dam,y"), pedigree


def random_term(job):
    findings = Findings()
    model = build_model(load_params(job.file, "sssnp"), job.dataset(), findings)
    return model.environmental[0].terms[0], findings.warnings


def test_reml_and_reliabilities_with_unknown_dams_are_those_of_the_dense_model(job):
    output = {"dir": "out", "report": False, "reliabilities": "exact"}
    job.write(*lambs("0"), model=DAMS, variances=None, output=output).run("sssnp")
    estimates = dict(job.results.table("genetic_parameters").select("parameter", "estimate").rows())
    variances = {name: np.array([[estimates[f"{name}_variance"]]]) for name in TWIN.effects}
    score, information = TWIN.derivatives(variances, [(name, 0, 0) for name in variances])
    assert score @ np.linalg.solve(information, score) < 1e-4
    assert estimates["heritability"] == pytest.approx(variances["genetic"].item() / sum(variances.values()).item())
    table = job.results.table("breeding_values")
    rows = {row[0]: row[1:] for row in table.select("id", "y", "y.reliability").rows()}
    values, reliabilities = np.array([rows[f"l{k}"] for k in range(90)]).T
    prior, error = TWIN.prediction(variances, "genetic")
    np.testing.assert_allclose(reliabilities, 1 - (error / prior)[:, 0], atol=1e-6)
    np.testing.assert_allclose(values, variances["genetic"].item() * A @ TWIN.projection(variances) @ Y, atol=1e-5)
    levels = job.results.table("effects").filter(effect="dam")["level"]
    assert sorted(levels) == sorted(f"d{k}" for k in range(20))
    assert len(job.listed("no level of 'dam'")) == 30


@pytest.mark.parametrize("code", ["0", "000", "NA", "", "-1", "unknown", "#N/A", "?", "inconnue", "9999", "d1+d2"])
def test_every_code_for_an_unknown_dam_keeps_the_record_apart(job, code):
    term, _ = random_term(job.write(*lambs(code), model=DAMS, variances=None))
    np.testing.assert_array_equal(term.level[:, None] == term.level, SAME_DAM)
    assert term.stand_ins == 30


@pytest.mark.parametrize(("code", "rows", "levels"), [("0", 90, 21), ("NA", 60, 20)])
def test_literal_takes_the_cells_as_they_stand(job, code, rows, levels):
    term, _ = random_term(job.write(*lambs(code), model=DAMS, variances=None, data={"unknown": "literal"}))
    assert (len(term.level), len(term.levels), term.stand_ins) == (rows, levels, 0)


@pytest.mark.parametrize(("column", "stand_ins"), [("block", 0), ("emo", 6)])
def test_among_numbered_animals_zero_is_a_block_but_no_dam(job, column, stand_ins):
    rows = [(k, k % 4, (k + 1) % 4, np.sin(k)) for k in range(10, 34)]
    pedigree = "".join(f"{k} 0 {dam}\n" for k, _, dam, _ in rows)
    model = {"traits": ["y"], "random": [column]}
    term, warnings = random_term(job.write(csv(rows, "id,block,emo,y"), pedigree, model=model, variances=None))
    assert term.stand_ins == stand_ins and not warnings


def test_repeated_records_share_an_unknown_dam_but_not_an_unknown_day(job):
    rows = [("a", "d", "mon", 1), ("a", "d", "tue", 2), ("b", "NA", "NA", 4), ("b", "NA", "NA", 3), ("c", "", "", 7)]
    for column, levels in (("dam", [0, 0, 1, 1, 2]), ("day", [0, 1, 2, 3, 4])):
        job.write(csv(rows, "id,dam,day,y"), model={"traits": ["y"], "random": [column]}, variances=None)
        assert list(random_term(job)[0].level) == levels


def test_an_effect_without_any_level_is_refused(job):
    job.write(csv([("a", "", 1), ("b", "", 2)], "id,dam,y"), model=DAMS, variances=None)
    assert "No record has a level of 'dam'" in job.run("sssnp", code=2)


def test_unknown_dams_as_a_fixed_class_are_warned_of(job):
    assert "'0' in 'dam' means unknown" in job.write(*lambs("0"), model={"traits": ["y"], "fixed": ["dam"]}).run(
        "check"
    )


def test_a_code_is_no_dam_of_a_maternal_effect(job):
    job.write(*lambs("unbekannt"), model={"traits": ["y"], "maternal": "dam"}, variances=None)
    np.testing.assert_array_equal(job.dataset().dam >= 0, KNOWN)


@pytest.mark.parametrize("where", ["nowhere", "records", "genotypes", "literal"])
def test_a_doubtful_name_is_an_individual_if_another_file_has_it(job, where):
    named = ["Wind", "Ada"] if where != "nowhere" else ["s1", "s2"]
    pedigree = "Ada Bo Cy\n" + "".join(f"{name} Wind d1\n" for name in SAMPLES[2:])
    records = csv([(name, 1, k) for k, name in enumerate([*SAMPLES[2:], *(named if where == "records" else [])])])
    samples = [*(named if where == "genotypes" else SAMPLES[:2]), *SAMPLES[2:]]
    data = {"unknown": "literal"} if where == "literal" else {}
    individuals = set(job.write(records, pedigree, CALLS, samples, data=data).dataset().individuals)
    assert ("Wind" in individuals) == (where != "nowhere")
    assert ("Bo" in individuals) == (where in ("records", "genotypes"))
