"""The command on textbook examples with published solutions, and on real pines against a dense solve."""

import numpy as np
import polars as pl
import pytest
import yaml
from numpy.testing import assert_allclose

from genpred_cli.linalg import cholesky
from tests.twins import single_step as twin

CURVE = {"covariate": "day", "legendre": 2, "range": [4, 310]}
# Per case: the stem of its files, the columns of its records, the model and variances, and the reference file.
CASES = {
    "animal": ("07_mrode_animal_se_acc/mr41", "id a s d y", {"fixed": "a"}, [20, 40], "solutions"),
    "group": ("09_mrode_upg/mr44", "id a s d y", {"fixed": "a"}, [20, 40], "solutions.mr44"),
    "unequal": (
        "10_mrode_mt_unequal_design/mr63",
        "id s d a b y z",
        {"traits": ["y", "z"], "fixed": [{"class": "a", "traits": "y"}, {"class": "b", "traits": "z"}]},
        [[[35, 28], [28, 30]], [[65, 27], [27, 70]]],
        "solutions",
    ),
    "sex-limited": (
        "11_mrode_mt_missing_sexlimited/mr64",
        "id sex s d a y z",
        {"traits": ["y", "z"], "fixed": "a"},
        [[[43, 18], [18, 30]], [[77, 0], [0, 70]]],
        "solutions",
    ),
    "missing": (
        "t3_mrode_mt_missing/mr62",
        "id a s d y z",
        {"traits": ["y", "z"], "fixed": "a"},
        [[[20, 18], [18, 40]], [[40, 11], [11, 30]]],
        "expected_textbook.txt",
    ),
}


@pytest.fixture
def evaluate(shared, tmp_path, genpred, results):
    """Runs files of ../shared/blupf90, and returns the breeding values in the order of the numbers, and the effects."""

    def call(data, pedigree, columns, model, variances, **more):
        rows = np.loadtxt(shared / "blupf90" / pedigree, int)[:, :3]
        rows[rows > len(rows)] *= -1
        np.savetxt(tmp_path / "pedigree.txt", rows, "%d", header="id sire dam", comments="")
        params = {
            "data": {"file": str(shared / "blupf90" / data), "columns": columns.split(), "missing": [0]},
            "pedigree": {"file": "pedigree.txt", **({"groups": "negative"} if (rows < 0).any() else {})},
            "model": {"traits": ["y"], **model},
            "variances": variances,
            "output": {"dir": "out", "report": False, "reliabilities": False},
            **more,
        }
        (tmp_path / "params.yml").write_text(yaml.safe_dump(params))
        genpred("sssnp", tmp_path / "params.yml")
        found = results(tmp_path / "out")
        effects = {row[:3]: row[3] for row in found.table("effects").iter_rows()}
        return found.table("breeding_values").sort(pl.col("id").cast(int)), effects

    return call


def published(path, effect, trait=1):
    rows = np.loadtxt(path, skiprows=1)
    return rows[(rows[:, 0] == trait) & (rows[:, 1] == effect), 3]


@pytest.mark.parametrize("case", CASES)
def test_models_with_one_class(shared, evaluate, case):
    stem, columns, model, (genetic, residual), reference = CASES[case]
    values, effects = evaluate(f"{stem}.dat", f"{stem}.ped", columns, model, {"genetic": genetic, "residual": residual})
    reference, tolerance = (shared / "blupf90" / stem).with_name(reference), 6e-4 if case == "missing" else 1e-5
    for number, trait in enumerate(model.get("traits", ["y"]), 1):
        assert_allclose(values[trait], published(reference, 2, number)[: len(values)], atol=tolerance)
        name = "b" if (case, trait) == ("unequal", "z") else "a"
        for level, expected in enumerate(published(reference, 1, number), 1):
            if expected:
                found = effects["mean", "all", trait] + effects[name, str(level), trait]
                assert found == pytest.approx(expected, abs=tolerance, rel=1e-6)


def test_two_confounded_groups(shared, evaluate):
    files = ("09_mrode_upg/mr44.dat", "09_mrode_upg/mr44_two_groups.ped")
    values, effects = evaluate(*files, "id a s d y", {"fixed": "a"}, {"genetic": 20, "residual": 40})
    groups = [value for key, value in effects.items() if key[0] == "group"]
    found = np.concatenate([values["y"], groups])
    expected = published(shared / "blupf90/09_mrode_upg/solutions.mr44_two_groups", 2)
    assert_allclose(found - found[4], expected, atol=1e-5)
    assert sum(groups) == pytest.approx(0, abs=1e-7)


def test_repeatability(shared, evaluate):
    stem, model = (
        "t1_mrode_repeatability/mr51",
        {"fixed": ["parity", "season"], "random": {"name": "pe", "class": "id"}},
    )
    variances = {"genetic": 20, "pe": 12, "residual": 28}
    values, effects = evaluate(f"{stem}.dat", f"{stem}.ped", "id s d parity season y", model, variances)
    reference = shared / "blupf90/t1_mrode_repeatability/expected_textbook.txt"
    assert_allclose(values["y"], published(reference, 3), atol=6e-4)
    assert_allclose([effects["pe", str(cow), "y"] for cow in range(4, 9)], published(reference, 4), atol=6e-4)
    seasons = [effects["season", level, "y"] - effects["season", "0", "y"] for level in "24"]
    assert_allclose(seasons, published(reference, 1)[[1, 3]], atol=6e-4)


def test_maternal_effects(shared, evaluate):
    stem, model = "t2_mrode_maternal/mr81", {"fixed": ["herd", "sex"], "random": "dam", "maternal": True}
    variances = {"genetic": [[150, -40], [-40, 90]], "dam": 40, "residual": 350}
    values, effects = evaluate(f"{stem}.dat", f"{stem}.ped", "id s dam herd sex y", model, variances)
    reference = shared / "blupf90/t2_mrode_maternal/expected_textbook.txt"
    assert_allclose(values["y"], published(reference, 3), atol=6e-4)
    assert_allclose(values["y.maternal"], published(reference, 4), atol=6e-4)
    assert_allclose([effects["dam", dam, "y"] for dam in "2567"], published(reference, 5), atol=6e-4)
    herds = [effects["herd", level, "y"] - effects["herd", "0", "y"] for level in "023"]
    assert_allclose(herds, published(reference, 1), atol=6e-4)


def test_random_regression(shared, evaluate):
    model = {"fixed": ["test", {**CURVE, "legendre": 4}], "random": {**CURVE, "within": "id", "name": "pe"}}
    variances = {
        "genetic": [[3.297, 0.594, -1.381], [0.594, 0.921, -0.289], [-1.381, -0.289, 1.005]],
        "pe": [[6.872, -0.254, -1.101], [-0.254, 3.171, 0.167], [-1.101, 0.167, 2.457]],
        "residual": 3.71,
    }
    files = ("13_random_regression/data_mr09b.txt", "13_random_regression/pedigree_mr09b.txt")
    values, effects = evaluate(*files, "id day test y p q r s t", {**model, "regression": CURVE}, variances)
    reference = shared / "blupf90/13_random_regression/solutions"
    for k in range(3):
        assert_allclose(values[f"y.legendre{k}"], published(reference, 7 + k), atol=1e-3)
        permanent = [effects[f"pe.legendre{k}", str(cow), "y"] for cow in range(4, 9)]
        assert_allclose(permanent, published(reference, 10 + k)[3:], atol=1e-3)
    tests = np.array([effects["test", str(level), "y"] for level in range(1, 11)])
    assert_allclose(np.diff(tests), np.diff(published(reference, 1)), atol=1e-3)


def test_single_step_with_tuning(shared, evaluate):
    stem = "t4_mrode_ssgblup/mr121"
    genotypes = {"file": str(shared / "blupf90" / f"{stem}.gen"), "tuning": "after_blending"}
    variances = {"genetic": 35.241, "residual": 245}
    values, _ = evaluate(f"{stem}.dat", f"{stem}.ped", "id s d one edc y", {}, variances, genotypes=genotypes)
    assert_allclose(values["y"], published(shared / "blupf90/t4_mrode_ssgblup/expected_textbook.txt", 2), atol=6e-4)


@pytest.mark.parametrize("factoriser", ["CHOLMOD", "SuperLU"])
def test_pines_with_655_genotyped(shared, tmp_path, genpred, results, monkeypatch, factoriser):
    if factoriser == "CHOLMOD":
        pytest.importorskip("sksparse")
    else:
        monkeypatch.setattr(cholesky, "find_spec", lambda name: None)
    pines = shared / "data/pine_loblolly"
    chosen = set((pines / "genotyped_subset_655.csv").read_text().split())
    lines = [line for line in (pines / "genotypes.csv").read_text().splitlines() if line.split(",", 1)[0] in chosen]
    (tmp_path / "genotypes.csv").write_text("\n".join(lines))
    (tmp_path / "params.yml").write_text(
        f"data: {pines / 'phenotypes.csv'}\npedigree: {pines / 'pedigree.csv'}\ngenotypes: genotypes.csv\n"
        "model: {traits: [DBH_Adj]}\nvariances: {genetic: 1.6, residual: 1.06}\n"
        "output: {dir: out, report: false, reliabilities: false}\n"
    )
    genpred("sssnp", tmp_path / "params.yml")
    assert factoriser in (tmp_path / "out" / "run.log").read_text()

    trees, *parents = np.loadtxt(pines / "pedigree.csv", int, delimiter=",", skiprows=1).T
    place = {0: -1} | {tree: index for index, tree in enumerate(trees)}
    sire, dam = ([place[parent] for parent in column] for column in parents)
    assert (np.maximum(sire, dam) < np.arange(len(trees))).all()
    calls = np.loadtxt(lines[1:], delimiter=",")
    dosages = np.where(calls == -9, np.nan, calls)[:, 1:]
    z, shares = twin.scores(dosages[:, np.fmax.reduce(dosages) > np.fmin.reduce(dosages)])
    a, genotyped = twin.tabular(sire, dam), [place[tree] for tree in calls[:, 0]]
    a22 = a[np.ix_(genotyped, genotyped)]
    z, constant, slope = twin.on_base(z * np.sqrt(shares), a22)
    h = 1.6 * twin.combined(a, genotyped, 0.95 * (constant + slope * z @ z.T) + 0.05 * a22)
    records = np.loadtxt(pines / "phenotypes.csv", delimiter=",", skiprows=1)
    incidence, ones = np.eye(len(trees))[[place[tree] for tree in records[:, 0]]], np.ones((len(records), 1))
    _, _, (dual,) = twin.blup(records[:, 3], ones, ones[:, :0], [(incidence, h)], 1.06 * np.eye(len(records)))
    found = dict(results(tmp_path / "out").table("breeding_values").iter_rows())
    assert len(genotyped) == 655
    assert_allclose([found[str(tree)] for tree in trees], h @ dual, rtol=0, atol=1e-4 * np.sqrt(1.6))
