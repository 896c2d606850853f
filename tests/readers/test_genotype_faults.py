"""Genotype files that could be read without an error, and wrongly: each gives the right calls, or is named."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile
import zlib

import numpy as np
import pytest

from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.readers.genotypes.marker_values import read_weights
from genpred_cli.readers.source import Source
from tests.readers.test_genotypes import NAN, TEXT_WRITERS, dosages, listed, read, sites, text  # noqa: F401
from tests.twins import genotype_files as files
from tests.twins.genotype_files import names, random_calls, write

# ruff: noqa: F811  (the imported fixtures are arguments)


@pytest.mark.parametrize(
    ("row", "ploidy", "expected"),
    [
        ("GT:DS 0/0 0/1:0.875 1/1:.", 2, [0, 0.875, 2]),
        ("GT:DS ./.:0.5 .:0.5 ./.:.", 2, [0.5, 1, NAN]),
        ("GT:DS 1:0.875 .:0.5 0/1:0.875", 2, [1.75, 1, 0.875]),
        ("GT:DS 1 0:0.125 ./.:1.5", 2, [2, 0.25, 1.5]),
        ("GT:DS 1:1 0/0/1/1:2.5 0/1/1/1", 4, [4, 2.5, 3]),
        ("GT:DS 0/1:3 0/1:1 1/1:4", 4, [3, 1, 4]),
        ("GT:GP 0/0:0.75,0.125,0.125 1:0.25,0.75 0/1", 2, [0.375, 1.5, 1]),
        ("GT:DS:GP 0/1:1.25:0,1,0 0/1:.:0,0.75,0.25 1/1:.:.,.,.", 2, [1.25, 1.25, 2]),
        ("GP 0.2,0.2,0 0,0,0 .", 2, [0.5, NAN, NAN]),
        ("GP 0,90,90 3.0103,3.0103,90 90,90,0", 2, [0, 0.5, 2]),
        ("GP 0,0,0,0.5,0.5 1,0,0,0,0 0,1", 4, [3.5, 0, 4]),
    ],
)
def test_a_call_takes_ds_then_gp_then_gt(sites, row, ploidy, expected):
    panel = read(sites(f"C . . . {row}"), findings := Findings(), coding="dosage", ploidy=ploidy)
    np.testing.assert_allclose(dosages(panel)[:, 0], expected, atol=1e-6)
    assert not findings.warnings


@pytest.mark.parametrize(
    ("row", "expected", "reason"),
    [
        ("C . . . GT:DS 0/0:1.75 0/1:1.25 1/1", [0.25, 0.75, 2], "its dosages count REF, and its GT counts ALT"),
        ("C . . . GT:GP 0/0:0,0,1 1/1:1,0,0 ./.:1,0,0", [0, 2, 2], "its dosages count REF, and its GT counts ALT"),
        ("C . . . GT:DS 0/0:0 0/0:2 1/1:2", [0, 2, 2], "has a dosage that contradicts its GT"),
        ("C . . . GT:DS 0/1:0 0/1:1 0/1:1", [0, 1, 1], "has a dosage that contradicts its GT"),
        ("C . . . GT:DS 1:2 0:0.25 0/1:1", [2, 0.25, 1], "has a haploid call with a DS above 1"),
        ("C . . . GT:DS .:1.5 .:0.25 0/1:1", [1.5, 0.25, 1], "has a haploid call with a DS above 1"),
        (". . . . GT 0/0 0/1 0/0", [0, 1, 0], "has calls of ALT, but no ALT that differs from REF"),
        ("A . . . GT 0/0 0/1 1/1", [0, 1, 2], "has calls of ALT, but no ALT that differs from REF"),
    ],
)
def test_a_site_that_contradicts_itself_is_named(sites, row, expected, reason):
    path = sites("C . . . GT:DS 0/0:0.875 0/1:1.5 1/1:1.125", row, ". . . . GT 0/0 0/0 ./.")
    panel = read(path, findings := Findings(), coding="dosage")
    np.testing.assert_array_equal(dosages(panel).T, [[0.875, 1.5, 1.125], expected, [0, 0, NAN]])
    assert listed(findings) == {reason: ["1:2"]}
    assert ["'1:2'" in warning for warning in findings.warnings] == [True]


@pytest.mark.parametrize(
    ("row", "coding", "words"),
    [
        ("GT:DS 0/0:0 0/1:0.5 1/1:1", "dosage", "mean dosage of 1.00"),
        ("GT 0/0 0/1 1/1", "dosage", "hard calls"),
        ("GT:GP 0/0:1,0,0 0/1:0,1,0 1/1:0,0,1", None, "For GP, set"),
    ],
)
def test_warnings_on_the_field_that_was_read(sites, row, coding, words):
    read(sites(*[f"C . . . {row}"] * 10), findings := Findings(), coding=coding)
    assert [words in warning for warning in findings.warnings] == [True]


@pytest.mark.parametrize("row", ["DS 0 1,1 2", "GP . 0,0,0,1 .", "GP . 0,5,95 .", "GP . -1,1,1 .", "GT:DS 0/0:0 0/2 ."])
def test_a_field_that_is_no_dosage(sites, row):
    with pytest.raises(InputError, match="at marker '1:1' of individual 'y'"):
        read(sites(f"C . . . {row}"), coding="dosage")


def test_a_vcf_without_genotypes_says_what_is_read(sites):
    with pytest.raises(InputError, match="No site has GT, DS or GP"):
        read(sites("C . . . DP 1 2 3"))


def test_ds_without_gt_on_a_sex_chromosome(text):
    read(text(f"{files.VCF_HEADER}\tx\nchrX\t1\t.\tA\tC\t.\t.\t.\tDS\t0.9\n"), findings := Findings())
    assert "no call on chromosome 'chrX' is known to be haploid" in findings.warnings[0]


def test_two_vcfs_joined_with_their_samples_in_another_order(text):
    header, site = files.VCF_HEADER.splitlines()[-1], "1\t1\t.\tA\tC\t.\t.\t.\tGT\t0/0\t1/1\n"
    with pytest.raises(InputError, match="line 3: A second header"):
        read(text(f"{header}\tx\ty\n{site}{header}\ty\tx\n{site}"))


def bgzf(*parts):
    blocks = b""
    for part in (*parts, b""):
        packed = zlib.compress(part, wbits=-15)
        start = struct.pack("<4BI2BH2s2H", 31, 139, 8, 4, 0, 0, 255, 6, b"BC", 2, len(packed) + 25)
        blocks += start + packed + struct.pack("<2I", zlib.crc32(part), len(part))
    return blocks


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("calls.txt", data)
    return packed.getvalue()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, zipped, lambda data: bgzf(*data.splitlines(keepends=True))]
)
def test_a_compressed_file_cut_at_any_byte_is_refused(tmp_path, pack):
    data = b"id,m1,m2\nA,0,1\nB,2,1\n"
    whole, path = pack(data), tmp_path / "calls"
    path.write_bytes(whole)
    assert [*Source(path, Findings()).chunks()] == [(1, data)]
    for size in range(8, len(whole)):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="cut short"):
            [*Source(path, Findings()).chunks()]


@pytest.mark.parametrize("writer", TEXT_WRITERS)
def test_a_text_file_cut_within_its_last_line_is_refused_or_named(tmp_path, writer):
    path = write(writer, tmp_path, random_calls(6, 5, missing=0))
    whole = path.read_bytes()
    read(path, findings := Findings())
    assert not findings.warnings
    for lost in range(1, 7):
        path.write_bytes(whole[:-lost])
        try:
            read(path, findings := Findings())
        except InputError:
            assert lost > 1
        else:
            assert "cut short" in findings.warnings[0]


@pytest.mark.parametrize(("rows", "words"), [(21, "beyond the 21 samples"), (22, ""), (23, "a row too many")])
def test_a_fam_of_the_wrong_length_that_the_size_of_the_bed_allows(tmp_path, rows, words):
    path = write(files.bed, tmp_path, random_calls(22, 60))
    path.with_suffix(".fam").write_text("".join(f"f s{k} 0 0 0 -9\n" for k in range(rows)))
    read(path, findings := Findings())
    assert [words in warning for warning in findings.warnings] == [True] * bool(words)


@pytest.mark.parametrize(
    ("first", "second", "params", "expected"),
    [
        ("- -|TC -|TC TC|TC TC", "A A|A G|G G|0 0", {}, [2, 1, 0, 0]),
        ("- -|TC -|TC TC|TC TC", "A A|A G|G G|- -", {}, [2, 1, 0, 0]),
        ("- -|0 0|TC TC|TC TC", "A A|A A|G G|0 0", {}, [2, NAN, 0, 0]),
        ("--|A-|AA|AA", "AA|AG|GG|00", {}, [2, 1, 0, 0]),
        ("N N|A N|A A|A A", "A A|A G|G G|- -", {}, [2, 1, 0, 0]),
        ("- -|0 0|TC TC|TC TC", "A A|A A|G G|- -", {}, [NAN, NAN, 0, 0]),
        ("N N|A N|A A|A A", "A A|A G|G G|N N", {}, [NAN, NAN, 0, 0]),
        (". .|A A|A A|A A", "A A|A G|G G|G G", {}, [NAN, 0, 0, 0]),
        ("- -|TC -|TC TC|TC TC", "A A|A G|G G|0 0", {"missing": ["-"]}, [NAN, NAN, 0, 0]),
    ],
)
def test_the_calls_of_a_ped_show_whether_a_code_is_an_allele(text, first, second, params, expected):
    text("1 odd 0 1\n1 snp 0 2\n", "x.map")
    calls = enumerate(zip(first.split("|"), second.split("|"), strict=True))
    path = text("".join(f"f s{k} 0 0 0 -9 {odd} {snp}\n" for k, (odd, snp) in calls), "x.ped")
    panel = read(path, findings := Findings(), **params)
    np.testing.assert_array_equal(dosages(panel)[:, 0], expected)
    assert len(panel.markers) == 2
    assert [*listed(findings).values()] == [["odd"]] * (expected[0] == 2)


def test_a_hapmap_deletion_that_is_not_listed(tmp_path, text):
    header = write(files.hapmap, tmp_path, random_calls(3, 1)).read_text().splitlines()[0]
    rows = "".join(f"{site} 1 1 + . . . . . . AA A- --\n".replace(" ", "\t") for site in ("a NA", "b A/C"))
    np.testing.assert_array_equal(dosages(read(text(f"{header}\n{rows}"))).T, [[0, 1, 2], [0, NAN, NAN]])


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("chrom,pos", "chr1,{k}00", "chr1:{k}00"),
        ("#CHROM,POS,REF,ALT", "1,{k}00,A,C", "1:{k}00"),
        ("bp,chr", "{k}e+05,1", "1:{k}00000"),
        ("chr,pos", '1,"{k},000"', "1:{k}000"),
        ("chr,pos", "1,{k}.000.500", "1:{k}000500"),
        ("chr,pos", "1,{k} 000", "1:{k}000"),
        ("chr,pos", "1,0.{k}5", "1:0.{k}5"),
        ("lg,cM", "1,{k}.5", "1:{k}.5cM"),
        (",chrom,pos", "{k},2,{k}00", "2:{k}00"),
        ("chrom,pos,id", "1,{k}00,rs{k}", "rs{k}"),
        ("chrom,pos,id", "1,{k}00,.", "1:{k}00"),
        ("id,chrom,pos", "{k},1,{k}00", "{k}"),
        (",chrom,pos", "x{k},1,{k}00", "x{k}"),
    ],
)
def test_a_marker_keeps_its_name_whichever_others_are_in_the_table(text, header, row, expected):
    for present in (range(1, 13), range(2, 13)):
        rows = "".join(f"{row.format(k=k)},0,2\n" for k in present)
        panel = read(
            text(f"{header},1,7\n{rows}"),
            individuals=["1", "2", "7"],
            format=None if row[0] != "{" else "markers-in-rows",
        )
        assert panel.markers.names.tolist() == [expected.format(k=k) for k in present]
        assert panel.samples.tolist() == ["1", "7"]


def test_weights_of_markers_that_share_a_name(text):
    markers = read(text("marker,x,y\na,0,2\nb,1,2\n")).markers
    weights = read_weights(text("b 1\nb#2 2\na 3\nc#2 4\n", "w.txt"), markers, np.arange(2), findings := Findings())
    assert weights.tolist() == [3, 1]
    assert "only their order tells 1 marker ('b')" in findings.warnings[0]


def relationships(kind):
    calls = random_calls(30, 200, missing=0)
    centred = calls - calls.mean(axis=0)
    return {
        "genomic": centred @ centred.T / 90,
        "shared alleles": 2 - abs(calls[:, None] - calls).mean(axis=2),
        "distances": abs(calls[:, None] - calls).mean(axis=2),
        "unrelated": np.eye(30),
        "triangle": np.where(np.tri(30) > 0, 1 + centred @ centred.T / 200, NAN),
    }[kind].round(3)


@pytest.mark.parametrize("kind", ["genomic", "shared alleles", "distances", "unrelated", "triangle"])
@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("id,L{}", "L{}"),
        (",L{}", "L{}"),
        ("L{}", "L{}"),
        (",X{}.a", "{}-a"),
        ("id,V{}", "L{}"),
        ("id,{}", "{}"),
        ("", "L{}"),
    ],
)
def test_a_relationship_matrix_is_never_markers(text, kind, header, name):
    corner, comma, column = header.rpartition(",")
    top = corner + comma + ",".join(column.format(k + 1) for k in range(30)) + "\n" if header else ""
    rows = "".join(",".join([name.format(k + 1), *map(str, row)]) + "\n" for k, row in enumerate(relationships(kind)))
    with pytest.raises(InputError, match="matrix of relationships"):
        read(text(top + rows))


def test_a_relationship_matrix_with_its_rows_in_another_order_and_some_gaps(text):
    with pytest.raises(InputError, match="same names"):
        read(
            text("id;a;b;c\nc;0,25;0;NA\na;1;0,5;0,25\nb;0,5;1;0\nd;0;0;0\n"), format="samples-in-rows", coding="dosage"
        )


@pytest.mark.parametrize("frequency", [0, 0.01, 0.5])
def test_a_square_table_of_numbered_animals_and_markers_is_genotypes(tmp_path, frequency):
    calls = np.random.default_rng(1).binomial(2, frequency, (30, 30)).astype(float)
    calls[0, 0] = calls[-1, 3] = 2
    np.testing.assert_array_equal(dosages(read(files.table(tmp_path, calls, names("", 30), names("", 30)))), calls)
