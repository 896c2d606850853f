"""The files of a job, read and matched: from here on an individual is an index into `Dataset.individuals`."""

from dataclasses import dataclass
from typing import Any, Literal

from genpred_cli.arrays import Floats, Ints, Names
from genpred_cli.findings import Findings
from genpred_cli.genotypes.matrix import Genotypes, MarkerStatistics
from genpred_cli.progress import Progress
from genpred_cli.readers.panel import Markers
from genpred_cli.readers.table import Table


@dataclass(frozen=True)
class Parents:
    """Per individual. Parents precede their progeny."""

    sire: Ints  # int32; -1 is unknown
    dam: Ints
    sire_group: Ints | None = None  # with `pedigree.groups`: an index into `groups` for an unknown sire, else -1
    dam_group: Ints | None = None
    groups: tuple[str, ...] = ()


@dataclass(frozen=True)
class Genotyped:
    """The genotypes that passed quality control."""

    matrix: Genotypes  # samples x markers, in raw coding
    individual: Ints  # per sample, in the file's order (so not sorted where there is a pedigree)
    markers: Markers
    ploidy: int
    statistics: MarkerStatistics  # of `matrix`
    frequencies: Floats  # of the counted allele as `genotypes.frequencies` asks: centre at ploidy * frequencies
    weights: Floats | None  # relative marker variances as the file gives them, not rescaled


@dataclass(frozen=True)
class Dataset:
    individuals: Names  # for `mrr`, the genotyped samples in order; for `sssnp`, everyone named in any file
    records: Table  # for `mrr`, without the rows of individuals that have no genotype
    individual: Ints  # per row of the records; never -1
    pedigree: Parents | None  # None for `mrr`; for `sssnp` without a pedigree file, all are founders
    genotyped: Genotyped | None
    dam: Ints | None = None  # per row, with `model.maternal`: from the pedigree or the column; -1 is unknown


def load_dataset(params: Any, engine: Literal["mrr", "sssnp"], findings: Findings, progress: Progress) -> Dataset:
    raise NotImplementedError
