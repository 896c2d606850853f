"""Real files, against other programs' readings of them."""

import numpy as np
import pytest

from genpred_cli.findings import Findings
from genpred_cli.params.schema import GenotypeParams
from genpred_cli.readers.genotypes.formats import read_genotypes
from tests.twins.genotype_files import as_bcf


def read(path):
    panel = read_genotypes(GenotypeParams(file=path), Findings())
    return panel, panel.matrix.columns(0, len(panel.markers), np.float32)


def rows_of(path):
    return [line.split() for line in path.read_text().splitlines()]


@pytest.mark.parametrize("name", ["formats/plink_bed_raw/chr1.bed", "soynam/genotypes.bed"])
def test_bed_against_bed_reader(shared, name):
    other = pytest.importorskip("bed_reader").open_bed(shared / "data" / name)
    panel, dosages = read(shared / "data" / name)
    assert np.array_equal(dosages, other.read(), equal_nan=True)
    assert panel.samples.tolist() == other.iid.tolist()
    assert panel.markers.names.tolist() == other.sid.tolist()
    assert panel.markers.counted.tolist() == other.allele_1.tolist()
    assert panel.markers.position.tolist() == other.bp_position.tolist()


def test_plinks_raw_against_its_bed(shared):
    (raw, from_raw), (bed, from_bed) = (
        read(shared / f"data/formats/plink_bed_raw/chr1.{end}") for end in ("raw", "bed")
    )
    np.testing.assert_array_equal(from_raw, from_bed)
    assert raw.markers.names.tolist() == bed.markers.names.tolist()
    assert raw.markers.counted.tolist() == bed.markers.counted.tolist()


@pytest.mark.parametrize("name", ["wheat_gbs_test.vcf", "maize_chr9_10thin40000.recode.vcf"])
def test_vcf_against_htslib(shared, tmp_path, name):
    import cyvcf2

    path = shared / "data/formats/vcf" / name
    other = cyvcf2.VCF(str(path), gts012=True, strict_gt=True)
    types = np.array([site.gt_types.copy() for site in other]).T
    # BCF needs all contigs and keys declared, and htslib has now added those that were not.
    sites = [line for line in path.read_text().splitlines(keepends=True) if not line.startswith("#")]
    (tmp_path / name).write_text(other.raw_header + "".join(sites))
    for file in (path, as_bcf(tmp_path / name, tmp_path / "calls.bcf")):
        np.testing.assert_array_equal(read(file)[1], np.where(types == 3, np.nan, types))


def test_ped_against_counting(shared):
    path = shared / "data/formats/plink_ped_map/Kijas2016_Sheep_subset.ped"
    panel, dosages = read(path)
    alleles = np.array([row[6:] for row in rows_of(path)]).reshape(100, 4841, 2)
    copies = (alleles == panel.markers.counted.astype(str)[:, None]).sum(axis=2)
    np.testing.assert_array_equal(dosages, np.where((alleles == "0").any(axis=2), np.nan, copies))
    assert np.nanmax(np.nansum(dosages, axis=0) / np.maximum(1, np.isfinite(dosages).sum(axis=0))) <= 1


def test_hapmap_against_counting(shared):
    path = shared / "data/formats/hapmap/mdp_genotype.hmp.txt"
    panel, dosages = read(path)
    rows = {row[0]: row[11:] for row in rows_of(path)[1:] if len(set("".join(row[11:])) - {"N"}) <= 2}
    assert panel.markers.names.tolist() == list(rows)
    counted = zip(rows.values(), panel.markers.counted, strict=True)
    copies = [[np.nan if "N" in call else call.count(allele or "?") for call in calls] for calls, allele in counted]
    np.testing.assert_array_equal(dosages.T, copies)


def test_blupf90_against_counting(shared):
    path = shared / "data/formats/blupf90_snp/marker.txt"
    panel, dosages = read(path)
    assert panel.samples.tolist() == [row[0] for row in rows_of(path)]
    assert np.array_equal(dosages, [np.frombuffer(row[1].encode(), np.uint8) - ord("0") for row in rows_of(path)])
