"""Files with a number per marker: allele frequencies and weights.

Such a file names its markers, in any order, or is one column in the order of the genotype file.
"""

from pathlib import Path

import numpy as np
import polars as pl

from genpred_cli.arrays import Floats, Ints, Names
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.readers import vocabulary
from genpred_cli.readers.delimited import Delimited
from genpred_cli.readers.identifiers import as_series, index_in
from genpred_cli.readers.panel import Markers
from genpred_cli.readers.table import Table
from genpred_cli.readers.vocabulary import word
from genpred_cli.wording import counted, examples

_FREQUENCY = ("frequency", "freq", "altfreqs", "af", "maf", "p")
_WEIGHT = ("weight", "weights", "variance", "w")


def read_frequencies(path: Path, markers: Markers, kept: Ints, findings: Findings) -> Floats:
    """Of the counted allele, for the `kept` markers. Where the file names the other allele, it is 1 - p."""
    table, column = _rows_of_markers(path, markers, kept, _FREQUENCY, findings)
    values = table.numbers(column)
    table.reject(~((values >= 0) & (values <= 1)), column, "is not a frequency", "Give a number from 0 to 1.")
    allele_column = next((name for name in table.columns if word(name) in vocabulary.COUNTED), None)
    if allele_column is None:
        return values
    alleles, counted = table.series(allele_column).fill_null("").to_numpy(), markers.counted[kept]
    swapped = (alleles != counted) & (alleles != "") & (counted != "")
    foreign = swapped & (alleles != markers.other[kept]) & (markers.other[kept] != "")
    table.reject(foreign, allele_column, "is not an allele of that marker", "Name the alleles as the genotypes do.")
    return np.where(swapped, 1 - values, values)


def read_weights(path: Path, markers: Markers, kept: Ints, findings: Findings) -> Floats:
    table, column = _rows_of_markers(path, markers, kept, _WEIGHT, findings)
    values = table.numbers(column)
    table.reject(~(values >= 0), column, "is not a weight", "Give a number that is not negative.")
    if not values.any():
        raise InputError("All weights are zero.", "Give relative variances of the markers.", table.file)
    return values


def _rows_of_markers(
    path: Path, markers: Markers, kept: Ints, titles: tuple[str, ...], findings: Findings
) -> tuple[Table, str]:
    """A row for each kept marker, and the column of its value."""
    text = Delimited(path, findings)
    header = text.best_row(lambda cells: len(set(map(word, cells)) & {*titles, *vocabulary.MARKER}))
    first = text.rows.fields(0)
    if header is None and not any(map(str.isdigit, first[text.rows.filled[0] - 1])):
        header = 0
    table = text.without_header() if header is None else text.with_header(header)
    if len(table.columns) == 1:
        if len(table) != len(markers):
            problem = f"The file has {counted(len(table), 'value')}, and the genotypes have {len(markers):,} markers."
            raise InputError(problem, "Give one value per marker, or put the markers' names before them.", table.file)
        return table.take(kept), table.columns[0]
    name_column = _column(table, (*sorted(vocabulary.MARKER), "id"), 0)
    rows = _rows(table, name_column, markers.names[kept])
    _warn_of_ranks(table.series(name_column), as_series(markers.names[kept]), table.file, findings)
    return table.take(rows), _column(table, titles, 1)


def _warn_of_ranks(listed: pl.Series, wanted: pl.Series, file: str, findings: Findings) -> None:
    """Markers of one name are m, m#2 and so on by their order, which may differ in the file that gave the values."""
    stems = listed.str.extract(r"^(.*)#\d+$").drop_nulls()
    repeated = stems.filter(stems.is_in(listed.implode())).implode()
    doubtful = wanted.filter(wanted.str.replace(r"#\d+$", "").is_in(repeated)).to_numpy()
    if len(doubtful):
        findings.warn(
            f"{file}: only their order tells {counted(len(doubtful), 'marker')} ({examples(doubtful)}) from others of "
            "the same name. If the values come from another genotype file, give each marker a name of its own."
        )


def _column(table: Table, titles: tuple[str, ...], position: int) -> str:
    found = [name for title in titles for name in table.columns if word(name) == title]
    other_things = {*_FREQUENCY, *_WEIGHT, *vocabulary.MARKER_DETAILS}
    if not found and position and (len(table.columns) > 2 or word(table.columns[position]) in other_things):
        raise InputError(f"No column is called '{titles[0]}'.", "Name the columns in a header.", table.file)
    return found[0] if found else table.columns[position]


def _rows(table: Table, name_column: str, wanted: Names) -> Ints:
    names = table.series(name_column)
    table.reject(~names.is_first_distinct().to_numpy(), name_column, "comes twice", "Keep one row per marker.")
    rows = index_in(as_series(wanted), names)
    if (rows < 0).any():
        problem = f"There is no row for the marker {examples(wanted[rows < 0])}."
        remedy = f"Every marker needs a value. The file names {examples(names.to_numpy())}."
        raise InputError(problem, remedy, table.file)
    return rows
