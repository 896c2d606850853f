"""A symmetric matrix with named levels: a square table, or three columns of two names and a value."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from genpred_cli.arrays import Floats, Ints
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.machine.memory import require_memory
from genpred_cli.readers import limits
from genpred_cli.readers.delimited import Delimited
from genpred_cli.readers.identifiers import Ids, extended, index_in, likeness
from genpred_cli.readers.table import Table
from genpred_cli.wording import counted, examples

MOST_LEVELS = limits.COLUMNS - 1  # as many as a square table can have
_LAYOUTS = "Give a square table with the names on both sides, or three columns: name, name and value."
_SMALLER = "Leave out the levels that are not needed. For individuals, 'genotypes' or 'pedigree' takes any number."
_MOST_DECIMALS = 10
_NUMBER = r"^[+-]?[\d.,]+([eE][+-]?\d+)?$"


@dataclass(frozen=True)
class NamedMatrix:
    levels: Ids
    values: Floats
    rounding: float  # the most that writing with few decimals may have changed a value


def read_matrix(path: Path, findings: Findings) -> NamedMatrix:
    text = Delimited(path, findings)
    width = int(text.rows.filled.max())
    _refuse_short_rows(text, width)
    top = int(np.argmax(text.rows.filled >= max(width - 1, 1)))  # below any title
    below = len(text.rows) - top - 1
    # A table of two or three levels is as narrow as a list of pairs, but its header has the names of its rows.
    square = width > 4 or (
        below == width - 1
        and set(text.rows.fields(top)[-below:]) == {text.rows.fields(top + 1 + k)[0] for k in range(below)}
    )
    levels, values, lines = _square(text, top, width) if square else _pairs(text, width, findings)
    rounding = _rounding(values)
    return NamedMatrix(levels, _symmetric(levels, values, lines, rounding), rounding)


def _refuse_short_rows(text: Delimited, width: int) -> None:
    """A triangle whose rows stop at the diagonal would pass for a long title above two rows."""
    counts = text.rows.count[1:]  # below any header
    if width > 4 and len(counts) > 2 and set(np.diff(counts)) in ({1}, {-1}):
        raise InputError(
            f"The rows are a triangle: this one has {counts[0]:,} fields, and the last has {counts[-1]:,}.",
            "Fill the other triangle with NA or its values, or give three columns: name, name and value.",
            text.file,
            int(text.rows.line[1]),
        )


def _square(text: Delimited, top: int, width: int) -> tuple[Ids, Floats, Ints]:
    below = len(text.rows) - top - 1
    first_row = text.rows.fields(top)
    both_sides = below > 1 and all(text.rows.fields(top + 1 + k)[0] in first_row for k in (below // 2 - 1, below // 2))
    headed = below != width - 2 or not first_row[0] or both_sides
    table = text.with_header(top) if headed else text.without_header()
    size = len(table)
    _require_room(size, table.file)
    labels = len(table.columns) - size  # R and pandas may write row numbers before the names
    numeric = table.series(1).str.contains(_NUMBER).all()
    if labels != 1 and not (labels in (0, 2) and numeric):
        problem = (
            f"The table has {counted(size, 'row')} and, beside the first, {counted(len(table.columns) - 1, 'column')}, "
            "so it is no square matrix."
        )
        raise InputError(problem, _LAYOUTS, table.file)
    columns = table.columns[-size:]
    names = _names(table, labels) if labels else pl.Series(columns)
    if names.str.contains(_NUMBER).all() and names.str.contains(r"^-|^0[.,]").any():
        raise InputError("The table has numbers, and no names of levels.", _LAYOUTS, table.file)
    repeated = ~names.is_first_distinct().to_numpy()
    table.reject(repeated, max(labels, 1), "names a second row", "Keep one row for each level.")
    if headed:
        order = index_in(names, pl.Series(columns))
        if (order < 0).any():
            absent = names.filter(order < 0)
            problem = f"There is a row but no column for {examples(absent.to_numpy())}."
            line = int(table.lines[np.argmax(order < 0)])
            remedy = f"Give the rows and the columns the same names. The columns are {examples(np.array(columns))}."
            raise InputError(problem + likeness(absent, pl.Series(columns)), remedy, table.file, line)
        columns = [columns[k] for k in order]
    cells = table.cells[columns]
    numbers = cells.cast(pl.Float64, strict=False)
    values = numbers.to_numpy(writable=True)
    if not numbers.null_count().equals(cells.null_count()) or np.isinf(values).any():  # decimal commas, or a fault
        values = np.column_stack([table.numbers(column) for column in columns])
    lines = np.broadcast_to(table.lines[:, None], values.shape)
    return Ids(table.file, names, table.lines), values, lines


def _pairs(text: Delimited, width: int, findings: Findings) -> tuple[Ids, Floats, Ints]:
    """Pairs that are not listed are zero."""
    top = int(np.argmax(text.rows.filled >= min(width, 3)))
    headed = _heads_pairs(text, top)
    table = text.with_header(top) if headed else text.without_header()
    row_numbers = headed and len(table.columns) == 4 and table.series(1).is_unique().all()  # as R and pandas write
    if len(table.columns) - row_numbers != 3:
        problem = f"The table has {len(table):,} rows and {len(table.columns)} columns, so it is no matrix."
        raise InputError(problem, _LAYOUTS, table.file)
    first, second, value = (column + row_numbers for column in (1, 2, 3))
    names, row = extended(pl.Series(dtype=pl.String), _names(table, first))
    names, column = extended(names, _names(table, second))
    size = len(names)
    _require_room(size, table.file)
    repeated = ~pl.Series(row.astype(np.int64) * size + column).is_first_distinct().to_numpy()
    table.reject(repeated, first, "starts a pair that came before", "Give each pair once, or once each way round.")
    numbers = table.numbers(value)
    table.reject(np.isnan(numbers), value, "is no covariance", "Give a number, or leave the row out for 0.")
    values, lines = np.full((size, size), np.nan), np.zeros((size, size), np.int32)
    values[row, column], lines[row, column] = numbers, table.lines
    unlisted = np.isnan(values) & np.isnan(values.T) & ~np.eye(size, dtype=bool)
    values[unlisted] = 0
    findings.add("level", names.filter(unlisted.any(axis=1)).to_numpy(), f"{table.file} lacks pairs of it", "set to 0")
    return Ids(table.file, names, lines.diagonal().copy()), values, lines


def _heads_pairs(text: Delimited, top: int) -> bool:
    """pandas calls the values of a stacked matrix 0. Such a header has names that no row below it has."""
    fields = text.rows.fields(top)[: text.rows.filled[top]]
    if not pl.Series(fields[-1:]).str.contains(_NUMBER).all():
        return True
    if fields[-1] != "0":
        return False
    names = text.without_header().cells[:, -3:-1].fill_null("")
    return not any(column[1:].is_in(list(names.row(0))).any() for column in names)


def _names(table: Table, column: int) -> pl.Series:
    names = table.series(column)
    table.reject(names.is_null().to_numpy(), column, "is no name", "Name every level.")
    return names


def _require_room(size: int, file: str) -> None:
    limits.require_within(size, MOST_LEVELS, "levels", _SMALLER, file)
    require_memory(48 * size**2, f"the matrix of {file}", _SMALLER)


def _rounding(values: Floats) -> float:
    """By their decimals or significant digits. Under three, as in 0.25 and 0.5, the values are taken as exact."""
    sample = np.nan_to_num(values[:: 1 + len(values) // 100])
    sample = sample[sample != 0]
    greatest = float(abs(sample).max(initial=0))
    decimals = _decimals(sample)
    rounding = 0.5 * 10.0**-decimals if 3 <= decimals < _MOST_DECIMALS else 5e-7 * greatest
    powers = 10.0 ** np.ceil(np.log10(abs(sample)))
    digits = _decimals((sample / powers).round(13))
    if 3 <= digits < 7 and decimals >= 3:
        rounding = max(rounding, 0.5 * 10.0**-digits * float(np.sqrt(np.mean(powers**2))))
    return rounding


def _decimals(values: Floats) -> int:
    exact = (count for count in range(_MOST_DECIMALS) if np.array_equal(values.round(count), values))
    return next(exact, _MOST_DECIMALS)


def _symmetric(levels: Ids, values: Floats, lines: Ints, rounding: float) -> Floats:
    """An element that is given on one side alone holds for both."""
    values = np.where(np.isnan(values), values.T, values)
    names = levels.names
    if (lacking := np.isnan(values)).any():
        i, j = divmod(int(lacking.argmax()), len(values))
        problem = f"There is no value for '{names[i]}' with {'itself' if i == j else repr(names[j])}."
        line = int(lines[i].max() or lines[:, i].max())
        raise InputError(problem, "Give the diagonal, and at least one triangle.", levels.file, line)
    differences = abs(values - values.T)
    if differences.max() > 2.01 * rounding:
        i, j = divmod(int(differences.argmax()), len(values))
        raise InputError(
            f"The matrix is asymmetric: '{names[i]}' with '{names[j]}' is {values[i, j]:g}, and the other way round "
            f"it is {values[j, i]:g}, on line {lines[j, i]}.",
            "Give the same value both ways, or one triangle alone.",
            levels.file,
            int(lines[i, j]),
        )
    return (values + values.T) / 2
