"""A parameter file of renumf90 or blupf90, cut into keywords with the lines of values below them.

Keywords mark the sections, so it does not matter whether an empty value has its blank line.
"""

import os
import re
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from genpred_cli.arrays import Floats
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.readers.source import Source, missing_file

COMMON = ("DATAFILE", "WEIGHT(S)", "FILE", "(CO)VARIANCES")
BLUPF90 = (
    *("NUMBER_OF_TRAITS", "NUMBER_OF_EFFECTS", "OBSERVATION(S)", "EFFECTS", "RANDOM_RESIDUAL"),
    *("RANDOM_GROUP", "RANDOM_TYPE"),
)
RENUMF90 = (
    *("COMBINE", "SKIP_HEADER", "TRAITS", "FIELDS_PASSED", "RESIDUAL_VARIANCE", "EFFECT", "NESTED"),
    *("FIXED_REGRESSION", "RANDOM", "OPTIONAL", "FILE_POS", "SNP_FILE", "PLINK_FILE", "PED_DEPTH", "GEN_INT"),
    *("REC_SEX", "UPG_TYPE", "INBREEDING", "RANDOM_REGRESSION", "RR_POSITION"),
    *("(CO)VARIANCES_PE", "(CO)VARIANCES_MPE"),
)
KEYWORDS = (*COMMON, *BLUPF90, *RENUMF90)
_SPELLINGS = {
    "RANDOM_RESIDUAL_VALUES": "RANDOM_RESIDUAL",
    "RESIDUAL_VARIANCES": "RESIDUAL_VARIANCE",
    "FIELDS_PASSED_TO_OUTPUT": "FIELDS_PASSED",
}
_NAMING_A_FILE = ("DATAFILE", "FILE", "SNP_FILE", "PLINK_FILE")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?")
_WORD = re.compile(r"""  "([^"]+)" | '([^']+)' | ([^\s,]+)  """, re.VERBOSE)
_MOST_LINES = 100_000


@dataclass(frozen=True)
class Line:
    """The words of one line, without its comment. `owner` is the keyword or option that they belong to."""

    file: str
    number: int
    words: tuple[str, ...]
    owner: str = ""

    @property
    def text(self) -> str:
        return " ".join(self.words)[:80]

    def error(self, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, self.file, self.number)

    def say(self, message: str) -> str:
        return f"{self.file}, line {self.number}: {message}"

    def split(self) -> tuple[list[float], tuple[str, ...]]:
        """The numbers at the start, and the words after them."""
        count = next((k for k, word in enumerate(self.words) if not _NUMBER.fullmatch(word)), len(self.words))
        numbers = [float(word.lower().replace("d", "e")) for word in self.words[:count]]
        if not np.isfinite(numbers).all():
            raise self.error(f"'{self.text}' has a number that is too large.", "Correct it.")
        return numbers, self.words[count:]

    def numbers(self, what: str, *counts: int) -> list[float]:
        """As in Fortran, words after the numbers are a remark. Without `counts`, any number but none will do."""
        numbers, _ = self.split()
        if len(numbers) not in counts if counts else not numbers:
            found = f"'{self.text}'" if self.words else "nothing"
            raise self.error(f"{self.owner} has {found}, but needs {what}.", "Correct this line.")
        return numbers

    def integers(self, what: str, *counts: int) -> tuple[int, ...]:
        numbers = self.numbers(what, *counts)
        if any(not 0 <= number < 2**31 or number % 1 for number in numbers):
            problem = f"{self.owner} has '{self.text}', but needs {what}."
            raise self.error(problem, "Write whole numbers that are not negative, and below 2,147,483,648.")
        return tuple(map(int, numbers))

    def path(self, word: int = 0, suffix: str = "") -> Path:
        """Of a file that exists."""
        if len(self.words) <= word:
            raise self.error(f"{self.owner} needs the name of a file.", "Add the name.")
        path = Path(self.words[word] + suffix)
        try:
            path.stat()
        except (OSError, ValueError):
            hint = missing_file(path).remedy
            remedy = "Paths are relative to the working directory, as in BLUPF90."
            if os.path.exists(Path(self.file).parent / path):  # noqa: PTH110  (pathlib's fails on a long name)
                remedy += f" It is beside the parameter file: run the job in {Path(self.file).parent}."
            elif hint.endswith("?"):
                remedy = f"{hint} {remedy}"
            raise self.error(f"There is no file '{str(path)[:200]}' for {self.owner}.", remedy) from None
        return path.absolute() if str(path) == "-" else path


@dataclass(frozen=True)
class Section:
    head: Line  # the keyword's own line, with the words after the keyword
    lines: list[Line] = field(default_factory=list)

    @property
    def keyword(self) -> str:
        return self.head.owner

    def values(self, most: int = 1) -> list[Line]:
        if len(self.lines) > most:
            raise stray(self.lines[most])
        return self.lines

    def value(self) -> Line:
        if not self.values():
            beside = f", only '{self.head.text}' beside it" if self.head.words else ""
            problem = f"{self.keyword} has no value below it{beside}."
            raise self.head.error(problem, "Write the value on the line after the keyword.")
        return self.lines[0]

    def matrix(self, size: int, order: str) -> Floats:
        """Row by row, over any number of lines. `order` tells what the rows are."""
        numbers: list[float] = []
        for line in self.lines:
            row, _ = line.split()
            if not row:
                raise stray(line)
            numbers += row
        if len(numbers) != size**2:
            problem = f"{self.keyword} has {len(numbers)} numbers, but the model needs {size} x {size}."
            raise self.head.error(problem, f"Write the whole matrix, with decimal points, and with {order}.")
        return np.reshape(numbers, (size, size))


@dataclass(frozen=True)
class ParameterFile:
    name: str
    sections: list[Section]
    options: list[Line]  # each is owned by `OPTION name`, and has the words after that


class Block:
    """Sections among which no keyword comes twice: the head of the file, or one effect."""

    def __init__(self, sections: list[Section], start: Line, name: str) -> None:
        self._start, self._name = start, name
        self._sections: dict[str, Section] = {}
        for section in sections:
            if (first := self._sections.setdefault(section.keyword, section)) is not section:
                problem = f"{section.keyword} comes a second time in {name}, after line {first.head.number}."
                raise section.head.error(problem, "Remove one, or add the keyword that is missing between them.")

    def take(self, keyword: str) -> Section | None:
        return self._sections.pop(keyword, None)

    def need(self, keyword: str) -> Section:
        if (section := self.take(keyword)) is None:
            problem = f"{keyword} is missing from {self._name}."
            raise self._start.error(problem, "Add it in capitals on a line of its own, with its value below.")
        return section

    def pass_over(self, *keywords: str) -> None:
        """Keywords that change no result. A second line below one is still an error, as it may be a misspelt one."""
        for section in filter(None, map(self.take, keywords)):
            section.values()

    def finish(self, remedy: str) -> None:
        """Whatever has not been taken has no meaning here."""
        for section in self._sections.values():
            raise section.head.error(f"{section.keyword} does not apply to {self._name}.", remedy)


def blocks(sections: list[Section], keyword: str) -> list[list[Section]]:
    """Those before the first `keyword`, and then each run that starts with one."""
    runs: list[list[Section]] = [[]]
    for section in sections:
        if section.keyword == keyword:
            runs.append([])
        runs[-1].append(section)
    return runs


def stray(line: Line) -> InputError:
    near = get_close_matches(line.words[0].upper(), KEYWORDS, 1, 0.75)
    remedy = f"Did you mean the keyword {near[0]}?" if near else "Remove it, or make it a comment with #."
    return line.error(f"'{line.text}' is neither a keyword nor a value of {line.owner}.", remedy)


def lines_of(source: Source) -> list[Line]:
    """Those with any word."""
    lines = []
    for first, chunk in source.chunks():
        if first > _MOST_LINES:
            raise InputError("This is too long for a parameter file.", "Is it the right file?", source.name)
        for number, text in enumerate(chunk.decode().split("\n"), first):
            if words := tuple("".join(match) for match in _WORD.findall(text.partition("#")[0].strip("\x1a"))):
                lines.append(Line(source.name, number, words))
    return lines


def cut(name: str, lines: list[Line], findings: Findings) -> ParameterFile:
    sections: list[Section] = []
    options: list[Line] = []
    if any(line.words[0] == "model:" for line in lines):
        raise InputError("This is a genpred parameter file.", "Run it with 'genpred sssnp' or 'genpred mrr'.", name)
    for line in lines:
        first = line.words[0].partition(":")[0]
        keyword = _SPELLINGS.get(first, first)
        names_a_file = sections and sections[-1].keyword in _NAMING_A_FILE and not sections[-1].lines
        if keyword in KEYWORDS:
            sections.append(Section(replace(line, words=line.words[1:], owner=keyword)))
        elif keyword == "OPTION":
            options.append(replace(line, words=line.words[2:], owner=" ".join(line.words[:2])))
        elif len(line.words) > 1 and not names_a_file and get_close_matches(first.upper(), ["OPTION"], 1, 0.8):
            findings.warn(line.say(f"'{line.text}' was ignored, as BLUPF90 ignores it. Did you mean OPTION?"))
        elif sections:
            sections[-1].lines.append(replace(line, owner=sections[-1].keyword))
        elif get_close_matches(first.upper(), KEYWORDS, 1, 0.75):
            raise stray(replace(line, owner="one"))
        else:
            findings.warn(f"{name}: the text above the first keyword was ignored. Make it a comment with #.")
    if not sections:
        problem = "This is no parameter file of renumf90 or blupf90: it has none of their keywords."
        raise InputError(problem, "Such a file starts with DATAFILE. For a YAML file, use 'genpred sssnp'.", name)
    return ParameterFile(name, sections, options)
