"""Genotypes spread over the ranks of an MPI job, as rank 0 sees them.

Each rank holds a block of Z: some rows, or some columns. A product sends every rank the part of the operand that meets
its block, and adds up the answers in the order of the ranks, so that it is reproducible.
"""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count, pairwise
from operator import methodcaller
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from genpred_cli.arrays import Floats, Ints
from genpred_cli.genotypes.in_place import compact
from genpred_cli.genotypes.matrix import Coding, Genotypes, MarkerStatistics, as_block
from genpred_cli.machine.ranks import Team

Operation = Callable[[Genotypes], Any]  # on a rank's block. It travels as a pickle.

_blocks: dict[int, Genotypes] = {}  # of this rank, by the key of their matrix
_keys = count()
_unused: list[tuple[int, int]] = []  # rank and key of the blocks to be freed with that rank's next call


@dataclass(frozen=True)
class Share:
    rank: int
    rows: Ints  # ascending, as are the columns
    columns: Ints


class SpreadGenotypes(Genotypes):
    def __init__(self, team: Team, shares: Sequence[Share], shape: tuple[int, int], coding: Coding) -> None:
        """The ranks have yet to store their blocks under `_key`."""
        self._team, self._shape, self.coding, self._key = team, shape, coding, next(_keys)
        self.shares = [share for share in shares if len(share.rows) and len(share.columns)]
        weakref.finalize(self, _unused.extend, [(share.rank, self._key) for share in self.shares])

    @classmethod
    def dealt(cls, team: Team, matrix: Genotypes, by_markers: bool, settle: Operation) -> Self:
        """Each rank is sent its part of `matrix`, and holds what `settle` makes of that."""
        rows, columns = map(np.arange, matrix.shape)
        whole = columns if by_markers else rows
        bounds = [-(-len(whole) // 4) * rank // team.size * 4 for rank in range(team.size + 1)]  # at whole bytes
        parts = enumerate(whole[start:stop] for start, stop in pairwise(bounds))
        shares = [Share(rank, rows, part) if by_markers else Share(rank, part, columns) for rank, part in parts]
        spread = cls(team, shares, matrix.shape, matrix.coding)
        blocks = {share.rank: matrix.take(share.rows, share.columns) for share in spread.shares}
        team.run({rank: partial(_store, spread._key, settle, block) for rank, block in blocks.items()})
        return spread

    @property
    def shape(self) -> tuple[int, int]:
        return self._shape

    @property
    def resident_bytes(self) -> int:
        return _blocks[self._key].resident_bytes if self._key in _blocks else 0

    @property
    def gains_from_single_precision(self) -> bool:
        return self._key in _blocks and _blocks[self._key].gains_from_single_precision

    def on_ranks(self, operation: Callable[[Share], Operation]) -> list[tuple[Share, Any]]:
        calls = {share.rank: partial(_apply, self._key, operation(share), _freed(share.rank)) for share in self.shares}
        return list(zip(self.shares, self._team.run(calls), strict=True))

    def matmul(self, effects: Floats) -> Floats:
        return self._product("matmul", effects, 1, 0)

    def rmatmul(self, values: Floats) -> Floats:
        return self._product("rmatmul", values, 0, 1)

    def gram(self, values: Floats) -> Floats:
        if all(len(share.rows) == self.shape[0] for share in self.shares):  # Z Z' is the sum over blocks of markers
            return self._product("gram", values, 0, 0)
        return super().gram(values)

    def rmatmul_squares(self, weights: Floats) -> Floats:
        return self._product("rmatmul_squares", weights, 0, 1)

    def columns(self, start: int, stop: int, dtype: DTypeLike = np.float64) -> Floats:
        def span(share: Share) -> list[int]:
            return np.searchsorted(share.columns, [start, stop]).tolist()

        scores = np.empty((min(stop, self.shape[1]) - start, self.shape[0]), dtype)
        for share, part in self.on_ranks(lambda share: methodcaller("columns", *span(share), dtype)):
            scores[np.ix_(share.columns[slice(*span(share))] - start, share.rows)] = part.T
        return scores.T

    def take(self, individuals: Ints | None = None, markers: Ints | None = None) -> Self:
        return self._selected(_taken, individuals, markers)

    def reduced(self, individuals: Ints, markers: Ints) -> Self:
        return self._selected(compact, individuals, markers)

    def coded(self, coding: Coding) -> Self:
        other = type(self)(self._team, self.shares, self.shape, coding)
        self.on_ranks(lambda share: partial(_store, other._key, methodcaller("coded", coding.take(share.columns))))
        return other

    def marker_statistics(self) -> MarkerStatistics:
        calls, mean, squares = np.zeros(self.shape[1], np.int64), np.zeros(self.shape[1]), np.zeros(self.shape[1])
        for share, part in self.on_ranks(lambda _: methodcaller("marker_statistics")):
            held = share.columns  # Pooled as by Chan et al. (1979), which leaves a constant marker exactly 0.
            shift, weight = part.mean - mean[held], part.calls / np.maximum(calls[held] + part.calls, 1)
            squares[held] += part.sum_of_squares + shift**2 * calls[held] * weight
            mean[held] += shift * weight
            calls[held] += part.calls
        return MarkerStatistics(calls, mean, squares)

    def calls_per_individual(self) -> Ints:
        calls = np.zeros(self.shape[0], np.int64)
        for share, part in self.on_ranks(lambda _: methodcaller("calls_per_individual")):
            calls[share.rows] += part
        return calls

    def _product(self, name: str, operand: Floats, inner: int, outer: int) -> Floats:
        """The operand's rows run along the axis `inner` of Z, and the result's along `outer`."""

        def along(share: Share, axis: int) -> Ints | slice:
            held = (share.rows, share.columns)[axis]
            return slice(held[0], held[-1] + 1) if held[-1] - held[0] + 1 == len(held) else held

        block = as_block(operand, self.shape[inner])
        total = np.zeros((self.shape[outer], block.shape[1]), block.dtype)
        for share, part in self.on_ranks(lambda share: methodcaller(name, block[along(share, inner)])):
            total[along(share, outer)] += part
        return total.reshape(self.shape[outer], *operand.shape[1:])

    def _selected(self, select: Callable[..., Genotypes], individuals: Ints | None, markers: Ints | None) -> Self:
        """Calls stay on their rank. Only their places in the matrix change."""
        rows = np.arange(self.shape[0]) if individuals is None else individuals
        columns = np.arange(self.shape[1]) if markers is None else markers
        shares, operations = [], {}
        for share in self.shares:
            new_rows, held_rows = _held(rows, share.rows, self.shape[0])
            new_columns, held_columns = _held(columns, share.columns, self.shape[1])
            shares.append(Share(share.rank, new_rows, new_columns))
            operations[share.rank] = partial(select, individuals=held_rows, markers=held_columns)
        other = type(self)(self._team, shares, (len(rows), len(columns)), self.coding.take(columns))
        stores = {share.rank: partial(_store, other._key, operations[share.rank]) for share in other.shares}
        self._team.run({rank: partial(_apply, self._key, store, _freed(rank)) for rank, store in stores.items()})
        return other


def _held(wanted: Ints, held: Ints, size: int) -> tuple[Ints, Ints]:
    """Where in `wanted` a rank's own rows or columns come, and which of its own they are."""
    place = np.full(size, -1)
    place[held] = np.arange(len(held))
    found = np.flatnonzero(place[wanted] >= 0)
    return found, place[wanted[found]]


def _freed(rank: int) -> list[int]:
    entries = [entry for entry in _unused.copy() if entry[0] == rank]
    for entry in entries:
        _unused.remove(entry)
    return [key for _, key in entries]


def _apply(key: int, operation: Operation, freed: list[int]) -> Any:
    for unused in freed:
        _blocks.pop(unused, None)
    return operation(_blocks[key])


def _store(key: int, operation: Operation, block: Genotypes) -> None:
    _blocks[key] = operation(block)


def _taken(block: Genotypes, individuals: Ints, markers: Ints) -> Genotypes:
    return block.take(individuals, markers)
