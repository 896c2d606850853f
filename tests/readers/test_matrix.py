"""A matrix as R, pandas, spreadsheets and other programs write it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.readers.matrix import read_matrix


def read(directory, text):
    (directory / "matrix.txt").write_text(text)
    return read_matrix(directory / "matrix.txt", Findings())


def layouts(names, matrix):
    size, cells = len(names), matrix.astype(str)
    rows = [[name, *row] for name, row in zip(names, cells, strict=True)]
    lower = [[names[i], names[j], cells[i, j]] for i in range(size) for j in range(i + 1)]
    both = [[names[i], names[j], cells[i, j]] for i in range(size) for j in range(size)]
    yield from ([["", *names], *rows], [["id", *names], *rows], [names, *rows])
    yield [["id", *names[::-1]], *([row[0], *row[:0:-1]] for row in rows)]
    yield [["id", *names], *([*row[: i + 2], *["NA"] * (size - i - 1)] for i, row in enumerate(rows))]
    yield from (lower, both, [["id1", "id2", "value"], *lower], [row for row in lower if row[2] != "0.0"])
    yield [["", "Var1", "Var2", "Freq"], *([str(k + 1), *row] for k, row in enumerate(both))]
    yield from ([["", "", "0"], *both], [["level_0", "level_1", "0"], *both], [["a", "b", "0"], *lower])
    yield [["", "level_0", "level_1", "0"], *([str(k), *row] for k, row in enumerate(both))]
    if size > 4:
        yield [["", "id", *names], *([str(k), *row] for k, row in enumerate(rows))]
        yield from (rows, [names, *cells.tolist()])


@given(size=st.integers(2, 7), seed=st.integers(0, 99), numbered=st.booleans(), separator=st.sampled_from(",;\t"))
def test_every_layout_gives_the_same_matrix(tmp_path_factory, size, seed, numbered, separator):
    rng, directory = np.random.default_rng(seed), tmp_path_factory.mktemp("matrix")
    matrix = np.tril(rng.normal(size=(size, size)).round(5) * (rng.random((size, size)) < 0.7), -1)
    matrix = matrix + matrix.T + np.diag(1.25 + rng.integers(4, size=size))
    names = [f"{k + 7:03}" if numbered else f"L{k}" for k in rng.permutation(size)]
    for rows in layouts(names, matrix):
        text = "".join(separator.join(row) + "\n" for row in rows)
        found = read(directory, text.replace(".", ",") if separator == ";" else text)
        assert found.levels.names.to_list() == names, text
        assert_array_equal(found.values, matrix)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("a a 1\na b 0.5\n", 2, "no value for 'b' with itself"),
        ("a a 1\nb b 1\na b 0.5\nb a 0.4\n", 3, "asymmetric: 'a' with 'b' is 0.5, and the other way round it is 0.4"),
        ("a a 1\nb b 1\na a 1\n", 3, "a pair that came before"),
        ("a a 1\nb b x\nc c 1\nd d 1\n", 2, "'x' in column '3' is not a number"),
        ("id,a,b\na,1,inf\nb,0,1\n", 2, "'inf' in column 'b' is not a number"),
        ("id,a,b\na,1,NA\nb,NA,1\n", 2, "no value for 'a' with 'b'"),
        ("id,X1,X2,X3,X4\n" + "".join(f"{k},1,1,1,1\n" for k in "1234"), 2, "no column for '1', '2', '3' and 1 more"),
        ("id,a,b,c,d\n" + "".join(f"{k},1,1,1,1\n" for k in "abca"), 5, "'a' in column 'id' names a second row"),
        ("id,m1,m2,m3,m4,m5\na,0,1,2,1,0\nb,1,1,0,0,2\n", None, "no square matrix"),
        ("".join(f"L{k}" + " 0.5" * k + " 1\n" for k in range(6)), 2, "The rows are a triangle"),
        ("a b 0\nc c 1\nb b 1\n", 1, "no value for 'a' with itself"),
        ("id,a,b,c,d\n" + "".join(f"{k},1,1,1,1\n" for k in [*"abcd", "Total"]), None, "5 rows and.* 4 columns"),
        ("id,a,b,c,d,note\n" + "".join(f"{k},1,1,1,1,x\n" for k in "abcd"), None, "4 rows and.* 5 columns"),
        ("a,1\nb,2\nc,3\n", None, "no matrix"),
    ],
)
def test_faults_are_named(tmp_path, text, line, words):
    with pytest.raises(InputError, match=words) as raised:
        read(tmp_path, text)
    assert raised.value.line == line


def test_numbers_without_names_are_refused(tmp_path):
    matrix = np.random.default_rng(0).random((6, 6)).round(3)
    with pytest.raises(InputError, match="names on both sides"):
        read(tmp_path, "".join(" ".join(map(str, row)) + "\n" for row in matrix + matrix.T))


@pytest.mark.parametrize(("style", "most"), [(".4f", 5e-5), (".4g", 5e-4), (".3e", 5e-4), (".17g", 1e-6)])
def test_the_rounding_is_that_of_the_decimals_or_of_the_digits(tmp_path, style, most):
    z = np.random.default_rng(0).normal(size=(40, 30))
    matrix = z @ z.T / 30
    rows = (" ".join([f"L{k}", *(format(value, style) for value in row)]) for k, row in enumerate(matrix))
    found = read(tmp_path, "\n".join(rows))
    assert np.std(found.values - matrix) < found.rounding <= most
