"""Unknown-parent groups. Q holds the share of each individual's genes that comes from each group."""

import numpy as np

from genpred_cli.arrays import Floats, Ints
from genpred_cli.linalg.rows import ShortRows
from genpred_cli.pedigree.relationship import Relationship


class Groups:
    """`sire_group` and `dam_group` give the group of each unknown parent, and are -1 otherwise."""

    def __init__(self, pedigree: Relationship, sire_group: Ints, dam_group: Ints, size: int) -> None:
        self.size = size
        self._parents = pedigree.parents
        self._groups = ShortRows.of(np.column_stack([sire_group, dam_group]), np.array(pedigree.shares), size)

    def spread(self, block: Floats) -> Floats:
        """Q B"""
        return self._parents.descend(self._groups.times(block))

    def collect(self, block: Floats) -> Floats:
        """Q' B"""
        return self._groups.transposed_times(self._parents.ascend(block))
