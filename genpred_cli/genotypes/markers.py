"""The names, alleles and places of markers."""

from dataclasses import dataclass, field

import numpy as np

from genpred_cli.arrays import Floats, Ints, Names


@dataclass(frozen=True)
class Markers:
    """One value per marker. What the file does not say is "" (or 0, for a position)."""

    names: Names  # unique
    counted: Names  # the allele whose copies are the dosage
    other: Names
    chromosome: Names
    position: Ints
    centimorgans: Floats = field(default_factory=lambda: np.empty(0))  # NaN where the file has none, or only zeros

    def __post_init__(self) -> None:
        if not len(self.centimorgans):
            object.__setattr__(self, "centimorgans", np.full(len(self.names), np.nan))

    def __len__(self) -> int:
        return len(self.names)

    def take(self, kept: Ints) -> "Markers":
        return Markers(*(values[kept] for values in vars(self).values()))
