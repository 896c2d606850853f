"""Whether a pedigree has a header. Known words settle it, and otherwise the rows below."""

import re
from itertools import combinations

import polars as pl

from genpred_cli.arrays import Names
from genpred_cli.readers import vocabulary
from genpred_cli.readers.delimited import MISSING, Delimited
from genpred_cli.readers.elsewhere import Elsewhere
from genpred_cli.readers.fields import FIELD_END, ROW_END, Rows
from genpred_cli.readers.table import spelling
from genpred_cli.readers.unknown_parents import placeholders
from genpred_cli.readers.vocabulary import pedigree_role, word

_AUTOMATIC_NAMES = re.compile(r"(?i)(v|x|var|col|column|field)[_ .]?[01]( (v|x|var|col|column|field)[_ .]?\d+)+")
_NUMBER_OR_DATE = re.compile(r"[-+]?\d[\d.,:/ -]*")
_TITLE = re.compile(r"(?P<stem>\D*[^\W\d_]\D*?)(?P<number>[12]?)\D*")  # words, with at most the 1 or 2 of a parent
_SAMPLE = 1000  # rows
_UNKNOWN = (*MISSING, "0")


def header_row(text: Delimited, names: list[str], elsewhere: Elsewhere | None) -> int | None:
    """`names` are the columns that the user has named."""
    wanted = {spelling(name) for name in names if not name.isdecimal()}
    row = text.best_row(lambda cells: 3 * len(wanted.intersection(map(spelling, cells))) + _roles_named(cells))
    if row is not None:
        return row
    first = text.rows.first_full()
    if wanted:
        return first
    cells, below = text.rows.fields(first), text.rows[first + 1 :]
    if not len(below):
        return None
    return first if _AUTOMATIC_NAMES.fullmatch(" ".join(cells)) or _is_header(cells, below, elsewhere) else None


def are_twins(one: str, other: str) -> bool:
    """Such as `Elter 1` and `Elter 2`."""
    return "1" in one and one.replace("1", "2") == other


def _roles_named(cells: list[str]) -> int:
    # P1 and Parent2 are also what breeders call founders, so they count only after a name for the individual.
    roles = {pedigree_role(cell) for cell in cells if not re.search(r"\d", cell)}
    if word(next(filter(None, cells), "")) in vocabulary.INDIVIDUAL:
        numbered = {pedigree_role(cell) for cell in cells if re.search(r"\d", cell)}
        roles |= numbered if {"sire", "dam"} <= numbered else set()
    count = len(roles - {None})
    plausible = count > 1 and not {"0", "NA", "."}.intersection(cells[:3]) and not "".join(cells[:3]).isdecimal()
    return count * plausible


def _is_header(cells: list[str], below: Rows, elsewhere: Elsewhere | None) -> bool:
    """Its cells are words that occur nowhere else, and it differs from the rows below."""
    sample = below[:_SAMPLE].table(len(cells))
    sample = sample[(sample != cells).any(axis=1)]  # files that were joined repeat their header
    start = int(cells[0] == "")  # R's row names
    titles = cells[start : start + 3]
    if not len(sample) or not _are_titles(titles, sample) or _recurs(titles, cells, sample, below):
        return False
    columns = [[cell for cell in column if cell not in _UNKNOWN] for column in sample.T]
    unlike = [_shape(cell) not in map(_shape, column) for cell, column in zip(cells, columns, strict=True)]
    differs = (
        any(are_twins(*pair) for pair in combinations(cells, 2))
        or all(unlike[start : start + 3])
        or sum(bool(re.search(r"\d", name)) for name in columns[start]) > 0.9 * len(sample)
        or any(
            unlike[k] and column and all(map(_NUMBER_OR_DATE.fullmatch, column)) and _TITLE.fullmatch(cells[k])
            for k, column in enumerate(columns)
        )
    )
    if elsewhere is None:
        return differs
    # Names of varieties look like a header's words. But these three have no record, genotype or relative.
    if not differs and not _all_have_relatives(sample[:, start : start + 3]):
        return False
    return len(elsewhere.lacking(pl.Series(titles))) == len(titles)


def _are_titles(titles: list[str], sample: Names) -> bool:
    if not all(map(_TITLE.fullmatch, titles)) or {*titles} & {*MISSING} or len(placeholders(pl.Series(titles))):
        return False
    numbered = {_without_digits(title) for title in titles if re.search(r"\d", title)}
    alike = numbered.intersection(map(_without_digits, sample.ravel().tolist()))  # Line1 above Line7
    return not alike and not all(re.search(r"\d", title) for title in titles)


def _recurs(titles: list[str], cells: list[str], sample: Names, below: Rows) -> bool:
    """A name of one or two letters may also be a sex, so it counts only in the first columns."""
    if set(titles) & set(sample[:, :3].flat):
        return True
    text = (b"%c" % ROW_END + below.cells.tobytes()).replace(b"%c" % ROW_END, b"%c%c" % (FIELD_END, FIELD_END))

    def times(*fields: str) -> int:
        return text.count(chr(FIELD_END).join(["", *fields, ""]).encode())

    return any(times(title) > times(*titles) * cells.count(title) for title in titles if len(title) > 2)


def _all_have_relatives(rows: Names) -> bool:
    """Whether every row with two parents shares a name with another row."""
    names = pl.Series(rows.ravel().tolist(), dtype=pl.String)
    related = (names.is_duplicated() | names.is_in(_UNKNOWN)).to_numpy().reshape(rows.shape)
    return len(rows) > 1 and bool(related.any(axis=1).all())


def _without_digits(name: str) -> str:
    return re.sub(r"\d+", "#", name)


def _shape(name: str) -> str:
    """`Aa9` for Ann12: each run of capitals, small letters, letters without case, or digits becomes one."""
    kinds = ("9" if c.isdigit() else "A" if c.isupper() else "a" if c.islower() else "x" * c.isalpha() for c in name)
    return re.sub(r"(.)\1+", r"\1", "".join(kinds))
