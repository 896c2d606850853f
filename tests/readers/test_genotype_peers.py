"""Generated files, read by genpred and by PLINK or bcftools. A test is skipped where its program is not installed."""

import gzip
import shutil
import subprocess

import numpy as np
import pytest

from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.params.schema import GenotypeParams
from genpred_cli.progress import SILENT
from genpred_cli.workflows.convert import convert
from tests.readers.test_genotypes import dosages, read
from tests.twins.genotype_files import VCF_HEADER, copies_of_c, names, random_calls

SAMPLES = names("s", 21)
ALLELES = [("A", "G"), ("AT", "A"), ("C", "CTTG"), ("G", "*"), ("T", "<DEL>"), ("a", "c"), ("N", "T")]
PLINK2_STEP = 2e-4  # it keeps dosages in 16,384ths, and prints four decimals


@pytest.fixture
def run(tmp_path):
    def call(command):
        program, *arguments = command.split()
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
        limits = ["--threads", "1", "--memory", "700"] if program.startswith("plink") else []
        done = subprocess.run([program, *arguments, *limits], cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return call


def random_call(rng, keys, haploid):
    """Any field may be missing, and those at the end left out. GT is the likeliest genotype."""
    probabilities = rng.dirichlet([0.3] * (2 if haploid else 3)).round(3)
    best = int(probabilities.argmax())
    alleles = [str(best)] if haploid else list(rng.permutation(list("0" * (2 - best) + "1" * best)))
    if not haploid and rng.random() < 0.1:
        alleles = [".", "."]
    values = {
        "GT": rng.choice(["/", "|"]).join(alleles),
        "DP": str(rng.integers(400)),
        "DS": f"{min(probabilities @ np.arange(len(probabilities)), len(probabilities) - 1):.3f}",
        "GP": ",".join(map(str, probabilities)),
    }
    cells = [values[key] if key == "GT" or rng.random() > 0.15 else "." for key in keys]
    return ":".join(cells[: 1 if rng.random() < 0.15 else None])


def random_vcf(folder, formats, seed):
    rng, lines = np.random.default_rng(seed), ["\t".join([VCF_HEADER, *SAMPLES])]
    for k in range(60):
        keys = formats[rng.integers(len(formats))]
        haploid = (rng.random(len(SAMPLES)) < 0.5) & (rng.random() < 0.3) & ("GT" in keys)
        calls = [random_call(rng, keys.split(":"), one) for one in haploid]
        lines.append("\t".join(["1", str(k + 1), f"m{k}", *ALLELES[k % len(ALLELES)], ".", ".", ".", keys, *calls]))
    (folder / "calls.vcf").write_text("\n".join(lines) + "\n")
    return folder / "calls.vcf"


def plink2_copies(run, folder, source, panel):
    """Of the allele that the panel counts."""
    run(f"plink2 {source} --export A-transpose --out peer")
    rows = [line.split("\t") for line in (folder / "peer.traw").read_text().splitlines()[1:]]
    assert [row[1] for row in rows] == panel.markers.names.tolist()
    assert [{*row[4:6]} for row in rows] == [
        {*pair} for pair in zip(panel.markers.counted, panel.markers.other, strict=True)
    ]
    copies = np.array([[np.nan if cell == "NA" else float(cell) for cell in row[6:]] for row in rows]).T
    return np.where(np.array([row[4] for row in rows]) == panel.markers.counted, copies, 2 - copies)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("formats", "field"),
    [
        (["GT", "GT:DP", "GT:DS:GP"], ""),
        (["GT", "GT:DS", "GT:DP:DS", "GT:DS:DP", "DS", "DP:DS"], "dosage=DS"),
        (["GT", "GT:GP", "GT:DP:GP", "GP"], "dosage=GP-force"),
    ],
)
def test_a_vcf_in_every_container_agrees_with_plink2(tmp_path, run, formats, field, seed):
    coding = "dosage" if field else None
    panel = read(random_vcf(tmp_path, formats, seed), findings := Findings(), coding=coding)
    expected = plink2_copies(run, tmp_path, f"--vcf calls.vcf {field}", panel)
    np.testing.assert_allclose(dosages(panel), expected, atol=PLINK2_STEP)
    assert not findings.entries
    for kind, name in {"z": "calls.vcf.gz", "b": "calls.bcf", "u": "plain.bcf"}.items():
        run(f"bcftools view -O{kind} -o {name} calls.vcf")
        np.testing.assert_allclose(dosages(read(tmp_path / name, coding=coding)), dosages(panel), atol=1e-6)


def test_calls_and_sites_agree_with_bcftools(tmp_path, run):
    path = random_vcf(tmp_path, ["GT", "GT:DP:DS"], 5)
    path.write_text(path.read_text().replace("0|1", ".|1").replace("\tCTTG\t", "\tCTTG,CT\t"))
    run("bcftools view -M2 -o two.vcf calls.vcf")
    rows = [line.split() for line in run(r"bcftools query -f %ID\t%POS\t%REF\t%ALT[\t%GT]\n two.vcf").splitlines()]
    expected = [[np.nan if "." in gt else gt.count("1") * (2 if len(gt) == 1 else 1) for gt in row[4:]] for row in rows]
    panel = read(path)
    markers = panel.markers
    sites = zip(markers.names, map(str, markers.position), markers.other, markers.counted, strict=True)
    assert [list(site) for site in sites] == [row[:4] for row in rows]
    np.testing.assert_array_equal(dosages(panel).T, expected)


@pytest.mark.parametrize(
    ("export", "name", "chromosome"),
    [
        ("vcf vcf-dosage=DS", "out.vcf", "X"),
        ("vcf bgz vcf-dosage=DS-force", "out.vcf.gz", "X"),
        ("vcf vcf-dosage=DS-only", "out.vcf", "1"),
        ("vcf vcf-dosage=GP", "out.vcf", "X"),
        ("vcf vcf-dosage=HDS", "out.vcf", "X"),
        ("bcf vcf-dosage=DS", "out.bcf", "X"),
        ("bcf vcf-dosage=GP", "out.bcf", "1"),  # into a BCF, PLINK 2.00a3.5 writes a haploid's GP backwards
        ("A include-alt", "out.raw", "X"),
    ],
)
def test_the_dosages_that_plink2_exports_are_those_it_was_given(tmp_path, run, export, name, chromosome):
    """On X it writes the males, here every other sample, as haploids."""
    rng, given = np.random.default_rng(7), random_calls(len(SAMPLES), 60)
    given = np.where(rng.random(given.shape) < 0.3, rng.uniform(0, 2, given.shape).round(3), given)
    given[::2][given[::2] == 1] = 2
    lines = ["\t".join([VCF_HEADER.replace("ID=1>", f"ID={chromosome}>"), *SAMPLES])]
    for k, column in enumerate(given.T):
        cells = "\t".join(f"./.:{dosage}" for dosage in column).replace("nan", ".")
        lines.append(f"{chromosome}\t{5_000_000 + k}\tm{k}\tA\tC\t.\t.\t.\tGT:DS\t{cells}")
    (tmp_path / "calls.vcf").write_text("\n".join(lines) + "\n")
    (tmp_path / "sexes").write_text("#IID SEX\n" + "".join(f"{name} {1 + k % 2}\n" for k, name in enumerate(SAMPLES)))
    run(f"plink2 --vcf calls.vcf dosage=DS --update-sex sexes --export {export} --out out")
    panel = read(tmp_path / name, findings := Findings(), coding="dosage")
    np.testing.assert_allclose(copies_of_c(panel), given, atol=2 * PLINK2_STEP)
    assert panel.samples.tolist() == SAMPLES
    assert not findings.warnings


def test_plink2_and_genpred_read_each_other_s_bed(tmp_path, run):
    panel = convert(GenotypeParams(file=random_vcf(tmp_path, ["GT"], 8)), tmp_path / "ours.bed", Findings(), SILENT)
    np.testing.assert_array_equal(plink2_copies(run, tmp_path, "--bfile ours", panel), dosages(panel))
    run("plink2 --vcf calls.vcf --make-bed --out theirs")
    theirs = read(tmp_path / "theirs.bed", findings := Findings())
    np.testing.assert_array_equal(dosages(theirs), dosages(panel))
    assert (tmp_path / "ours.bim").read_text() == (tmp_path / "theirs.bim").read_text()
    assert not findings.warnings


@pytest.mark.parametrize("seed", range(2))
def test_a_ped_with_odd_alleles_agrees_with_plink(tmp_path, run, seed):
    rng = np.random.default_rng(seed)
    pairs = np.array([("A", "G"), ("1", "2"), ("I", "D"), ("TC", "-"), ("-", "A"), ("A", "a"), ("N", "T"), ("AT", "A")])
    pairs = pairs[rng.integers(len(pairs), size=300)]
    second = rng.random((len(SAMPLES), 300, 2)) < 0.4
    second[0] = False, True
    alleles = np.where(second, pairs[:, 1:], pairs[:, :1])
    alleles[1:][rng.random((len(SAMPLES) - 1, 300)) < 0.05] = "0"
    (tmp_path / "x.map").write_text("".join(f"1 m{k} {k / 4} {k + 1}\n" for k in range(300)))
    rows = (f"f {name} 0 0 1 -9 {' '.join(row.ravel())}\n" for name, row in zip(SAMPLES, alleles, strict=True))
    (tmp_path / "x.ped").write_text("".join(rows))
    run("plink1.9 --file x --make-bed --out peer")
    ours, theirs = read(tmp_path / "x.ped"), read(tmp_path / "peer.bed")
    np.testing.assert_array_equal(plink2_copies(run, tmp_path, "--bfile peer", ours), dosages(ours))
    np.testing.assert_array_equal(ours.markers.centimorgans, theirs.markers.centimorgans)


@pytest.mark.parametrize(("kind", "name"), [("z", "calls.vcf.gz"), ("b", "calls.bcf")])
def test_what_bcftools_wrote_is_refused_when_cut_after_any_block(tmp_path, run, kind, name):
    rows = "".join(f"1\t{k + 1}\tm{k}\tA\tC\t.\t.\t.\tGT" + "\t0/1\t1/1\t0/0" * 7 + "\n" for k in range(3000))
    (tmp_path / "calls.vcf").write_text("\t".join([VCF_HEADER, *SAMPLES]) + "\n" + rows)
    run(f"bcftools view -O{kind} -o {name} calls.vcf")
    whole, ends = (tmp_path / name).read_bytes(), [0]
    while ends[-1] < len(whole):
        ends.append(ends[-1] + 1 + int.from_bytes(whole[ends[-1] + 16 : ends[-1] + 18], "little"))
    assert len(read(tmp_path / name).markers) == 3000
    assert len(ends) > 4
    for end in ends[1:-1]:
        assert gzip.decompress(whole[:end])
        (tmp_path / name).write_bytes(whole[:end])
        with pytest.raises(InputError, match="cut short"):
            read(tmp_path / name)
