"""The ids of a job's other files, which settle whether a doubtful name in the pedigree is an individual."""

from dataclasses import dataclass, field

import polars as pl


@dataclass
class Elsewhere:
    """It keeps what it was asked, so that a pedigree that was read before the other files can be checked later."""

    ids: pl.Series = field(default_factory=lambda: pl.Series(dtype=pl.String))
    asked: list[str] = field(default_factory=list)

    def lacking(self, names: pl.Series) -> pl.Series:
        """Those of the `names` that are in no other file."""
        self.asked += names.to_list()
        return names.filter(~names.is_in(self.ids.implode())) if len(names) else names
