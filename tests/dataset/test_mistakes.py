"""Jobs that would run, and give figures that look right: each is refused or warned of."""

import numpy as np
import pytest

from tests.dataset.job import CALLS, RECORDS, SAMPLES, csv
from tests.twins import genotype_files as files

FOUNDERS = "".join(f"{k} 0 0\n" for k in range(1, 25))
NUMBERED = [(k + 1, k % 3 + 1, y) for k, (_, _, y) in enumerate(RECORDS)]
HERD = {"traits": ["y"], "fixed": ["herd"]}


def test_the_job_without_a_fault_has_no_warning(job):
    assert "no warnings" in job.write(csv(NUMBERED), FOUNDERS, model=HERD).run("check")


@pytest.mark.parametrize(
    ("header", "model", "role"),
    [
        ("herd,cow,y", HERD, "a fixed class"),
        ("y,cow,x", {}, "a trait"),
        ("Age,cow,y", {"fixed": [{"covariate": "age"}]}, "a covariate"),
        ("w,cow,y", {"weight": "w"}, "the weight"),
    ],
)
def test_a_first_column_with_another_role_is_not_the_id(job, header, model, role):
    job.write(csv([(b, a, y) for a, b, y in NUMBERED], header), FOUNDERS, model={"traits": ["y"]} | model)
    assert f"is both the id and {role}" in job.run("check", code=2)


def test_plot_numbers_that_happen_to_match_the_ids(job):
    records = csv([(k, 25 - k, y) for k, _, y in NUMBERED], "plot,line,y")
    assert "ids were taken from 'plot', not from 'line'" in job.write(records, FOUNDERS).run("check")
    assert "no warnings" in job.write(records, FOUNDERS, data={"id": "plot"}).run("check")


def test_one_column_as_two_traits(job):
    assert "same column" in job.write(csv(NUMBERED), FOUNDERS, model={"traits": ["y", "Y"]}).run("check", code=2)


@pytest.mark.parametrize(
    ("levels", "words"),
    [
        ("1 1.0 2", "'1' and '1.0' in 'herd' were fitted as two levels"),
        ("North north south", "'North' and 'north'"),
        ("02 2 3", "'02' and '2'"),
        ("a b #N/A", "'#N/A' in 'herd' was fitted as a level"),
        ("a b nan", "'nan' in 'herd'"),
        ("a b -999", "'-999' in 'herd'"),
    ],
)
def test_levels_that_are_one_or_none(job, levels, words):
    records = csv([(name, levels.split()[herd - 1], y) for name, herd, y in NUMBERED])
    assert words in job.write(records, FOUNDERS, model=HERD, data={"missing": -999}).run("check")


def test_a_word_for_unknown_as_an_id(job):
    records = csv([*NUMBERED, ("#N/A", 1, 3), ("#N/A", 2, 4)])
    assert "all rows with the id '#N/A' were taken as one" in job.write(records, FOUNDERS).run("check")


def test_an_export_that_was_appended_twice(job):
    assert "24 rows repeat an earlier one" in job.write(csv(NUMBERED * 2), FOUNDERS).run("check")
    scores = [(name, herd, int(y) % 2) for name, herd, y in NUMBERED]
    assert "repeat" not in job.write(csv(scores * 2), FOUNDERS).run("check")


@pytest.mark.parametrize(("value", "times"), [(0, 3), (-999.9, 4), (-1, 4), (50912, 1)])
def test_values_far_from_all_others(job, value, times):
    records = csv([(name, herd, value if name <= times else 500 + y) for name, herd, y in NUMBERED])
    assert f"'y' is {value} in {times} row" in job.write(records, FOUNDERS).run("check")
    assert "no warnings" in job.write(records, FOUNDERS, data={"missing": value}).run("check")


def test_skewed_counts_with_true_zeros_are_not_suspect(job):
    counts = np.random.default_rng(0).lognormal(2, 1.5, 500).astype(int)
    records = csv([(k % 24 + 1, k, count) for k, count in enumerate(counts)])
    assert "data.missing" not in job.write(records, FOUNDERS).run("check")


def test_days_as_a_class(job):
    records = csv([(k % 24 + 1, k % 40, k) for k in range(400)], "id,DIM,y")
    assert "{covariate: dim}" in job.write(records, FOUNDERS, model=HERD | {"fixed": ["dim"]}).run("check")


def test_repeated_records_without_a_permanent_effect(job):
    records = csv([*NUMBERED, *((name, herd, y + 1) for name, herd, y in NUMBERED)])
    assert "{name: permanent, class: id}" in job.write(records, FOUNDERS, variances=None).run("check")
    model = {"traits": ["y"], "random": [{"name": "pe", "class": "ID"}]}
    assert "no warnings" in job.write(records, FOUNDERS, variances=None, model=model).run("check")


@pytest.mark.parametrize("unit", [1e4, 1e-3])
def test_variances_in_other_units(job, unit):
    records = csv([(name, herd, y * unit) for name, herd, y in NUMBERED])
    assert "in the trait's units" in job.write(records, FOUNDERS).run("check")


def test_dams_that_are_groups_are_unknown(job):
    records = csv([(3, 2, 1.5), (1, -1, 2), (2, -2, 3)], "id,dam,y")
    job.write(records, "1 -1 -1\n2 -1 -2\n3 1 2\n", model={"traits": ["y"], "maternal": "dam"})
    job.file.write_text(job.file.read_text().replace("pedigree.txt", "{file: pedigree.txt, groups: negative}"))
    assert job.dataset().dam.tolist() == [1, -1, -1]


def test_calls_of_1_and_2_only(job):
    calls = np.maximum(CALLS, 1)
    assert "1 and 2 only" in job.write(calls=calls).run("check", code=2)
    job.write(calls=calls, genotypes={"coding": "012"}).run("check")


def test_diploid_calls_under_another_ploidy(job):
    assert "no dosage above 2" in job.write(calls=CALLS, genotypes={"ploidy": 4}).run("check")


def test_minor_allele_frequencies_are_not_those_of_the_counted_allele(job):
    rng = np.random.default_rng(0)
    frequencies = rng.uniform(0.05, 0.95, 60)
    job.write(calls=rng.binomial(2, frequencies, (len(SAMPLES), 60)) * 1.0, genotypes={"frequencies": "p.csv"})
    for values, suspect in ((frequencies, False), (np.minimum(frequencies, 1 - frequencies), True)):
        (job.folder / "p.csv").write_text(csv(zip(files.names("m", 60), values, strict=True), "marker,maf"))
        assert ("the other allele" in job.run("check")) == suspect


def test_a_map_is_no_file_of_weights(job):
    (job.folder / "w.csv").write_text(csv(zip(files.names("m", 60), range(60), strict=True), "marker,position"))
    assert "No column is called 'weight'" in job.write(calls=CALLS, genotypes={"weights": "w.csv"}).run("check", code=2)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model": HERD | {"covariates": ["herd"]}}, "fixed: [{covariate: NAME}]"),
        ({"model": HERD | {"fixed": ["herd*id"]}}, "{class: [herd, id]}"),
        ({"model": HERD | {"fixed": ["herd + id"]}}, "Write [herd, id]"),
        ({"model": HERD | {"random": ["animal"]}}, "The genetic effect is always fitted"),
        ({"variances": {"heritability": 0.3}}, "Give 'genetic', 'residual'. A heritability"),
    ],
)
def test_the_habits_of_other_programs_get_their_hint(job, keys, words):
    assert words in job.write(csv(NUMBERED), FOUNDERS, **keys).run("check", code=2)


def test_each_kind_of_parameter_file_names_its_command(job):
    assert "genpred sssnp" in job.write(calls=CALLS).run("blupf90", code=2)
    job.file.write_text("# a job\nDATAFILE\nrecords.csv\nTRAITS\n3\n")
    assert "genpred blupf90" in job.run("check", code=2)


def test_a_trait_of_yes_and_no(job):
    records = csv([(name, herd, "NY"[herd % 2]) for name, herd, _ in NUMBERED])
    assert "such as 0 and 1" in job.write(records, FOUNDERS).run("check", code=2)


def test_check_reads_the_validation_too(job):
    assert "Validation: 3 folds" in job.write(csv(NUMBERED), FOUNDERS, validation={"folds": "herd"}).run("check")
    assert "no column 'set'" in job.write(csv(NUMBERED), FOUNDERS, validation={"folds": "set"}).run("check", code=2)


def test_the_warning_on_a_permanent_effect_needs_no_pedigree(job):
    records = csv([(name, herd, y + k) for k in range(2) for name, herd, y in RECORDS])
    assert "48 records of 24 individuals" in job.write(records, calls=CALLS, variances=None, engine="sssnp").run(
        "check"
    )
    assert "permanent" not in job.write(calls=CALLS, variances=None, engine="sssnp").run("check")
