"""Changes made in place, because a copy of the matrix would double the peak memory of a run."""

import numpy as np

from genpred_cli.arrays import Bools, Ints
from genpred_cli.genotypes import packing
from genpred_cli.genotypes.dense import DenseGenotypes
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.genotypes.packed import PackedGenotypes

_STEP_BYTES = 1 << 23


def compact(matrix: Genotypes, individuals: Ints, markers: Ints) -> Genotypes:
    """Like `take` with both indices ascending, but the calls of `matrix` are overwritten."""
    if (len(individuals), len(markers)) == matrix.shape:
        return matrix
    if not isinstance(matrix, PackedGenotypes):
        return matrix.reduced(individuals, markers)
    quads = -(-len(markers) // 4)
    codes = matrix.codes.reshape(-1)[: quads * len(individuals)].reshape(quads, len(individuals))
    step = 1 + _STEP_BYTES // matrix.shape[0]
    for quad in range(0, quads, step):  # a step writes only where no later one reads
        codes[quad : quad + step] = packing.select(matrix.codes, individuals, markers[4 * quad : 4 * (quad + step)])
    return PackedGenotypes(codes, len(markers), matrix.coding.take(np.asarray(markers)))


def swap_alleles(matrix: Genotypes, markers: Bools, ploidy: int) -> None:
    """Count the other allele at these markers."""
    if isinstance(matrix, DenseGenotypes):
        matrix.dosages[:, markers] = ploidy - matrix.dosages[:, markers]
    elif isinstance(matrix, PackedGenotypes):
        # 0 and 2 change places: the high bit flips where the low bit is clear. A haploid's 0 and 1 are the reverse.
        chosen = packing.pack(markers[None].astype(np.uint8)) & 0x55
        step = 1 + _STEP_BYTES // matrix.shape[0]
        for quad in range(0, len(chosen), step):
            codes, mask = matrix.codes[quad : quad + step], chosen[quad : quad + step]
            codes ^= (~codes & mask) << 1 if ploidy == 2 else (~codes >> 1) & mask
