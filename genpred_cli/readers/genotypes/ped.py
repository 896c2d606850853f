"""PLINK text files: markers in the .map; in the .ped, six columns about a sample and then two alleles per marker.

As in PLINK, the rarer allele is counted, and the two alleles may be written as one field (AC).
PLINK has only 0 for a missing allele. Others write N, - or ., which may also be alleles: the calls show which.
"""

from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Bytes, Ints, Names
from genpred_cli.genotypes.in_place import compact, swap_alleles
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.genotypes.packing import MISSING
from genpred_cli.machine import jit
from genpred_cli.readers import fields
from genpred_cli.readers.delimited import Delimited
from genpred_cli.readers.fields import BLANKS, Rows, next_field
from genpred_cli.readers.genotypes.bed import companion
from genpred_cli.readers.genotypes.numbers import ZERO, is_word, only_separators
from genpred_cli.readers.genotypes.reading import WRONG_LENGTH, Reading, checked_samples, describe_markers
from genpred_cli.readers.panel import Panel
from genpred_cli.wording import counted, examples

_LEADING = 6
_BLOCK = 128  # markers
_CODES = "-N."  # missing by default. Each has a bit for being met at a marker, and one for being met beside an allele.
_BIT = np.zeros(256, np.uint8)
_BIT[list(_CODES.encode())] = 1, 2, 4
_DASH, _BESIDE = 1, 3  # the bit of -, and the shift to the second bits


@dataclass(frozen=True)
class _Parsed:
    samples: Names
    matrix: Genotypes  # the copies of each marker's second allele
    alleles: Names  # markers x the first three alleles met, or ""
    codes_met: Bytes


def read_ped(reading: Reading) -> Panel:
    table = Delimited(companion(reading.params.file, ".map"), reading.findings, BLANKS).without_header()
    if len(table.columns) not in (3, 4):
        remedy = "Its columns are chromosome, marker, centimorgans (optional) and position."
        raise reading.error(f"{table.file} has {len(table.columns)} columns.", remedy)
    parsed = _parse(reading, np.zeros(len(table), np.uint8))
    as_alleles = _codes_that_are_alleles(parsed) * np.uint8(not reading.params.missing)
    if as_alleles.any():
        del parsed  # before the second matrix is made
        parsed = _parse(reading, as_alleles)
    samples, matrix, alleles = parsed.samples, parsed.matrix, parsed.alleles
    mean = matrix.marker_statistics().mean
    commoner = (mean > 1) | ((mean == 1) & (alleles[:, 1] > alleles[:, 0]))
    swap_alleles(matrix, commoner, 2)
    alleles[commoner, :2] = alleles[commoner, 1::-1]
    markers = describe_markers(
        reading.findings,
        table.text(2),
        counted=alleles[:, 1],
        other=alleles[:, 0],
        chromosome=table.text(1),
        position=table.text(len(table.columns)),
        **({"centimorgans": table.text(3)} if len(table.columns) == 4 else {}),
    )
    if len(names := markers.names[as_alleles > 0]):
        reading.findings.add("marker", names, "has -, N or . as an allele", "kept")
        reading.findings.warn(
            f"{reading.source.name}: at {counted(len(names), 'marker')} ({examples(names)}), -, N or . was read as an "
            "allele, as PLINK reads it. If it stands for a missing call there, add it to 'genotypes.missing'."
        )
    kept = alleles[:, 2] == ""
    matrix = compact(matrix, np.arange(len(samples)), np.flatnonzero(kept))
    return reading.panel(samples, reading.biallelic(markers, kept), matrix)


def _parse(reading: Reading, as_alleles: Bytes) -> _Parsed:
    """`as_alleles` has, per marker, the bits of the codes that are alleles there."""
    count = len(as_alleles)
    first = fields.split(reading.head, BLANKS)
    joined = len(first) > 0 and first.count[0] == _LEADING + count and len(first.fields(0)[-1]) == 2
    missing = np.frombuffer("\n".join([*(reading.params.missing or _CODES), "0", ""]).encode(), np.uint8)
    store = reading.store(0, count, by_marker=False)
    keys = np.zeros((count, 3), np.int64)  # hashes of the first three alleles met at each marker
    letters = np.full((3, count), ZERO, np.uint8)  # the same, where they are single letters
    alleles = np.full((count, 3), "", dtype=object)
    places = np.empty((keys.size, 4), np.int64)
    met = np.zeros(count, np.uint8)
    names, lines = [], []
    for rows, cells in reading.blocks(0, BLANKS, _LEADING):
        calls, faults = np.empty((len(rows), count), np.uint8), np.zeros(len(rows), np.int64)
        new = _parse_alleles(
            rows.text, rows.rest, rows.end, faults, joined, missing, as_alleles, met, keys, letters, places, calls
        )
        reading.check_lengths(rows, faults, BLANKS, count if joined else 2 * count)
        _name_new_alleles(rows, places[:new], alleles)
        store.add_calls(calls)
        names.append(cells[:, 1])
        lines.append(rows.line.copy())
    samples = checked_samples(np.concatenate(names), np.concatenate(lines), reading.source.name)
    return _Parsed(samples, store.matrix(), alleles, met)


def _codes_that_are_alleles(parsed: _Parsed) -> Bytes:
    """Only at a marker with one other allele can a code be the second. At one with two, it shows the file's custom.

    There it is an allele if the file never uses it for a missing call, or if it shares a call with the other allele.
    That is enough for -, the usual deletion. N and . need both.
    """
    others = (parsed.alleles != "").sum(axis=1)
    met, beside = parsed.codes_met % (1 << _BESIDE), parsed.codes_met >> _BESIDE
    never_missing = met & ~np.bitwise_or.reduce(met[others > 1])
    bits = (never_missing & beside) | ((never_missing | beside) & _DASH)
    return np.where(others == 1, bits, 0).astype(np.uint8)


def _name_new_alleles(rows: Rows, places: Ints, alleles: Names) -> None:
    text = rows.text.data
    for marker, slot, start, stop in zip(*places.T.tolist(), strict=True):
        alleles[marker, slot] = str(text[start:stop], errors="replace")


@jit.kernel
def _parse_alleles(
    text: Bytes,
    rest: Ints,
    end: Ints,
    faults: Ints,
    joined: bool,
    missing: Bytes,
    as_alleles: Bytes,
    met: Bytes,
    keys: Ints,
    letters: Bytes,
    places: Ints,
    calls: Bytes,
) -> int:
    """Count each marker's second allele. Returns how many alleles were new; `places` says where each stands."""
    new = 0
    for row in range(len(rest)):
        line, out = text[rest[row] : end[row] + 1], calls[row]
        at, start, stop, more, whole = 0, 0, 0, True, True
        done = 0
        for marker in range(len(out)):
            if marker % _BLOCK == 0 and more and not joined and at + 4 * _BLOCK < len(line) - 1:
                block = slice(marker, marker + _BLOCK)
                if _known_letters(line[at : at + 4 * _BLOCK], letters[0, block], letters[1, block], out[block]):
                    at, done = at + 4 * len(out[block]), marker + _BLOCK
            if marker < done:
                continue
            copies = codes = 0
            for half in range(2):
                if joined and half:
                    start, stop = start + 1, stop + 1
                elif not more:
                    whole = False
                else:
                    start, stop, at, more = next_field(line, at, BLANKS)
                    whole &= stop - start == 2 if joined else stop > start
                    stop -= joined
                if not whole:
                    break
                key = np.int64(line[start])
                for k in range(start + 1, stop):
                    key = (key * 1099511628211 + line[k]) | 1 << 62
                if key == keys[marker, 0] or key == keys[marker, 1]:
                    copies += key == keys[marker, 1]
                elif is_word(line, start, stop, missing) and not as_alleles[marker] & _BIT[line[start]]:
                    copies += MISSING
                    codes |= _BIT[line[start]]
                elif keys[marker, 2] == 0:
                    slot = (keys[marker, 0] != 0) + (keys[marker, 1] != 0)
                    keys[marker, slot] = key
                    letters[slot, marker] = key if stop == start + 1 else ZERO
                    places[new, 0], places[new, 1] = marker, slot
                    places[new, 2], places[new, 3] = rest[row] + start, rest[row] + stop
                    new += 1
                    copies += slot
            if codes:
                met[marker] |= codes | (codes << _BESIDE if copies < 2 * MISSING else 0)
            out[marker] = min(copies, MISSING)
        if not whole or not only_separators(line, at, BLANKS):
            faults[row] = WRONG_LENGTH
    return new


@jit.kernel
def _known_letters(text: Bytes, first: Bytes, second: Bytes, calls: Bytes) -> bool:
    """A short cut in vector instructions. It holds if all calls are like `A C` or `0 0`, with one blank after each."""
    known = True
    for k in range(len(calls)):
        a, b = text[4 * k], text[4 * k + 2]
        known &= (text[4 * k + 1] <= BLANKS) & (text[4 * k + 3] <= BLANKS)
        known &= ((a == first[k]) | (a == second[k]) | (a == ZERO)) & ((b == first[k]) | (b == second[k]) | (b == ZERO))
        calls[k] = MISSING if (a == ZERO) | (b == ZERO) else (a == second[k]) + (b == second[k])
    return known
