"""The layout of a numeric genotype table, judged from its first rows: header, leading columns and orientation."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from genpred_cli.arrays import Names
from genpred_cli.readers import fields, vocabulary
from genpred_cli.readers.genotypes.reading import Reading
from genpred_cli.readers.genotypes.relationship_matrix import refuse_relationship_matrix
from genpred_cli.readers.identifiers import as_series
from genpred_cli.readers.vocabulary import word
from genpred_cli.wording import examples

_CALL = re.compile(r"(-?\d([.,]\d*)?|-99+|NA|NaN|nan|\.|)")
_MARKER_NAME = r"(?i)^(rs\d|snp|chr|marker|locus|AX[-.]|m_?\d+$|S\d+_\d{4})"
_MOST_LEADING = 12
_NAME = frozenset({"id", "name"})
_PLACE = vocabulary.POSITION | {"cm"}


@dataclass(frozen=True)
class Layout:
    by_marker: bool  # a row is a marker, and a column a sample
    header_line: int  # 0 without a header
    leading: list[str]  # the header of the columns before the calls
    name_column: int | None  # the one of those that names the row; markers may have only a place
    columns: Names  # the names of the columns of calls


def table_layout(reading: Reading) -> Layout:
    top = reading.top
    row = top.first_full()
    header = top.fields(row)[: top.filled[row]]
    body = top[row + 1 :]
    if _are_calls(top.fields(0)[1:]) and top.filled[0] > 1:
        return _without_header(reading)
    if not len(body):
        raise reading.error("There are no genotypes below the header.", "Is this the right file, and is it whole?")
    above = [f"{reading.source.name}, line {line}" for line in top.line[:row]]
    reading.findings.add("line", above, "above the header", "skipped")
    if fields.usual(body.count) == top.count[row] + 1 and body.filled.max() > len(header):
        header = ["", *header]  # R leaves the column of row names out of the header
    if len(header) < 2:
        remedy = "A table of genotypes has an id and a number for each marker. docs/inputs.md lists the other formats."
        raise reading.error("The format is not recognised.", remedy, top.line[row])
    first_cells = body.table(min(_MOST_LEADING, len(header) - 1))
    words = [word(name) for name in header[: first_cells.shape[1]]]
    named = vocabulary.INDIVIDUAL | vocabulary.MARKER
    start = int(len(words) > 1 and words[0] in ("", "fid", "family") and words[1] in named)
    refuse_relationship_matrix(reading, header, body, start)
    placed = _starts_with_place(words[1:] if words[0] == "" else words)
    if words[start] not in vocabulary.CHROMOSOME or reading.params.format == "samples-in-rows":
        _require_names(reading, first_cells[:, start])
    by_marker = _by_marker(reading, header[start:], first_cells[:, start], placed)
    details = vocabulary.MARKER_DETAILS | vocabulary.MARKER | _NAME if by_marker else vocabulary.SAMPLE_DETAILS
    leading = start + 1
    while leading < len(words) and words[leading] in details and not _is_sample(header, first_cells, leading):
        leading += 1
    name_column = _marker_name_column(words[:leading], first_cells, start) if by_marker else start
    if not by_marker and leading > start + 1:
        reading.progress.note(f"In {reading.source.name}, {examples(header[start + 1 : leading], 6)} are not markers.")
    columns = np.array(header[leading:], dtype=object)
    return Layout(by_marker, int(top.line[row]), header[:leading], name_column, columns)


def _starts_with_place(words: list[str]) -> bool:
    return any(name in vocabulary.CHROMOSOME for name in words[:2]) and any(name in _PLACE for name in words[:2])


def _marker_name_column(words: list[str], first_cells: Names, start: int) -> int | None:
    """Neither a chromosome nor the row numbers of R and pandas name a marker."""
    for known in (vocabulary.MARKER, _NAME):
        if columns := [k for k, name in enumerate(words) if name in known]:
            return columns[0]
    has_place = not _PLACE.isdisjoint(words)
    has_chromosome = not vocabulary.CHROMOSOME.isdisjoint(words)
    row_numbers = words[start] in ("", "x", "unnamed0") and all(map(str.isdecimal, first_cells[:, start]))
    if has_chromosome and (words[start] in vocabulary.MARKER_DETAILS or (row_numbers and has_place)):
        return None
    return start


def _is_sample(header: list[str], first_cells: Names, column: int) -> bool:
    """A1, A2 and their like name alleles in some tables, and samples or markers in others."""
    return bool(re.fullmatch(r"[aA]\d", header[column])) and _are_calls(first_cells[:, column].tolist() * 2)


def _are_calls(cells: list[str]) -> bool:
    """Markers that are numbered 1, 2, 3 look like calls too, but calls repeat or start at 0."""
    numbered = cells[:3] == ["1", "2", "3"][: max(2, len(cells))]
    return not numbered and all(map(_CALL.fullmatch, cells[:1000]))


def _without_header(reading: Reading) -> Layout:
    top = reading.top
    refuse_relationship_matrix(reading, [], top, 0)
    _require_names(reading, top.table(1)[:, 0])
    if reading.params.format == "markers-in-rows":
        raise reading.error("The samples have no ids.", "Add a header that names them.", top.line[0])
    markers = fields.usual(top.count) - 1
    reading.progress.note(f"{reading.source.name} has no header: its markers are numbered from 1.")
    return Layout(False, 0, [""], 0, np.arange(1, markers + 1).astype(str).astype(object))


def _require_names(reading: Reading, first_column: Names) -> None:
    if len(set(first_column)) < min(len(first_column) // 2, 5) and _are_calls(first_column.tolist()):
        raise reading.error(
            f"The first column holds calls ({examples(first_column)}), not ids.",
            "Add a first column with each sample's id: genpred never matches by the order of rows.",
        )


def _by_marker(reading: Reading, header: list[str], first_column: Names, placed: bool) -> bool:
    if reading.params.format in ("markers-in-rows", "samples-in-rows"):
        return reading.params.format == "markers-in-rows"
    across, down = pl.Series(header[1:], dtype=pl.String), as_series(first_column)
    individuals, markers = reading.expected.individuals, reading.expected.markers
    words = {word(name) for name in header[:4]}
    # Each clue speaks for markers in rows, then for samples in rows. The first that speaks for one side alone decides.
    clues = (
        (placed, False),
        (_known(across, individuals) or _known(down, markers), _known(down, individuals) or _known(across, markers)),
        (word(header[0]) in vocabulary.MARKER or bool(words & vocabulary.CHROMOSOME), False),
        (down.str.contains(_MARKER_NAME).all(), across.tail(100).str.contains(_MARKER_NAME).all()),
        (False, word(header[0]) in vocabulary.INDIVIDUAL),
        (across.is_in(as_series(individuals).implode()).any(), down.is_in(as_series(individuals).implode()).any()),
        (False, len(individuals) > 0 and not across.is_in(as_series(individuals).implode()).any()),
    )
    for by_marker, by_sample in clues:
        if by_marker != by_sample:
            return bool(by_marker)
    raise reading.error(
        f"It is not clear whether the rows ({examples(first_column)}) or the columns ({examples(header[1:])}) "
        "are the samples.",
        "Call the first column 'id' or 'marker', or set 'genotypes.format' to samples-in-rows or markers-in-rows.",
    )


def _known(names: pl.Series, expected: pl.Series | Names) -> bool:
    """Whether other files have any of these names. A plain count from 1 would match by chance."""
    counting = (names.cast(pl.Int64, strict=False).tail(100).diff().drop_nulls() == 1).sum() >= min(len(names), 100) - 1
    return not counting and bool(names.is_in(as_series(expected).implode()).any())
