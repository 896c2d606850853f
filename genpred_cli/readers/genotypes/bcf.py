"""BCF, the binary form of VCF, through htslib. The calls mean what they do in `vcf`."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from genpred_cli.arrays import Floats, Names
from genpred_cli.readers.genotypes import vcf
from genpred_cli.readers.genotypes.reading import Reading, checked_samples
from genpred_cli.readers.genotypes.store import CallStore
from genpred_cli.readers.panel import Panel

_BLOCK_CALLS = 1 << 20
_NO_ALLELE = -2  # pads a call that has fewer alleles than others at its site; -1 is a missing allele


def read_bcf(reading: Reading) -> Panel:
    with reading.source.open() as stream:  # htslib takes a file that is cut short for a shorter one
        while stream.read(1 << 22):
            pass
    sites: list[Names] = []
    origins: list[int] = []
    block: list[Floats] = []
    with _opened(reading) as file:
        samples = checked_samples(np.array(file.samples, dtype=object), 0, reading.source.name)
        store = CallStore(0, len(samples), True, reading.source.name)
        for site in file if len(samples) else ():
            cells = site.CHROM, str(site.POS), site.ID or ".", site.REF, ",".join(site.ALT), site.FILTER or "."
            sites.append(np.array(cells, dtype=object))
            origins.append(vcf.origin(reading, site.FORMAT)[0] if len(site.ALT) < 2 else vcf.SKIPPED)
            if origins[-1] != vcf.SKIPPED:
                block.append(_dosages(reading, site, origins[-1], sites[-1], samples))
            if len(block) * len(samples) > _BLOCK_CALLS:
                store.add_dosages(np.array(block, np.float32))
                block = []
    if not sites:
        raise reading.error("The file has no samples or no sites.", "Is this the right file?")
    store.add_dosages(np.array(block, np.float32).reshape(len(block), len(samples)))
    return vcf.site_panel(reading, samples, np.array(sites), np.array(origins), store.matrix())


def _dosages(reading: Reading, site: Any, origin: int, cells: Names, samples: Names) -> Floats:
    ploidy = reading.params.ploidy
    if origin == vcf.FROM_DS:
        values = site.format("DS")[:, :1]
        dosages = values[:, 0]
        bad = (dosages < 0) | (dosages > ploidy)
    else:
        values = site.genotype.array()[:, :-1]  # the last column is the phase
        alleles, unknown = (values != _NO_ALLELE).sum(axis=1), (values == -1).any(axis=1)
        dosages = np.where(unknown, np.nan, (values == 1).sum(axis=1) * np.where(alleles == 1, ploidy, 1))
        bad = (values > 1).any(axis=1) | (~unknown & (alleles != 1) & (alleles != ploidy))
    for k in np.flatnonzero(bad)[:1]:
        raise vcf.bad_call(reading, "/".join(map(str, values[k])), cells, samples[k], None)
    return dosages


@contextmanager
def _opened(reading: Reading) -> Iterator[Any]:
    remedy = "Write it as VCF with `bcftools view -Oz`."
    try:
        from cyvcf2 import cyvcf2
    except ImportError:
        raise reading.error("BCF needs the package cyvcf2, which is not installed.", remedy) from None
    cyvcf2.set_htslib_log_level(0)
    try:
        with closing(cyvcf2.VCF(str(reading.source.path.resolve()), lazy=True)) as file:
            yield file
    except Exception as error:
        if type(error) not in (Exception, OSError, UnicodeDecodeError):  # cyvcf2 has no error class of its own
            raise
        raise reading.error(f"The BCF file is damaged: {error}.", "Copy it again. " + remedy) from None
