"""Numeric genotype tables, with samples or markers in rows, and PLINK's .raw, which is one of them."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from genpred_cli.arrays import Names
from genpred_cli.readers import vocabulary
from genpred_cli.readers.fields import Rows
from genpred_cli.readers.genotypes.coding import Decoder
from genpred_cli.readers.genotypes.layout import Layout, table_layout
from genpred_cli.readers.genotypes.numbers import parse_numbers
from genpred_cli.readers.genotypes.reading import Reading, call_place, checked_samples, describe_markers, parse_rows
from genpred_cli.readers.panel import Panel

RAW_HEADER = ["fid", "iid", "pat", "mat", "sex", "phenotype"]
_RAW_MARKER = re.compile(r"(.*?)(?:_([^_(]*)(?:\(/(.*)\))?)?")  # name_A, or name_A(/G) with the other allele
_DETAILS = {
    "chromosome": vocabulary.CHROMOSOME,
    "position": vocabulary.POSITION,
    "centimorgans": {"cm"},
    "counted": vocabulary.COUNTED,
    "other": vocabulary.OTHER,
}


def read_numeric_table(reading: Reading) -> Panel:
    layout = table_layout(reading)
    reading.progress.note(f"Each row of {reading.source.name} is a {'marker' if layout.by_marker else 'sample'}.")
    return _read(reading, layout, reading.params.coding)


def read_raw(reading: Reading) -> Panel:
    header = reading.top.fields(0)[: reading.top.filled[0]]
    if len(header) <= len(RAW_HEADER):
        raise reading.error("The header has no markers.", "A .raw file is written by 'plink --recode A'.", 1)
    matches = filter(None, map(_RAW_MARKER.fullmatch, header[len(RAW_HEADER) :]))
    parts: Names = np.array([match.groups("") for match in matches], dtype=np.object_)
    if "HET" in parts[:, 1]:
        remedy = "Write the file with 'plink --recode A', not AD."
        raise reading.error("The file has _HET columns, which are not dosages.", remedy, reading.top.line[0])
    panel = _read(reading, Layout(False, int(reading.top.line[0]), header[:6], 1, parts[:, 0]), "dosage")
    alleles = np.where(parts[:, 1:] == "0", "", parts[:, 1:])
    return replace(panel, markers=replace(panel.markers, counted=alleles[:, 0], other=alleles[:, 1]), coding=None)


def _read(reading: Reading, layout: Layout, coding: str | None) -> Panel:
    file, width = reading.source.name, len(layout.columns)
    if layout.by_marker:
        checked_samples(layout.columns, layout.header_line, file)
    decoder = Decoder(reading, reading.store(layout.header_line, width, layout.by_marker), coding)
    leading_cells, lines = [], []
    for rows, cells in reading.blocks(layout.header_line, reading.separator, len(layout.leading)):
        values = np.empty((len(rows), width), np.float32)
        faults = parse_rows(rows, parse_numbers, (reading.separator, decoder.missing_words), values)
        reading.check_lengths(rows, faults, reading.separator, width)
        decoder.add(values, partial(_locate, reading, layout, rows, cells))
        leading_cells.append(cells)
        lines.append(rows.line.copy())
    cells = np.concatenate(leading_cells)
    names = np.full(len(cells), "", object) if layout.name_column is None else cells[:, layout.name_column]
    if layout.by_marker:
        samples = layout.columns
        markers = describe_markers(reading.findings, names, **_details(layout, cells))
    else:
        samples = checked_samples(names, np.concatenate(lines), file)
        markers = describe_markers(reading.findings, layout.columns)
    return reading.panel(samples, markers, *decoder.finish())


def _details(layout: Layout, cells: Names) -> dict[str, Names]:
    words = [vocabulary.word(name) for name in layout.leading]
    details = {key: cells[:, k] for key, known in _DETAILS.items() for k, word in enumerate(words) if word in known}
    return {key: values for key, values in details.items() if key != "counted" or "other" in details}


def _locate(reading: Reading, layout: Layout, rows: Rows, cells: Names, row: int, column: int) -> tuple[str, int]:
    name = " ".join(cells[row, :3]) if layout.name_column is None else cells[row, layout.name_column]
    marker, sample = (name, layout.columns[column])[:: 1 if layout.by_marker else -1]
    return call_place(rows.remaining(row, reading.separator)[column], marker, sample), int(rows.line[row])
