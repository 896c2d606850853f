"""The levels of an effect, and the relationships among them, in the order that the engine needs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from genpred_cli.arrays import Ints, Names
from genpred_cli.blupf90.renumber.columns import numerals
from genpred_cli.covariance.pedigree import Pedigree
from genpred_cli.covariance.structure import Structure
from genpred_cli.pedigree.groups import Groups
from genpred_cli.pedigree.ordering import find_loops
from genpred_cli.pedigree.relationship import Relationship
from genpred_cli.readers.parents import Parents
from genpred_cli.readers.pedigree import loop_error
from genpred_cli.readers.table import Table


@dataclass(frozen=True)
class Levels:
    names: Names  # the users' own ids
    numbers: Ints  # in `solutions`, from 1

    @classmethod
    def numbered(cls, numbers: Ints) -> Self:
        return cls(numerals(numbers).to_numpy(), numbers)

    @classmethod
    def named(cls, names: pl.Series) -> Self:
        return cls(names.to_numpy(), np.arange(1, len(names) + 1))

    def __len__(self) -> int:
        return len(self.numbers)

    def __add__(self, other: "Levels") -> "Levels":
        return Levels(np.concatenate([self.names, other.names]), np.concatenate([self.numbers, other.numbers]))

    def places(self, count: int) -> Ints:
        """From a level's number, up to `count`, to its index here. It is -1 for 0 and for any that is absent."""
        places = np.full(count + 1, -1, np.int32)
        places[self.numbers] = np.arange(len(self))
        return places


NO_LEVELS = Levels(np.empty(0, object), np.empty(0, np.int32))


@dataclass(frozen=True)
class Related:
    """The levels of a random group. Unknown-parent groups have numbers beside them, but are fixed."""

    levels: Levels
    structure: Structure
    count: int  # of levels in `solutions`, with the groups and with those that nothing uses
    groups: Levels = NO_LEVELS
    base: Groups | None = None
    parents: Parents | None = None

    @classmethod
    def by_pedigree(cls, levels: Levels, groups: Levels, count: int, parents: Parents, pedigree: Relationship) -> Self:
        base = None
        if len(groups) and parents.sire_group is not None and parents.dam_group is not None:
            base = Groups(pedigree, parents.sire_group, parents.dam_group, len(groups))
        return cls(levels, Pedigree(pedigree), count, groups, base, parents)


def refuse_loops(parents: Parents, names: pl.Series, table: Table) -> None:
    if loops := find_loops(parents.sire, parents.dam):
        raise loop_error(loops, names, table)
