"""Genotypes that stay in their file. Each product is one pass, with a block of markers in memory at a time."""

from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from genpred_cli.arrays import Bytes, Floats, Ints
from genpred_cli.genotypes.matrix import Coding, Genotypes, MarkerStatistics, as_block
from genpred_cli.genotypes.packed import PackedGenotypes

Load = Callable[[Ints, Ints], Bytes]  # the packed codes of these samples and markers of the file

BLOCK_BYTES = 1 << 24
_FEWEST_MARKERS = 256  # so that a block's calls outweigh the vectors that go with it


class StreamedGenotypes(Genotypes):
    def __init__(self, load: Load, samples: Ints, markers: Ints, coding: Coding) -> None:
        """`samples` and `markers` are the places in the file of the rows and the columns."""
        self._load, self._samples, self._markers, self.coding = load, samples, markers, coding

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._samples), len(self._markers)

    @property
    def resident_bytes(self) -> int:
        return 0

    def loaded(self, part: slice = slice(None)) -> PackedGenotypes:
        """These markers, in memory."""
        chosen = np.arange(*part.indices(len(self._markers)))
        return PackedGenotypes(self._load(self._samples, self._markers[chosen]), len(chosen), self.coding.take(chosen))

    def matmul(self, effects: Floats) -> Floats:
        block = as_block(effects, self.shape[1])
        total = np.zeros((self.shape[0], block.shape[1]), block.dtype)
        for part in self._parts():
            total += self.loaded(part).matmul(block[part])
        return total.reshape(self.shape[0], *effects.shape[1:])

    def rmatmul(self, values: Floats) -> Floats:
        return np.concatenate([self.loaded(part).rmatmul(values) for part in self._parts()])

    def gram(self, values: Floats) -> Floats:
        return np.asarray(sum(self.loaded(part).gram(values) for part in self._parts()))

    def rmatmul_squares(self, weights: Floats) -> Floats:
        return np.concatenate([self.loaded(part).rmatmul_squares(weights) for part in self._parts()])

    def columns(self, start: int, stop: int, dtype: DTypeLike = np.float64) -> Floats:
        return self.loaded(slice(start, stop)).columns(0, stop - start, dtype)

    def take(self, individuals: Ints | None = None, markers: Ints | None = None) -> Self:
        samples = self._samples if individuals is None else self._samples[individuals]
        if markers is None:
            return type(self)(self._load, samples, self._markers, self.coding)
        return type(self)(self._load, samples, self._markers[markers], self.coding.take(markers))

    def coded(self, coding: Coding) -> Self:
        return type(self)(self._load, self._samples, self._markers, coding)

    def marker_statistics(self) -> MarkerStatistics:
        parts = [vars(self.loaded(part).marker_statistics()).values() for part in self._parts()]
        return MarkerStatistics(*map(np.concatenate, zip(*parts, strict=True)))

    def calls_per_individual(self) -> Ints:
        return np.asarray(sum(self.loaded(part).calls_per_individual() for part in self._parts()))

    def _parts(self) -> Iterator[slice]:
        step = _FEWEST_MARKERS * max(1, 4 * BLOCK_BYTES // (_FEWEST_MARKERS * max(self.shape[0], 1)))
        return (slice(start, start + step) for start in range(0, self.shape[1], step))
