"""PLINK text files: markers in the .map; in the .ped, six columns about a sample and then two alleles per marker.

As in PLINK, the rarer allele is counted, and the two alleles may be written as one field (AC).
"""

import numpy as np

from genpred_cli.arrays import Bytes, Ints, Names
from genpred_cli.genotypes.in_place import compact, swap_alleles
from genpred_cli.genotypes.packing import MISSING
from genpred_cli.machine import jit
from genpred_cli.readers import fields
from genpred_cli.readers.delimited import Delimited
from genpred_cli.readers.fields import BLANKS, Rows, next_field
from genpred_cli.readers.genotypes.bed import companion
from genpred_cli.readers.genotypes.numbers import ZERO, is_word, only_separators
from genpred_cli.readers.genotypes.reading import WRONG_LENGTH, Reading, checked_samples, describe_markers
from genpred_cli.readers.panel import Panel

_LEADING = 6
_BLOCK = 128  # markers


def read_ped(reading: Reading) -> Panel:
    table = Delimited(companion(reading.params.file, ".map"), reading.findings, BLANKS).without_header()
    if len(table.columns) not in (3, 4):
        remedy = "Its columns are chromosome, marker, centimorgans (optional) and position."
        raise reading.error(f"{table.file} has {len(table.columns)} columns.", remedy)
    count = len(table)
    first = fields.split(reading.head, BLANKS)
    joined = len(first) > 0 and first.count[0] == _LEADING + count and len(first.fields(0)[-1]) == 2
    missing = "\n".join([*(reading.params.missing or ("0", "N", "-", ".")), "0", ""])
    missing_words = np.frombuffer(missing.encode(), np.uint8)
    store = reading.store(0, count, by_marker=False)
    keys = np.zeros((count, 3), np.int64)  # hashes of the first three alleles met at each marker
    letters = np.full((3, count), ZERO, np.uint8)  # the same, where they are single letters
    alleles = np.full((count, 3), "", dtype=object)
    places = np.empty((keys.size, 4), np.int64)
    names, lines = [], []
    for rows, cells in reading.blocks(0, BLANKS, _LEADING):
        calls, faults = np.empty((len(rows), count), np.uint8), np.zeros(len(rows), np.int64)
        new = _parse_alleles(
            rows.text, rows.rest, rows.end, faults, joined, missing_words, keys, letters, places, calls
        )
        reading.check_lengths(rows, faults, BLANKS, count if joined else 2 * count)
        _name_new_alleles(rows, places[:new], alleles)
        store.add_calls(calls)
        names.append(cells[:, 1])
        lines.append(rows.line.copy())
    samples = checked_samples(np.concatenate(names), np.concatenate(lines), reading.source.name)
    matrix = store.matrix()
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
    kept = keys[:, 2] == 0
    matrix = compact(matrix, np.arange(len(samples)), np.flatnonzero(kept))
    return reading.panel(samples, reading.biallelic(markers, kept), matrix)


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
            copies = 0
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
                elif is_word(line, start, stop, missing):
                    copies += MISSING
                elif keys[marker, 2] == 0:
                    slot = (keys[marker, 0] != 0) + (keys[marker, 1] != 0)
                    keys[marker, slot] = key
                    letters[slot, marker] = key if stop == start + 1 else ZERO
                    places[new, 0], places[new, 1] = marker, slot
                    places[new, 2], places[new, 3] = rest[row] + start, rest[row] + stop
                    new += 1
                    copies += slot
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
