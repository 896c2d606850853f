"""The records: their id column, and what in their values looks like a mistake."""

import numpy as np
import polars as pl

from genpred_cli.arrays import Floats
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.params.schema import Params
from genpred_cli.readers import vocabulary
from genpred_cli.readers.delimited import read_table
from genpred_cli.readers.problems import Problems
from genpred_cli.readers.table import Table
from genpred_cli.readers.unknown_parents import without_zeros

_SENTINELS = (-9, -99, -999, -9999, -99999, 999, 9999, 99999)
_SUMMARY = r"(?i)^((grand )?totals?|sum|summe|gesamt|mean|average|avg):?$"


def read_records(params: Params, findings: Findings, problems: Problems) -> tuple[Table, str]:
    """The rows that have an id, and the name of the id column. Every value that the model reads has been checked."""
    data = params.data
    table = read_table(data.file, findings, [*params.columns, *([data.id] if data.id else [])], data.columns)
    id_column = table.find(data.id) if data.id else _first_column(table, params)
    table = _with_ids(table, id_column, params, findings)
    model = params.model
    effects = (*model.fixed, *model.random)
    covariates = [effect.covariate for effect in (*effects, model.regression) if effect and effect.covariate]
    for column in params.columns:
        with problems.caught():
            table.find(column)
            if column in model.weight:
                table.weights(column, data.missing)
            if column in model.traits or column in covariates:
                _warn_of_sentinels(table, column, table.numbers(column, data.missing), findings)
            if any(effect.classes == (column,) for effect in model.fixed):
                _warn_if_continuous(table, column, findings)
    return table, id_column


def _first_column(table: Table, params: Params) -> str:
    """But not the row numbers that R and pandas write under an empty name, nor PLINK's family id."""
    first, second = (*table.columns, "")[:2]
    if (vocabulary.word(first), vocabulary.word(second)) == ("fid", "iid"):
        return second
    numbered = first == "(column 1)" and table.series(first).str.contains(r"^\d+$").all()
    if not numbered or not second or vocabulary.word(second) in map(vocabulary.word, params.columns):
        return first
    if vocabulary.word(second) in vocabulary.INDIVIDUAL:
        return second
    raise InputError(
        "The first column has no name, and may hold either row numbers or ids.",
        f"Say which column has the ids: `data.id: 1`, or `data.id: {second}`.",
        table.file,
    )


def _with_ids(table: Table, id_column: str, params: Params, findings: Findings) -> Table:
    """Beside a pedigree, 0 means unknown, as in a sire model's column of sires."""
    ids = table.series(id_column)
    nameless = (without_zeros(ids) if params.pedigree else ids).is_null().to_numpy()
    if nameless.all():
        raise InputError(f"The column '{id_column}' has no ids.", "Name the right one with `data.id`.", table.file)
    last = np.arange(len(table)) == np.flatnonzero(~nameless)[-1]
    if ids.filter(last).str.contains(_SUMMARY).all():
        table.reject(last, id_column, "looks like a row of totals, not an individual", "Remove that row.")
    if not nameless.any():
        return table
    findings.add("record", table.row_names(nameless), "no id", "left out")
    findings.warn(
        f"{table.file}: {nameless.sum():,} row(s) without an id were left out, first line {table.lines[nameless][0]}."
    )
    return table.take(np.flatnonzero(~nameless))


def _warn_of_sentinels(table: Table, column: str, values: Floats, findings: Findings) -> None:
    """A code for "missing" lies far from the other values, or is far more common than its neighbours."""
    suspect = np.isin(values, _SENTINELS)
    others = values[~suspect & ~np.isnan(values)]
    for code in np.unique(values[suspect]):
        rows = values == code
        neighbours = np.count_nonzero(np.abs(others - code) <= 3)
        apart = not len(others) or (neighbours == 0 and abs(code - others.mean()) > 3 * others.std())
        if apart or (code < 0 <= others.min()) or rows.sum() > 2 + 2 * neighbours:
            findings.add("record", table.row_names(rows), f"{code:g} in '{column}' may mean missing", "kept")
            findings.warn(
                f"{table.file}: '{column}' is {code:g} in {rows.sum():,} row(s), first on line {table.lines[rows][0]}, "
                f"and that was read as data. If it means missing, set `data.missing: {code:g}`."
            )


def _warn_if_continuous(table: Table, column: str, findings: Findings) -> None:
    cells = table.series(column).drop_nulls()
    levels = cells.unique().str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    if len(levels) < 5 or levels.null_count():
        return
    fractional = (levels != levels.floor()).sum() > len(levels) / 4
    if (fractional and len(levels) > min(20, len(cells) / 4)) or len(levels) > max(10, len(cells) / 2):
        findings.warn(
            f"'{column}' is fitted as a class with {len(levels):,} levels for {len(cells):,} rows, and its values look "
            f"like measurements. For a regression, write `{{covariate: {column}}}` in `model.fixed`."
        )
