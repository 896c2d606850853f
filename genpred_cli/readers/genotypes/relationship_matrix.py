"""Tells a matrix of relationships or distances from a table of genotypes, which it would otherwise pass for."""

import numpy as np
import polars as pl

from genpred_cli.arrays import Floats
from genpred_cli.readers.fields import Rows
from genpred_cli.readers.genotypes.reading import Reading

_ROWS = 20  # that are compared with their columns
_WIDEST = 500_000  # no square of text is wider


def refuse_relationship_matrix(reading: Reading, header: list[str], body: Rows, name_column: int) -> None:
    """`body` has the first rows below the `header`, which is empty if there is none."""
    body = body[:_ROWS]
    if len(body) < 2 or body.count.max() > _WIDEST:
        return
    if _symmetric_by_name(header, body, name_column):
        evidence = "Its rows and columns have the same names, and it is symmetric"
    elif _symmetric_by_order(body, name_column) and _is_square(reading, body, name_column):
        evidence = "It is square and symmetric"
    else:
        return
    raise reading.error(
        f"This is a matrix of relationships or distances, and not of genotypes. {evidence}.",
        "Its columns are not markers. Give it as 'relationships', or under 'genotypes' name the calls behind it.",
    )


def _symmetric_by_name(header: list[str], body: Rows, name_column: int) -> bool:
    """Numbered individuals and numbered markers share their names by chance."""
    down = _plain(body.table(name_column + 1)[:, -1].tolist())
    across = _plain(header[name_column + 1 :])
    shared = down.is_in(across.implode()).arg_true().to_list()
    numbered = down.cast(pl.Int64, strict=False).le(len(across)).fill_null(False).all()
    if numbered or len(shared) < max(2, len(down) / 2):
        return False
    columns = [name_column + 1 + int((across == down[row]).arg_true()[0]) for row in shared]
    rows = (body.fields(row) + [""] * len(header) for row in shared)
    return _symmetric(_numbers([cells[column] for cells in rows for column in columns], len(shared)))


def _symmetric_by_order(body: Rows, name_column: int) -> bool:
    """A small corner of whole calls can be symmetric by chance, above all where alleles are rare."""
    size = len(body)
    corner = _numbers(body.table(name_column + 1 + size)[:, -size:].ravel().tolist(), size)
    filled = np.fmax(corner, corner.T)
    if np.isnan(filled).any() or not _symmetric(corner) or size < (3 if (corner > np.floor(corner)).any() else 6):
        return False
    above_row = size * corner.diagonal() - filled.sum(axis=1)
    return bool((above_row > 0).all() or (above_row < 0).all())


def _is_square(reading: Reading, body: Rows, name_column: int) -> bool:
    rows = sum(len(rows) for rows, _ in reading.blocks(int(body.line[0]) - 1, reading.separator, 1))
    return rows + name_column + 1 in (body.count.max(), body.filled.max())


def _plain(names: list[str]) -> pl.Series:
    """In a header, R turns punctuation into dots, and puts an X before a digit."""
    return pl.Series(names, dtype=pl.String).str.replace(r"^X(\d)", "$1").str.replace_all(r"\W", ".")


def _numbers(cells: list[str], size: int) -> Floats:
    values = pl.Series(cells, dtype=pl.String).str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
    return np.where(np.isfinite(values), values, np.nan).reshape(size, size)


def _symmetric(corner: Floats) -> bool:
    """Up to rounding. One triangle may be empty, and some other cells."""
    known = np.isfinite(np.fmax(corner, corner.T))
    return bool(known.mean() > 0.5 and not (abs(corner - corner.T) > 0.011).any())
