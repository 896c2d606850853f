"""The results of the real programs. Each tolerance is the precision of that reference."""

from pathlib import Path

import numpy as np
import pytest

from genpred_cli.blupf90.parse.read import read_job
from genpred_cli.blupf90.translate.translation import translate
from genpred_cli.findings import Findings
from genpred_cli.model.design import design_matrix
from genpred_cli.progress import SILENT
from tests.blupf90.files import appended, by_id, edited, reml_log, solutions

OLD_ORDER = "OPTION no_tunedG_first"


def translated(parfile):
    return translate(read_job(Path(parfile), Findings(), SILENT), Findings(), SILENT)


def estimable(translation, values):
    """Each record's fixed and group part, and the random effects without their groups."""
    model, traits = translation.model, range(len(translation.job.traits))

    def of_levels(effect, trait, numbers):
        return np.array([values.get((trait + 1, effect.number, number), np.nan) for number in numbers])

    fitted, random = np.zeros(model.records.values.shape), []
    for trait in traits:
        for fixed in translation.fixed:
            if trait in fixed.terms:
                design = design_matrix([model.fixed[fixed.terms[trait]]], np.arange(len(fitted)), trait)
                fitted[:, trait] += design @ of_levels(fixed.effect, trait, fixed.levels[trait].numbers)
        for own in translation.random:
            for effect in own.group.effects:
                levels = of_levels(effect, trait, own.related.levels.numbers)
                if own.related.base:
                    grouped = own.related.base.spread(of_levels(effect, trait, own.related.groups.numbers)[:, None])
                    fitted[:, trait] += grouped[own.effect.terms[0].level, 0]
                    levels -= grouped[:, 0]
                random.append(levels)
    return np.concatenate([fitted[~np.isnan(model.records.values)], *random])


def assert_matches(parfile, reference, tolerance):
    ours, theirs = solutions(), solutions(reference)
    assert list(ours) == list(theirs)
    translation = translated(parfile)
    assert estimable(translation, ours) == pytest.approx(estimable(translation, theirs), abs=tolerance)


@pytest.mark.parametrize(
    ("name", "parfile", "reference", "tolerance"),
    [
        ("01", "param1.txt", "solutions.param1", 1e-7),
        ("01", "param1a.txt", "solutions.param1a", 1e-7),
        ("01", "param1b.txt", "solutions.param1a", 1e-7),
        ("02", "param2.txt", "solutions.param2", 1e-7),
        ("02", "param3.txt", "solutions.param3", 5e-6),
        ("02", "param3a.txt", "solutions.param3a", 1e-5),
        ("04", "param5.txt", "solutions", 2e-5),
        ("06", "renum6.txt", "solutions", 3e-8),
        ("09", "mr44_two_groups.par", "solutions.mr44_two_groups", 5e-7),
        ("13", "param_mr09b.txt", "solutions", 1e-6),
        ("14", "aireml1_1.txt", "solutions", 1e-2),
        ("19", "renum.par", "solutions", 1e-7),
    ],
)
def test_estimable_functions(case, genpred, name, parfile, reference, tolerance):
    original = case(name)
    genpred("blupf90", parfile)
    assert_matches(parfile, original / reference, tolerance)


@pytest.mark.parametrize(
    ("name", "parfile", "reference", "tolerance"),
    [
        ("07", "mr41.par", "solutions", 2e-7),
        ("08", "param_mr03b.txt", "solutions", 2e-7),
        ("09", "mr44.par", "solutions.mr44", 2e-7),
        ("10", "mr63.par", "solutions", 2e-8),
        ("11", "mr64.par", "solutions", 5e-7),
        ("12", "unweighted.par", "solutions.unweighted", 2e-7),
        ("12", "weighted.par", "solutions.weighted", 1e-5),
        ("t1", "mr51.par", "expected_textbook.txt", 6e-4),
        ("t2", "mr81.par", "expected_textbook.txt", 6e-4),
        ("t3", "mr62.par", "expected_textbook.txt", 6e-4),
        ("t4", "mr121.par", "expected_textbook.txt", 6e-4),
    ],
)
def test_unique_solutions(case, genpred, name, parfile, reference, tolerance):
    theirs = solutions(case(name) / reference)
    genpred("blupf90", parfile)
    ours = solutions()
    assert {key: ours[key] for key in theirs} == pytest.approx(theirs, abs=tolerance)
    assert reference.startswith("expected") or list(ours) == list(theirs)


def test_an_old_renumf90_ignored_inbreeding(case, genpred):
    original = case("03")
    assert "no-inbreeding" in genpred("blupf90", "renum3.txt", "--quiet").stderr
    parfile = edited("renum3.txt", "(CO)VARIANCES", "INBREEDING\nno-inbreeding\n(CO)VARIANCES")
    assert genpred("blupf90", parfile, "--quiet").stderr == ""
    assert_matches(parfile, original / "solutions", 5e-6)
    assert rows("renadd04.ped") == rows(original / "renadd04.ped")


def rows(path):
    return sorted(tuple(line.split()) for line in Path(path).read_text().splitlines() if line.strip())


def test_old_programs_blended_before_tuning(case, genpred, results):
    original = case("05")
    assert "no_tunedG_first" in genpred("blupf90", "param4.txt", "--quiet").stderr
    genpred("blupf90", appended("param4.txt", OLD_ORDER))
    assert_matches("param4.txt", original / "solutions", 5e-6)
    dropped = results(Path("param4_results")).table("qc").filter(kind="sample", action="dropped")
    assert dropped["name"].to_list() == ["ID004", "ID011"]


def test_a_users_inverse_gives_the_same_gblup(case, genpred):
    theirs = solutions(case("06") / "solutions")
    genpred("blupf90", "param6.txt")
    levels = [int(line.split()[0]) for line in Path("snp6.txt_XrefID").read_text().splitlines()]
    expected = [theirs[1, 1, 1], *(theirs[1, 2, level] for level in levels)]
    assert list(solutions().values()) == pytest.approx(expected, abs=3e-8)


def test_standard_errors_and_accuracies(case, genpred):
    original = case("07")
    genpred("blupf90", "mr41.par")
    for name in ("solutions", "acc_bf90"):
        assert solutions(name, 4) == pytest.approx(solutions(original / name, 4), abs=1e-7)
        ours, theirs = (path.read_text().splitlines() for path in (Path(name), original / name))
        assert ours[0] == theirs[0]
        assert list(map(len, ours)) == list(map(len, theirs))


def test_real_pigs_renumbered_and_raw(case, genpred):
    original = case("15", "run")
    theirs = solutions(original / "solutions")
    genpred("blupf90", "blupf90.par")
    assert solutions() == pytest.approx(theirs, abs=2e-5)
    named = by_id()
    genpred("blupf90", "renum.par")
    assert solutions() == pytest.approx(theirs, abs=2e-5)  # it keeps the numbers of renadd03.ped

    Path("renadd03.ped").unlink()
    Path("renf90.dat").unlink()
    genpred("blupf90", "renum.par")
    assert by_id() == pytest.approx(named, abs=2e-8)
    ours, real = ({row[9]: row[3:] for row in rows(path)} for path in ("renadd03.ped", original / "renadd03.ped"))
    assert ours == real


def test_regressions_with_conflicting_genotypes(case, genpred, results):
    original = case("17")
    genpred("blupf90", "blupf90.par.txt")
    assert_matches("blupf90.par.txt", original / "solutions", 1e-6)
    summary = results(Path("blupf90.par_results")).summary
    assert (summary["counts"]["genotyped"], summary["counts"]["markers"]) == (3, 2773)
    assert summary["marker_scale"] == pytest.approx(float((original / "sum2pq").read_text()))


@pytest.mark.parametrize(("name", "raw"), [("17", "renum.par"), ("18", "renum6.txt")])
def test_a_raw_job_equals_what_renumf90_made_of_it(case, genpred, name, raw):
    case(name)
    Path("renf90.par").write_text(Path("renf90.par").read_text().replace("OPTION method VCE", ""))
    genpred("blupf90", "renf90.par")
    renumbered, named = solutions(), by_id()
    genpred("blupf90", raw)
    ours = solutions()
    if name == "17":  # renumf90 gave the permanent effect the animals' numbers, and we sort its levels
        level = {row[9]: int(row[0]) for row in rows("renadd07.ped")}
        ours |= {(1, effect, level[cow]): value for (_, effect, cow), value in by_id().items() if effect >= 10}
    assert ours == pytest.approx(renumbered, abs=2e-8)
    assert {key for key in named if key[1] < 10} == {key for key in by_id() if key[1] < 10}


def genomic_inverses(parfile):
    """Of G and of A22, in the order of the SNP file."""
    genomic = translated(parfile).model.genetic.structure.genomic
    identity = np.eye(genomic.genotypes.shape[0])
    return np.linalg.inv(genomic.covariance(identity)), np.linalg.inv(genomic.imputation.a22(identity))


def test_the_inverse_of_g(case, genpred):
    theirs = np.frombuffer((case("18") / "Gi").read_bytes()[86:-4]).reshape(15, 15)
    assert genomic_inverses("preparam.par")[0] == pytest.approx(theirs, abs=2e-3)  # by the rounded code of inbreeding
    genpred("blupf90", "preparam.par")
    assert "'Gi' is a binary file" in genpred("blupf90", "gblup.par", code=2).stderr


def test_quality_control_and_tuning_of_pregsf90(case, genpred):
    theirs = np.loadtxt(case("23") / "expected_GimA22i.txt")
    of_g, of_a22 = genomic_inverses(appended("paramqc1.txt", OLD_ORDER))
    assert of_g - of_a22 == pytest.approx(np.delete(np.delete(theirs, 1, 0), 1, 1), abs=6e-4)
    assert "beyond the 15 levels" in genpred("blupf90", "paramqc1.txt", "--quiet").stderr


@pytest.mark.parametrize(("name", "inside", "parfile"), [("14", ".", "aireml1.txt"), ("15", "run", "aireml.par")])
def test_reml_logs(case, genpred, name, inside, parfile):
    estimates, errors, deviance = reml_log(case(name, inside) / "blupf90.log")
    genpred("blupf90", parfile)
    ours = reml_log()
    assert ours[0] == pytest.approx(estimates, rel=1e-3)
    assert ours[1] == pytest.approx(errors, rel=1e-3)
    assert ours[2] == pytest.approx(deviance, abs=1e-3)


def test_reml_on_the_boundary(case, genpred):
    original = case("18")
    assert "estimated at zero" in genpred("blupf90", "renf90.par", "--quiet").stderr
    ours, theirs = reml_log(), reml_log(original / "blupf90.log")
    assert ours[0] == pytest.approx(theirs[0], rel=1e-3, abs=1e-5)
    assert ours[2] == pytest.approx(theirs[2], abs=1e-4)
    assert solutions() == pytest.approx(solutions(original / "solutions"), abs=1e-5)


def test_maternal_reml(case, genpred):
    expected = np.loadtxt(case("20") / "expected_reml.txt", skiprows=1, usecols=(1, 2))[[0, 1, 1, 2, 3]]
    genpred("blupf90", "renumf90.par")
    assert np.column_stack(reml_log()[:2]) == pytest.approx(expected, rel=1e-3)


def test_two_trait_reml(case, genpred):
    expected = np.loadtxt(case("21") / "expected_reml.txt", skiprows=1, usecols=1)
    genpred("blupf90", "renumf90.par")
    assert reml_log()[0] == pytest.approx(expected[[0, 1, 1, 2, 3, 4, 4, 5]], rel=1e-3)
    assert list(solutions().values())[:4] == pytest.approx(expected[6:], abs=2e-6)


def test_files_without_results_run_or_are_refused_by_name(case, genpred, monkeypatch):
    case("x_")
    files = sorted(Path.cwd().glob("*/ren*"))
    refused = {}
    for path in files:
        monkeypatch.chdir(path.parent)
        run = genpred("blupf90", path.name, "--quiet", code=None)
        if run.code:
            assert run.code == 2, run.stderr
            refused[path.name] = run.stderr
        else:
            assert np.isfinite(list(solutions().values())).all()
    assert len(files) == 36
    assert "no file 'renf90sire.dat'" in refused.pop("renf90_modified.par")
    assert all("rrm" in name and "is not symmetric" in message for name, message in refused.items()), refused


@pytest.mark.parametrize(
    ("name", "inside", "parfile", "tolerance"),
    [
        ("07", ".", "mr41.par", 1e-7),
        ("10", ".", "mr63.par", 1e-5),
        ("06", ".", "renum6.txt", 1e-7),
        ("15", "run", "renum.par", 1e-3),  # by the rounded code of inbreeding
        ("21", ".", "renumf90.par", 1e-6),
        ("t1", ".", "mr51.par", 1e-6),
        ("t2", ".", "mr81.par", 1e-6),
        ("t3", ".", "mr62.par", 1e-7),
        ("t4", ".", "mr121.par", 1e-7),
    ],
)
def test_yaml_gives_the_same_breeding_values(case, genpred, results, name, inside, parfile, tolerance):
    case(name, inside)
    Path("job.yml").write_text(genpred("blupf90", parfile, "--to-yaml").stdout)
    genpred("blupf90", parfile, "--out", "direct")
    genpred("sssnp", "job.yml", "--set", "output.reliabilities=false")
    direct, through = (results(Path(out)).table("breeding_values") for out in ("direct", "job_results"))
    columns = [column for column in direct.columns[1:] if "reliability" not in column]
    through = direct.select("id").join(through, on="id", maintain_order="left")
    assert through[columns].to_numpy() == pytest.approx(direct[columns].to_numpy(), abs=tolerance)
