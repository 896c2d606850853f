"""PLINK text files: markers in the .map; in the .ped, six columns about a sample and then two alleles per marker.

As in PLINK, the rarer allele is counted, and the two alleles may be written as one field (AC).
"""

import numpy as np

from genpred_cli import jit
from genpred_cli.arrays import Bytes, Ints, Names
from genpred_cli.genotypes.in_place import compact, swap_alleles
from genpred_cli.genotypes.packing import MISSING
from genpred_cli.readers import fields
from genpred_cli.readers.delimited import Delimited
from genpred_cli.readers.fields import BLANKS, Rows, next_field
from genpred_cli.readers.genotypes.bed import companion
from genpred_cli.readers.genotypes.numbers import is_word, only_separators
from genpred_cli.readers.genotypes.reading import WRONG_LENGTH, Reading, checked_samples, describe_markers
from genpred_cli.readers.panel import Panel

_LEADING = 6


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
    keys = np.zeros((count, 3), np.int64)  # the first three alleles met at each marker
    alleles = np.full((count, 3), "", dtype=object)
    names, lines = [], []
    for rows, cells in reading.blocks(0, BLANKS, _LEADING):
        calls, faults = np.empty((len(rows), count), np.uint8), np.zeros(len(rows), np.int64)
        places = np.zeros((count, 3, 2), np.int64)
        _parse_alleles(rows.text, rows.rest, rows.end, faults, joined, missing_words, keys, places, calls)
        reading.check_lengths(rows, faults, BLANKS, count if joined else 2 * count)
        _name_new_alleles(rows, places, alleles)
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
    )
    kept = keys[:, 2] == 0
    matrix = compact(matrix, np.arange(len(samples)), np.flatnonzero(kept))
    return reading.panel(samples, reading.biallelic(markers, kept), matrix)


def _name_new_alleles(rows: Rows, places: Ints, alleles: Names) -> None:
    new = places[:, :, 1] > 0
    text = rows.text.tobytes() if new.any() else b""
    alleles[new] = [text[start:stop].decode(errors="replace") for start, stop in places[new].tolist()]


@jit.kernel
def _parse_alleles(
    text: Bytes,
    rest: Ints,
    end: Ints,
    faults: Ints,
    joined: bool,
    missing: Bytes,
    keys: Ints,
    places: Ints,
    calls: Bytes,
) -> None:
    """Count each marker's second allele. `keys` hash the alleles; `places` say where they were first met."""
    for row in range(len(rest)):
        line, out = text[rest[row] : end[row] + 1], calls[row]
        at, start, stop, more, whole = 0, 0, 0, True, True
        for marker in range(len(out)):
            copies = 0
            for half in range(2):
                if joined and half:
                    start, stop = start + 1, stop + 1
                elif not more:
                    whole = False
                elif not joined and line[at] > BLANKS and line[at + 1] == BLANKS and line[at + 2] > BLANKS:
                    start, stop, at = at, at + 1, at + 2
                else:
                    start, stop, at, more = next_field(line, at, BLANKS)
                    whole &= stop - start == 2 if joined else stop > start
                    stop -= joined
                if not whole:
                    break
                key = np.int64(line[start])
                for k in range(start + 1, stop):
                    key = key * 1099511628211 + line[k]
                if key == keys[marker, 0] or key == keys[marker, 1]:
                    copies += key == keys[marker, 1]
                elif is_word(line, start, stop, missing):
                    copies += MISSING
                else:
                    slot = (keys[marker, 0] != 0) + (keys[marker, 1] != 0)
                    keys[marker, slot] = key
                    places[marker, slot, 0], places[marker, slot, 1] = rest[row] + start, rest[row] + stop
                    copies += slot
            out[marker] = min(copies, MISSING)
        if not whole or not only_separators(line, at, BLANKS):
            faults[row] = WRONG_LENGTH
