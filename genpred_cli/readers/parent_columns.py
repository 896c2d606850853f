"""Which two of many columns hold the parents, where no header says so."""

from itertools import combinations, pairwise

import polars as pl

from genpred_cli.readers.pedigree_header import are_twins
from genpred_cli.readers.table import Table
from genpred_cli.readers.unknown_parents import placeholders, without_zeros

_DATE_OR_FRACTION = r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})\b|^-?\d{1,4}[.,]\d*[1-9]\d*$"
_YEAR = r"^(19|20)\d\d$"
_SEX = r"(?i)^([mfw12]|male|female)$"


def likely_parents(table: Table, id_column: str, free: list[str], by_rows: bool = True) -> list[str]:
    """The first two of the `free` columns, unless their names or their values speak for two others.

    `by_rows` passes over a column whose values have no rows. It is mostly a herd, but may be sires before a granddam.
    """
    if len(free) <= 2:
        return free
    twins = [[*pair] for pair in combinations(free, 2) if not pair[0].isdecimal() and are_twins(*pair)]
    ids = table.series(id_column)
    values = {name: _known_values(table.series(name)) for name in free}
    # A column whose values have rows, and are not the individual's own id again.
    linked = {
        name
        for name in free
        if _share(values[name].is_in(ids.implode())) > 0.5 and _share(table.series(name) == ids) < 0.5
    }
    numbered = _share(ids.head(1000).str.contains(r"^\d+$")) > 0.5
    possible = [name for name in free if _may_be_parents(values[name], ids, numbered, name in linked)]
    twins = [pair for pair in twins if set(pair) <= set(possible)]
    neighbours = [[*pair] for pair in pairwise(possible) if set(pair) <= linked]
    if len(twins) == 1:
        return twins[0]
    if numbered:  # Herds and parities are found among such ids too, and parents without rows may look like years.
        return possible[:2] if possible[:2] in neighbours else free[:2]
    if by_rows and neighbours and possible[0] not in linked:
        return neighbours[0]
    return possible[:2] if len(possible) > 1 else free[:2]


def _may_be_parents(values: pl.Series, ids: pl.Series, numbered: bool, linked: bool) -> bool:
    if not len(values) or (linked and not numbered):
        return True
    return not any(
        values.str.contains(pattern).all() and _share(ids.head(1000).str.contains(pattern)) < 0.5
        for pattern in (_DATE_OR_FRACTION + r"|^-?\d{1,4}(\.0+)?$" * _has_fraction(values), _YEAR, _SEX)
    )


def _has_fraction(values: pl.Series) -> bool:
    return bool(values.str.contains(_DATE_OR_FRACTION).any())


def _known_values(cells: pl.Series) -> pl.Series:
    values = without_zeros(cells.unique()).drop_nulls()
    return values.filter(~values.is_in(placeholders(values).implode()))


def _share(marks: pl.Series) -> float:
    return float(marks.sum()) / max(len(marks), 1)
