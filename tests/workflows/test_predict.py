import io

import h5py
import numpy as np
import polars as pl
import pytest
from bed_reader import open_bed, to_bed


class Calls:
    """The genotypes of a .bed, to be written in other ways."""

    def __init__(self, bed):
        with open_bed(bed) as file:
            self.values, self.ids, self.markers = file.read(dtype="float64"), file.iid, file.sid

    def bed(self, path, rows=slice(None), columns=slice(None), flipped=False, alleles="AC"):
        flipped = np.broadcast_to(flipped, len(self.markers))
        first, second = np.where(flipped, *alleles[::-1])[columns], np.where(flipped, *alleles)[columns]
        names = {"iid": self.ids[rows], "sid": self.markers[columns], "allele_1": first, "allele_2": second}
        to_bed(path, np.where(flipped, 2 - self.values, self.values)[rows][:, columns].copy(), properties=names)
        return path

    def table(self, path, rows=slice(None), change=lambda values: values):
        columns = dict(zip(self.markers, change(self.values[rows]).T, strict=True))
        pl.DataFrame({"id": self.ids[rows], **columns}).write_csv(path)
        return path

    def vcf(self, path, rows):
        """The counted allele is the reference, where a reader counts the alternative."""
        cells = np.array(["1/1", "0/1", "0/0", "./."])[np.nan_to_num(self.values[rows], nan=3).astype(int)]
        head = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *self.ids[rows]]
        sites = [["1", str(k + 1), name, *"AC...", "GT", *cells[:, k]] for k, name in enumerate(self.markers)]
        path.write_text("##fileformat=VCFv4.2\n" + "".join("\t".join(row) + "\n" for row in [head, *sites]))
        return path

    def ped(self, path, rows):
        cells = np.array(["C C", "A C", "A A", "0 0"])[np.nan_to_num(self.values[rows], nan=3).astype(int)]
        lines = (f"f {name} 0 0 0 -9 {' '.join(row)}\n" for name, row in zip(self.ids[rows], cells, strict=True))
        path.write_text("".join(lines))
        path.with_suffix(".map").write_text("".join(f"1 {name} 0 {k + 1}\n" for k, name in enumerate(self.markers)))
        return path


@pytest.fixture
def predict(genpred):
    def call(*arguments):
        run = genpred("predict", *arguments)
        return pl.read_csv(io.StringIO(run.stdout), separator="\t", null_values="NA"), run.stderr

    return call


@pytest.fixture
def trial(examples):
    """With missing calls, and ten lines without records."""
    directory = examples / "trial"
    calls = Calls(directory / "lines.bed")
    calls.values[np.random.default_rng(1).random(calls.values.shape) < 0.03] = np.nan
    calls.bed(directory / "lines.bed")
    pl.read_csv(directory / "plots.csv").filter(pl.col("line") > "L010").write_csv(directory / "plots.csv")
    return directory


@pytest.fixture
def fit(genpred, results, trial):
    def call(*settings):
        genpred("mrr", trial / "params.yml", *(f"--set={setting}" for setting in settings))
        return results(trial / "params_results")

    return call


def assert_same(predicted, fitted, tolerance=1e-5):
    own = predicted.select("id").join(fitted, on="id", maintain_order="left").select(predicted.columns)
    np.testing.assert_allclose(predicted[:, 1:], own[:, 1:], atol=tolerance)


@pytest.mark.parametrize(
    "setting",
    [
        "solver.eigen=false",
        "solver.eigen=true",
        "genotypes.frequencies=half",
        "genotypes.weights={}",
        "genotypes.min_maf=0.2",
        "model.kernel=gaussian",
        "model.kernel=arccosine",
    ],
)
def test_candidates_get_the_fits_own_values_however_they_are_written(fit, predict, trial, tmp_path, setting):
    calls, rng = Calls(trial / "lines.bed"), np.random.default_rng(2)
    pl.DataFrame({"marker": calls.markers, "weight": rng.uniform(0.2, 3, 600)}).write_csv(tmp_path / "w.csv")
    out = fit(setting.format(tmp_path / "w.csv"))
    fitted = out.table("breeding_values")
    for rows in (slice(None), [3]):
        shuffled = calls.bed(tmp_path / "new.bed", rows, rng.permutation(600), np.arange(600) % 3 == 0)
        predicted, log = predict(out.directory, shuffled)
        assert predicted.columns == ["id", *out.summary["responses"], "yield"]
        assert predicted["id"].to_list() == list(calls.ids[rows])
        assert_same(predicted, fitted, 1e-4)
        called = calls.markers[~np.isnan(calls.values[rows]).all(axis=0) & (np.arange(600) % 3 == 0)]
        assert f" {len(set(called) & set(markers_of(out)))} of them flipped" in log


@pytest.mark.parametrize("kind", ["vcf", "ped"])
def test_other_formats_in_which_one_candidate_may_show_one_allele(fit, predict, trial, tmp_path, kind):
    out, calls = fit(), Calls(trial / "lines.bed")
    for rows in (slice(None), [3]):
        predicted, log = predict(out.directory, getattr(calls, kind)(tmp_path / f"new.{kind}", rows))
        assert_same(predicted, out.table("breeding_values"))
        assert "Warning" not in log


def test_one_line_of_a_hapmap_file_whose_listed_alleles_are_partly_wrong(genpred, results, predict, shared, tmp_path):
    maize = shared / "data/formats/hapmap"
    job = f"data: {maize}/mdp_traits.txt\ngenotypes: {maize}/mdp_genotype.hmp.txt\nmodel: {{traits: EarHT}}"
    (tmp_path / "job.yml").write_text(job)
    genpred("mrr", tmp_path / "job.yml")
    table = pl.read_csv(maize / "mdp_genotype.hmp.txt", separator="\t", infer_schema=False)
    table[:, [*range(11), 19]].write_csv(tmp_path / "one.hmp.txt", separator="\t")
    predicted, _ = predict(tmp_path / "job_results", tmp_path / "one.hmp.txt")
    assert_same(predicted, results(tmp_path / "job_results").table("breeding_values"))


def markers_of(out):
    with h5py.File(out.directory / "results.h5") as file:
        return list(file["predict/marker"].asstr())


@pytest.mark.parametrize("setting", ["genotypes.frequencies=half", "model.kernel=gaussian"])
def test_an_absent_marker_counts_as_a_missing_call(fit, predict, trial, tmp_path, setting):
    out, calls = fit(setting), Calls(trial / "lines.bed")
    absent, log = predict(out.directory / "results.h5", calls.bed(tmp_path / "a.bed", columns=slice(30, None)))
    assert "30 absent" in log
    calls.values[:, :30] = np.nan
    assert_same(absent, predict(out.directory, calls.bed(tmp_path / "b.bed"))[0])


def test_values_are_the_centred_dosages_times_the_marker_effects(fit, predict, trial, tmp_path):
    out, calls = fit(), Calls(trial / "lines.bed")
    calls.values = np.clip(calls.values + np.random.default_rng(1).normal(0, 0.2, calls.values.shape), 0, 2).round(2)
    effects = out.table("marker_effects")
    expected = np.nan_to_num(calls.values - 2 * effects["frequency"].to_numpy()) @ effects["yield@E1"].to_numpy()
    predicted, log = predict(out.directory, calls.table(tmp_path / "dosages.csv"))
    np.testing.assert_allclose(predicted["yield@E1"], expected, atol=1e-5)
    assert "names its alleles" in log


def test_one_candidate_is_read_in_the_training_coding(fit, predict, trial, tmp_path):
    calls = Calls(trial / "lines.bed")
    calls.values[0] = np.maximum(calls.values[0], 1)  # as -1, 0, 1 this row has no -1
    out = fit(f"genotypes={calls.table(tmp_path / 'all.csv', change=lambda values: values - 1)}")
    predicted, _ = predict(out.directory, calls.table(tmp_path / "one.csv", [0], lambda values: values - 1))
    assert_same(predicted, out.table("breeding_values"))


def test_a_candidate_without_calls_gets_no_value(fit, predict, trial, tmp_path):
    out, calls = fit(), Calls(trial / "lines.bed")
    calls.values[1] = np.nan
    predicted, log = predict(out.directory, calls.bed(tmp_path / "new.bed"))
    assert predicted.filter(pl.col("yield").is_null())["id"].to_list() == ["L002"]
    assert "given NA" in log


def test_genotypes_that_do_not_fit_are_refused(genpred, fit, trial, tmp_path):
    out, calls = fit(), Calls(trial / "lines.bed")
    (tmp_path / "snp.txt").write_text("a " + "012" * 100 + "\n")
    for file, words in [
        (calls.bed(tmp_path / "few.bed", columns=slice(200)), "Only 200 of the fit's 600"),
        (calls.bed(tmp_path / "letters.bed", alleles="AB"), "letters for alleles"),
        (calls.table(tmp_path / "other.csv", change=lambda values: 2 - values), "count the other allele"),
        (tmp_path / "snp.txt", "300 markers have no names"),
    ]:
        run = genpred("predict", out.directory, file, "--out", tmp_path / "values.tsv", code=2)
        assert words in run.stderr
        assert not (tmp_path / "values.tsv").exists()


def test_damaged_results_never_give_other_values(genpred, fit, trial, tmp_path):
    good, copy = fit().directory / "results.h5", tmp_path / "copy.h5"
    expected, image = genpred("predict", good, trial / "lines.bed").stdout, good.read_bytes()
    codes = []
    for place in np.linspace(0, len(image) - 1, 40).astype(int):
        copy.write_bytes(image[:place] + bytes([image[place] ^ 0x40]) + image[place + 1 :])
        run = genpred("predict", copy, trial / "lines.bed", code=None)
        assert (run.code, run.stdout) in ((0, expected), (2, ""))
        codes.append(run.code)
    assert 2 in codes
    copy.write_bytes(image[:-100])
    assert "damaged" in genpred("predict", copy, trial / "lines.bed", code=2).stderr
    with h5py.File(good, "r+") as file:
        file.attrs["format_version"] = 99
    assert "format version 99" in genpred("predict", good, trial / "lines.bed", code=2).stderr


@pytest.mark.parametrize("setting", ["model.polygenic=0.3", "model.j_factor=true", "genotypes.tuning=after_blending"])
def test_the_pedigree_adds_the_polygenic_part(genpred, results, predict, examples, tmp_path, setting):
    job = examples / "population"
    genpred("sssnp", job / "params.yml", "--set", setting, "--set", "solver.tolerance=1e-10")
    out, calls = results(job / "params_results"), Calls(job / "animals.bed")
    fitted = out.table("breeding_values")
    assert_same(predict(out.directory, job / "animals.bed", "--pedigree", job / "pedigree.csv")[0], fitted)
    without, log = predict(out.directory, job / "animals.bed")
    assert "polygenic part is left out" in log
    assert np.abs(without["trait1"] - without.join(fitted, on="id", maintain_order="left")["trait1_right"]).max() > 0.01

    # Animals without records or progeny, under new names and with a new generation above one of them.
    leaves = out.table("pedigree").filter(genotyped=1, records=0).drop_nulls()
    leaves = leaves.filter(~pl.col("id").is_in(out.table("pedigree")["sire"].implode()))[:5]
    rows = [f"new{name},{sire},{dam}\n" for name, sire, dam in leaves.select("id", "sire", "dam").rows()]
    sire = leaves["sire"][0]
    (tmp_path / "new.csv").write_text("".join([rows[0].replace(sire, "selfed"), *rows[1:], f"selfed,{sire},{sire}\n"]))
    chosen = np.isin(calls.ids, leaves["id"].to_list())
    calls.ids = np.char.add("new", calls.ids)
    predicted, _ = predict(out.directory, calls.bed(tmp_path / "new.bed", chosen), "--pedigree", tmp_path / "new.csv")
    assert predicted.height == 5
    assert_same(predicted.with_columns(pl.col("id").str.strip_prefix("new")), fitted)


def test_an_unknown_parent_counts_as_its_group(genpred, results, predict, examples, tmp_path):
    job = examples / "population"
    pedigree = pl.read_csv(job / "pedigree.csv", infer_schema=False).with_row_index()
    group = "-" + (1 + pl.col("index") // 300).cast(pl.String)
    grouped = [pl.when(pl.col(role) == "0").then(group).otherwise(role).alias(role) for role in ("sire", "dam")]
    pedigree.select("animal", *grouped).write_csv(job / "pedigree.csv")
    genpred("sssnp", job / "params.yml", "--set", "pedigree.groups=negative", "--set", "solver.tolerance=1e-10")
    out, calls = results(job / "params_results"), Calls(job / "animals.bed")
    name, sire = out.table("pedigree").filter(pl.col("dam").is_null(), genotyped=1, records=0)["id", "sire"].row(-1)
    chosen = calls.ids == name
    calls.ids = np.char.add("new", calls.ids)
    arguments = (out.directory, calls.bed(tmp_path / "new.bed", chosen), "--pedigree", tmp_path / "new.csv")
    (tmp_path / "new.csv").write_text(f"id,sire,dam\nnew{name},{sire},-4\n")
    predicted, log = predict(*arguments)
    assert_same(predicted.with_columns(id=pl.lit(name)), out.table("breeding_values"))
    assert "Warning" not in log
    (tmp_path / "new.csv").write_text(f"id,sire,dam\nnew{name},{sire},0\n")
    assert "in none of the fit's groups" in predict(*arguments)[1]


def test_results_without_genotypes_cannot_predict(genpred, examples):
    job = examples / "population"
    genpred("sssnp", job / "params.yml", "--set", "genotypes=")
    assert "without genotypes" in genpred("predict", job / "params_results", job / "animals.bed", code=2).stderr
