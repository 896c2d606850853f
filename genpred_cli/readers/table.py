"""A table of text cells that remembers its file and lines, so that any later complaint can point at the cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np
import polars as pl

from genpred_cli.arrays import Bools, Floats, Ints, Names
from genpred_cli.errors import InputError
from genpred_cli.findings import examples

Column = str | int  # a name, or a position from 1


@dataclass(frozen=True)
class Table:
    file: str
    cells: pl.DataFrame  # trimmed text; null where the cell is empty, NA, NaN or "."
    lines: Ints  # per row: its line in the file
    decimal_comma: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def columns(self) -> list[str]:
        return self.cells.columns

    def find(self, column: Column) -> str:
        """The header's own spelling of a column that is named in any case, or numbered."""
        name = str(column)
        if isinstance(column, str):
            for spelling in (str, str.casefold):
                matches = [own for own in self.columns if spelling(own) == spelling(name)]
                if len(matches) == 1:
                    return matches[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        near = get_close_matches(name, self.columns, 1)
        hint = f"Did you mean '{near[0]}'? " if near else ""
        raise InputError(
            f"There is no column '{name}'.", f"{hint}The columns are {examples(self.columns, 30)}.", self.file
        )

    def series(self, column: Column) -> pl.Series:
        return self.cells[self.find(column)]

    def text(self, column: Column) -> Names:
        """The cells as they are, with None for a missing one."""
        return self.series(column).to_numpy()

    def numbers(self, column: Column, missing: Sequence[str | float] = ()) -> Floats:
        """Finite numbers, with NaN for a missing cell and for the codes in `missing`."""
        return self.series(column).cast(pl.Float64).to_numpy(writable=True)

    def weights(self, column: Column, missing: Sequence[str | float] = ()) -> Floats:
        """Numbers that are not negative. NaN is missing; a weight of zero is the caller's to leave out."""
        values = self.numbers(column, missing)
        self.reject(values < 0, column, "is a negative weight", "Give a positive weight, or NA to leave it out.")
        return values

    def classes(self, *columns: Column) -> tuple[Ints, Names]:
        """Per row an index into the levels (-1 if a cell is missing), and the levels sorted as text.

        Several columns give the combinations that occur, named `a:b`.
        """
        frame = pl.DataFrame({str(k): self.series(column) for k, column in enumerate(columns)})
        name = pl.concat_str(frame.columns, separator=":").alias("name")
        levels = frame.drop_nulls().unique().with_columns(name).sort("name", *frame.columns).with_row_index("code")
        codes = frame.join(levels, on=frame.columns, how="left", maintain_order="left")["code"]
        return codes.cast(pl.Int32).fill_null(-1).to_numpy(writable=True), levels["name"].to_numpy()

    def take(self, rows: Ints) -> "Table":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def row_names(self, rows: Ints | Bools) -> Names:
        """`line 12` and so on: how records are named in findings."""
        return ("line " + pl.Series(self.lines[rows]).cast(pl.String)).to_numpy()

    def reject(self, bad: Bools, column: Column, problem: str, remedy: str) -> None:
        """Raise "'value' in column 'name' <problem>." for the first of the `bad` rows, if there is any."""
        rows = np.flatnonzero(bad)
        if len(rows):
            cells = self.series(column)
            value = cells[int(rows[0])]
            shown = "An empty or missing value" if value is None else f"'{value[:60]}'"
            others = (
                f" The same goes for {len(rows) - 1:,} more, next on line {self.lines[rows[1]]}."
                if len(rows) > 1
                else ""
            )
            raise InputError(
                f"{shown} in column '{cells.name}' {problem}.{others}", remedy, self.file, int(self.lines[rows[0]])
            )
