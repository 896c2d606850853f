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


def blank_calls(matrix: Genotypes, markers: Bools, but: int | None = None) -> None:
    """Make the calls at these markers missing, except those with the dosage `but`."""
    if not markers.any():
        return
    if isinstance(matrix, DenseGenotypes):
        dosages = matrix.dosages[:, markers]
        matrix.dosages[:, markers] = np.where(dosages == but, dosages, np.nan)
    elif isinstance(matrix, PackedGenotypes):
        for slot in range(4):
            quads = np.flatnonzero(markers[slot::4])
            bits = np.uint8(packing.MISSING << 2 * slot)
            codes = matrix.codes[quads]
            kept = but is not None and (codes & bits) >> 2 * slot == but
            matrix.codes[quads] = np.where(kept, codes, codes | bits)


def rescale_calls(matrix: Genotypes, factor: float, shift: float) -> None:
    """Each dosage becomes  factor * dosage + shift,  which for packed calls must be 0, 1 or 2."""
    if isinstance(matrix, DenseGenotypes):
        matrix.dosages[:] = factor * matrix.dosages + shift
    elif isinstance(matrix, PackedGenotypes):
        new_code = np.append(np.clip(factor * np.arange(3) + shift, 0, 2), packing.MISSING).astype(np.uint8)
        every_byte = np.arange(256, dtype=np.uint8)[None]
        new_byte = packing.pack(new_code[packing.unpack(every_byte, 4)])[0]
        matrix.codes[:] = new_byte[matrix.codes]
