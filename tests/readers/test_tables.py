import bz2
import gzip
import io
import lzma
import os
import threading
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.readers import limits, source
from genpred_cli.readers.delimited import read_table

CLEAN = "id,herd,y\n007,Mühle,12.5\nB2,a,-0.25\nC3,b,NA\nD4,a,0\n"
SPACED = "  id   herd \t y\n 007  Mühle  12.5\n  B2      a -0.25  \n  C3      b    NA\n  D4      a     0\n"


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(rows):
    def cell(value):
        return f'<c t="inlineStr"><is><t>{value}</t></is></c>' if isinstance(value, str) else f"<c><v>{value!r}</v></c>"

    office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = '<Relationships><Relationship Id="r1" Type="' + office + '/{}" Target="{}"/></Relationships>'
    data = "".join(f'<row r="{k}">{"".join(map(cell, row))}</row>' for k, row in enumerate(rows, 1))
    sheets = '<sheets><sheet name="Data" sheetId="1" r:id="r1"/></sheets>'
    return zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": link.format("officeDocument", "xl/workbook.xml"),
            "xl/workbook.xml": f'<workbook xmlns:r="{office}">{sheets}</workbook>',
            "xl/_rels/workbook.xml.rels": link.format("worksheet", "worksheets/sheet1.xml"),
            "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{data}</sheetData></worksheet>",
        }
    )


DIALECTS = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": SPACED.replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "runs of spaces": SPACED,
    "space after commas": CLEAN.replace(",", ", "),
    "quotes": '"' + CLEAN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "invisible spaces": CLEAN.replace("B2", "\u200bB2\xa0"),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"records.csv": CLEAN}),
    "xlsx": workbook([["id", "herd", "y"], ["007", "Mühle", 12.5], ["B2", "a", -0.25], ["C3", "b"], ["D4", "a", 0]]),
    "title": "Yields of 2024, all herds\n\n" + CLEAN,
    "title from a spreadsheet": "sep=,\nYields,,\nExported by,Ann,\n,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "comments": CLEAN.replace("B2", "# checked, twice, by Ann\nB2"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace("y,", "y"),
    "header in capitals": CLEAN.replace("id,herd,y", "ID , Herd,Y"),
    "R's short header": CLEAN.removeprefix("id,"),
    "other missing codes": CLEAN.replace("NA", "."),
}


@pytest.fixture
def read(tmp_path):
    def call(content, findings=None, **options):
        (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / "t.csv", findings or Findings(), ["y", "herd"], **options)

    return call


def assert_clean(table):
    assert table.text(1).tolist() == ["007", "B2", "C3", "D4"]
    assert table.text("herd").tolist() == ["Mühle", "a", "b", "a"]
    np.testing.assert_array_equal(table.numbers("y"), [12.5, -0.25, np.nan, 0])


@pytest.mark.parametrize("chunk", [7, 1 << 20])
@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_reads_as_the_clean_file(read, monkeypatch, dialect, chunk):
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    assert_clean(read(DIALECTS[dialect]))


def test_a_named_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[DIALECTS["gzip"]]).start()
    assert_clean(read_table(tmp_path / "pipe", Findings()))


@pytest.mark.parametrize("content", [CLEAN, CLEAN.partition("\n")[2]])
def test_given_columns_serve_with_and_without_a_header(read, content):
    assert_clean(read(content, columns=["id", "herd", "y"]))


def test_a_spreadsheet_keeps_all_digits_and_its_row_numbers(read):
    table = read(workbook([[], ["id", "y"], [276000890759568, 1.23456789012e-7], [7, 0.1]]))
    assert table.text("id").tolist() == ["276000890759568", "7"]
    assert table.numbers("y").tolist() == [1.23456789012e-7, 0.1]
    assert table.lines.tolist() == [3, 4]


def test_a_code_page_and_skipped_lines_are_reported(read):
    findings = Findings()
    read(b"Title\n" + DIALECTS["Windows-1252"], findings)
    assert "Windows-1252: line 3 has '007,Mühle" in findings.warnings[0]
    assert findings.entries[0].names[0].endswith("line 1")


def test_columns_by_number_do_not_lose_the_first_row(tmp_path):
    (tmp_path / "t").write_text("A1 2 3\nA2 4 5\n")
    with pytest.raises(InputError, match="looks like data"):
        read_table(tmp_path / "t", Findings(), ["3"])
    (tmp_path / "t").write_text("line 2023 2024\nA2 4 5\n")
    assert read_table(tmp_path / "t", Findings(), ["2024"]).numbers("2024").tolist() == [5]


def test_data_above_the_header_is_warned_of(read):
    read("A1,a,3\n" + CLEAN, findings := Findings())
    assert "look like data" in findings.warnings[0]


def test_lines_count_blank_rows_and_line_ends_in_cells(read):
    assert read('id,note,y\r\n\r\nA,"two\r\nlines",1\r\nB,x,2\r\n').lines.tolist() == [3, 5]


def test_missing_codes_match_as_text_and_as_numbers(read):
    table = read("id,y\nA,-999.0\nB,n/a\nC,0\nD,nan\nE,-9\n")
    np.testing.assert_array_equal(table.numbers("y", ["-999", "n/a"]), [np.nan, np.nan, 0, np.nan, -9])


def test_classes_are_sorted_as_text_and_combine(read):
    codes, levels = read("id,herd,y\nA,10,x\nB,9,x\nC,NA,x\nD,10,x\n").classes("herd", "y")
    assert (codes.tolist(), levels.tolist()) == ([0, 1, -1, 0], ["10:x", "9:x"])


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        (CLEAN.replace("-0.25", "12.3*"), 3, ["'12.3*'", "'y'", "data.missing"]),
        (CLEAN.replace("-0.25", "inf"), 3, ["'inf'"]),
        (CLEAN.replace("-0.25", "#DIV/0!"), 3, ["'#DIV/0!'"]),
        (CLEAN.replace(",-0.25", ""), 3, ["B2 | a", "2 fields, not 3", "'y'"]),
        (CLEAN.replace("-0.25", "-0,25"), 3, ["4 fields, not 3", "'25'"]),
        (CLEAN.replace("-0.25", '"1,234.5"'), 3, ["'1,234.5'", "thousands"]),
        ('id,y\nA,"1,234"\nB,987\n', 2, ["'1,234'", "thousands"]),
        ("id;y;x\nA;1.234;0,5\nB;987;1\n", 2, ["'1.234'", "thousands"]),
        ("id\ty\tx\nA\t1.234\t0,5\nB\t2.345\t1\n", 2, ["'1.234'", "thousands"]),
        ("id;y\nA;1.234\nB;987\n", 2, ["'1.234'", "thousands"]),
        ("id;y\nA;1,234\nB;987\n", 2, ["'1,234'", "thousands"]),
        ("id y\nA 12.345\nB 987\n", 2, ["'12.345'", "thousands"]),
        ("id;y\nA;1,5\nB;2,5\nC;3.5\n", 4, ["'3.5'", "decimal mark"]),
        ('id,y,note\nA,1,"\nB,2,x\nC,3,"\nD,4,x\n', 2, ["quote"]),
        ("id,y,y\nA,1,2\n", None, ["Several columns"]),
        ("id,yy\nA,1\n", None, ["no column 'y'", "Did you mean 'yy'"]),
        ("1 2.5\n2 3.5\n", 1, ["data.columns"]),
        ("id,y\n", None, ["no rows"]),
        (" \n", None, ["empty"]),
        (DIALECTS["gzip"][:-9], None, ["cut short"]),
        (DIALECTS["UTF-16"][:-1], None, ["cut short"]),
        (zipped({"a.csv": "", "b.csv": ""}), None, ["'a.csv', 'b.csv'"]),
        (zipped({"[Content_Types].xml": ""}), None, ["spreadsheet"]),
        (bytes(range(256)), None, ["not a text file"]),
    ],
)
def test_a_fault_is_named_with_its_line(read, content, line, words):
    with pytest.raises(InputError) as caught:
        read(content).numbers("y", missing=())
    assert caught.value.line == line
    assert all(word in str(caught.value) for word in ["t.csv", *words]), caught.value


@pytest.mark.parametrize("cells", ["1.234 2.345 999", "1.234 987.000", "1.234 0.123 987", "1.234 12", "321.234 987"])
def test_three_decimals_are_no_thousands(read, cells):
    table = read("id;y\n" + "".join(f"A;{cell}\n" for cell in cells.split()))
    assert table.numbers("y").tolist() == list(map(float, cells.split()))


def test_a_number_is_no_position_where_columns_are_called_by_numbers(read):
    assert read("id,y,2012\nA,1,2\n").find("2") == "y"
    with pytest.raises(InputError, match="no column '3'"):
        read("id,y,1,2,4\nA,1,2,3,4\n").find("3")


def test_a_row_that_is_commented_out_without_a_space_is_warned_of(read):
    assert read(CLEAN.replace("B2", "#B2"), findings := Findings()).text("id")[1] == "#B2"
    assert "line 3: the row that starts with '#B2' was read as data" in findings.warnings[0]
    read("id,y\n#1,2\n#2,3\n", findings := Findings())
    assert not findings.warnings


def test_a_negative_weight(read):
    with pytest.raises(InputError, match="line 3: '-1' in column 'y' is a negative weight"):
        read("id,y\nA,1\nB,-1\n").weights("y")


def test_a_missing_file_and_a_directory(read, tmp_path):
    read(CLEAN)
    with pytest.raises(InputError, match=r"Did you mean 't\.csv'"):
        read_table(tmp_path / "tt.csv", Findings())
    with pytest.raises(InputError, match="directory"):
        read_table(tmp_path, Findings())


@pytest.mark.parametrize(("module", "limit"), [(limits, "ROWS"), (limits, "COLUMNS"), (source, "LINE_BYTES")])
def test_limits_are_refused_by_name(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match="limit"):
        read(CLEAN + "a long last line")


CELL = st.text('ab,;"\t |#é0.', min_size=1, max_size=6).map(lambda text: f"<{text}>")


@given(st.lists(st.tuples(CELL, CELL), min_size=1, max_size=8), st.sampled_from(",;\t "))
def test_any_text_survives_quoting(tmp_path, rows, separator):
    lines = [separator.join('"' + cell.replace('"', '""') + '"' for cell in row) for row in [("a", "b"), *rows]]
    (tmp_path / "t").write_text("\n".join(lines))
    table = read_table(tmp_path / "t", Findings(), ["a", "b"])
    assert table.cells.rows() == rows
