"""Reads what the command and the real programs write."""

import re
from pathlib import Path

import numpy as np


def solutions(path="solutions", column=3):
    """By (trait, effect, level)."""
    rows = [line.split() for line in Path(path).read_text().splitlines()[1:] if line.strip()]
    return {tuple(map(int, row[:3])): float(row[column]) for row in rows}


def by_id(path="solutions.orig", column=4):
    """By (trait, effect, original id)."""
    rows = [line.split() for line in Path(path).read_text().splitlines()[1:]]
    return {(int(row[0]), int(row[1]), row[3]): float(row[column]) for row in rows}


def reml_log(path="blupf90.log"):
    """The estimates, their standard errors, and -2logL."""
    text = Path(path).read_text()

    def below(title):
        blocks = re.findall(rf"^(?:{title}).*\n((?: +[-\dN].*\n)+)", text, re.MULTILINE)
        return np.array(" ".join(blocks).split(), float)

    return below(r"(?:Genetic|Residual) variance"), below("SE for"), float(re.search(r"-2logL = *(\S+)", text)[1])


def edited(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))
    return path


def appended(path, *lines):
    Path(path).write_text("\n".join([Path(path).read_text(), *lines, ""]))
    return path
