"""Writes the same calls in every format, a cell at a time, from the formats' specifications.

`calls` is samples x markers: the copies of allele C beside allele A, with NaN for a missing call.
"""

import gzip

import numpy as np


def random_calls(samples=23, markers=37, seed=0, missing=0.05):
    rng = np.random.default_rng(seed)
    calls = rng.binomial(2, rng.uniform(0.2, 0.8, markers), (samples, markers)).astype(float)
    calls[rng.random(calls.shape) < missing] = np.nan
    return calls


def names(prefix, count):
    return [f"{prefix}{k + 1}" for k in range(count)]


def _cells(calls, words):
    return [words[3 if np.isnan(call) else int(call)] for call in calls]


def _lines(path, rows, separator):
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))
    return path


def table(folder, calls, samples, markers, words=("0", "1", "2", "NA")):
    rows = ([name, *_cells(row, words)] for name, row in zip(samples, calls, strict=True))
    return _lines(folder / "calls.csv", [["id", *markers], *rows], ",")


def centred(folder, calls, samples, markers):
    return table(folder, calls, samples, markers, ("-1", "0", "1", ""))


def decimals(folder, calls, samples, markers):
    return table(folder, calls, samples, markers, ("0.0", "1.00", "2e0", "-9"))


def transposed(folder, calls, samples, markers):
    rows = ([name, 1, k + 1, *_cells(calls[:, k], "0125")] for k, name in enumerate(markers))
    return _lines(folder / "calls.tsv", [["marker", "chrom", "pos", *samples], *rows], "\t")


def raw(folder, calls, samples, markers):
    header = ["FID IID PAT MAT SEX PHENOTYPE", *(name + "_C" for name in markers)]
    rows = ([f"f {name} 0 0 0 -9", *_cells(row, [0, 1, 2, "NA"])] for name, row in zip(samples, calls, strict=True))
    return _lines(folder / "calls.raw", [header, *rows], " ")


def ped(folder, calls, samples, markers, words=("A A", "C A", "C C", "0 0")):
    _lines(folder / "calls.map", ([1, name, 0, k + 1] for k, name in enumerate(markers)), "\t")
    rows = ([f"f {name} 0 0 0 -9", *_cells(row, words)] for name, row in zip(samples, calls, strict=True))
    return _lines(folder / "calls.ped", rows, " ")


def joined_ped(folder, calls, samples, markers):
    return ped(folder, calls, samples, markers, ("AA", "AC", "CC", "00"))


def bed(folder, calls, samples, markers):
    _lines(folder / "calls.bim", ([1, name, 0, k + 1, "C", "A"] for k, name in enumerate(markers)), "\t")
    _lines(folder / "calls.fam", (["f", name, 0, 0, 0, -9] for name in samples), " ")
    data = bytearray(b"\x6c\x1b\x01")
    for column in calls.T:
        codes = _cells(column, (0b11, 0b10, 0b00, 0b01))
        data += bytes(sum(code << 2 * k for k, code in enumerate(codes[i : i + 4])) for i in range(0, len(codes), 4))
    (folder / "calls.bed").write_bytes(data)
    return folder / "calls.bed"


def blupf90(folder, calls, samples, markers, words="0125"):
    rows = ([name.rjust(9), "".join(_cells(row, words))] for name, row in zip(samples, calls, strict=True))
    return _lines(folder / "calls.txt", rows, " ")


def blupf90_decimals(folder, calls, samples, markers):
    return blupf90(folder, calls, samples, markers, ("0.00", "1.00", "2.00", "5.00"))


def hapmap(folder, calls, samples, markers, words=("AA", "CA", "CC", "NN")):
    header = ["rs#\talleles\tchrom\tpos\tstrand\tassembly#\tcenter\tprotLSID\tassayLSID\tpanelLSID\tQCcode", *samples]
    rows = ([name, "A/C", 1, k + 1, "+", *["NA"] * 6, *_cells(calls[:, k], words)] for k, name in enumerate(markers))
    return _lines(folder / "calls.hmp.txt", [header, *rows], "\t")


def iupac(folder, calls, samples, markers):
    return hapmap(folder, calls, samples, markers, "AMCN")


VCF_HEADER = """##fileformat=VCFv4.2
##contig=<ID=1>
##FILTER=<ID=q10,Description="Low quality">
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
##FORMAT=<ID=DP,Number=1,Type=Integer,Description="Depth">
##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage, from 0 to 2">
##FORMAT=<ID=GP,Number=G,Type=Float,Description="Probabilities">
#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT"""


def vcf(folder, calls, samples, markers, keys="GT", words=("0/0", "1|0", "1/1", "./.")):
    rows = ([1, k + 1, name, "A\tC\t.\tPASS\t.", keys, *_cells(calls[:, k], words)] for k, name in enumerate(markers))
    return _lines(folder / "calls.vcf", [[VCF_HEADER, *samples], *rows], "\t")


def vcf_depths(folder, calls, samples, markers):
    return vcf(folder, calls, samples, markers, "GT:DP", ("0/0:7", "0/1", "1/1:12", ".:0"))


def vcf_dosages(folder, calls, samples, markers):
    return vcf(folder, calls, samples, markers, "DP:DS", ("7:0", "3:1.000", ".:2", "0"))


def gzipped_vcf(folder, *data):
    (folder / "calls.vcf.gz").write_bytes(gzip.compress(vcf(folder, *data).read_bytes()))
    return folder / "calls.vcf.gz"


def as_bcf(path, out):
    import cyvcf2

    source = cyvcf2.VCF(str(path))
    writer = cyvcf2.Writer(str(out), source, mode="wb")
    for site in source:
        writer.write_record(site)
    writer.close()
    return out


def bcf(folder, *data):
    return as_bcf(vcf_depths(folder, *data), folder / "calls.bcf")


def bcf_dosages(folder, *data):
    return as_bcf(vcf_dosages(folder, *data), folder / "calls.bcf")


WRITERS = [
    *(table, centred, decimals, transposed, raw, ped, joined_ped, bed, blupf90, blupf90_decimals, hapmap, iupac),
    *(vcf, vcf_depths, vcf_dosages, gzipped_vcf, bcf, bcf_dosages),
]


def write(writer, folder, calls):
    return writer(folder, calls, names("s", calls.shape[0]), names("m", calls.shape[1]))


def copies_of_c(panel):
    """A panel's calls, whichever allele it counts."""
    dosages = panel.matrix.columns(0, panel.matrix.shape[1])
    return np.where((panel.markers.counted == "A") | (panel.markers.other == "C"), 2 - dosages, dosages)
