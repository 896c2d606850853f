"""BCF 2, the binary form of VCF (section 6 of the VCF 4.3 specification). The calls mean what they do in `vcf`.

Only a few fields are needed, and reading them here keeps a damaged file from crashing a C library.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import IO

import numpy as np
import polars as pl

from genpred_cli.arrays import Floats, Names
from genpred_cli.readers.genotypes import vcf
from genpred_cli.readers.genotypes.reading import Reading, checked_samples
from genpred_cli.readers.genotypes.store import CallStore
from genpred_cli.readers.limits import LINE_BYTES
from genpred_cli.readers.panel import Panel

MAGIC = b"BCF\2"
_TYPES = {code: np.dtype(name) for code, name in {0: "S1", 1: "i1", 2: "<i2", 3: "<i4", 5: "<f4", 7: "S1"}.items()}
_SITE = struct.Struct("<ii8x2xH3xB")  # CHROM, POS from 0, the number of alleles, and that of FORMAT keys
_BLOCK_CALLS = 1 << 18


@dataclass(frozen=True)
class _Header:
    """Records refer to contigs, and to the keys of FILTER, INFO and FORMAT, by number."""

    contigs: dict[int, str]
    keys: dict[int, str]
    samples: Names


class _Values:
    """Reads typed vectors in turn. A byte gives the type and the length; a length of 15 says that it follows."""

    def __init__(self, data: bytes, at: int = 0) -> None:
        self.data, self.at = data, at

    def vectors(self, count: int = 1) -> np.ndarray:
        length, code = divmod(self.data[self.at], 16)
        self.at += 1
        length = self.integer() if length == 15 else length
        if length < 0:
            raise ValueError("a negative length")
        values = np.frombuffer(self.data, _TYPES[code], count * length, self.at)
        self.at += values.nbytes
        return values.reshape(count, length)

    def integer(self) -> int:
        if self.data[self.at] not in (0x11, 0x12, 0x13):
            raise ValueError("an integer of no known type")
        return int(self.vectors()[0, 0])

    def text(self) -> str:
        return self.vectors().tobytes().rstrip(b"\0").decode(errors="replace") or "."


def read_bcf(reading: Reading) -> Panel:
    tables, origins = [vcf.site_table(np.empty((0, 6), object))], []
    with reading.source.open() as stream:
        header = _header(reading, stream)
        samples, records = header.samples, _records(reading, stream, header)
        store = CallStore(0, len(samples), True, reading.source.name)
        while block := list(islice(records, 1 + _BLOCK_CALLS // len(samples))):
            dosages = []
            for site, fields in block:
                origins.append(vcf.SKIPPED if "," in site[4] else vcf.origin(reading, list(fields))[0])
                if origins[-1] != vcf.SKIPPED:
                    dosages.append(_dosages(reading, fields, origins[-1], site, samples))
            store.add_dosages(np.array(dosages, np.float32).reshape(len(dosages), len(samples)))
            tables.append(vcf.site_table(np.array([site for site, _ in block], object)))
    return vcf.site_panel(reading, samples, pl.concat(tables), np.array(origins), store.matrix())


def _header(reading: Reading, stream: IO[bytes]) -> _Header:
    start = stream.read(9)
    text = stream.read(min(int.from_bytes(start[5:], "little"), LINE_BYTES)).decode(errors="replace")
    contigs: dict[str, int] = {}
    keys = {"PASS": 0}
    for kind, details in re.findall(r"(?m)^##(contig|FILTER|INFO|FORMAT)=<(.*)>", text):
        name, index = re.search(r"(?:^|,)ID=([^,]*)", details), re.search(r",IDX=(\d{1,9})$", details)
        numbers = contigs if kind == "contig" else keys
        numbers.setdefault(name[1] if name else "", int(index[1]) if index else len(numbers))
    names = text.rstrip("\0\n").rpartition("\n#CHROM")[2].split("\t")[9:]
    if not start.startswith(MAGIC) or not names:
        raise reading.error("There is no BCF header that names samples.", "Is this the right file, and is it whole?")
    samples = checked_samples(np.array(names, dtype=object), 0, reading.source.name)
    return _Header({k: name for name, k in contigs.items()}, {k: name for name, k in keys.items()}, samples)


def _records(reading: Reading, stream: IO[bytes], header: _Header) -> Iterator[tuple[list[str], dict[str, np.ndarray]]]:
    """Per site: CHROM, POS, ID, REF, ALT and FILTER, and for each FORMAT key its samples x values."""
    count = 0
    while lengths := stream.read(8):
        count += 1
        try:
            shared_size, calls_size = struct.unpack("<II", lengths)
            data = stream.read(min(shared_size + calls_size, LINE_BYTES))
            chromosome, position, alleles, keys = _SITE.unpack_from(data)
            shared, calls = _Values(data, _SITE.size), _Values(data, shared_size)
            name, reference, *others = (shared.text() for _ in range(1 + alleles))
            filters = ";".join(header.keys[key] for key in shared.vectors()[0].tolist()) or "."
            fields = {header.keys[calls.integer()]: calls.vectors(len(header.samples)) for _ in range(keys)}
            kinds = {key: values.dtype.kind for key, values in fields.items() if values.size}
            if calls.at != shared_size + calls_size or kinds.get("GT", "i") != "i" or kinds.get("DS", "f") == "S":
                raise ValueError("fields of the wrong size or type")
            site = [header.contigs[chromosome], str(position + 1), name, reference, ",".join(others), filters]
        except (ValueError, LookupError, struct.error):
            raise reading.error(f"Site number {count:,} is damaged or cut short.", "Copy the file again.") from None
        yield site, {key: fields[key] for key in kinds}


def _dosages(reading: Reading, fields: dict[str, np.ndarray], origin: int, site: list[str], samples: Names) -> Floats:
    ploidy = reading.params.ploidy
    if origin == vcf.FROM_DS:
        values = fields["DS"][:, :1]
        missing = np.isnan(values[:, 0]) if values.dtype.kind == "f" else values[:, 0] <= np.iinfo(values.dtype).min + 1
        dosages = np.where(missing, np.float32(np.nan), values[:, 0])
        bad = (dosages < 0) | (dosages > ploidy)
    else:
        # An allele is stored as 2 (index + 1) + phase, so -1 here is missing. Lower values pad a shorter call.
        values = (fields["GT"] >> 1) - 1
        columns = np.ascontiguousarray(values.T)
        alleles = (columns >= -1).sum(axis=0)
        missing = (columns == -1).any(axis=0) | (alleles == 0)
        dosages = np.where(missing, np.nan, (columns == 1).sum(axis=0) * np.where(alleles == 1, ploidy, 1))
        bad = (columns > 1).any(axis=0) | (~missing & (alleles != 1) & (alleles != ploidy))
    for k in np.flatnonzero(bad)[:1]:
        raise vcf.bad_call(reading, "/".join(map(str, values[k])), np.array(site, object), samples[k], None)
    return dosages
