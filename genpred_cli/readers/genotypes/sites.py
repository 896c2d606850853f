"""What VCF and BCF share: which field a site is read from, and the sites collected into a panel. ALT is counted."""

from collections.abc import Collection

import numpy as np
import polars as pl

from genpred_cli.arrays import Bytes, Floats, Ints, Names
from genpred_cli.errors import InputError
from genpred_cli.readers.genotypes.reading import Reading, call_place, describe_markers
from genpred_cli.readers.genotypes.site_dosages import CONTRADICTS, COUNTS_REF, HAPLOIDS_DOUBLED, CallFields
from genpred_cli.readers.genotypes.store import CallStore
from genpred_cli.readers.identifiers import as_series
from genpred_cli.readers.panel import Panel
from genpred_cli.wording import counted, examples

SKIPPED, FROM_GT, FROM_DOSAGES = 0, 1, 2
_COLUMNS = ("CHROM", "POS", "ID", "REF", "ALT", "FILTER")
_HAPLOID = r"(?i)^(chr)?(X|Y|Z|W|MT?)$"  # chromosomes of which some individuals have one copy
_NO_ALT = 8  # a bit beside those of `site_dosages`
# Per bit: the reason and the action for qc.tsv, and the warning's end.
_REMARKS = {
    COUNTS_REF: (
        "its dosages count REF, and its GT counts ALT",
        "turned to count ALT",
        "the dosages count REF, against the specification and their own GT. They were turned to count ALT.",
    ),
    CONTRADICTS: (
        "has a dosage that contradicts its GT",
        "kept",
        "a dosage contradicts its own GT. The dosages were read. To read GT, leave 'genotypes.coding' out.",
    ),
    HAPLOIDS_DOUBLED: (
        "has a haploid call with a DS above 1",
        "kept",
        "a haploid call has a DS above 1, so the haploids' DS were read on the scale of the other calls.",
    ),
    _NO_ALT: (
        "has calls of ALT, but no ALT that differs from REF",
        "kept",
        "there are calls of ALT, but ALT is missing or the same as REF. Correct the alleles before files are matched.",
    ),
}


class Sites:
    """Takes a file's sites a block at a time."""

    def __init__(self, reading: Reading, samples: Names, store: CallStore) -> None:
        self._reading = reading
        self._samples = samples
        self._store = store
        self._tables = [_table(np.empty((0, len(_COLUMNS)), object))]
        self._origins: list[Ints] = [np.empty(0, np.int64)]
        self._remarks = [np.empty(0, np.uint8)]
        self._homozygotes = np.zeros(2)  # of ALT by their GT: their number, and the sum of their dosages
        self._has_ds_alone = False

    def origin(self, keys: Collection[str]) -> int:
        """What a site with these FORMAT keys is read from."""
        key = "DS" if "DS" in keys else "GP" if "GP" in keys else None
        self._has_ds_alone |= key == "DS" and "GT" not in keys
        if key and ("GT" not in keys or self._reading.params.coding == "dosage"):
            return FROM_DOSAGES
        if key:
            self._reading.findings.warn(
                f"{self._reading.source.name} has both GT and {key}, and GT was read. "
                f"For {key}, set 'genotypes.coding: dosage'."
            )
        return FROM_GT if "GT" in keys else SKIPPED

    def add(self, cells: Names, origins: Ints, calls: Floats, fields: CallFields) -> None:
        """`cells` has the _COLUMNS of all sites; `calls` has those read from GT, and `fields` those with dosages."""
        remarks: Bytes = np.zeros(len(cells), np.uint8)
        read = np.flatnonzero(origins != SKIPPED)
        if len(fields.soft):
            remarks[origins == FROM_DOSAGES], homozygotes = fields.settle(self._reading.params.ploidy)
            self._homozygotes += homozygotes
        dosages = calls if len(calls) else fields.soft
        if len(dosages) < len(read):
            dosages = np.empty((len(read), len(self._samples)), np.float32)
            dosages[origins[read] == FROM_GT] = calls
            dosages[origins[read] == FROM_DOSAGES] = fields.soft
        reference, alternate = cells[read, 3], cells[read, 4]
        no_alt = (alternate == ".") | (alternate == "") | (alternate == reference)
        remarks[read[no_alt][(dosages[no_alt] > 0.5).any(axis=1)]] |= _NO_ALT
        self._store.add_dosages(dosages)
        self._tables.append(_table(cells))
        self._origins.append(origins)
        self._remarks.append(remarks)

    def panel(self) -> Panel:
        reading, findings = self._reading, self._reading.findings
        sites, origins = pl.concat(self._tables), np.concatenate(self._origins)
        markers = describe_markers(
            findings,
            sites["ID"],
            counted=sites["ALT"],
            other=sites["REF"],
            chromosome=sites["CHROM"],
            position=sites["POS"],
        )
        biallelic = ~sites["ALT"].str.contains(",").to_numpy()
        read = origins != SKIPPED
        if biallelic.any() and not read.any():
            remedy = "Only these fields are read. Call genotypes first, as 'bcftools call' does from PL."
            raise reading.error("No site has GT, DS or GP.", remedy)
        findings.add("marker", markers.names[biallelic & ~read], "has no GT, DS or GP", "skipped")
        failed = read & ~sites["FILTER"].is_in(["PASS", "."]).to_numpy()
        findings.add("marker", markers.names[failed], "did not pass the filters of the VCF", "kept")
        self._report(markers.names, origins)
        if self._has_ds_alone and len(haploid := sites["CHROM"].filter(sites["CHROM"].str.contains(_HAPLOID))):
            findings.warn(
                f"{reading.source.name} has DS without GT, so no call on chromosome '{haploid[0]}' is known to be "
                "haploid, and all dosages were read as they are. If a haploid's runs from 0 to 1, export GT with DS."
            )
        kept = reading.biallelic(markers, biallelic).take(np.flatnonzero(read[biallelic]))
        return reading.panel(self._samples, kept, self._store.matrix())

    def bad_call(self, call: str, site: Names | list[str], sample: int, line: int | None) -> InputError:
        place = call_place(call, f"{site[0]}:{site[1]}" if site[2] == "." else site[2], self._samples[sample])
        return self._reading.error(
            f"{place} is not a genotype of a site with two alleles and a ploidy of {self._reading.params.ploidy}.",
            "Correct it, or write . for a missing call. For polyploids, set 'genotypes.ploidy'.",
            line,
        )

    def _report(self, names: Names, origins: Ints) -> None:
        findings, file, params = self._reading.findings, self._reading.source.name, self._reading.params
        remarks = np.concatenate(self._remarks)
        for bit, (reason, action, warning) in _REMARKS.items():
            if len(marked := names[remarks & bit > 0]):
                findings.add("marker", marked, reason, action)
                findings.warn(f"{file}: at {counted(len(marked), 'marker')} ({examples(marked)}), {warning}")
        count, total = self._homozygotes
        if count >= 10 and total < 0.6 * params.ploidy * count:
            findings.warn(
                f"{file}: the calls whose GT is all ALT have a mean dosage of {total / count:.2f}, not near "
                f"{params.ploidy}. If the dosages are on another scale, leave 'genotypes.coding' out to read GT."
            )
        if params.coding == "dosage" and params.ploidy == 2 and not (origins == FROM_DOSAGES).any():
            findings.warn(f"{file} has neither DS nor GP, so the hard calls of GT were read in place of dosages.")


def _table(cells: Names) -> pl.DataFrame:
    """For millions of sites, this takes a quarter of the memory of Python's strings."""
    return pl.DataFrame({name: as_series(column) for name, column in zip(_COLUMNS, cells.T, strict=True)})
