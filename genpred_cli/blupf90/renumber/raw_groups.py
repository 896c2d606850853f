"""renumf90's unknown-parent groups. Arrays of groups have a row for the sires and one for the dams; -1 is none."""

import numpy as np
import polars as pl

from genpred_cli.arrays import Bools, Ints
from genpred_cli.blupf90.parse.job import RawPedigree
from genpred_cli.blupf90.renumber.columns import labels, numbers, numerals
from genpred_cli.blupf90.renumber.levels import Levels
from genpred_cli.findings import Findings
from genpred_cli.readers.identifiers import index_in
from genpred_cli.readers.parents import Parents
from genpred_cli.readers.table import Table, compacted
from genpred_cli.wording import counted

_MOST_GROUPS = 1_000_000


def without_negative_parents(spec: RawPedigree, named: list[pl.Series], table: Table) -> tuple[list[pl.Series], Ints]:
    """With `in_pedigrees`, a parent -k is unknown and in group k. The third of `named` is the rearing dam."""
    group = np.full((3, len(table)), -1, np.int32)
    if spec.groups != "in_pedigrees":
        return named, group[:2]
    for side, (parent, column) in enumerate(zip(named, spec.columns[1:4], strict=True)):
        negative = parent.str.starts_with("-").fill_null(False).to_numpy()
        number = -parent.filter(negative).cast(pl.Int32, strict=False).fill_null(0).to_numpy().astype(np.int64)
        group[side, negative] = np.where(number <= _MOST_GROUPS, number - 1, -1)
        table.reject(negative & (group[side] < 0), column, "is no group", f"Write -1 to -{_MOST_GROUPS}.")
    return [parent.set(pl.Series(side >= 0), None) for parent, side in zip(named, group, strict=True)], group[:2]


def assign_groups(
    spec: RawPedigree, table: Table, parents: Parents, negative: Ints, kept: Bools, findings: Findings
) -> tuple[Parents, Levels]:
    """The animals of the `table` come first in `parents`. The groups in use are returned, numbered from 1."""
    if spec.groups == "yob":
        of_row, names = _by_year(spec, table, findings)
    elif spec.groups.startswith("group"):
        of_row, names = _by_label(spec, table, findings)
    else:
        of_row, names = negative, "-" + numerals(np.arange(1, negative.max(initial=-1) + 2))
    unknown = (np.array([parents.sire, parents.dam]) < 0) & kept
    group = np.where(unknown, np.pad(of_row, ((0, 0), (0, len(kept) - len(table))), constant_values=-1), -1)
    if spec.groups and (without := (unknown & (group < 0)).sum()):
        message = f"{counted(without, 'unknown parent')} had no group, as the progeny's line names none or is absent"
        findings.warn(spec.line.say(f"{message}, or PED_DEPTH cut them off. renumf90 may put them in one."))
    group, used = compacted(group, np.arange(len(names)))
    level_numbers = used + 1 if spec.groups in ("in_pedigrees", "yob") else np.arange(1, len(used) + 1)
    return Parents(parents.sire, parents.dam, *group), Levels(names.gather(used).to_numpy(), level_numbers)


def _by_year(spec: RawPedigree, table: Table, findings: Findings) -> tuple[Ints, pl.Series]:
    message = "UPG_TYPE yob puts both unknown parents in the group of the animal's own year, and a listed year in the"
    findings.warn(spec.line.say(f"{message} later group. renumf90's rule is not confirmed; in_pedigrees is certain."))
    years = numbers(table, spec.columns[4])
    group = np.where(years > 0, np.searchsorted(spec.years, years, "right"), -1)
    names = [f"before_{spec.years[0]:.15g}", *(f"from_{year:.15g}" for year in spec.years)]
    return np.array([group, group]), pl.Series(names)


def _by_label(spec: RawPedigree, table: Table, findings: Findings) -> tuple[Ints, pl.Series]:
    """`group_unisex` has one group for each label, and the others have one for the sires and one for the dams."""
    of_sire = labels(table, spec.columns[5], findings)
    of_dam = labels(table, spec.columns[6], findings) if spec.groups == "group_sex" else of_sire
    message = "the groups are numbered in sorted order, which may not be renumf90's: see solutions.orig."
    if spec.groups == "group_sex" and of_dam.is_in(of_sire.unique().implode()).any():
        message += " A label in both columns makes two groups, which is not confirmed."
    findings.warn(spec.line.say(message))
    if spec.groups != "group_unisex":
        of_sire, of_dam = "sire_" + of_sire, "dam_" + of_dam
    names = pl.concat([of_sire.unique().sort(), of_dam.unique().sort()]).unique(maintain_order=True)
    return np.array([index_in(of_sire, names), index_in(of_dam, names)]), names
