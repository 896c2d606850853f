"""Z V and Z' V with one table access per byte, for any processor and for `len(lanes)` columns at once.

codes    quads x individuals: a byte holds one individual's calls at four markers (a quad)
scores   4 quads x 4: the score of each marker for each of the four codes, the missing call included
effects  4 quads x lanes
values   individuals x lanes
tables   scratch: GROUP tables of 256 entries, each entry a vector of lanes, STRIDE entries apart

Z V adds up table entries, each the summed effect of four calls. Z' V adds rows of V into the entries and then reduces
them. Several quads go together, so that a row of `values` is read once for all of them.
"""

import numpy as np

from genpred_cli.arrays import Bytes, Floats, Ints
from genpred_cli.machine.jit import kernel
from genpred_cli.machine.simd import load, splat, store

GROUP = 4
STRIDE = 256 + 21  # common bytes would otherwise fall into the same cache sets in every table
TILE = 8192  # individuals, whose values stay in the second-level cache

Lanes = tuple[float, ...]
FOUR = (0.0,) * 4


@kernel
def gather(
    codes: Bytes, scores: Floats, effects: Floats, values: Floats, tables: Floats, bounds: tuple[int, ...], lanes: Lanes
) -> None:
    """values += Z effects, within `bounds`: the first and last group of quads, then the first and last individual."""
    width, last_quad = len(lanes), codes.shape[0] - 1
    for start in range(bounds[2], bounds[3], TILE):
        stop = min(start + TILE, bounds[3])
        for quad in range(bounds[0] * GROUP, bounds[1] * GROUP, GROUP):
            for member in range(GROUP):
                _fill(tables, member * STRIDE * width, scores, effects, 4 * (quad + member), lanes)
            # Past the last quad the scores are zero, so any row of codes will do.
            a, b = codes[quad, start:stop], codes[min(quad + 1, last_quad), start:stop]
            c, d = codes[min(quad + 2, last_quad), start:stop], codes[min(quad + 3, last_quad), start:stop]
            for i in range(stop - start):
                first = load(tables, a[i] * width, lanes) + load(tables, (STRIDE + b[i]) * width, lanes)
                second = load(tables, (2 * STRIDE + c[i]) * width, lanes)
                second = second + load(tables, (3 * STRIDE + d[i]) * width, lanes)
                at = (start + i) * width
                store(values, at, load(values, at, lanes) + first + second)


@kernel
def scatter(
    codes: Bytes, scores: Floats, effects: Floats, values: Floats, tables: Floats, bounds: tuple[int, ...], lanes: Lanes
) -> None:
    """effects += Z' values, within `bounds`. The tables start and end as zeros."""
    width, last_quad = len(lanes), codes.shape[0] - 1
    for start in range(bounds[2], bounds[3], TILE):
        stop = min(start + TILE, bounds[3])
        for quad in range(bounds[0] * GROUP, bounds[1] * GROUP, GROUP):
            a, b = codes[quad, start:stop], codes[min(quad + 1, last_quad), start:stop]
            c, d = codes[min(quad + 2, last_quad), start:stop], codes[min(quad + 3, last_quad), start:stop]
            whole = (stop - start) // 8 * 8
            words = (
                a[:whole].view(np.int64),
                b[:whole].view(np.int64),
                c[:whole].view(np.int64),
                d[:whole].view(np.int64),
            )
            _add_by_words(tables, words, values, start, lanes)
            for i in range(whole, stop - start):
                row = load(values, (start + i) * width, lanes)
                for entry in (0 + a[i], STRIDE + b[i], 2 * STRIDE + c[i], 3 * STRIDE + d[i]):
                    store(tables, entry * width, load(tables, entry * width, lanes) + row)
            for member in range(GROUP):
                _drain(tables, member * STRIDE * width, scores, effects, 4 * (quad + member), lanes)


@kernel
def dot(codes: Bytes, scores: Floats, effects: Floats, values: Floats, tables: Floats, bounds: tuple[int, ...]) -> None:
    """`scatter` for one float64 column, without its chains of stores: an entry holds the four scores of its byte."""
    last_quad, identity = codes.shape[0] - 1, np.eye(4)
    for start in range(bounds[2], bounds[3], 8 * TILE):
        stop = min(start + 8 * TILE, bounds[3])
        column = values[start:stop].ravel()
        for quad in range(bounds[0] * GROUP, bounds[1] * GROUP, GROUP):
            for member in range(GROUP):
                _fill(tables, member * STRIDE * 4, scores[4 * (quad + member) :], identity, 0, FOUR)
            a, b = codes[quad, start:stop], codes[min(quad + 1, last_quad), start:stop]
            c, d = codes[min(quad + 2, last_quad), start:stop], codes[min(quad + 3, last_quad), start:stop]
            first = second = third = fourth = splat(0.0, FOUR)
            for i in range(stop - start):
                value = splat(column[i], FOUR)
                first = first + load(tables, 4 * a[i], FOUR) * value
                second = second + load(tables, 4 * (STRIDE + b[i]), FOUR) * value
                third = third + load(tables, 4 * (2 * STRIDE + c[i]), FOUR) * value
                fourth = fourth + load(tables, 4 * (3 * STRIDE + d[i]), FOUR) * value
            for member, total in enumerate((first, second, third, fourth)):
                store(effects, 4 * (quad + member), load(effects, 4 * (quad + member), FOUR) + total)


@kernel
def _add_by_words(tables: Floats, words: tuple[Ints, ...], values: Floats, start: int, lanes: Lanes) -> None:
    """The same additions with eight codes to a word, and loads first, as a load may wait for earlier stores."""
    width = len(lanes)
    for word in range(len(words[0])):
        a, b, c, d = words[0][word], words[1][word], words[2][word], words[3][word]
        for byte in range(8):
            row = load(values, (start + 8 * word + byte) * width, lanes)
            at = (a & 255, STRIDE + (b & 255), 2 * STRIDE + (c & 255), 3 * STRIDE + (d & 255))
            first, second = load(tables, at[0] * width, lanes), load(tables, at[1] * width, lanes)
            third, fourth = load(tables, at[2] * width, lanes), load(tables, at[3] * width, lanes)
            store(tables, at[0] * width, first + row)
            store(tables, at[1] * width, second + row)
            store(tables, at[2] * width, third + row)
            store(tables, at[3] * width, fourth + row)
            a, b, c, d = a >> 8, b >> 8, c >> 8, d >> 8


@kernel
def _fill(tables: Floats, table: int, scores: Floats, effects: Floats, marker: int, lanes: Lanes) -> None:
    """Entry 16 h + l is the effect of the low nibble l plus that of the high nibble h."""
    width = len(lanes)
    spare = table + 256 * width
    first, second = load(effects, marker * width, lanes), load(effects, (marker + 1) * width, lanes)
    third, fourth = load(effects, (marker + 2) * width, lanes), load(effects, (marker + 3) * width, lanes)
    for low in range(16):
        pair = splat(scores[marker, low & 3], lanes) * first + splat(scores[marker + 1, low >> 2], lanes) * second
        store(tables, spare + low * width, pair)
    for high in range(16):
        pair = splat(scores[marker + 2, high & 3], lanes) * third + splat(scores[marker + 3, high >> 2], lanes) * fourth
        for low in range(16):
            store(tables, table + (16 * high + low) * width, pair + load(tables, spare + low * width, lanes))


@kernel
def _drain(tables: Floats, table: int, scores: Floats, effects: Floats, marker: int, lanes: Lanes) -> None:
    """Sum the entries by nibble, credit each nibble's two markers with their scores, and clear the table."""
    width = len(lanes)
    zero = splat(0.0, lanes)
    for pair, stride, other in ((marker, 1, 16), (marker + 2, 16, 1)):
        first, second = load(effects, pair * width, lanes), load(effects, (pair + 1) * width, lanes)
        for nibble in range(16):
            total = zero
            for rest in range(16):
                total = total + load(tables, table + (stride * nibble + other * rest) * width, lanes)
            first = first + splat(scores[pair, nibble & 3], lanes) * total
            second = second + splat(scores[pair + 1, nibble >> 2], lanes) * total
        store(effects, pair * width, first)
        store(effects, (pair + 1) * width, second)
    for entry in range(256):
        store(tables, table + entry * width, zero)
