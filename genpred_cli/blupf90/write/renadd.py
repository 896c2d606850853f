"""renaddNN.ped, through which users' scripts find the ids behind the levels of `solutions`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from genpred_cli.arrays import Ints
from genpred_cli.blupf90.renumber.earlier_files import pedigree_file, renumf90_has_run
from genpred_cli.blupf90.renumber.raw_pedigree import Animals
from genpred_cli.blupf90.translate.translation import Translation
from genpred_cli.readers.identifiers import as_series


def pedigree_tables(translation: Translation) -> Iterator[tuple[Path, pl.DataFrame]]:
    """None replaces an input, or the file of a run of renumf90."""
    job = translation.job
    inputs = [job.data, *(group.pedigree.file for group in job.groups if group.pedigree and group.pedigree.file)]
    for group in job.groups:
        if group.kind == "animal" and group.pedigree:
            number = group.effects[0].number
            path = pedigree_file(number)
            if not renumf90_has_run() and path.resolve() not in map(Path.resolve, inputs):
                yield path, _columns(translation.animals[number], group.pedigree.inbreeding != "no-inbreeding")


def _columns(animals: Animals, with_inbreeding: bool) -> pl.DataFrame:
    """The ten columns of renaddNN.ped."""
    related = animals.related
    parents, pedigree, size = related.parents, related.structure.pedigree, len(related.levels)
    assert parents and parents.sire_group is not None and parents.dam_group is not None
    assert pedigree is not None
    numbers, groups = np.append(related.levels.numbers, 0), np.append(related.groups.numbers, 0)
    known = (parents.sire >= 0).astype(int) + (parents.dam >= 0)

    def times(indices: Ints) -> Ints:
        return np.bincount(indices + 1, minlength=size + 1)[1:]

    columns = [
        numbers[:-1],
        numbers[parents.sire] + groups[parents.sire_group],
        numbers[parents.dam] + groups[parents.dam_group],
        np.rint(1000 / pedigree.mendelian).astype(np.int64) if with_inbreeding else 3 - known,
        animals.years.clip(-1e18, 1e18).astype(np.int64),
        known + 10 * times(animals.genotyped),
        *map(times, (animals.recorded, parents.sire, parents.dam)),
        as_series(related.levels.names),
    ]
    return pl.DataFrame({str(k): column for k, column in enumerate(columns)}).sort("0")
